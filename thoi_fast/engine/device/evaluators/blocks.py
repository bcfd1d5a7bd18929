"""Hermitian matrices, blocks and means over parts in plain torch, on any device with float64.

It reads the arrays of csrc/estimators/blocks.hpp, which has the formulas. A variable that is no
block is one of a single column.
"""

import math
from functools import cached_property

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists, Pair
from thoi_fast.estimators.contract import Problem
from thoi_fast.support.limits import spans
from thoi_fast.support.wording import setting

_ENTRIES = 2**21  # of the sub-matrices that are worked on at once


class TorchBlocks(Lists):
    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        if device.type == "mps":
            raise ValueError(
                f"{problem.description} needs float64, which mps lacks. Pass "
                f"{setting(device='cpu')}."
            )
        super().__init__(problem, device, threads)
        self.speed = 0.05 if device.type == "cpu" else 2

    @cached_property
    def _matrices(self) -> torch.Tensor:
        real, imaginary = self.arrays["matrices"], self.arrays.get("imaginary")
        return real if imaginary is None else torch.complex(real, imaginary)

    @cached_property
    def _columns(self) -> torch.Tensor:
        """Each variable's columns, padded to the widest. The last row is all padding."""
        starts = self.problem.arrays().get("starts", np.arange(self.problem.N + 1))
        starts = np.append(starts, starts[-1])
        columns = starts[:-1, None] + np.arange(np.diff(starts).max())
        return self.array(np.where(columns < starts[1:, None], columns, starts[-1]))

    def _of_parts(self, parts: slice, indices: torch.Tensor) -> torch.Tensor:
        """Return TC and S, as (2, parts, B)."""
        columns, bias = self._columns[indices], self.arrays["bias"][parts, :, 0]
        widths, (_, order, widest) = (columns < self._columns[-1, 0]).sum(2), columns.shape
        flat = columns.flatten(1)
        matrices = self._matrices[parts][:, flat[:, :, None], flat[:, None, :]]
        matrices.diagonal(dim1=-2, dim2=-1).fill_(1)
        factor, failed = torch.linalg.cholesky_ex(matrices)
        identity = torch.eye(order * widest, dtype=factor.dtype, device=self.device)
        inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
        inverse = inverse.unflatten(-1, (order, widest)).movedim(-2, -3)
        blocks, pivots = inverse.mH @ inverse, factor.diagonal(dim1=-2, dim2=-1).real
        regular = (failed == 0) & (pivots.amin(-1) ** 2 > self.problem.threshold)
        trace = blocks.diagonal(dim1=-2, dim2=-1).real.sum((-1, -2))
        logs = blocks[..., 0, 0].real.log() if widest == 1 else torch.linalg.slogdet(blocks)[1]
        block_terms = bias.new_zeros(())
        if "block_terms" in self.arrays:
            block_terms = torch.nn.functional.pad(self.arrays["block_terms"][parts], (0, 1))[
                :, indices
            ].sum(-1)
        whole = widths.sum(1)
        tc = bias[:, whole] + block_terms - pivots.log().sum(-1)
        gains = bias[:, whole, None] - bias[:, whole[:, None] - widths]
        s = block_terms + (gains + logs / 2).sum(-1)
        orders = (widths > 0).sum(1)
        tc = tc.where(orders > 1, 0)
        values = torch.stack([tc, s.where(orders > 2, 2 * tc)])
        return values.where(regular & (trace * self.problem.threshold < 1), math.nan)

    def listed(self, indices: torch.Tensor, padded: bool) -> Pair:
        parts, count = len(self._matrices), len(indices)
        fitting = max(1, _ENTRIES // (indices.shape[1] * self._columns.shape[1]) ** 2)
        firsts = self.arrays.get("first_parts", torch.arange(parts + 1, device=self.device))
        sizes = firsts.diff()
        datasets = torch.repeat_interleave(sizes, output_size=parts)
        sums = self.arrays["bias"].new_zeros((2, self.problem.D, count))
        for first, size in spans(0, parts, fitting):
            some_parts = slice(first, first + size)
            for row, rows in spans(0, count, max(1, fitting // parts)):
                values = self._of_parts(some_parts, indices[row : row + rows])
                sums[..., row : row + rows].index_add_(1, datasets[some_parts], values)
        tc, s = sums / sizes[:, None]
        return tc, s
