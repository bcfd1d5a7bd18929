"""Maps of variables and pairs, as matrix products over stored batches.

A batch is cut into grids, in which an n-plet is the union of its row's members and its column's.
So sums along the rows and the columns give the variables, and one more product the pairs across.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from thoi_fast.engine.device.reducers.contract import Stream
from thoi_fast.engine.device.reducers.reading import OpenBatch
from thoi_fast.engine.device.stored import Ranked, Walked
from thoi_fast.engine.reductions.batch import Tensors
from thoi_fast.support.limits import spans

_ENTRIES = 2**23  # of a grid, in all its datasets
_SPARSE = 32  # variables for each member, from which rows are scattered and not multiplied


class _Grid(NamedTuple):
    values: torch.Tensor  # (D, rows, columns): minus O, and 0 where there is no n-plet
    rows: torch.Tensor  # (rows, N) indicators, or where those would be sparse the rows' members
    columns: torch.Tensor  # (columns, N) indicators
    classes: torch.Tensor  # (columns, orders): which of some successive orders a column gives
    first: int  # the index of the lowest of those


class MapStream(Stream):
    def nplet_bytes(self) -> float:
        return 8 * self.lists.problem.D + 8 * min(self.plan.max_order, 9)

    def add(self, state: Tensors, batch: OpenBatch) -> None:
        negated = torch.sub(batch.tensors.s, batch.tensors.tc, alpha=2).nan_to_num_(0)
        layout, N = batch.layout, self.plan.variables
        grids = self._of_walk if isinstance(layout, Walked) else self._of_ranks
        each = (12 * N**2 if self.reduction.pairs else 12 * N) + 1024
        for first, count in spans(0, len(negated), max(1, _ENTRIES // each)):
            datasets = slice(first, first + count)
            for grid in grids(layout, negated[datasets]):  # type: ignore[arg-type]
                found = self._shares(grid).permute(0, 2, 3, 1)
                where = datasets, slice(grid.first, grid.first + found.shape[1])
                state["share_sums"][where] += found[..., :2]
                state["share_counts"][where] += found[..., 2:].long()

    def _place(self, values: np.ndarray) -> torch.Tensor:
        return self.lists.array(values.astype(np.float64), torch.float64)

    def _of_walk(self, layout: Walked, values: torch.Tensor) -> Iterator[_Grid]:
        """Rows are heads, and columns the subsets of the tail."""
        N, width, fixed = self.plan.variables, layout.width, self.plan.fixed
        assert layout.masks is not None
        bits, tails = np.arange(N - 1, -1, -1), np.arange(2**width)[:, None]
        columns = self._place(tails >> bits & 1)
        by_size = self._place(np.bitwise_count(tails) == np.arange(width + 1))
        heads = (layout.masks[:, None] << width >> self.lists.array(bits) & 1).double()
        heads[:, :fixed], values = 1, values.view(len(values), layout.heads, -1)
        end = layout.heads
        for stage, _, number in layout.parts:
            low, high = max(stage.lowest - stage.head, 0), stage.highest - stage.head
            first, end = fixed + stage.head + low - self.plan.min_order, end - number
            for row, count in spans(end, end + number, max(1, _ENTRIES // len(values) >> width)):
                rows, classes = slice(row, row + count), by_size[:, low : high + 1]
                yield _Grid(values[:, rows], heads[rows], columns, classes, first)

    def _of_ranks(self, layout: Ranked, values: torch.Tensor) -> Iterator[_Grid]:
        """Of an extension, rows are heads and columns first members. Otherwise rows are n-plets."""
        N, fixed, lengths = self.plan.variables, self.plan.fixed, layout.lengths
        members, index = layout.members(int(lengths[0])), layout.order - self.plan.min_order
        columns = self._place(np.zeros((1, N)))
        if layout.first is None:
            members = torch.cat([members[:, :fixed], members[:, fixed + 1 :]], 1)
            columns = self._place(np.eye(len(lengths), N, fixed))
        # Run f has the last lengths[f] rows, and ends where the next one starts.
        skipped, ends = self.lists.array(lengths[0] - lengths), self.lists.array(lengths.cumsum())
        is_sparse = _SPARSE * members.shape[1] < N
        widest = max(len(lengths), members.shape[1] ** 2 if is_sparse else N)
        if self.reduction.pairs and layout.first is None:
            widest = max(widest, N)
        for row, count in spans(0, len(members), max(1, _ENTRIES // (len(values) * widest))):
            used, rows = (
                np.count_nonzero(lengths[0] - lengths < row + count),
                members[row : row + count],
            )
            numbers = self.lists.arange(row, count)[:, None]
            places = (ends[:used] + (numbers - len(members))).clamp_(min=0)
            grid = values[:, places] * (numbers >= skipped[:used])
            classes = columns.new_ones((int(used), 1))
            yield _Grid(
                grid, rows if is_sparse else self._marked(rows), columns[:used], classes, index
            )

    def _marked(self, members: torch.Tensor) -> torch.Tensor:
        marks = members.new_zeros((len(members), self.plan.variables), dtype=torch.float64)
        return marks.scatter_(1, members, 1.0)

    @cached_property
    def _triangle(self) -> torch.Tensor:
        """The places of the pairs j <= i in a flat matrix."""
        N = self.plan.variables
        return self.lists.array(np.ravel_multi_index(np.tril_indices(N), (N, N)))

    def _shares(self, grid: _Grid) -> torch.Tensor:
        """Return (D, 4, orders, variables or pairs): each side's sum of |O|, and its count."""
        values, rows, columns, classes, _ = grid
        planes = values.new_empty((len(values), 4, *values.shape[1:]), dtype=torch.float64)
        torch.clamp(values.double(), min=0, out=planes[:, 1])
        torch.sub(planes[:, 1], values, out=planes[:, 0])
        torch.sign(planes[:, :2], out=planes[:, 2:])
        of_rows, of_columns = (planes @ classes).mT, planes.sum(2, True) * classes.T
        is_sparse, N = not rows.is_floating_point(), self.plan.variables
        if not self.reduction.pairs:
            found = of_columns @ columns
            return self._scattered(found, rows, of_rows) if is_sparse else found + of_rows @ rows
        matrix = (of_columns[..., None, :] * columns.T) @ columns
        if (
            not is_sparse or rows.shape[1] < self.plan.min_order + grid.first
        ):  # columns have members
            marks = self._marked(rows) if is_sparse else rows
            across = ((marks.T @ planes)[:, :, None] * classes.T[:, None]) @ columns
            matrix += across + across.mT
        if is_sparse:
            i, j = torch.tril_indices(rows.shape[1], rows.shape[1], device=rows.device)
            self._scattered(matrix.flatten(-2), rows[:, i] * N + rows[:, j], of_rows)
        else:
            matrix += (of_rows[..., None, :] * rows.T) @ rows
        return matrix.flatten(-2)[..., self._triangle]

    @staticmethod
    def _scattered(found: torch.Tensor, places: torch.Tensor, sums: torch.Tensor) -> torch.Tensor:
        """Add each row's sums at each of its places."""
        return found.index_add_(3, places.flatten(), sums.repeat_interleave(places.shape[1], 3))
