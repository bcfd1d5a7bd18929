"""The backend in plain torch, for any device."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from thoi_fast.backends import linalg
from thoi_fast.backends.job import Job
from thoi_fast.backends.protocol import spans
from thoi_fast.backends.tensors import TensorBackend
from thoi_fast.inputs.problem import Problem
from thoi_fast.planning.plan import Plan
from thoi_fast.planning.tails import walked_if_cheaper
from thoi_fast.support.limits import require_device_memory

_LARGEST_ELIMINATED_ORDER = 32
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**20, 2**24  # of the sub-matrices that are worked on at once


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


def _slices(count: int, step: int) -> list[slice]:
    return [slice(first, first + size) for first, size in spans(0, count, max(1, step))]


class TorchBackend(TensorBackend):
    name = "torch"

    def __init__(
        self, problem: Problem, device: torch.device, threads: int, single: bool = False
    ) -> None:
        super().__init__(problem, device, threads, single or device.type != "cpu")
        self.speed = 0.2 if device.type == "cpu" else 5

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> tuple[torch.Tensor, torch.Tensor]:
        (count, width), D = indices.shape, self.problem.D
        entries = _CPU_ENTRIES if self.device.type == "cpu" else _DEVICE_ENTRIES
        fitting = max(1, entries // width**2)
        small = width <= _LARGEST_ELIMINATED_ORDER
        factorise = linalg.by_elimination if small else linalg.by_cholesky
        halves = self.matrices.new_empty((2, D, count))
        require_device_memory(self.device, 32 * width**2, f"Order {width:,}", "Lower it")
        with _using_threads(self.threads):
            for datasets, rows in itertools.product(
                _slices(D, fitting), _slices(count, fitting // D)
            ):
                pivots, diagonal = factorise(self.matrices[datasets], indices[rows])
                regular = (pivots.amin(0) > self.threshold) & (diagonal.sum(0) < 1 / self.threshold)
                logs = torch.stack([self._log_product(pivots), self._log_product(diagonal)])
                halves[:, datasets, rows] = logs.where(regular, math.nan) / 2
            orders = (indices < self.problem.N).sum(1) if padded else indices.new_full((1,), width)
            bias = self.bias[:, orders]
            tc = bias[..., 0] - halves[0]
            return tc, torch.where(orders <= 2, 2 * tc, bias[..., 1] + halves[1])

    def _log_product(self, factors: torch.Tensor) -> torch.Tensor:
        """Over the first axis, with a logarithm only as often as the range of floats demands."""
        group = 24 if self.dtype == torch.float64 else 6
        return torch.stack([part.prod(0) for part in factors.split(group)]).log_().sum(0)


class Planner(TorchBackend):
    """Plans for Triton on other machines. It needs neither Triton nor a GPU."""

    name = "triton"

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads, single=True)
        self.speed = 30  # a guess on the low side, which keeps shards short

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return walked_if_cheaper(super().plan(min_order, max_order, fixed, small_blocks))

    def why_not_mixed(self, job: Job) -> str | None:
        if self.single:
            return "float32 input is computed in float32 on a GPU anyway"
        if others := job.watched(job.empty())[1]:
            return others[0].needs_float64
        return job.why_not_mixed(self.problem)
