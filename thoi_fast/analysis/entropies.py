"""Measures that are sums of entropies. The kernels give each subset's total correlation once.

An entropy is the sum of its variables' own, less its TC. Those cancel in every such measure, so
minus TC can stand in for the entropy.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from thoi_fast.engine.backend import Backend
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import MAX_COUNT, require_memory
from thoi_fast.support.tensors import to_numpy

_DOUBLE = np.dtype(np.float64)
_NARROW = 4  # such rows are copied faster by columns

Rows = np.ndarray | list[int]  # columns of variables, or variables that all rows have


def _ascending(rows: np.ndarray) -> np.ndarray:
    """NumPy takes far longer to start on a row than to sort a pair."""
    if rows.shape[1] == 2:
        return np.column_stack([np.minimum(*rows.T), np.maximum(*rows.T)])
    return np.sort(rows, axis=1)


def side_by_side(given: Sequence[Rows]) -> np.ndarray:
    parts = [np.asarray(part, np.int64) for part in given]
    if len(parts) == 1:
        return np.array(parts[0], order="C", ndmin=2)
    count = next((len(part) for part in parts if part.ndim == 2), 1)
    rows = np.empty((count, sum(part.shape[-1] for part in parts)), np.int64)
    if rows.shape[1] <= _NARROW:
        for place, column in enumerate(column for part in parts for column in part.T):
            rows[:, place] = column
        return rows
    return np.concatenate([np.broadcast_to(p, (count, p.shape[-1])) for p in parts], 1, out=rows)


def distinct(rows: np.ndarray, variables: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sets among rows of one width, each ascending, and which of them each row is."""
    rows, width = _ascending(rows), rows.shape[1]
    if (total := math.comb(variables, width)) > MAX_COUNT:
        return np.unique(rows, axis=0, return_inverse=True)
    ranks = np.full(len(rows), total - 1)
    for place, column in enumerate(rows.T):
        later = [math.comb(variables - 1 - v, width - place) for v in range(place, variables)]
        ranks -= np.array(later)[column - place]
    if total > 4 * len(rows):
        used, which = np.unique(ranks, return_inverse=True)
    else:
        seen = np.bincount(ranks, minlength=total) > 0
        used, which = np.flatnonzero(seen), (seen.cumsum() - 1)[ranks]
    examples = np.empty(len(used), np.int64)
    examples[which] = np.arange(len(rows))
    return rows.take(examples, 0), which


class SetsOfSize(NamedTuple):
    sets: np.ndarray  # (n, size), ascending
    without: np.ndarray  # (n, size): each less a member, among the sets of the level below
    wanted: np.ndarray  # which of the sets each row of this size is


def levels(
    wanted: dict[int, np.ndarray], variables: int, closed: bool = False
) -> Iterator[SetsOfSize]:
    """Return, from size 0 up, the wanted sets and those with one member less, or if `closed`, all
    their subsets. Only the sets whose subsets are there have links to them; others have -1."""
    found: list[SetsOfSize] = []
    links: np.ndarray = np.empty(0, np.int64)
    above = np.empty((0, max(wanted) + 1), np.int64)
    for size in range(max(wanted), -1, -1):
        of_size = wanted.get(size, np.empty((0, size), np.int64))
        require_memory(
            40 * above.size * (size + 1),
            f"The subsets of {len(above):,} n-plets",
            "Lower the highest order.",
        )
        kept = np.array([np.delete(np.arange(size + 1), j) for j in range(size + 1)])
        dropped = above[:, kept].reshape(len(above) * (size + 1), size)
        sets, which = distinct(np.vstack([of_size, dropped]), variables)
        if found:
            found[-1].without[links] = which[len(of_size) :].reshape(-1, size + 1)
        found.append(SetsOfSize(sets, np.full(sets.shape, -1), which[: len(of_size)]))
        links = np.arange(len(sets)) if closed else np.unique(found[-1].wanted)
        above = sets[links]
    return reversed(found)


class TotalCorrelations:
    """Results are (rows, datasets), in nats."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def total(self, *parts: Rows, repeats: bool = False) -> np.ndarray:
        """Return the TC of these parts together. With `repeats`, equal sets are computed once."""
        if (rows := side_by_side(parts)).shape[1] < 2 or not len(rows):
            return np.zeros((len(rows), self._backend.problem.D))
        rows, which = distinct(rows, self._backend.problem.N) if repeats else (rows, slice(None))
        size = 40 * len(rows) * self._backend.problem.D
        require_memory(size, f"The measures of {len(rows):,} n-plets", "Lower the highest order.")
        return to_numpy(self._backend.listed(Nplets(rows), _DOUBLE, False))[which, :, 0]

    def mutual(self, a: Rows, b: Rows, apart: Any = None, repeats: bool = False) -> np.ndarray:
        """Return the mutual information. `apart` is the sum of their own TCs, if that is known."""
        apart = self.total(a) + self.total(b) if apart is None else apart
        return self.total(a, b, repeats=repeats) - apart
