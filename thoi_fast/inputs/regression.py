"""Takes the runs' baselines and the confounds out of a dataset's samples."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.nuisance import EXPLAINED, Nuisance, basis_of, require_unexplained
from thoi_fast.inputs.covariates import Covariates
from thoi_fast.support.methods import counted
from thoi_fast.support.wording import keyword, numbered


def rows_of_runs(runs: Covariates | None, samples: int, dataset: int) -> tuple[np.ndarray, ...]:
    """Return the rows of each run. Several columns, such as session and run, name one together."""
    if runs is None:
        return (np.arange(samples),)
    codes = np.unique(runs.values, axis=0, return_inverse=True)[1].ravel()
    found = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    if len(shortest := min(found, key=len)) < 3:
        raise ValueError(
            f"Dataset {numbered(dataset)} has a run of only "
            f"{counted(len(shortest), 'complete sample')}, at row {shortest[0]} of those. Leave "
            f"that run out, or check that {keyword('runs')} gives the samples of a run the same "
            "label."
        )
    return tuple(sorted(found, key=lambda rows: rows[0]))


def nuisance_of(
    runs: tuple[np.ndarray, ...], confounds: Covariates | None, earlier: int, dataset: int
) -> Nuisance:
    """Each run has its own coefficients for the confounds."""
    bases = []
    for rows in runs:
        design = np.empty((len(rows), 0)) if confounds is None else confounds.at(rows).design()
        bases.append(basis := basis_of(design.T))
        if len(basis) > len(rows) - 3:
            raise ValueError(
                f"{'A run of dataset' if len(runs) > 1 else 'Dataset'} {numbered(dataset)} has "
                f"{len(rows):,} complete samples and {design.shape[1]:,} confounds, which leave "
                "nothing to analyse. Use fewer confounds, or leave it out."
            )
    return Nuisance(runs, tuple(bases), earlier)


def regressed(
    table: np.ndarray, nuisance: Nuisance, names: Sequence[str] | None, dataset: int
) -> np.ndarray:
    """Return the (T, N) residuals, standardised within each run.

    Columns with `names` are variables, of which something must be left. Others may become zero.
    """
    series = table.T / np.abs(table).max(0).clip(1e-300).astype(np.float64)[:, None]
    left = nuisance.removed_from(series)
    for rows in nuisance.runs:
        before, after = series[:, rows].var(1), left[:, rows].var(1)
        if names is not None:
            require_unexplained(before, after, names, dataset)
        is_left = (after > EXPLAINED * before) & (np.ptp(series[:, rows], axis=1) > 0)
        left[:, rows] /= np.where(is_left, np.sqrt(after), np.inf)[:, None]
    return left.T
