"""hoi's "knn" and "kernel" methods, which estimate each subset's entropy from its samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln

from thoi_fast.analysis.entropies import Rows, TotalCorrelations, side_by_side
from thoi_fast.support.limits import real, spans
from thoi_fast.support.pool import on_threads

_DISTANCES_AT_ONCE = 2**16


def _tree(points: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=24, balanced_tree=False)


def _require_apart(radii: np.ndarray) -> None:
    if not np.isfinite(radii).all():
        raise ValueError("There are too few samples for so many neighbours. Lower k.")
    if not radii.all():
        raise ValueError(
            'Samples are repeated, so their distance is zero. Count them with method="binning", or '
            "use prepare(X, neighbours=4), which tells equal values apart."
        )


def neighbour_entropy(points: np.ndarray, k: int) -> float:
    """Kozachenko and Leonenko's estimate, in the Euclidean norm."""
    (T, d), tree = points.shape, _tree(points)
    _require_apart(radii := tree.query(points[tree.indices], [k + 1])[0])
    log_ball = d / 2 * math.log(math.pi) - gammaln(d / 2 + 1)
    return float(digamma(T) - digamma(k) + log_ball + d * np.log(radii).mean())


def neighbour_information(a: np.ndarray, b: np.ndarray, k: int) -> float:
    """Kraskov's estimate. A distance is the larger of the Euclidean ones in a and in b.

    That is at least the joint Euclidean distance over the root of 2, which bounds the candidates.
    """
    tree, T = _tree(np.hstack([a, b])), len(a)
    radii, unsure, count = np.full(T, np.inf), np.arange(T if k < T else 0), 2 * k
    while len(unsure):
        joint, near = tree.query(tree.data[unsure], count := min(2 * count, T))
        apart = (np.linalg.norm(side[near] - side[unsure, None], axis=2) for side in (a, b))
        radii[unsure] = np.partition(np.maximum(*apart), k, axis=1)[:, k]
        unsure = unsure[(joint[:, -1] < 2**0.5 * radii[unsure]) & (count < T)]
    _require_apart(radii)
    inside = (
        _tree(side).query_ball_point(side, radii * (1 - 1e-12), return_length=True)
        for side in (a, b)
    )
    return float(digamma(k) + digamma(T) - sum(digamma(counts).mean() for counts in inside))


def kernel_entropy(points: np.ndarray, bandwidth: str | float | None) -> float:
    """The mean surprise of the samples under their own Gaussian kernel density."""
    T, d = points.shape
    rules = {None: T, "scott": T, "silverman": T * (d + 2) / 4}
    width = (
        rules[bandwidth] ** (-1 / (d + 4))
        if bandwidth in rules
        else real("bw_method", bandwidth, 1e-9)
    )
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(points.T)))
    if variances[0] < 1e-12:
        return math.nan
    scales = points.std(0, ddof=1)
    white = (points - points.mean(0)) / scales @ (axes / np.sqrt(variances) / width)
    # One product of these gives minus half the squared distances. float32 is as exact as hoi is.
    halves, unit = -(white**2).sum(1, keepdims=True) / 2, np.ones((T, 1))
    left = np.hstack([white, halves, unit], dtype=np.float32)
    right = np.ascontiguousarray(np.hstack([white, unit, halves], dtype=np.float32).T)
    sums, ones = np.zeros(T), np.ones(T, np.float32)
    for first, count in spans(0, T, max(8, _DISTANCES_AT_ONCE // T)):
        weights = left[first : first + count] @ right[:, first:]
        np.exp(np.maximum(weights, -60, out=weights), out=weights)  # smaller ones would be slow
        sums[first : first + count] += weights @ ones[first:]
        sums[first + count :] += (ones[:count] @ weights)[count:]
    log_norm = np.log(2 * math.pi * width**2 * variances * scales**2).sum() / 2
    return float(log_norm - np.log(sums / T).mean())


class SummedEntropies(TotalCorrelations):
    """Each subset's entropy is estimated once, however many measures need it."""

    def __init__(
        self,
        tables: np.ndarray,
        entropy: Callable[[np.ndarray], float],
        information: Callable[[np.ndarray, np.ndarray], float] | None = None,
    ) -> None:
        self._tables, self._entropy, self._information = tables, entropy, information
        self._known: dict[tuple[tuple[int, ...], ...], list[float]] = {}

    def _estimates(self, estimate: Callable[..., float], *sides: np.ndarray) -> np.ndarray:
        """Return the (rows, datasets) estimates, whose arguments are those columns."""

        def each(key: tuple[tuple[int, ...], ...]) -> list[float]:
            return [estimate(*(table[:, columns] for columns in key)) for table in self._tables]

        keys = list(zip(*(map(tuple, np.sort(side).tolist()) for side in sides), strict=True))
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        self._known.update(zip(new, on_threads(each, new, len(new) > 1), strict=True))
        return np.array([self._known[key] for key in keys]).reshape(len(keys), len(self._tables))

    def singles(self) -> np.ndarray:
        """Return the (features, datasets) entropies."""
        return self._estimates(self._entropy, np.arange(self._tables.shape[2])[:, None])

    def total(self, *parts: Rows, repeats: bool = False) -> np.ndarray:
        if (rows := side_by_side(parts)).shape[1] < 2:
            return np.zeros((len(rows), len(self._tables)))
        return self.singles()[rows].sum(1) - self._estimates(self._entropy, rows)

    def mutual(self, a: Rows, b: Rows, apart: Any = None, repeats: bool = False) -> np.ndarray:
        rows, cut = side_by_side([a, b]), np.shape(a)[-1]
        if self._information is None or not cut:
            return super().mutual(a, b)
        return self._estimates(self._information, rows[:, :cut], rows[:, cut:])
