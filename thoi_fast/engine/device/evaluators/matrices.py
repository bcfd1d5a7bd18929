"""Correlation matrices in plain torch, on any device."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.device.evaluators import linalg
from thoi_fast.engine.device.lists import Lists, Pair
from thoi_fast.estimators.contract import FLOAT32_THRESHOLD
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import require_device_memory, spans
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import warn_once
from thoi_fast.support.wording import setting

# float32 arithmetic is used only where no n-plet's inverse has a larger trace. Nothing is then
# near the singularity threshold, so the rule gives the same verdicts as in float64.
LARGEST_FLOAT32_TRACE = 1e4
_LARGEST_ELIMINATED_ORDER = 32
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**20, 2**24  # of the sub-matrices that are worked on at once
_CARD_VALUES = 2**23  # of a batch, so that a card is not paced by its host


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


def fits_float32(problem: MatrixProblem) -> bool:
    """Tell whether a GPU computes listed n-plets of this problem in float32."""
    return problem.float32 and problem.largest_trace <= LARGEST_FLOAT32_TRACE


class TorchMatrices(Lists):
    problem: MatrixProblem

    def __init__(
        self, problem: MatrixProblem, device: torch.device, threads: int, float32: bool = False
    ) -> None:
        """Choose float32 if it pays, if the device has nothing else, or if `float32` says so."""
        super().__init__(problem, device, threads)
        pays = device.type != "cpu" and fits_float32(problem)
        self.float32 = float32 or pays or device.type == "mps"
        self.threshold = max(problem.threshold, FLOAT32_THRESHOLD if self.float32 else 0)
        self.speed = 0.2 if device.type == "cpu" else 5
        self._entries = _CPU_ENTRIES if device.type == "cpu" else _DEVICE_ENTRIES
        if device.type == "cuda":
            self.batch_values = _CARD_VALUES

    def local(self, indices: torch.Tensor, padded: bool, series: torch.Tensor) -> Pair:
        return self.local_about(self.listed(indices, padded), indices, series)

    def local_about(self, whole: Pair, indices: torch.Tensor, series: torch.Tensor) -> Pair:
        """Add what each sample contributes to the measures of these n-plets."""
        tc, s = linalg.local_terms(self.arrays["matrices"], indices, series)
        tc += whole[0][..., None]
        is_pair = (indices < self.problem.N).sum(1)[:, None] <= 2
        return tc, torch.where(is_pair, 2 * tc, s + whole[1][..., None])

    def listed(self, indices: torch.Tensor, padded: bool) -> Pair:
        (count, width), D = indices.shape, self.problem.D
        fitting = max(1, self._entries // width**2)
        # MPS lacks `cholesky_ex` in some versions of torch.
        small = width <= _LARGEST_ELIMINATED_ORDER or self.device.type == "mps"
        factorise = linalg.by_elimination if small else linalg.by_cholesky
        halves = self.arrays["matrices"].new_empty((2, D, count))
        require_device_memory(self.device, 32 * width**2, f"Order {width:,}", "Lower it")
        is_coarse = self.float32 and self.problem.largest_trace > LARGEST_FLOAT32_TRACE
        largest_trace = LARGEST_FLOAT32_TRACE if is_coarse else 1 / self.threshold
        with _using_threads(self.threads):
            for datasets, rows in itertools.product(
                _slices(D, fitting), _slices(count, fitting // D)
            ):
                pivots, diagonal = factorise(self.arrays["matrices"][datasets], indices[rows])
                regular = (pivots.amin(0) > self.threshold) & (diagonal.sum(0) < largest_trace)
                logs = torch.stack([self._log_product(pivots), self._log_product(diagonal)])
                halves[:, datasets, rows] = logs.where(regular, math.nan) / 2
            orders = (indices < self.problem.N).sum(1) if padded else indices.new_full((1,), width)
            bias = self.arrays["bias"][:, orders]
            tc = bias[..., 0] - halves[0]
            s = torch.where(orders <= 2, 2 * tc, bias[..., 1] + halves[1])
        return self._with_help_of_cpu(indices, tc, s) if is_coarse else (tc, s)

    def toggled(self, masks: torch.Tensor) -> Pair | None:
        """MPS may lack the factorisation."""
        if self.device.type == "mps":
            return None
        N, D, sizes = masks.shape[1], self.problem.D, masks.sum(1)
        width = max(1, int(sizes.max()))
        members = self.arange(0, N).where(masks, N).sort(1).values[:, :width]
        fitting, halves = max(1, self._entries // (width * N)), []
        with _using_threads(self.threads):
            for datasets in _slices(D, fitting):
                matrices = self.arrays["matrices"][datasets]
                parts = members.split(max(1, fitting // D))
                found = [linalg.toggled(matrices, part, self.threshold) for part in parts]
                halves.append(torch.cat(found, 2))
        log_det, log_diagonal = torch.cat(halves, 1).flatten(2)
        orders = (sizes[:, None] + 1 - 2 * masks).flatten()
        bias = self.arrays["bias"][:, orders]
        tc = (bias[..., 0] - log_det).where(orders > 0, math.nan)
        return tc, torch.where(orders <= 2, 2 * tc, bias[..., 1] + log_diagonal)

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
        """Reduce the first axis, with a logarithm only as often as the range of floats demands."""
        group = 24 if self.dtype == torch.float64 else 6
        return torch.stack([part.prod(0) for part in factors.split(group)]).log_().sum(0)
