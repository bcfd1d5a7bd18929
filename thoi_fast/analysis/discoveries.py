"""Benjamini and Hochberg's q-values, and the number of findings, from the counts of scores."""

from typing import NamedTuple

import numpy as np

from thoi_fast.analysis.significance import extremity
from thoi_fast.metrics.student import Student


class Family(NamedTuple):
    """All tested scores in bins, signed so that larger is more extreme, the most extreme first."""

    counts: np.ndarray
    least: np.ndarray  # of each bin's scores
    most: np.ndarray

    @classmethod
    def of_bins(cls, counts: np.ndarray, ranges: np.ndarray, sides: tuple[bool, ...]) -> "Family":
        """Take the arrays of `ScoreCounts`, whose bins mirror each other about zero."""
        rising, falling = (counts, *ranges.T), (counts[::-1], -ranges[::-1, 1], -ranges[::-1, 0])
        if len(sides) == 2:
            joins = (np.add, np.minimum, np.maximum)
            parts = (join(a, b) for join, a, b in zip(joins, rising, falling, strict=True))
            rising = tuple(part[len(counts) // 2 :] for part in parts)
        own = rising if sides[-1] else falling
        return cls(*(part[own[0] > 0][::-1] for part in own))

    @classmethod
    def of_scores(cls, scores: np.ndarray, sides: tuple[bool, ...]) -> "Family":
        values = -np.sort(-extremity(scores, scores, sides)[~np.isnan(scores)])
        return cls(np.ones(len(values), np.int64), values, values)

    def beyond(self, limit: float) -> int | None:
        """Count the scores above a limit, unless it cuts through a bin."""
        if ((self.least <= limit) & (self.most > limit)).any():
            return None
        return int(self.counts[self.least > limit].sum())

    def q_values(self, scores: np.ndarray, student: Student, sides: tuple[bool, ...]) -> np.ndarray:
        """Return the q-values of some of the family's scores.

        A q-value is the least of size * p / rank among the scores that are no more extreme. The
        least score of each bin has a known rank, and its ratio is close to the bin's best. The
        given scores have a rank of at least those that are known to precede them.
        """
        own, ranks = extremity(scores, scores, sides), self.counts.cumsum()
        # A score that was computed again in float64 may lie just outside its bin's range.
        places = np.searchsorted(-(self.least[:-1] + self.most[1:]) / 2, -own)
        order = np.argsort(-own, kind="stable")
        in_bin = np.empty(len(own), np.int64)
        in_bin[order] = np.arange(len(own)) - np.searchsorted(places[order], places[order]) + 1
        known = np.minimum((ranks - self.counts)[places] + in_bin, ranks[places])
        of_bins = student.tail(self.least, len(sides)) / ranks
        ratios = np.minimum(
            np.minimum.accumulate(of_bins[::-1])[::-1][places],
            student.tail(own, len(sides)) / known,
        )
        ratios[order] = np.minimum.accumulate(ratios[order][::-1])[::-1]
        return np.minimum(ranks[-1] * ratios, 1)
