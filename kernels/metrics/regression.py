"""The effect in a linear model."""

import torch

from ..batch import BatchTensors, Scored
from ..linear import LinearModel, fitted


def scores(batch: BatchTensors, arrays: dict[str, torch.Tensor]) -> Scored:
    return fitted(batch, LinearModel.of(arrays))
