"""The backend in plain torch, for any device."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from thoi_fast.backends import linalg
from thoi_fast.backends.tensors import TensorBackend
from thoi_fast.inputs.problem import Problem

_LARGEST_ELIMINATED_ORDER = 32
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**20, 2**25  # of the sub-matrices that are worked on at once


@contextmanager
def _using_threads(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    if threads != before:
        torch.set_num_threads(threads)
    try:
        yield
    finally:
        if threads != before:
            torch.set_num_threads(before)


class TorchBackend(TensorBackend):
    name = "torch"

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads, single=device.type != "cpu")
        self.speed = 0.2 if device.type == "cpu" else 5

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> tuple[torch.Tensor, torch.Tensor]:
        count, width = indices.shape
        entries = _CPU_ENTRIES if self.device.type == "cpu" else _DEVICE_ENTRIES
        step = max(1, entries // (width * width * self.problem.D))
        small = width <= _LARGEST_ELIMINATED_ORDER
        factorise = linalg.by_elimination if small else linalg.by_cholesky
        halves = self.matrices.new_empty((2, self.problem.D, count))
        with _using_threads(self.threads):
            for first in range(0, count, step):
                pivots, diagonal = factorise(self.matrices, indices[first : first + step])
                regular = (pivots.amin(0) > self.threshold) & (diagonal.sum(0) < 1 / self.threshold)
                logs = torch.stack([self._log_product(pivots), self._log_product(diagonal)])
                halves[..., first : first + step] = logs.where(regular, math.nan) / 2
            orders = (indices < self.problem.N).sum(1) if padded else indices.new_full((1,), width)
            bias = self.bias[:, orders]
            tc = bias[..., 0] - halves[0]
            return tc, torch.where(orders <= 2, 2 * tc, bias[..., 1] + halves[1])

    def _log_product(self, factors: torch.Tensor) -> torch.Tensor:
        """Over the first axis, with a logarithm only as often as the range of floats demands."""
        group = 24 if self.dtype == torch.float64 else 6
        return torch.stack([part.prod(0) for part in factors.split(group)]).log_().sum(0)
