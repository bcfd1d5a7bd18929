"""The effect in a linear model."""

import torch

from ..batch import Batch, Scored
from ..linear import Model, fitted


def scores(batch: Batch, arrays: dict[str, torch.Tensor]) -> Scored:
    return fitted(batch, Model.of(arrays))
