"""Scores and reductions of given values, by the kernels that sweeps use (csrc/jobs/values.hpp)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.metrics.contract import Metric
from thoi_fast.support import extension
from thoi_fast.support.limits import spans
from thoi_fast.support.types import Arrays

_IN_A_CALL, _FOR_A_THREAD = 2**22, 2**12  # values


@dataclass(frozen=True, eq=False)
class Values:
    """Rows of one number for each dataset, which stand for a measure of some n-plets."""

    table: np.ndarray  # (D, any), contiguous
    places: np.ndarray  # the column of each row
    are_correlations: bool = False  # if so, their Fisher's z counts

    @classmethod
    def of(cls, rows: np.ndarray) -> "Values":
        return cls(np.ascontiguousarray(rows.T, np.float64), np.arange(len(rows)))

    def __len__(self) -> int:
        return len(self.places)

    def rows(self, selection: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return them as (rows, D)."""
        values = self.table[:, self.places[selection]].T
        if not self.are_correlations:
            return values
        return np.arctanh(np.where(np.abs(values) < 1 - 1e-12, values, np.nan))

    def measures(self, selection: np.ndarray | slice) -> np.ndarray:
        """Return them as (rows, D, 4), in the place of each measure."""
        return np.repeat(self.rows(selection)[..., None], 4, axis=2)

    def batches(self) -> Iterator[slice]:
        """Short calls let Ctrl-C through."""
        size = max(1, _IN_A_CALL // len(self.table))
        return (slice(first, first + count) for first, count in spans(0, len(self), size))

    def _run(self, job: str, rows: slice, threads: int, inner: tuple, **more: np.ndarray) -> None:
        places = self.places[rows]
        team = min(threads, 1 + len(places) * len(self.table) // _FOR_A_THREAD)
        numbers = {"threads": team, "fisher": self.are_correlations}
        given = {name: np.array(value, np.int64) for name, value in numbers.items()}
        arrays = {"values": self.table, "places": places} | given | more
        extension.run([(job, arrays | {"inner": inner})])

    def scores(self, metric: Metric, threads: int) -> np.ndarray:
        scores = np.empty(len(self))
        for rows in self.batches():
            if metric.kernel is None:
                scores[rows] = metric.scores(self.measures(rows))
            else:
                inner = metric.kernel, metric.arrays()
                self._run("score_values", rows, threads, inner, scores=scores[rows])
        return scores

    def reduce(self, reduction: Reduction, state: Arrays, threads: int) -> None:
        """Add the rows to a state of one order. The reduction must need no n-plet's members."""
        for rows in self.batches():
            known = {name: array.copy() for name, array in state.items()}
            inner = reduction.kernel, state | reduction.arguments(known)
            self._run("reduce_values", rows, threads, inner)
