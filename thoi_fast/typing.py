"""THOI's name for what its functions take as data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

__all__ = ["TensorLikeArray"]

TensorLikeArray = torch.Tensor | np.ndarray | Sequence[np.ndarray | Sequence[Any]]
