"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from thoi_fast.inputs import cleaning, dependence, matrices, spectrum
from thoi_fast.inputs.arrays import as_tables
from thoi_fast.inputs.bias import bias_terms, no_terms, spectral_terms
from thoi_fast.inputs.copula import covariance
from thoi_fast.inputs.datasets import Data, Datasets
from thoi_fast.inputs.estimator import Estimator
from thoi_fast.inputs.problem import SINGLE_THRESHOLD, THRESHOLD, Problem, is_singular
from thoi_fast.support.frames import default_names
from thoi_fast.support.limits import MAX_SAMPLES, choice, integer, real, require_memory
from thoi_fast.support.types import Lengths
from thoi_fast.support.warnings import listing, warn


def prepare(
    X: Data,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    names: Sequence[str] | None = None,
    copula: bool = True,
    ties: Literal["average", "ordinal"] = "average",
    nan: Literal["raise", "drop", "drop-columns"] = "raise",
    constant: Literal["raise", "drop"] = "raise",
    shrinkage: float = 0.0,
    bias: Literal["independent", "spectrum", "none"] = "independent",
    length: int | None = None,
) -> Datasets:
    """Check and transform data once; the result is accepted as X everywhere.

    Args:
        X: A (samples, variables) array, tensor or data frame, a list of them, which may differ in
            length, or a (datasets, samples, variables) array. mne's Raw or Epochs is one dataset:
            epochs are laid end to end, and stimulus and bad channels are left out.
        covmat_precomputed: X holds covariance matrices.
        T: The number of samples behind those matrices, for the bias correction: one number or
            one per dataset. It is not used for samples.
        names: Names of the variables, in place of a DataFrame's.
        copula: Replace each variable by the normal scores of its ranks.
        ties: "average" ranks for equal values, or "ordinal" ones in order of appearance.
        nan: "raise", "drop" the rows that have a missing or infinite value, or "drop-columns":
            first the variables that are empty in any dataset, then those rows.
        constant: "raise", or "drop" the columns that are constant in any dataset. Later variables
            then move up: `names` of the result says which remain.
        shrinkage: Multiply all correlations by 1 - shrinkage, for rank-deficient data.
        bias: The finite-sample correction: for "independent" samples, for time series from each
            dataset's "spectrum", or "none".
        length: Keep only the first so many complete samples of each dataset.
    """
    estimator = Estimator(
        bool(copula),
        choice("ties", ties, ("average", "ordinal")),
        real("shrinkage", shrinkage, 0, 1),
        choice("bias", bias, ("independent", "spectrum", "none")),
    )
    request = _Request(
        estimator,
        names,
        choice("nan", nan, ("raise", "drop", "drop-columns")),
        choice("constant", constant, ("raise", "drop")),
        None if length is None else integer("length", length, 2, MAX_SAMPLES),
        keep_series=True,
    )
    if isinstance(X, Datasets):
        if estimator != Estimator() or names is not None or length is not None:
            raise ValueError("X is already prepared. Give these options to the first prepare().")
        return as_datasets(X, T=T)
    return _build(X, covmat_precomputed, T, request)


def as_datasets(X: Any, covmat_precomputed: bool = False, T: Any = None) -> Datasets:
    if not isinstance(X, Datasets):
        return _build(X, covmat_precomputed, T, _Request())
    if T is not None and cleaning.sample_counts(T, X.D) != X.T:
        raise ValueError("X is already prepared, with another T. Give T to prepare().")
    return X


def as_samples(X: Any, purpose: str) -> tuple[Datasets, list[np.ndarray]]:
    """The datasets and their transformed (N, T) series."""
    data = prepare(X)
    if data._series is None:
        raise ValueError(f"{purpose} needs samples, but X was prepared from covariance matrices.")
    return data, data._series


@dataclass(frozen=True)
class _Request:
    estimator: Estimator = Estimator()  # noqa: RUF009
    names: Sequence[str] | None = None
    nan: str = "raise"
    constant: str = "raise"
    length: int | None = None
    keep_series: bool = False


def _build(X: Any, precomputed: bool, T: Any, request: _Request) -> Datasets:
    tables, found = as_tables(X, precomputed)
    D, N, names = len(tables), tables[0].shape[1], request.names
    labels = tuple(map(str, names)) if names is not None else tuple(found or default_names(N))
    if len(labels) != N or isinstance(names, str):
        raise ValueError(f"`names` must be a list of {N} names, one for each variable.")
    require_memory(
        8 * (2 * D + 2) * N * N + request.keep_series * 8 * sum(table.size for table in tables),
        f"{D:,} dataset{'s' * (D > 1)} of {N:,} variables",
        "Rows must be samples and columns variables: transpose the data, or select variables.",
    )
    return (_from_covariances if precomputed else _from_samples)(tables, labels, T, request)


def _from_covariances(
    tables: list[np.ndarray], names: tuple[str, ...], T: Any, request: _Request
) -> Datasets:
    estimator = request.estimator
    if estimator.bias == "spectrum" or request.length is not None:
        option = 'bias="spectrum"' if request.length is None else "length"
        raise ValueError(f"{option} needs the samples, which covariance matrices no longer hold.")
    counts = cleaning.sample_counts(T, len(tables))
    for dataset, table in enumerate(tables):
        matrices.require_square(table, dataset)
    if request.nan == "drop-columns":
        keep = cleaning.filled_columns([matrices.empty_variables(table) for table in tables])
        tables, names = [t[np.ix_(keep, keep)] for t in tables], tuple(names[v] for v in keep)
    covariances = np.array([matrices.checked_covariance(m, d, names) for d, m in enumerate(tables)])
    flat = np.diagonal(covariances, axis1=1, axis2=2) == 0
    keep = cleaning.varying_columns(
        flat, names, request.constant, "diagonal entries of zero variance"
    )
    if len(keep) < len(names):
        covariances, names = covariances[:, keep[:, None], keep], tuple(names[v] for v in keep)

    singles = [table.dtype == np.float32 for table in tables]
    threshold = SINGLE_THRESHOLD if any(singles) else THRESHOLD
    lengths = counts or (None,) * len(tables)
    found = map(dependence.in_covariance, covariances, lengths)
    _report_dependence(list(found), covariances, threshold, names)
    terms = no_terms if estimator.bias == "none" else bias_terms
    bias = np.array([terms(length, len(names)) for length in lengths])
    estimator.shrink(covariances).flags.writeable = False
    problem = Problem.of(covariances, bias, threshold, all(singles))
    return Datasets(covariances, counts, names, problem, None, estimator, {})


def _from_samples(
    tables: list[np.ndarray], names: tuple[str, ...], T: Any, request: _Request
) -> Datasets:
    estimator, single = request.estimator, all(table.dtype == np.float32 for table in tables)
    are_matrices = cleaning.warn_if_matrices(tables)
    given_lengths = [len(table) for table in tables]
    tables, names = cleaning.clean_samples(
        tables, names, request.nan, request.constant, request.length
    )
    D, N, counts = len(tables), len(names), tuple(len(table) for table in tables)
    if not are_matrices:
        cleaning.warn_if_ignored(T, given_lengths, counts)
        cleaning.warn_if_wide(counts, N)

    covariances, bias = np.empty((D, N, N)), np.empty((D, N + 1, 2))
    kept, excerpts, discrete = [], {}, np.zeros(N, bool)
    for dataset, table in enumerate(tables):
        series, coarse = estimator.transform(table)
        matrix = covariances[dataset] = covariance(series)
        discrete |= coarse
        if estimator.bias == "spectrum":
            power = spectrum.power(spectrum.excerpt(series), len(table))
            bias[dataset] = spectral_terms(power, N)
        elif estimator.bias == "none":
            bias[dataset] = no_terms(len(table), N)
        else:
            bias[dataset] = bias_terms(len(table), N)
            if not spectrum.is_white(series, matrix):
                excerpts[dataset] = spectrum.excerpt(series)
        if request.keep_series:
            kept.append(series)
    if discrete.any():
        warn(
            "These columns are so discrete (few distinct values, or mostly one) that the Gaussian "
            "copula is a rough model of them: "
            f"{listing([names[i] for i in np.flatnonzero(discrete)])}.",
            "discrete",
        )
    _report_dependence(list(map(dependence.in_samples, tables)), covariances, THRESHOLD, names)
    estimator.shrink(covariances).flags.writeable = False
    problem = Problem.of(covariances, bias, THRESHOLD, single)
    return Datasets(covariances, counts, names, problem, kept or None, estimator, excerpts)


def _report_dependence(
    found: list[dependence.Dependence | None],
    covariances: np.ndarray,
    threshold: float,
    names: tuple[str, ...],
) -> None:
    """Relations that stay exact, such as a duplicated channel, give NaN and their own warning."""
    hidden = {}
    for dataset, finding in enumerate(found):
        if finding is not None:
            groups = list(finding.relations)
            if finding.rank is not None:
                rest = np.delete(np.arange(len(names)), finding.spare).tolist()
                groups += [(*rest, extra) for extra in finding.spare[:16]]
            matrix = covariances[dataset]
            if not all(is_singular(matrix[np.ix_(group, group)], threshold) for group in groups):
                hidden[dataset] = finding
    if hidden:
        dependence.warn_dependent(hidden, names, len(found))
