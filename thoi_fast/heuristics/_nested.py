"""Nested n-plets, each a prefix of one sequence of variables. One factorisation scores them all.

This is how a search reaches orders that it cannot afford to visit one move at a time.
"""

import numpy as np
from scipy.linalg import lapack

from thoi_fast.inputs.problem import Problem

_SHARED_FROM = 64  # the order from which a factorisation is worth sharing


def prefix_measures(problem: Problem, sequence: np.ndarray) -> np.ndarray:
    """(len(sequence), D, 4): row k - 1 has the first k variables, and NaN if they are singular.

    With W the inverse of the Cholesky factor, P[j][j] of a prefix sums W[i][j]^2 over its rows i.
    """
    measures = np.full((len(sequence), problem.D, 4), np.nan)
    for dataset, matrix in enumerate(problem.matrices):
        factor, failed_at = lapack.dpotrf(matrix[np.ix_(sequence, sequence)], lower=True)
        if failed_at:
            part = sequence[: failed_at - 1]
            factor = lapack.dpotrf(matrix[np.ix_(part, part)], lower=True)[0]
        count, bias = len(factor), problem.bias[dataset, 1 : len(factor) + 1]
        diagonals = np.square(lapack.dtrtri(factor, lower=True)[0]).cumsum(0)
        regular = diagonals.sum(1) * problem.threshold < 1
        tc = bias[:, 0] - np.log(factor.diagonal()).cumsum()
        s = bias[:, 1] + np.log(np.maximum(diagonals, 1)).sum(1) / 2
        s[:2] = 2 * tc[:2]
        measures[:count, dataset][regular] = np.c_[tc, s - tc, tc - (s - tc), s][regular]
    return measures


def nested_runs(masks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The long runs of high orders in which each mask adds one variable to the one before it:
    their rows, and the sequence whose last prefixes they are."""
    added = masks[1:] & ~masks[:-1]
    nested = (added.sum(1) == 1) & ~(masks[:-1] & ~masks[1:]).any(1)
    nested &= masks[:-1].sum(1) >= _SHARED_FROM
    runs = np.split(np.arange(len(masks)), np.flatnonzero(~nested) + 1)
    return [
        (rows, np.append(np.flatnonzero(masks[rows[0]]), added[rows[:-1]].argmax(1)))
        for rows in runs
        if len(rows) >= 8
    ]


def stops(costs: np.ndarray, first: int, last: int, budget: float) -> list[int]:
    """The orders at which a growing n-plet can afford to rank the other variables. Each is a fixed
    multiple of the one before, as close to 1 as the budget allows."""
    for growth in np.geomspace(1e-3, 1, 31):
        orders = [first]
        while (order := orders[-1] + max(1, int(growth * orders[-1]))) < last:
            orders.append(order)
        if costs[orders].sum() <= budget:
            break
    affordable = int((np.cumsum(costs[orders]) <= budget).sum())
    return orders[: max(1, affordable)]
