"""A family once it has been scored and its null has been drawn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.discoveries import ScoreBins
from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.analysis.significance.nulls import Null
from thoi_fast.analysis.significance.pairs import PairBaseline
from thoi_fast.engine.job import Job
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.reductions.values import Values
from thoi_fast.exhaustive.sweep import reduced
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.types import Arrays

MOST_LISTED = 2_000_000  # findings. Beyond that they are only counted


@dataclass(frozen=True, eq=False)
class ScoredFamily:
    family: Family
    metrics: Sequence[Metric]  # of each part
    rows: Rows
    null: Null
    # How `rows` came about: all of the family, or the best of each direction, order and part.
    is_whole: bool = False
    is_searched: bool = False
    keys: pd.DataFrame | None = None  # the columns that name its rows, unless they are n-plets
    values: list[Values] | None = None  # of such rows in each part, if they have one in a dataset
    bins: ScoreBins | None = None  # of all its scores
    pairs: PairBaseline | None = None
    further_columns: Callable[[Rows], Arrays] | None = None
    _counts: dict[int, int] = field(default_factory=dict, init=False)

    def measures(self, part: int, rows: Rows) -> np.ndarray:
        """Return what a part's metric scores of these rows, as (rows, datasets, 4)."""
        if self.values is None:
            return self.family.measures(part, rows)
        return self.values[part].measures(rows.members[:, 0])

    @cached_property
    def _limits(self) -> np.ndarray:
        return self.null.limits()

    def passed(self, rows: Rows) -> Rows:
        family = self.family
        return rows.at(family.extremity(rows.scores) > self._limits[family.cells(rows)])

    @cached_property
    def _kept(self) -> Rows:
        return self.passed(self.rows)

    @cached_property
    def _overflowing(self) -> list[int]:
        """The cells that may have findings beyond `rows`."""
        if self.is_whole or self.is_searched:
            return []
        kept = np.bincount(self.family.cells(self._kept), minlength=len(self._limits))
        sizes = [math.comb(self.family.data.N, order) for order in self.family.orders]
        are_more = kept < np.resize(np.array(sizes, float), len(kept))
        return np.flatnonzero((kept >= self.family.top) & are_more).tolist()

    def _sweep(self, cell: int, make: Callable[[Metric], Reduction]) -> tuple[Job, Arrays]:
        family = self.family
        part, index = divmod(cell, len(family.orders))
        runtime = (
            family.runtime
            if len(self._overflowing) == 1
            else replace(family.runtime, progress=False)
        )
        orders, reduction = family.orders[index : index + 1], make(self.metrics[part])
        return reduced(family.problem(part), orders, reduction, runtime, family.executor)

    def _count(self, cell: int, low: float, high: float) -> int:
        """Sweep one order and part again, to count the scores outside these limits."""
        return int(self._sweep(cell, lambda m: ScoreCounts.beyond(m, (low, high)))[1]["beyond"][0])

    def _findings_in(self, cell: int) -> int:
        if cell not in self._counts:
            limit, directions = self._limits[cell], self.family.directions
            low, high = (limit if side in directions else np.inf for side in (False, True))
            self._counts[cell] = self._count(cell, -low, high)
        return self._counts[cell]

    @cached_property
    def _complete(self) -> Rows:
        """The findings of the cells that do not overflow."""
        return self._kept.at(~np.isin(self.family.cells(self._kept), self._overflowing))

    @cached_property
    def significant(self) -> int:
        """They are counted in the rows if those hold them all, or else in the bins, or else by
        further sweeps."""
        if not self._overflowing:
            return self._kept.size
        if self.bins is not None and (count := self.bins.beyond(self._limits[0])) is not None:
            return count
        return self._complete.size + sum(map(self._findings_in, self._overflowing))

    def findings(self) -> Rows:
        """Return all significant rows, or of too many each order's and part's share."""
        if len(self._overflowing) == 1:
            self._counts[self._overflowing[0]] = self.significant - self._complete.size
        pieces, family = [self._complete], self.family
        for cell in self._overflowing:
            count = self._findings_in(cell)
            count = max(min(count, count * MOST_LISTED // self.significant), family.top)
            datasets = len(family.parts[part := cell // len(family.orders)])
            lists = self._sweep(cell, partial(TopLists.of, top=count, datasets=datasets))
            rows = self.passed(Rows.of_lists(*lists, family.directions, part))
            pieces.append(
                rows.at(np.argsort(-family.extremity(rows.scores), kind="stable")[:count])
            )
        rows = Rows.joined(pieces)
        return rows.at(self.null.ranking(rows))

    def above_zero(self) -> int:
        """Count the findings whose score is above zero, without listing them."""
        count = int((self._complete.scores > 0).sum())
        for cell in self._overflowing if True in self.family.directions else ():
            count += self._count(cell, -np.inf, max(self._limits[cell], 0))
        return count
