"""Listed n-plets by Triton's kernels. They are imported at first use, so planning needs none."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch

from thoi_fast.engine.device.evaluators.matrices import TorchMatrices, fits_float32
from thoi_fast.engine.device.lists import Lists, Pair
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.support.extension import triton_module

_BATCH_BYTES = 2**28
_STORED_BYTES = 48  # of a value that torch reduces: TC, S and temporaries


class TritonLists(Lists):
    """Computes listed n-plets for any estimator that has a module in kernels/estimators."""

    uses_triton = True
    speed = 30  # a guess on the low side, which keeps the first shard short
    batch_values = _BATCH_BYTES // _STORED_BYTES

    @cached_property
    def kernels(self) -> Any:
        return triton_module("estimators", self.problem.kernel)

    def listed(self, indices: torch.Tensor, padded: bool) -> Pair:
        return self.kernels.listed(self.arrays, indices)

    def drawn(self, plan: Plan, order: int, first: int, count: int) -> torch.Tensor:
        draws, key = triton_module("draws"), plan.sampled[order].first
        given = plan.free, order - plan.fixed, plan.fixed, key
        settings, ranks = self.table(draws.settings, *given), self.table(draws.ranks, *given[:2])
        return draws.drawn(settings, ranks, plan.fixed, order, first, count)


class TritonMatrices(TritonLists):
    """Adds kernels that unrank n-plets. torch does the highest orders and local measures."""

    problem: MatrixProblem

    def __init__(self, problem: MatrixProblem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads)
        self.float32 = fits_float32(problem)
        self._torch = TorchMatrices(problem, device, threads, self.float32)

    @cached_property
    def arrays(self) -> dict[str, torch.Tensor]:
        threshold = self._torch.threshold
        return self._torch.arrays | {"limits": self.array(np.array([threshold, 1 / threshold]))}

    def listed(self, indices: torch.Tensor, padded: bool) -> Pair:
        if indices.shape[1] > self.kernels.LARGEST_ORDER:
            return self._torch.listed(indices, padded)
        return super().listed(indices, padded)

    def ranked(self, order: int, first: int, count: int, fixed: int) -> Pair:
        if order > self.kernels.LARGEST_ORDER:
            return super().ranked(order, first, count, fixed)
        pool, size = self.problem.N - fixed, order - fixed
        # Rows of binomials are padded to one of a few lengths, since each is another kernel.
        steps = next(steps for steps in (5, 8, 12, 16) if pool - size + 2 <= 1 << steps)
        table, last = self.binomials(pool, size, 1 << steps), math.comb(pool, size) - 1 - first
        source = self.kernels.Source(table, order, count, steps, fixed, last)
        return self.kernels.direct(self.arrays, source)

    def toggled(self, masks: torch.Tensor) -> Pair | None:
        return self._torch.toggled(masks)

    def local(self, indices: torch.Tensor, padded: bool, series: torch.Tensor) -> Pair:
        return self._torch.local_about(self.listed(indices, padded), indices, series)

    def most_rows(self, order: int) -> float:
        if order > self.kernels.LARGEST_ORDER:
            return math.inf
        each = self.kernels.scratch_bytes(order, self.dtype.itemsize) + _STORED_BYTES
        return _BATCH_BYTES // (each * self.problem.D)
