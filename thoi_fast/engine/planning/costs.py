"""Estimated seconds per lane and dataset on one AVX2 thread.

The planner compares these, and shards are cut by them. They are constants, not measurements of the
running machine, so that the same call makes the same plan everywhere.
"""

import math
from functools import lru_cache

from thoi_fast.estimators.matrices import factorisation_cost

_NANOSECOND = 1e-9
_REDUCTION = 4.0


def _factorisation(pivots: int, columns: float) -> float:
    return factorisation_cost(pivots, columns) / _NANOSECOND


def complement(missing: int, variables: int) -> float:
    return (30 + 15 * missing + variables * (0.5 + 0.7 * missing + 0.04 * missing**2)) * _NANOSECOND


def pairs(pivots: int, tail: float, count: float, rows: int) -> float:
    """Estimate one head with `count` pairs from `tail` variables."""
    pieces = 1 + tail / rows / 2
    setup = 40 + _factorisation(pivots, pivots) + tail * (1 + pivots + 0.1 * pivots**2)
    return (pieces * setup + count * (_REDUCTION + 1 + 0.3 * pivots)) * _NANOSECOND


def extension(order: int) -> float:
    """Estimate one n-plet of a GPU's extension stage, on the scale of its walk."""
    return (3 + 0.15 * order**2) * _NANOSECOND


@lru_cache(maxsize=4096)
def tree(pivots: int, tail: int, fewest: int, most: int) -> float:
    """Estimate one head with the subsets of the tail that have `fewest` to `most` members."""
    count = sum(math.comb(tail, size) for size in range(fewest, most + 1))
    upper = tail - 4
    leaves = sum(math.comb(upper, size) for size in range(max(0, fewest - 4), min(most, upper) + 1))
    members = pivots + (fewest + most) / 2
    walk = leaves * (8 + 1.2 * members) + count * (_REDUCTION + 0.12 * members)
    walk *= 1.1 if count > 4096 else 1  # the block leaves the second-level cache
    return (_factorisation(pivots, pivots + tail) + 25 * (most - fewest + 1) + walk) * _NANOSECOND


def toggles(order: int, variables: int) -> float:
    entries = order * variables
    beyond_cache = min(max(entries / 8000, 1), 2) * min(max(entries / 80_000, 1), 3)
    return (200 + (variables + 8) * (0.08 * order**2 + order + 8)) * beyond_cache * _NANOSECOND
