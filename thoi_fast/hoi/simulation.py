"""Gaussian triplets with a known character."""

import numpy as np

from thoi_fast.support.limits import choice, integer

__all__ = ["simulate_hoi_gauss"]

# One common cause explains these shares of the variances. The last two variables covary by this
# much besides: without a target, and with one.
_SHARES = (0.99, 0.7, 0.3, 0.2)
_BESIDES = {"synergy": (-0.39, -0.75), "redundancy": (0.22, 0.4)}


def simulate_hoi_gauss(
    n_samples: int = 1000, target: bool = False, triplet_character: str = "synergy"
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """(samples, 3) data, and if asked a target. It follows `numpy.random.seed`."""
    besides = _BESIDES[choice("triplet_character", triplet_character, _BESIDES)][bool(target)]
    loadings = np.sqrt(_SHARES[: 3 + bool(target)])
    matrix = np.outer(loadings, loadings)
    matrix[[-1, -2], [-2, -1]] += besides
    np.fill_diagonal(matrix, 1)
    data = np.random.multivariate_normal(0 * loadings, matrix, integer("n_samples", n_samples, 1))
    return (data[:, :3], data[:, 3]) if target else data
