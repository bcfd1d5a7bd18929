"""Gaussian systems with known answers, as covariance matrices.

`size` counts all variables: size - 1 of X, then Y. Every noise term has variance 1.
"""

import math

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from thoi_fast.support.limits import MAX_SAMPLES, MAX_VARIABLES, integer, real, require_memory

__all__ = ["concatenate", "independent", "redundant", "sample", "synergistic"]


def independent(size: int) -> np.ndarray:
    """Variables that share nothing."""
    size = integer("size", size, 1, MAX_VARIABLES)
    require_memory(16 * size**2, "The covariance matrix", "Use fewer variables.")
    return np.eye(size)


def redundant(size: int, c: float) -> np.ndarray:
    """A common cause: each X_i = c * Y + noise."""
    mixing = independent(size)
    mixing[:-1, -1] = real("c", c, -math.inf)
    return mixing @ mixing.T


def synergistic(size: int, c: float) -> np.ndarray:
    """A common effect: Y = c * sum(X_i) + noise."""
    mixing = independent(size)
    mixing[-1, :-1] = real("c", c, -math.inf)
    return mixing @ mixing.T


def _square(covariance: ArrayLike) -> np.ndarray:
    matrix = np.asarray(covariance, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A covariance matrix must be square, not of shape {matrix.shape}.")
    return matrix


def concatenate(*covariances: ArrayLike) -> np.ndarray:
    """Independent systems side by side."""
    if not covariances:
        raise ValueError("Give at least one covariance matrix.")
    return scipy.linalg.block_diag(*map(_square, covariances))


def sample(covariance: ArrayLike, T: int, seed: int | None = None) -> np.ndarray:
    """T independent samples of a system, as a (T, N) array."""
    matrix, count = _square(covariance), integer("T", T, 1, MAX_SAMPLES)
    require_memory(24 * count * len(matrix), "The samples", "Ask for fewer.")
    generator, mean = np.random.default_rng(seed), np.zeros(len(matrix))
    if not np.allclose(matrix, matrix.T):
        raise ValueError("The covariance matrix is not symmetric.")
    try:  # unlike eigenvectors, this factor is unique, so a seed means the same on every machine
        return generator.multivariate_normal(mean, matrix, count, method="cholesky")
    except np.linalg.LinAlgError:
        return generator.multivariate_normal(mean, matrix, count, check_valid="raise")
