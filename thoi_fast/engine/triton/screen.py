"""The host's side of kernels/screen.py: cutoffs on the device, and close calls settled by the CPU.

Nothing waits for the device before `findings`. So extremes, signs and top lists are the CPU's own,
in either precision, and every one of them checks the device.
"""

import random
from typing import Any

import numpy as np
import torch

from thoi_fast.engine.planning.plan import TREE, Plan, Stage
from thoi_fast.engine.planning.tails import walked_ranks
from thoi_fast.engine.reductions.screened import CloseCalls, Criteria, Findings
from thoi_fast.engine.torch.selfcheck import SelfCheck
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.kernels import launch, screen, walk
from thoi_fast.support.extension import triton_module
from thoi_fast.support.tensors import to_numpy

CAPACITY = 2**21  # of each of the two buffers
SCREEN_BYTES = 2 * 40 * CAPACITY
_COPIES = 128


def _origins(plan: Plan, check: SelfCheck) -> np.ndarray:
    """Return TC and O of a regular n-plet of each dataset and order, if one of a few is."""
    origins = np.zeros((check.problem.D, len(plan.orders), 2))
    for index, (order, count) in enumerate(zip(plan.orders, plan.counts, strict=True)):
        ranks = np.array([0, count - 1, count // 3, count // 2])
        for values in check.evaluate(Nplets(plan.nplets(order, ranks)))[..., [0, 2]]:
            np.copyto(origins[:, index], values, where=~np.isnan(values))
    return origins


class Screen:
    def __init__(
        self, criteria: Criteria, plan: Plan, check: SelfCheck, device: torch.device, margin: float
    ) -> None:
        """`margin` is that of the device's usual precision."""
        self._criteria, self._plan, self._check, self._margin = criteria, plan, check, margin
        D, orders, metric = check.problem.D, len(plan.orders), criteria.metric
        lists = 0 if criteria.cutoffs is None else len(criteria.cutoffs)
        self.spans_datasets = lists > 0 and not criteria.per_dataset
        self._listed = slice(D, D + 1) if self.spans_datasets else slice(lists)
        arrays = {} if metric is None else metric.arrays()
        self._measure = int(arrays.get("measure", 0))
        self._origins = _origins(plan, check)

        def place(array: np.ndarray) -> torch.Tensor:
            return torch.tensor(array, device=device)

        extremes = np.full((D + 1, orders, 4, 2), -np.inf)
        extremes[:D] = criteria.extremes
        cells = np.zeros((D + 1, orders, 5, 2))
        cells[:D, :, 4] = self._origins
        self._extremes, self._cells = place(extremes), place(cells)
        cutoffs = np.zeros((0, orders, 2)) if criteria.cutoffs is None else criteria.cutoffs
        self._buckets = place(cutoffs)[..., None].repeat(1, 1, 1, criteria.places)
        copies = max(1, _COPIES >> (D - 1).bit_length())
        self._sums = self._cells.new_zeros((D, orders, copies, 7))
        self._formula: Any = metric and triton_module("metrics", metric.kernel)
        self._settings = (
            place(arrays.get("integers", np.zeros(1, np.int64))),
            place(arrays.get("reals", np.zeros(1))),
        )
        capacity = min(CAPACITY, (D + 1) * sum(plan.counts))
        self._new, self._kept = (
            launch.Calls(
                self._cells.new_empty((capacity, 2), dtype=torch.int64),
                self._cells.new_empty((capacity, 3)),
                self._cells.new_zeros(2, dtype=torch.int32),
                capacity,
            )
            for _ in range(2)
        )
        self._walked = np.zeros(orders, bool)
        self._refresh()

    def _refresh(self) -> None:
        self._cells[:, :, :4] = self._extremes
        if len(self._buckets):
            cutoffs = self._cells[self._listed, :, self._column]
            torch.maximum(cutoffs, self._buckets.amax(-1), out=cutoffs)

    @property
    def _column(self) -> int:
        return 0 if self.spans_datasets else self._measure

    def screening(
        self, stage: Stage, first: int, count: int, dtype: torch.dtype
    ) -> launch.Screening:
        """Return the arguments for a launch of so many ranks or heads.

        One thread is picked at random.
        """
        plan = self._plan
        lowest, highest = plan.fixed + stage.lowest, plan.fixed + stage.highest
        self._walked[lowest - plan.min_order : highest - plan.min_order + 1] = stage.kind == TREE
        margins = self._cells.new_full((len(self._sums), 9), self._margin, dtype=dtype)
        numbers = (plan.min_order, lowest, highest, int(self._criteria.sums), first)
        threads = count * (walk.THREADS_PER_HEAD if stage.kind == TREE else 1)
        picked = random.Random().randrange(threads)
        return launch.Screening(
            self._cells.to(dtype), margins, self._sums, self._new, *numbers, picked
        )

    def finish_launch(self, stored: launch.Stored, screening: launch.Screening) -> None:
        if self.spans_datasets:
            launch.score(stored, screening, self._measure, self._formula.score, *self._settings)
        if screening.cells.dtype != self._cells.dtype:  # an unbounded margin counts as an overflow
            self._new.counter[1:] |= screening.margins.amax().isinf()
        first_cell = (self._listed.start or 0) * len(self._plan.orders)
        buckets = self._buckets if len(self._buckets) else self._extremes[:0]
        launch.tighten(self._new, self._extremes, buckets, first_cell, self._column)
        self._refresh()
        launch.keep(self._new, self._cells, self._kept)
        self._new.counter.zero_()

    def findings(self) -> Findings | None:
        """Settle the close calls. Return None if a buffer overflowed, and another way is needed."""
        launch.keep(self._kept, self._cells, self._new)
        count, overflowed = self._new.counter.tolist()
        if overflowed:
            return None
        (tags, numbers), values = (to_numpy(part[:count]).T for part in self._new[:2])
        rows, indices = np.divmod(tags >> screen.FLAG_BITS.value, len(self._plan.orders))
        ranks = self._ranks(indices, numbers, tags & 255)
        sums, own = to_numpy(self._sums.sum(2)), rows < len(self._sums)
        nplets = self._nplets(indices, ranks)
        measures = self._check.measures(
            nplets.rows(own), rows[own], values[:2, own].T, values[2, own]
        )
        measured = CloseCalls(rows[own], indices[own], ranks[own], measures)
        negative = (tags[own] & screen.DOUBTFUL.value != 0) & (measures[:, 2] < 0)
        np.add.at(sums[..., 1], (measured.rows, measured.indices), negative)
        scored = measured._replace(values=measures[:, self._measure])
        if self.spans_datasets and self._criteria.metric is not None:
            found, _, margins = values[:, ~own]
            scores = self._check.scores(nplets.rows(~own), self._criteria.metric, found, margins)
            scored = CloseCalls(0 * rows[~own], indices[~own], ranks[~own], scores)
        return Findings(measured, scored, sums, self._origins)

    def _ranks(self, indices: np.ndarray, numbers: np.ndarray, subsets: np.ndarray) -> np.ndarray:
        plan, ranks = self._plan, numbers.copy()
        heads = plan.min_order - plan.fixed + indices - np.bitwise_count(subsets)
        for head in np.unique(heads[self._walked[indices]]).tolist():
            own = self._walked[indices] & (heads == head)
            ranks[own] = walked_ranks(plan.free, head, numbers[own], subsets[own])
        return ranks

    def _nplets(self, indices: np.ndarray, ranks: np.ndarray) -> Nplets:
        plan = self._plan
        members = np.zeros((len(ranks), plan.min_order + indices.max(initial=0)), np.int64)
        for order in (plan.min_order + np.unique(indices)).tolist():
            own = indices == order - plan.min_order
            members[own, :order] = plan.nplets(order, ranks[own])
        return Nplets(members, plan.min_order + indices)
