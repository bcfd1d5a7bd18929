"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thoi_fast._frames import default_names
from thoi_fast._limits import choice, real, require_memory
from thoi_fast._warnings import listing, warn
from thoi_fast.inputs import cleaning
from thoi_fast.inputs.arrays import as_tables
from thoi_fast.inputs.copula import copula_scores, covariance
from thoi_fast.inputs.datasets import Datasets, Estimator
from thoi_fast.inputs.problem import SINGLE_THRESHOLD, THRESHOLD, Problem


def prepare(
    X: Any,
    *,
    covmat_precomputed: bool = False,
    T: Any = None,
    names: Sequence[str] | None = None,
    copula: bool = True,
    ties: str = "average",
    nan: str = "raise",
    constant: str = "raise",
    shrinkage: float = 0.0,
) -> Datasets:
    """Check and transform data once; the result is accepted as X everywhere.

    Args:
        X: A (samples, variables) array, tensor or DataFrame, a list of them, which may differ in
            length, or a (datasets, samples, variables) array.
        covmat_precomputed: X holds covariance matrices.
        T: The number of samples behind those matrices, for the bias correction: one number or
            one per dataset. It is not used for samples.
        names: Names of the variables, in place of a DataFrame's.
        copula: Replace each variable by the normal scores of its ranks.
        ties: "average" ranks for equal values, or "ordinal" ones in order of appearance.
        nan: "raise", or "drop" the rows that have a missing or infinite value.
        constant: "raise", or "drop" the columns that are constant in any dataset. Later variables
            then move up: `names` of the result says which remain.
        shrinkage: Multiply all correlations by 1 - shrinkage, for rank-deficient data.
    """
    estimator = Estimator(
        bool(copula),
        choice("ties", ties, ("average", "ordinal")),
        real("shrinkage", shrinkage, 0, 1),
    )
    choice("nan", nan, ("raise", "drop"))
    choice("constant", constant, ("raise", "drop"))
    if isinstance(X, Datasets):
        if estimator != Estimator() or names is not None:
            raise ValueError("X is already prepared. Give these options to the first prepare().")
        return as_datasets(X, T=T)
    return _build(X, covmat_precomputed, T, names, estimator, nan, constant, keep_series=True)


def as_datasets(X: Any, covmat_precomputed: bool = False, T: Any = None) -> Datasets:
    if not isinstance(X, Datasets):
        return _build(X, covmat_precomputed, T, None, Estimator(), "raise", "raise", False)
    if T is not None and cleaning.sample_counts(T, X.D) != X.T:
        raise ValueError("X is already prepared, with another T. Give T to prepare().")
    return X


def as_samples(X: Any, purpose: str) -> tuple[Datasets, list[np.ndarray]]:
    """The datasets and their transformed (N, T) series."""
    data = prepare(X)
    if data._series is None:
        raise ValueError(f"{purpose} needs samples, but X was prepared from covariance matrices.")
    return data, data._series


def transform(table: np.ndarray, estimator: Estimator) -> tuple[np.ndarray, np.ndarray]:
    """The (N, T) series of a (T, N) table, and which of them are too discrete for the copula."""
    if estimator.copula:
        return copula_scores(table, estimator.ties)
    series = np.array(table.T, np.float64, order="C")
    # Measures ignore scale, so a variable whose square would leave the float range is rescaled.
    exponent = np.frexp(np.abs(series).max(1, keepdims=True))[1]
    series = np.ldexp(series, np.where(np.abs(exponent) > 300, -exponent, 0), out=series)
    return series, np.zeros(len(series), bool)


def shrink(covariances: np.ndarray, shrinkage: float) -> np.ndarray:
    if shrinkage:
        covariances *= np.where(np.eye(covariances.shape[-1], dtype=bool), 1, 1 - shrinkage)
    return covariances


def _build(
    X: Any,
    precomputed: bool,
    T: Any,
    names: Sequence[str] | None,
    estimator: Estimator,
    nan: str,
    constant: str,
    keep_series: bool,
) -> Datasets:
    tables, found = as_tables(X, precomputed)
    D, N = len(tables), tables[0].shape[1]
    labels = tuple(map(str, names)) if names is not None else tuple(found or default_names(N))
    if len(labels) != N or isinstance(names, str):
        raise ValueError(f"`names` must be a list of {N} names, one for each variable.")
    require_memory(
        8 * (2 * D + 2) * N * N + keep_series * 8 * sum(table.size for table in tables),
        f"{D:,} dataset{'s' * (D > 1)} of {N:,} variables",
        "Rows must be samples and columns variables: transpose the data, or select variables.",
    )
    single = all(table.dtype == np.float32 for table in tables)
    threshold, series = THRESHOLD, None
    if precomputed:
        if any(table.dtype == np.float32 for table in tables):
            threshold = SINGLE_THRESHOLD
        counts = cleaning.sample_counts(T, D)
        covariances, labels = _from_covariances(tables, labels, constant)
    else:
        tables = [cleaning.complete_rows(table, d, labels, nan) for d, table in enumerate(tables)]
        counts = tuple(len(table) for table in tables)
        covariances, labels, series = _from_samples(
            tables, labels, estimator, constant, keep_series
        )
    shrink(covariances, estimator.shrinkage).flags.writeable = False
    problem = Problem.of(covariances, counts, threshold, single)
    return Datasets(covariances, counts, labels, problem, series, estimator)


def _from_covariances(
    tables: list[np.ndarray], names: tuple[str, ...], constant: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    matrices = np.array([cleaning.checked_covariance(m, d, names) for d, m in enumerate(tables)])
    flat = np.diagonal(matrices, axis1=1, axis2=2) == 0
    keep = cleaning.varying_columns(flat, names, constant, "diagonal entries of zero variance")
    if len(keep) < len(names):
        matrices, names = matrices[:, keep[:, None], keep], tuple(names[i] for i in keep)
    return matrices, names


def _from_samples(
    tables: list[np.ndarray],
    names: tuple[str, ...],
    estimator: Estimator,
    constant: str,
    keep_series: bool,
) -> tuple[np.ndarray, tuple[str, ...], list[np.ndarray] | None]:
    flat = np.array([(table == table[0]).all(0) for table in tables])
    keep = cleaning.varying_columns(flat, names, constant, "constant columns")
    names, N = tuple(names[column] for column in keep), len(keep)
    if (fewest := min(map(len, tables))) < N:
        warn(
            f"There are fewer samples ({fewest}) than variables ({N}). The expected layout is "
            "(samples, variables), one row per sample: transpose the data if it is the other way."
        )
    covariances, kept, discrete = np.empty((len(tables), N, N)), [], np.zeros(N, bool)
    for dataset, table in enumerate(tables):
        series, coarse = transform(table if table.shape[1] == N else table[:, keep], estimator)
        covariances[dataset] = covariance(series)
        discrete |= coarse
        if keep_series:
            kept.append(series)
    if discrete.any():
        warn(
            "These columns are so discrete (few distinct values, or mostly one) that the Gaussian "
            "copula is a rough model of them: "
            f"{listing([names[i] for i in np.flatnonzero(discrete)])}."
        )
    return covariances, names, kept if keep_series else None
