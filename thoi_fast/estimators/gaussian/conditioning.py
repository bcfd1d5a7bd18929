"""Conditioning on covariates: they are partialled out of the samples, or of a covariance."""

import numpy as np

from thoi_fast.estimators.nuisance import EXPLAINED


def partial_covariance(matrix: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """Return the covariance given the last `count` variables, and the rank of those."""
    if not count:
        return matrix, 0
    scale = np.sqrt(matrix.diagonal()[-count:]).clip(1e-300)
    sizes, vectors = np.linalg.eigh(matrix[-count:, -count:] / scale / scale[:, None])
    loadings = (matrix[:-count, -count:] / scale @ vectors)[:, sizes > EXPLAINED]
    loadings /= np.sqrt(sizes[sizes > EXPLAINED])
    return matrix[:-count, :-count] - loadings @ loadings.T, loadings.shape[1]
