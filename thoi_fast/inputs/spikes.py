"""One-hot confounds, by which fMRIPrep and others mark volumes that are to be censored.

Regressing one out leaves a row of zeros, which the copula ranks in the middle of every variable. So
the row is left out instead.
"""

import numpy as np

from thoi_fast.inputs.samples import Samples
from thoi_fast.support.warnings import note, warn
from thoi_fast.support.wording import keyword, preparing


def _marked(samples: Samples) -> np.ndarray:
    """Mark each row in which a confound has its only value other than zero of that run."""
    marked = np.zeros(len(samples.values), bool)
    if (confounds := samples.covariates.get("confounds")) is None:
        return marked
    filled = confounds.values[:, np.logical_not(confounds.categorical)] != 0
    runs = np.zeros(len(filled), int)
    if "runs" in samples.covariates:
        runs = np.unique(samples.covariates["runs"].values, axis=0, return_inverse=True)[1].ravel()
    for rows in np.split(np.argsort(runs, kind="stable"), np.bincount(runs).cumsum()[:-1]):
        marked[rows] = filled[rows][:, filled[rows].sum(0) == 1].any(1) & (len(rows) > 2)
    return marked & np.isfinite(confounds.values).all(1)


def censored(datasets: list[Samples]) -> list[Samples]:
    if not any("confounds" in samples.covariates for samples in datasets):
        return datasets
    marks = list(map(_marked, datasets))
    marks = [
        marked & (len(marked) - marked.sum() > 2) for marked in marks
    ]  # or it is refused later
    if count := sum(map(np.count_nonzero, marks)):
        note(f"The {count:,} samples that one-hot confounds mark were left out")
    return [
        samples.at(np.flatnonzero(~marked)) if marked.any() else samples
        for samples, marked in zip(datasets, marks, strict=True)
    ]


def reported(datasets: list[Samples]) -> list[Samples]:
    """Warn of them, where leaving them out would cut windows, segments or trials apart."""
    marks = (_marked(samples) for samples in datasets if "confounds" in samples.covariates)
    if any(marked.mean() > 0.02 and marked.sum() > 2 for marked in marks):
        warn(
            f"One-hot {keyword('confounds')} turn their samples into zeros, which add dependence. "
            f"Set those samples to NaN in their place, and pass {preparing(nan='drop')}.",
            "spikes",
        )
    return datasets
