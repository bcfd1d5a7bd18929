"""What was taken out of a dataset before its estimator saw it: the runs' means, and confounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thoi_fast.support.wording import listing, numbered

EXPLAINED = 1e-10  # of a variance: with less left, a variable is a function of the covariates


@dataclass(frozen=True, eq=False)
class Nuisance:
    """An estimator needs it for its bias, and surrogates must lose the same directions."""

    runs: tuple[np.ndarray, ...] = ()  # the rows of each; none if nothing was taken out here
    bases: tuple[np.ndarray, ...] = ()  # each run's confounds, as orthonormal and centred rows
    earlier: int = 0  # how many regressors were removed before the data came to us
    times: np.ndarray | None = None  # of the rows that are left, for spectra: gaps show as jumps

    @property
    def spent(self) -> int:
        """The samples' worth of freedom that it took, beyond the one for the mean."""
        return max(len(self.runs) - 1, 0) + sum(map(len, self.bases)) + self.earlier

    def removed_from(self, series: np.ndarray) -> np.ndarray:
        """Return (N, T) series without each run's mean and confounds."""
        if not self.runs:
            return series
        result = np.empty(series.shape)
        for rows, basis in zip(self.runs, self.bases, strict=True):
            of_run = series[:, rows].astype(np.float64)
            result[:, rows] = residuals(of_run - of_run.mean(1, keepdims=True), basis)
        return result

    def directions(self, samples: int) -> np.ndarray:
        """Return the confounds of all runs as orthonormal rows, each zero outside its run."""
        whole, first = np.zeros((sum(map(len, self.bases)), samples)), 0
        for rows, basis in zip(self.runs, self.bases, strict=True):
            whole[first : (first := first + len(basis)), rows] = basis
        return whole


NO_NUISANCE = Nuisance()


def is_indicator(covariates: np.ndarray) -> np.ndarray:
    """Mark the columns of a (T, C) table that have no more than two values."""
    return ((covariates == covariates.min(0)) | (covariates == covariates.max(0))).all(0)


def basis_of(covariates: np.ndarray, nuisance: Nuisance | None = None) -> np.ndarray:
    """Return orthonormal rows that span the centred (C, T) series, leaving out dependent ones.

    With a nuisance, they span only what that leaves of the series.
    """
    rows = covariates[np.ptp(covariates, axis=1) > 0].astype(np.float64)
    rows -= rows.mean(1, keepdims=True)
    rows /= np.abs(rows).max(1, keepdims=True)  # so that no square overflows
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, basis = np.linalg.svd(nuisance.removed_from(rows) if nuisance else rows, False)
    return basis[sizes**2 > EXPLAINED]


def residuals(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return series - series @ basis.T @ basis if len(basis) else series


def require_unexplained(
    before: np.ndarray, after: np.ndarray, names: Sequence[str], dataset: int
) -> None:
    """Refuse variables whose variance the covariates have taken away."""
    if gone := [names[v] for v in np.flatnonzero(after <= EXPLAINED * before).tolist()]:
        raise ValueError(
            f"In dataset {numbered(dataset)} the covariates leave nothing of {listing(gone)}. "
            "Leave those variables out, or use fewer covariates."
        )
