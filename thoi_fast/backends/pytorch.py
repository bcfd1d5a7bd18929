"""The backend in plain torch, for any device."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from thoi_fast.backends import linalg
from thoi_fast.backends.counting import exact_backend
from thoi_fast.backends.job import Job
from thoi_fast.backends.protocol import spans
from thoi_fast.backends.tensors import LARGEST_SINGLE_TRACE, Pair, TensorBackend
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.problem import Problem
from thoi_fast.planning.plan import Plan
from thoi_fast.planning.tails import walked_if_cheaper
from thoi_fast.support.limits import require_device_memory
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import warn_once
from thoi_fast.support.wording import setting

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
        # MPS lacks `cholesky_ex` in some versions of torch.
        small = width <= _LARGEST_ELIMINATED_ORDER or self.device.type == "mps"
        factorise = linalg.by_elimination if small else linalg.by_cholesky
        halves = self.matrices.new_empty((2, D, count))
        require_device_memory(self.device, 32 * width**2, f"Order {width:,}", "Lower it")
        is_coarse = self.single and self.problem.largest_trace > LARGEST_SINGLE_TRACE
        largest_trace = LARGEST_SINGLE_TRACE if is_coarse else 1 / self.threshold
        with _using_threads(self.threads):
            for datasets, rows in itertools.product(
                _slices(D, fitting), _slices(count, fitting // D)
            ):
                pivots, diagonal = factorise(self.matrices[datasets], indices[rows])
                regular = (pivots.amin(0) > self.threshold) & (diagonal.sum(0) < largest_trace)
                logs = torch.stack([self._log_product(pivots), self._log_product(diagonal)])
                halves[:, datasets, rows] = logs.where(regular, math.nan) / 2
            orders = (indices < self.problem.N).sum(1) if padded else indices.new_full((1,), width)
            bias = self.bias[:, orders]
            tc = bias[..., 0] - halves[0]
            s = torch.where(orders <= 2, 2 * tc, bias[..., 1] + halves[1])
        return self._with_help_of_cpu(indices, tc, s) if is_coarse else (tc, s)

    def _with_help_of_cpu(self, indices: torch.Tensor, tc: torch.Tensor, s: torch.Tensor) -> Pair:
        """Fill in the n-plets that a device without float64 could not resolve, which are NaN."""
        if len(rows := np.flatnonzero(to_numpy(tc.isnan().any(0)))):
            members = to_numpy(indices)[rows]
            nplets = Nplets(members, (members < self.problem.N).sum(1))
            exact = exact_backend(self.problem, self.threads).listed(nplets, np.dtype(float), False)
            tc[:, rows], s[:, rows] = self.array(exact[..., 0].T), self.array(exact[..., 3].T)
            warn_once(
                f"{self.device.type} computes in float32, which is too coarse for some n-plets of "
                f"this data. The CPU computes those, so {setting(device='cpu')} may be faster."
            )
        return tc, s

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
