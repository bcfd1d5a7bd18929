"""What a sweep asks of each shard, and the answers, which merge in any order."""

from dataclasses import dataclass, fields

import numpy as np

from thoi_fast._metrics import Metric
from thoi_fast.backends.plan import Plan

MIN, MAX, MEAN, DEVIATIONS = range(4)


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    metric: Metric
    top: int
    per_dataset: bool
    edges: np.ndarray  # empty without a histogram

    @property
    def bins(self) -> int:
        return max(len(self.edges) - 1, 0)


@dataclass(eq=False)
class Partial:
    """Reductions over some of a job's n-plets."""

    counts: np.ndarray  # (D, orders, 2): regular, synergistic
    moments: np.ndarray  # (D, orders, 4, 4): MIN, MAX, MEAN, DEVIATIONS of each measure
    keys: np.ndarray  # (lists, orders, 2, top): the score, then its negative; ascending
    ranks: np.ndarray  # of the same n-plets; -1 beside the infinite key of an empty place
    histogram: np.ndarray  # (D, orders, bins)

    @classmethod
    def empty(cls, job: Job, datasets: int) -> "Partial":
        cells = (datasets, len(job.plan.orders))
        lists = (datasets if job.per_dataset else 1, cells[1], 2, job.top)
        moments = np.zeros((*cells, 4, 4))
        moments[:, :, MIN], moments[:, :, MAX] = np.inf, -np.inf
        return cls(
            np.zeros((*cells, 2), np.int64),
            moments,
            np.full(lists, np.inf),
            np.full(lists, -1, np.int64),
            np.zeros((*cells, job.bins), np.int64),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def merged(self, other: "Partial") -> "Partial":
        """A new object, so that an interrupt never leaves a half-merged one."""
        a, b = self.moments, other.moments
        counts = self.counts + other.counts
        share = other.counts[..., :1] / np.maximum(counts[..., :1], 1)
        step = b[:, :, MEAN] - a[:, :, MEAN]
        between = step**2 * share * self.counts[..., :1]
        moments = [
            np.minimum(a[:, :, MIN], b[:, :, MIN]),
            np.maximum(a[:, :, MAX], b[:, :, MAX]),
            a[:, :, MEAN] + step * share,
            a[:, :, DEVIATIONS] + b[:, :, DEVIATIONS] + between,
        ]
        keys, ranks = best_first(
            np.concatenate([self.keys, other.keys], -1),
            np.concatenate([self.ranks, other.ranks], -1),
            self.keys.shape[-1],
        )
        return Partial(counts, np.stack(moments, 2), keys, ranks, self.histogram + other.histogram)


def best_first(keys: np.ndarray, ranks: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """The `top` smallest keys along the last axis, equal ones by rank."""
    order = np.lexsort((ranks, keys), axis=-1)[..., :top]
    return np.take_along_axis(keys, order, -1), np.take_along_axis(ranks, order, -1)
