"""Measures of high orders on the host, where a vector of matrices would leave the cache."""

import numpy as np
from scipy.linalg import lapack

from thoi_fast.estimators.matrices import MatrixProblem


def prefix_measures(problem: MatrixProblem, sequence: np.ndarray, shortest: int = 1) -> np.ndarray:
    """Return the (prefixes, D, 4) measures of the first `shortest` and more variables.

    With W the inverse of the Cholesky factor, P[j][j] of a prefix sums W[i][j]^2 over its rows i.
    """
    measures = np.full((len(sequence) - shortest + 1, problem.D, 4), np.nan)
    for dataset, matrix in enumerate(problem.matrices):
        factor, failed_at = lapack.dpotrf(
            matrix[sequence][:, sequence].T, lower=True, overwrite_a=True
        )
        if failed_at > shortest:
            part = sequence[: failed_at - 1]
            factor = lapack.dpotrf(matrix[np.ix_(part, part)], lower=True)[0]
        elif failed_at:
            continue
        orders = np.arange(shortest, len(factor) + 1)
        half_log_dets = np.log(factor.diagonal()).cumsum()[shortest - 1 :]
        squares = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        squares *= squares
        diagonals = squares[: shortest - 1].sum(0) + squares[shortest - 1 :].cumsum(0)
        regular = diagonals.sum(1) * problem.threshold < 1
        tc = problem.bias[dataset, orders, 0] - half_log_dets
        s = problem.bias[dataset, orders, 1] + np.log(np.maximum(diagonals, 1)).sum(1) / 2
        s = np.where(orders <= 2, 2 * tc, s)
        measures[: len(orders), dataset][regular] = np.c_[tc, s - tc, tc - (s - tc), s][regular]
    return measures
