"""Gaussian triplets with a known character."""

import numpy as np

from thoi_fast.support.limits import choice, integer
from thoi_fast.support.public import public

__all__ = ["simulate_hoi_gauss"]

# One common cause explains these shares of the variances. The last two variables covary by this
# much besides: without a target, and with one.
_SHARES = (0.99, 0.7, 0.3, 0.2)
_BESIDES = {"synergy": (-0.39, -0.75), "redundancy": (0.22, 0.4)}


@public
def simulate_hoi_gauss(
    n_samples: int = 1000, target: bool = False, triplet_character: str = "synergy"
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Draw a Gaussian triplet of a known character. It follows `numpy.random.seed`.

    Parameters
    ----------
    n_samples : int
        The number of samples.
    target : bool
        Whether to draw a target too.
    triplet_character : {"synergy", "redundancy"}
        What dominates.

    Returns
    -------
    numpy.ndarray, or a pair of them
        The (samples, 3) data, and if asked for the (samples,) target.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.hoi.simulation.simulate_hoi_gauss(100).shape
    (100, 3)
    """
    besides = _BESIDES[choice("triplet_character", triplet_character, _BESIDES)][bool(target)]
    loadings = np.sqrt(_SHARES[: 3 + bool(target)])
    matrix = np.outer(loadings, loadings)
    matrix[[-1, -2], [-2, -1]] += besides
    np.fill_diagonal(matrix, 1)
    data = np.random.multivariate_normal(0 * loadings, matrix, integer("n_samples", n_samples, 1))
    return (data[:, :3], data[:, 3]) if target else data
