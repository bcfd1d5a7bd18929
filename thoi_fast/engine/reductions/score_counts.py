"""How many n-plets have a score in each of many fine bins, and each bin's lowest and highest score.

The bins lie evenly in a depth, (freedom + 1) log(1 + t^2 / freedom) / 2 + log(1 + |t|), which rises
at least as fast as the logarithm of t's p-value falls. So the p-values within a bin differ by under
2%, and that is all that a false discovery rate needs to know of a billion n-plets.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, OnHost, Resumable
from thoi_fast.engine.reductions.extremes import NO_RANGE, covering
from thoi_fast.metrics.contract import Metric
from thoi_fast.metrics.student import Student
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

_STEP = 0.0175
_DEEPEST = 150  # the outermost bins take all beyond it, whose p-values are below 1e-50


@dataclass(frozen=True, eq=False)
class ScoreCounts(Resumable):
    """A histogram of the top lists' scores. With two limits, it computes the scores itself."""

    name, holds_block = "score_counts", True

    metric: Metric
    limits: tuple[float, float] = (-math.inf, math.inf)
    is_alone: bool = False

    @staticmethod
    def beyond(metric: Metric, limits: tuple[float, float]) -> "ScoreCounts":
        return (ScoreCounts if metric.kernel else _BeyondOnHost)(metric, limits, True)

    @property
    def _student(self) -> Student:
        return self.metric.student or Student(1, largest=0)

    def _depths(self, scores: Array) -> Array:
        xp, (freedom, gain, curvature, *_) = namespace(scores), self._student
        squares = (scores**2).clip(max=1e20)
        squares = gain * squares / (1 - curvature * squares).clip(min=1e-15)
        return xp.sign(scores) * (
            (freedom + 1) / 2 * xp.log1p(squares / freedom) + xp.log1p(squares**0.5)
        )

    @property
    def _bins(self) -> int:
        return 2 * int(min(self._depths(np.array(self._student.largest)), _DEEPEST) / _STEP + 1)

    def weight(self, datasets: int) -> float:
        return 3 / datasets

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {
            "score_counts": Field((self._bins,), np.int64),
            "score_ranges": Field((self._bins, 2), np.float64, NO_RANGE),
            "beyond": Field((1,), np.int64),
        }

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        freedom, gain, curvature, *_ = self._student
        scoring = {"metric": (self.metric.kernel, self.metric.arrays())} if self.is_alone else {}
        return scoring | {
            "scale": np.array([gain, curvature, freedom, _STEP]),
            "limits": np.array(self.limits),
        }

    @staticmethod
    def joined(a: Arrays, b: Arrays) -> Arrays:
        ranges = covering(a["score_ranges"], b["score_ranges"])
        return {"score_counts": a["score_counts"] + b["score_counts"], "score_ranges": ranges}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return self.joined(a, b) | {"beyond": a["beyond"] + b["beyond"]}

    def _count_beyond(self, state: dict[str, Array], scores: Array) -> None:
        state["beyond"] += ((scores < self.limits[0]) | (scores > self.limits[1])).sum()

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        scores, counts = self.metric.scores(batch.values.permute(2, 0, 1)), state["score_counts"]
        self._count_beyond(state, scores)
        places = (
            (self._depths(scores).nan_to_num(0) / _STEP + len(counts) / 2)
            .clamp(0, len(counts) - 1)
            .long()
        )
        found = batch.zero_counts(counts)
        counts += found.scatter_add_(0, places, (scores == scores).to(found.dtype)).long()
        for side, kind in enumerate(("amin", "amax")):
            state["score_ranges"][:, side].scatter_reduce_(
                0, places, scores.nan_to_num(NO_RANGE[side]), kind
            )

    def resumed(self, stored: Arrays, plan: Plan) -> "ScoreCounts":
        counts, (low, high) = stored["score_counts"], stored["score_ranges"].T
        if not np.where(
            counts > 0, np.isfinite(low) & np.isfinite(high) & (low <= high), counts == 0
        ).all():
            raise ValueError("its counts of scores are impossible")
        return self


class _BeyondOnHost(OnHost, ScoreCounts):
    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        self._count_beyond(state, self.metric.scores(measures))
