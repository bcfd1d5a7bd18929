"""Conditioning on covariates: they are partialled out of the samples, or of a covariance."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.support.wording import listing, numbered

_EXPLAINED = 1e-10  # of a variance: with less left, a variable is a function of the covariates


def basis_of(covariates: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span the centred (C, T) series, leaving out dependent ones."""
    rows = covariates[np.ptp(covariates, axis=1) > 0]
    rows = rows - rows.mean(1, keepdims=True)
    _, sizes, basis = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), False)
    return basis[sizes**2 > _EXPLAINED]


def residuals(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return series - series @ basis.T @ basis if len(basis) else series


def partial_covariance(matrix: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """Return the covariance given the last `count` variables, and the rank of those."""
    if not count:
        return matrix, 0
    scale = np.sqrt(matrix.diagonal()[-count:]).clip(1e-300)
    sizes, vectors = np.linalg.eigh(matrix[-count:, -count:] / scale / scale[:, None])
    loadings = (matrix[:-count, -count:] / scale @ vectors)[:, sizes > _EXPLAINED]
    loadings /= np.sqrt(sizes[sizes > _EXPLAINED])
    return matrix[:-count, :-count] - loadings @ loadings.T, loadings.shape[1]


def require_unexplained(
    before: np.ndarray, after: np.ndarray, names: Sequence[str], dataset: int
) -> None:
    """Refuse variables whose variance the covariates have taken away."""
    if gone := [names[v] for v in np.flatnonzero(after <= _EXPLAINED * before).tolist()]:
        raise ValueError(
            f"In dataset {numbered(dataset)} the covariates leave nothing of {listing(gone)}. "
            "Leave those variables out, or use fewer covariates."
        )
