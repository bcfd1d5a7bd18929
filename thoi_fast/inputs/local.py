"""Standardised samples for the local measures."""

from typing import Any

import numpy as np

from thoi_fast.estimators.contract import Ability
from thoi_fast.inputs.arrays import as_tables
from thoi_fast.inputs.cleaning import complete_rows
from thoi_fast.inputs.datasets import Datasets, estimator_of, problem_of, with_dtype
from thoi_fast.inputs.prepare import as_samples, prepare


def _stack(series: list[np.ndarray]) -> np.ndarray:
    if len(lengths := {part.shape[1] for part in series}) > 1:
        raise ValueError(
            f"Local measures need datasets of one length, not {sorted(lengths)}. Pass them one "
            "at a time."
        )
    return np.array(series, np.float64, order="C")


def local_inputs(X: Any, covmats: Any) -> tuple[Datasets, np.ndarray]:
    """Return the datasets, and (D, N, T) series in units of their standard deviations."""
    if covmats is None:
        data, parts = as_samples(X, "A local measure")
        problem_of(data).require(Ability.LOCAL_MEASURES)
        return data, estimator_of(data).local_samples(data._fit, _stack(parts))
    if isinstance(X, Datasets):
        raise ValueError("X is already prepared, so it has its covariances. Leave covmats out.")
    (tables, names), (matrices, _) = as_tables(X, False), as_tables(covmats, True)
    series = _stack([table.T for table in tables])
    D, N, T = series.shape
    if len(matrices) not in (1, D) or matrices[0].shape[1] != N:
        raise ValueError(f"covmats must have the shape ({D}, {N}, {N}) to match the samples.")
    data = prepare(matrices * (D // len(matrices)), covmat_precomputed=True, T=T, names=names)
    for dataset, table in enumerate(tables):
        complete_rows(table, dataset, data.names, "raise")
    float32 = all(table.dtype == np.float32 for table in tables)
    data = with_dtype(data, float32)
    series /= np.sqrt(np.diagonal(data.covariances, axis1=1, axis2=2))[..., None]
    return data, series
