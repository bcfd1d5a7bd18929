"""The warning about a matrix that no data can have as its covariance."""

import math

import numpy as np

from thoi_fast.support.blas import cholesky
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import numbered, preparing

_ROUNDING = 1e-5  # an eigenvalue less far below zero is a relation whose entries were rounded


def warn_if_indefinite(covariances: dict[int, np.ndarray], shrinkage: float, datasets: int) -> None:
    """The shrinkage that is advised lifts the lowest eigenvalue to half of the median one."""
    lowest, medians = {}, {}
    for dataset, matrix in covariances.items():
        shifted = matrix.copy()
        shifted.reshape(-1)[:: len(matrix) + 1] *= (1 + _ROUNDING) / max(1 - shrinkage, 1e-9)
        if cholesky(shifted, overwrite=True) is None:
            scale = np.sqrt(matrix.diagonal())
            values = np.linalg.eigvalsh(matrix / np.outer(scale, scale))
            lowest[dataset], medians[dataset] = values[0], np.median(values)
    if not lowest:
        return
    dataset = min(lowest, key=lowest.__getitem__)
    gap = max(medians[dataset] - 2 * lowest[dataset], 0.01)
    needed = math.ceil(100 * gap / (1 + gap)) / 100
    where = f" of dataset {numbered(dataset)}" if datasets > 1 else ""
    warn(
        f"The matrix{where} is not positive definite: its correlations have the eigenvalue "
        f"{lowest[dataset]:.2g}. Deleting missing values pair by pair, or thresholding, does that. "
        "N-plets of any order may then show several nats of synergy that is not there. Compute it "
        f"from complete or imputed rows, or pass {preparing(shrinkage=needed)}, which draws all "
        "values towards zero.",
        "indefinite",
    )
