"""Benjamini and Hochberg's q-values, and the number of findings, from the counts of scores."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from thoi_fast.analysis.significance.family import Directions, extremity
from thoi_fast.metrics.student import Student
from thoi_fast.support.types import LEVEL, Arrays

_TOO_OFTEN, _SURELY = 0.075, 1e-3  # a share of the relabellings; the p-value of exceeding it


class ScoreBins(NamedTuple):
    """All tested scores in bins, signed so that larger is more extreme, the most extreme first."""

    counts: np.ndarray
    least: np.ndarray  # of each bin's scores
    most: np.ndarray

    @classmethod
    def of_counts(cls, state: Arrays, directions: Directions) -> "ScoreBins":
        """Take the state of `ScoreCounts`, whose bins mirror each other about zero."""
        counts, ranges = state["score_counts"], state["score_ranges"]
        rising, falling = (counts, *ranges.T), (counts[::-1], -ranges[::-1, 1], -ranges[::-1, 0])
        if len(directions) == 2:
            joins = (np.add, np.minimum, np.maximum)
            parts = (join(a, b) for join, a, b in zip(joins, rising, falling, strict=True))
            rising = tuple(part[len(counts) // 2 :] for part in parts)
        bins = rising if directions[-1] else falling
        return cls(*(part[bins[0] > 0][::-1] for part in bins))

    @classmethod
    def of_scores(cls, scores: np.ndarray, directions: Directions) -> "ScoreBins":
        values = -np.sort(-extremity(scores, directions)[~np.isnan(scores)])
        return cls(np.ones(len(values), np.int64), values, values)

    def beyond(self, limit: float) -> int | None:
        """Count the scores above a limit, unless it cuts through a bin."""
        if ((self.least <= limit) & (self.most > limit)).any():
            return None
        return int(self.counts[self.least > limit].sum())

    def doubt(self, null: np.ndarray, student: Student, directions: Directions) -> str:
        """Say why the t distribution gives no q-values, if the relabellings show that it does not.

        Under it, at most 5% of them have a score that passes Bonferroni's limit. A design with a
        known weakness must show that. Any other is trusted unless they clearly show the opposite.
        """
        tails = student.tail(null[np.isfinite(null)].clip(-1e100, 1e100), len(directions))
        count = int((self.counts.sum() * tails <= LEVEL).sum())
        is_clear = count > 0 and bdtrc(count - 1, len(null), _TOO_OFTEN) < _SURELY
        if not is_clear and not (student.weakness and count > LEVEL * len(null)):
            return ""
        cause = f", since {student.weakness}" if student.weakness else ""
        return (
            f"The scores have heavier tails than the t distribution{cause}: it would give a "
            f"finding in {count / len(null):.1%} of the relabellings. So there are no q-values."
        )

    def q_values(self, scores: np.ndarray, student: Student, directions: Directions) -> np.ndarray:
        """Return the q-values of some of the family's scores.

        A q-value is the least of size * p / rank among the scores that are no more extreme. The
        least score of each bin has a known rank, and its ratio is close to the bin's best. The
        given scores have a rank of at least those that are known to precede them.
        """
        extremities, ranks = extremity(scores, directions), self.counts.cumsum()
        # A score that was computed again in float64 may lie just outside its bin's range.
        places = np.searchsorted(-(self.least[:-1] + self.most[1:]) / 2, -extremities)
        order = np.argsort(-extremities, kind="stable")
        in_bin = np.empty(len(extremities), np.int64)
        in_bin[order] = (
            np.arange(len(extremities)) - np.searchsorted(places[order], places[order]) + 1
        )
        known = np.minimum((ranks - self.counts)[places] + in_bin, ranks[places])
        of_bins = student.tail(self.least, len(directions)) / ranks
        ratios = np.minimum(
            np.minimum.accumulate(of_bins[::-1])[::-1][places],
            student.tail(extremities, len(directions)) / known,
        )
        ratios[order] = np.minimum.accumulate(ratios[order][::-1])[::-1]
        return np.minimum(ranks[-1] * ratios, 1)
