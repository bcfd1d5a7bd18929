"""Gaussian systems with known answers, as covariance matrices.

`size` counts all variables: size - 1 of X, then Y. Every noise term has variance 1.
"""

import math

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from thoi_fast.support.limits import MAX_SAMPLES, MAX_VARIABLES, integer, real, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.types import Seed

__all__ = ["concatenate", "independent", "redundant", "sample", "synergistic"]


@public
def independent(size: int) -> np.ndarray:
    """Make a system of variables that share nothing.

    Parameters
    ----------
    size : int
        The number of variables.

    Returns
    -------
    numpy.ndarray
        The (size, size) covariance matrix.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.systems.independent(2).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    size = integer("size", size, 1, MAX_VARIABLES)
    require_memory(16 * size**2, "The covariance matrix", "Use fewer variables.")
    return np.eye(size)


@public
def redundant(size: int, c: float) -> np.ndarray:
    """Make a system with a common cause: each X = c Y + noise.

    Parameters
    ----------
    size : int
        The number of variables, of which Y is the last.
    c : float
        The coupling. Every noise term has variance 1.

    Returns
    -------
    numpy.ndarray
        The (size, size) covariance matrix.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.systems.redundant(2, 1).tolist()
    [[2.0, 1.0], [1.0, 1.0]]
    """
    mixing = independent(size)
    mixing[:-1, -1] = real("c", c, -math.inf)
    return mixing @ mixing.T


@public
def synergistic(size: int, c: float) -> np.ndarray:
    """Make a system with a common effect: Y = c times the sum of the X, plus noise.

    Parameters
    ----------
    size : int
        The number of variables, of which Y is the last.
    c : float
        The coupling. Every noise term has variance 1.

    Returns
    -------
    numpy.ndarray
        The (size, size) covariance matrix.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.systems.synergistic(3, 1)[-1].tolist()
    [1.0, 1.0, 3.0]
    """
    mixing = independent(size)
    mixing[-1, :-1] = real("c", c, -math.inf)
    return mixing @ mixing.T


def _square(covariance: ArrayLike) -> np.ndarray:
    matrix = np.asarray(covariance, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A covariance matrix must be square, not of shape {matrix.shape}.")
    return matrix


@public
def concatenate(*covariances: ArrayLike) -> np.ndarray:
    """Put independent systems side by side.

    Parameters
    ----------
    *covariances : square arrays
        The covariance matrix of each system.

    Returns
    -------
    numpy.ndarray
        The block-diagonal covariance matrix.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.systems.concatenate(tf.systems.redundant(3, 1), tf.systems.independent(2)).shape
    (5, 5)
    """
    if not covariances:
        raise ValueError("Give at least one covariance matrix.")
    return scipy.linalg.block_diag(*map(_square, covariances))


@public
def sample(covariance: ArrayLike, T: int, seed: Seed = None) -> np.ndarray:
    """Draw independent samples of a Gaussian system.

    Parameters
    ----------
    covariance : square array
        The system's covariance matrix.
    T : int
        The number of samples.
    seed : int or numpy.random.Generator, optional
        What makes the samples repeatable.

    Returns
    -------
    numpy.ndarray
        The (T, variables) samples.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.systems.sample(tf.systems.redundant(3, 1), T=100, seed=0).shape
    (100, 3)
    """
    matrix, count = _square(covariance), integer("T", T, 1, MAX_SAMPLES)
    require_memory(24 * count * len(matrix), "The samples", "Ask for fewer.")
    generator, mean = np.random.default_rng(seed), np.zeros(len(matrix))
    if not np.allclose(matrix, matrix.T):
        raise ValueError("The covariance matrix is not symmetric.")
    try:  # unlike eigenvectors, this factor is unique, so a seed means the same on every machine
        return generator.multivariate_normal(mean, matrix, count, method="cholesky")
    except np.linalg.LinAlgError:
        return generator.multivariate_normal(mean, matrix, count, check_valid="raise")
