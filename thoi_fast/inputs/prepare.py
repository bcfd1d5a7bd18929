"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from thoi_fast.inputs import cleaning, covariates, dependence, labels, matrices, spectrum
from thoi_fast.inputs.arrays import sample_times, split_datasets, tables_of
from thoi_fast.inputs.bias import bias_terms, given_terms, no_terms, spectral_terms
from thoi_fast.inputs.copula import covariance
from thoi_fast.inputs.datasets import Data, Datasets
from thoi_fast.inputs.estimator import Estimator
from thoi_fast.inputs.problem import SINGLE_THRESHOLD, THRESHOLD, Problem, is_singular
from thoi_fast.support.frames import default_names
from thoi_fast.support.limits import MAX_SAMPLES, choice, integer, real, require_memory
from thoi_fast.support.types import Lengths
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, preparing, setting, transposing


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
    given: Any = None,
    discrete: bool | int = False,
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
        given: Condition every measure on covariates: the names or indices of columns, which then
            leave the variables, or a (samples, covariates) table for each dataset.
        discrete: Count states instead of using the copula. True takes the values as labels, and a
            number cuts each variable into so many equally full bins. `bias` is then that of Miller
            and Madow, or "none".
    """
    estimator = Estimator(
        bool(copula),
        choice("ties", ties, ("average", "ordinal")),
        real("shrinkage", shrinkage, 0, 1),
        choice("bias", bias, ("independent", "spectrum", "none")),
        int(discrete)
        if isinstance(discrete, bool | np.bool_)
        else integer("discrete", discrete, 2),
    )
    if estimator.discrete:
        labels.refuse_gaussian_options(estimator, covmat_precomputed)
    request = _Request(
        estimator,
        names,
        choice("nan", nan, ("raise", "drop", "drop-columns")),
        choice("constant", constant, ("raise", "drop")),
        None if length is None else integer("length", length, 2, MAX_SAMPLES),
        given,
        keep_series=True,
    )
    if isinstance(X, Datasets):
        if estimator != Estimator() or names is not None or length is not None or given is not None:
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
    given: Any = None
    keep_series: bool = False


def _build(X: Any, precomputed: bool, T: Any, request: _Request) -> Datasets:
    parts, are_labels = split_datasets(X), request.estimator.discrete == 1
    tables, found = tables_of(parts, precomputed, are_labels)
    D, N, chosen = len(tables), tables[0].shape[1], request.names
    names = tuple(map(str, chosen)) if chosen is not None else tuple(found or default_names(N))
    if len(names) != N or isinstance(chosen, str):
        raise ValueError(f"`names` must be a list of {N} names, one for each variable.")
    require_memory(
        8 * (2 * D + 2) * N * N + request.keep_series * 8 * sum(table.size for table in tables),
        f"{D:,} dataset{'s' * (D > 1)} of {N:,} variables",
        f"Rows must be samples and columns variables: {transposing()}, or select variables.",
    )
    for dataset, table in enumerate(tables if precomputed else ()):
        matrices.require_square(table, dataset)
    tables, names, given = covariates.with_covariates_last(
        tables, names, request.given, precomputed, are_labels
    )
    files = tuple(
        str(part.attrs.get("file", "")) for part in parts if isinstance(part, pd.DataFrame)
    )
    files = files if len(files) == D and all(files) else ()
    if precomputed:
        return replace(_from_covariances(tables, names, given, T, request), _files=files)
    are_matrices, lengths = cleaning.warn_if_matrices(tables), [len(table) for table in tables]
    tables, names, rows = cleaning.clean_samples(
        tables, names, request.nan, request.constant, request.length, given
    )
    names, counts = names[: len(names) - given], tuple(len(table) for table in tables)
    if not are_matrices:
        cleaning.warn_if_ignored(T, lengths, counts)
        cleaning.warn_if_wide(counts, len(names))
    build = labels.from_labels if request.estimator.discrete else _from_samples
    data = build(tables, names, request.estimator, request.keep_series)
    if not request.keep_series:
        return replace(data, _files=files) if files else data
    times = [sample_times(*pair)[kept] for *pair, kept in zip(parts, lengths, rows, strict=True)]
    return replace(data, _times=times, _files=files)


def _from_covariances(
    tables: list[np.ndarray], names: tuple[str, ...], given: int, T: Any, request: _Request
) -> Datasets:
    estimator, own = request.estimator, slice(-given or None)
    if estimator.bias == "spectrum" or request.length is not None:
        asked = setting(bias="spectrum") if request.length is None else keyword("length")
        raise ValueError(f"{asked} needs the samples, which covariance matrices no longer hold.")
    counts = cleaning.sample_counts(T, len(tables))
    if request.nan == "drop-columns":
        keep = cleaning.filled_columns([matrices.empty_variables(table)[own] for table in tables])
        keep = np.append(keep, np.arange(len(names) - given, len(names)))
        tables, names = [t[np.ix_(keep, keep)] for t in tables], tuple(names[v] for v in keep)
    checked = [matrices.checked_covariance(m, d, names) for d, m in enumerate(tables)]
    partial, ranks = zip(*(covariates.partial_covariance(m, given) for m in checked), strict=True)
    covariances, variances = np.array(partial), np.array([m.diagonal()[own] for m in checked])
    keep = cleaning.varying_columns(
        variances == 0, names, request.constant, "diagonal entries of zero variance"
    )
    if len(keep) < len(names):
        covariances, names = covariances[:, keep[:, None], keep], tuple(names[v] for v in keep)
    for dataset, matrix in enumerate(covariances if given else ()):
        covariates.require_unexplained(variances[dataset, keep], matrix.diagonal(), names, dataset)
    singles = [table.dtype == np.float32 for table in tables]
    threshold = SINGLE_THRESHOLD if any(singles) else THRESHOLD
    lengths = [max(counts[d] - rank, 2) if counts else None for d, rank in enumerate(ranks)]
    found = map(dependence.in_covariance, covariances, lengths)
    _report_dependence(list(found), covariances, threshold, names)
    terms = no_terms if estimator.bias == "none" else bias_terms
    bias = np.array([terms(length, len(names)) for length in lengths])
    estimator.shrink(covariances).flags.writeable = False
    problem = Problem.of(covariances, bias, threshold, all(singles))
    return Datasets(covariances, counts, names, problem, None, estimator, {}, max(ranks))


def _raw_residuals(table: np.ndarray, variables: int) -> np.ndarray:
    """Given the covariates, since a global signal makes its regions dependent."""
    if variables == table.shape[1]:
        return table
    columns = table.T.astype(np.float64)
    return covariates.residuals(columns[:variables], covariates.basis_of(columns[variables:])).T


def _from_samples(
    tables: list[np.ndarray], names: tuple[str, ...], estimator: Estimator, keep_series: bool
) -> Datasets:
    """Columns beyond the names are covariates."""
    D, N, counts = len(tables), len(names), tuple(len(table) for table in tables)
    covariances, bias = np.empty((D, N, N)), np.empty((D, N + 1, 2))
    kept, bases, found, excerpts, discrete = [], [], [], {}, np.zeros(N, bool)
    for dataset, table in enumerate(tables):
        found.append(dependence.in_samples(_raw_residuals(table, N)))
        series, coarse = estimator.transform(table)
        basis = series[N:]
        if len(basis):
            basis = covariates.basis_of(basis * (np.ptp(table[:, N:], axis=0) > 0)[:, None])
            series, before = covariates.residuals(series[:N], basis), series[:N].var(1)
            covariates.require_unexplained(before, series.var(1), names, dataset)
        matrix = covariances[dataset] = covariance(series)
        discrete |= coarse[:N]
        if estimator.bias == "spectrum":
            power = spectrum.power(spectrum.excerpt(series), len(table))
            terms = spectral_terms(power, N + len(basis))
        else:
            terms = (no_terms if estimator.bias == "none" else bias_terms)(
                len(table), N + len(basis)
            )
        bias[dataset] = given_terms(terms, len(basis))
        if estimator.bias == "independent" and not spectrum.is_white(series, matrix):
            excerpts[dataset] = spectrum.excerpt(series)
        bases.append(basis if len(basis) else np.empty((0, len(table))))
        if keep_series:
            kept.append(series)
    if discrete.any():
        warn(
            "These columns are so discrete (few distinct values, or mostly one) that the Gaussian "
            "copula is a rough model of them: "
            f"{listing([names[i] for i in np.flatnonzero(discrete)])}. To count their states "
            f"instead, pass {preparing(discrete=True)}, or a number of bins to cut all into.",
            "discrete",
        )
    _report_dependence(found, covariances, THRESHOLD, names)
    estimator.shrink(covariances).flags.writeable = False
    single = all(table.dtype == np.float32 for table in tables)
    problem = Problem.of(covariances, bias, THRESHOLD, single)
    given = max(map(len, bases))
    return Datasets(
        covariances, counts, names, problem, kept or None, estimator, excerpts, given, bases
    )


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
