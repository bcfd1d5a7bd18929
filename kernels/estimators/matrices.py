"""Listed n-plets of correlation matrices, by unrolled.py and blocked.py."""

import torch

from ..launch import Pair, Source, System, direct


def system_of(arrays: dict[str, torch.Tensor]) -> System:
    return System(arrays["matrices"], arrays["bias"], arrays["limits"])


def listed(arrays: dict[str, torch.Tensor], indices: torch.Tensor) -> Pair:
    count, order = indices.shape
    return direct(system_of(arrays), Source(indices.contiguous(), order, count))
