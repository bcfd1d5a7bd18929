"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.nuisance import NO_NUISANCE
from thoi_fast.estimators.registry import DEFAULTS, choose_estimator
from thoi_fast.inputs import cautions, cleaning, covariates, matrices, samples
from thoi_fast.inputs.arrays import (
    column_names,
    sample_times,
    split_datasets,
    tables_of,
    without_missing,
)
from thoi_fast.inputs.datasets import Data, Datasets, indices_among, series_of
from thoi_fast.inputs.metadata import of_files, with_stated
from thoi_fast.inputs.samples import Repairs, Samples
from thoi_fast.support.frames import default_names
from thoi_fast.support.limits import MAX_SAMPLES, choice, integer, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.types import Lengths
from thoi_fast.support.wording import keyword, transposing


@dataclass(frozen=True)
class _Request:
    """The checked options of `prepare`."""

    estimator: Estimator = field(default_factory=lambda: choose_estimator({}))
    names: Sequence[str] | None = None
    repairs: Repairs = field(default_factory=Repairs)
    covariates: dict[str, Any] = field(default_factory=dict)  # given, confounds and runs, if stated
    removed: Any = 0
    missing: tuple[Any, ...] = ()
    keep_series: bool = False


_DEFAULT = _Request()


@public(keywords=DEFAULTS)
def prepare(
    X: Data,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    names: Sequence[str] | None = None,
    metadata: Any = None,
    nan: Literal["raise", "drop", "drop-columns"] = "raise",
    constant: Literal["raise", "drop"] = "raise",
    length: int | None = None,
    given: Any = None,
    confounds: Any = None,
    runs: Any = None,
    removed: int | Sequence[int] = 0,
    missing: Any = (),
    **estimator: Any,
) -> Datasets:
    """Check and transform data once. The result is accepted as X everywhere.

    Parameters
    ----------
    X : array, tensor, data frame, mne object, or a list of those
        One (samples, variables) table, a list of them, which may differ in length, or a (datasets,
        samples, variables) array. mne's Raw or Epochs is one dataset, with its projectors applied
        and with only its good channels of brain signals. Epochs are laid end to end.
    %(covmat_precomputed)s
    %(T)s
    names : sequence of str, optional
        Names of the variables, in place of a data frame's.
    metadata : data frame or dict of columns, optional
        A row for each dataset, in their order. The column `subject`, or else `participant_id`, says
        whose each is. Tables from `read` add their file and the BIDS entities in its name.
    nan : {"raise", "drop", "drop-columns"}
        What to do about missing and infinite values. "drop" leaves out the rows that have one.
        "drop-columns" first leaves out the variables that are empty in any dataset.
    constant : {"raise", "drop"}
        "drop" leaves out the variables that are constant in any dataset. Later variables then move
        up, and `names` of the result says which remain.
    length : int, optional
        Keep only the first so many complete samples of each dataset.
    given : names, indices, or a table for each dataset, optional
        Condition every measure on covariates: on these columns, which then leave the variables, or
        on (samples, covariates) tables. Text and categories become indicator columns. Frames with
        the same row labels as X are aligned by them, and anything else goes by position.
    confounds : names, indices, or a table for each dataset, optional
        Nuisance signals such as motion and drift, stated as `given` is. They are regressed out of
        each run linearly, before the copula, and the bias term allows for them.
    runs : name, index, or labels for each dataset, optional
        The run of each sample. Each run is standardised by itself, and no lag, surrogate or
        bootstrap block crosses from one to another. mne's boundaries are runs by themselves.
    removed : int or sequence of int
        How many regressors were removed before X was saved: one number for all datasets, or one for
        each. Filtered series do better with the raw data and their `confounds`.
    missing : value or sequence of values
        What stands for no data in X, such as -99. `nan` then applies to it.
    copula : bool
        Replace each variable by the normal scores of its ranks.
    ties : {"average", "ordinal"}
        Give equal values their average rank, or rank them in order of appearance.
    shrinkage : float
        Multiply all correlations by 1 - shrinkage, for data whose rank is too low.
    bias : {"independent", "spectrum", "none"}
        The finite-sample correction: for independent samples, for time series from each dataset's
        spectrum, or none.
    discrete : bool or int
        Count states instead of using the copula. True takes the values as labels, and a number cuts
        each variable into so many equally full bins. The correction is then Miller and Madow's.

    Returns
    -------
    Datasets
        The prepared data.

    Examples
    --------
    %(one_dataset)s
    >>> X[3, 0] = float("nan")
    >>> tf.prepare(X, names=list("abcxyz"), nan="drop", given=["y", "z"])
    Datasets(D=1, N=4, T=[499], names=['a', 'b', 'c', 'x'])
    """
    stated = {"given": given, "confounds": confounds, "runs": runs}
    request = _Request(
        choose_estimator(estimator),
        names,
        Repairs(
            choice("nan", nan, ("raise", "drop", "drop-columns")),
            choice("constant", constant, ("raise", "drop")),
            None if length is None else integer("length", length, 2, MAX_SAMPLES),
        ),
        {argument: value for argument, value in stated.items() if value is not None},
        removed,
        tuple(missing)
        if isinstance(missing, Iterable) and not isinstance(missing, str)
        else (missing,),
        keep_series=True,
    )
    if not isinstance(X, Datasets):
        data = _build(X, covmat_precomputed, T, request)
    elif (
        request.estimator != _DEFAULT.estimator
        or (names is not None or length is not None)
        or (request.covariates or request.missing or np.any(removed))
    ):
        raise ValueError("X is already prepared. Give these options to the first prepare().")
    else:
        data = as_datasets(X, T=T)
    if metadata is None:
        return data
    return replace(data, _metadata=with_stated(data._metadata, metadata, data.D))


def as_datasets(X: Any, covmat_precomputed: bool = False, T: Any = None) -> Datasets:
    """Prepare X with the default options, unless it is prepared. Its samples are not kept."""
    if not isinstance(X, Datasets):
        return _build(X, covmat_precomputed, T, _DEFAULT)
    if T is not None and cleaning.sample_counts(T, X.D) != X.T:
        raise ValueError("X is already prepared, with another T. Give T to prepare().")
    return X


def as_samples(X: Any, purpose: str) -> tuple[Datasets, list[np.ndarray]]:
    """Return the datasets and their transformed (N, T) series."""
    data = prepare(X)
    return data, [series.values for series in series_of(data, purpose)]


def of_clean_tables(tables: list[np.ndarray], estimator: Estimator) -> Datasets:
    """Prepare tables that need no checks, such as hoi's, which may have constant columns."""
    names = default_names(tables[0].shape[1])
    fit = estimator.fit(tables, [NO_NUISANCE] * len(tables), names, True)
    return Datasets(tuple(map(len, tables)), names, estimator, fit)


def _names(chosen: Sequence[str] | None, found: list[str] | None, count: int) -> tuple[str, ...]:
    names = tuple(map(str, chosen)) if chosen is not None else tuple(found or default_names(count))
    if len(names) != count or isinstance(chosen, str):
        raise ValueError(f"`names` must be a list of {count} names, one for each variable.")
    return names


def _named_columns(parts: list[Any], precomputed: bool, request: _Request) -> dict[str, list[int]]:
    """Return the columns of X that each argument names. Other arguments hold their own values."""
    if not request.covariates or len(shape := np.shape(parts[0])) != 2:
        return {}
    names = _names(request.names, next(filter(None, map(column_names, parts)), None), shape[1])
    named = {
        argument: indices_among(names, value, keyword(argument))
        for argument, value in request.covariates.items()
        if not covariates.holds_values(value, -1 if precomputed else shape[0])
    }
    if len({column for columns in named.values() for column in columns}) == len(names):
        stated = " and ".join(map(keyword, named))
        raise ValueError(f"Every variable is named in {stated}, so nothing is left to analyse.")
    return named


def _build(X: Any, precomputed: bool, T: Any, request: _Request) -> Datasets:
    parts = split_datasets(X, covariates.names_in(request.covariates.values()))
    are_labels = request.estimator.takes_labels and not precomputed
    given = [without_missing(part, request.missing) for part in parts] if request.missing else parts
    named = _named_columns(parts, precomputed, request)
    taken, categories = (
        sorted({c for own in named.values() for c in own}),
        [frozenset[int]()] * len(parts),
    )
    if taken and not precomputed:
        reference = next(filter(None, map(column_names, parts)), None)
        numbered_parts = [covariates.coded(part, taken, reference) for part in given]
        given, categories = map(list, zip(*numbered_parts, strict=True))
    tables, found = tables_of(given, precomputed, are_labels)
    D, N = len(tables), tables[0].shape[1]
    names = _names(request.names, found, N)
    require_memory(
        8 * (2 * D + 2) * N * N + request.keep_series * 8 * sum(table.size for table in tables),
        f"{D:,} dataset{'s' * (D > 1)} of {N:,} variables",
        f"Rows must be samples and columns variables: {transposing()}, or select variables.",
    )
    if precomputed:
        data = _of_matrices(tables, names, T, named, request)
    else:
        extras = covariates.of_datasets(request.covariates, named, parts, tables, names, categories)
        if taken:
            kept = np.delete(np.arange(N), taken)
            tables, names = [table[:, kept] for table in tables], tuple(names[v] for v in kept)
        datasets = [
            Samples(table, sample_times(part, len(table)) if request.keep_series else None, own)
            for part, table, own in zip(parts, tables, extras, strict=True)
        ]
        data = _of_samples(datasets, names, T, request)
    return data if (files := of_files(parts)) is None else replace(data, _metadata=files)


def _of_samples(
    datasets: list[Samples], names: tuple[str, ...], T: Any, request: _Request
) -> Datasets:
    estimator, are_labels = request.estimator, request.estimator.takes_labels
    if are_labels and "confounds" in request.covariates:
        raise ValueError(
            f"Nothing can be regressed out of labels. Pass {keyword('given')} in place of "
            f"{keyword('confounds')}."
        )
    are_matrices = cleaning.warn_if_matrices([own.values for own in datasets])
    lengths = [len(own.values) for own in datasets]
    datasets, names = samples.cleaned(datasets, names, request.repairs, are_labels)
    counts = tuple(len(own.values) for own in datasets)
    earlier = cleaning.earlier_regressors(request.removed, counts)
    if not are_matrices:
        cleaning.warn_if_ignored(T, lengths, counts)
        cleaning.warn_if_wide(counts, len(names))
    if not are_labels:
        cautions.warn_if_filled(datasets)
        cautions.warn_if_subjects(datasets, names)
    tables, nuisances, times = zip(
        *(
            samples.for_estimator(own, names, earlier[dataset], dataset, are_labels)
            for dataset, own in enumerate(datasets)
        ),
        strict=True,
    )
    fit = estimator.fit(list(tables), nuisances, names, request.keep_series)
    if "given" in datasets[0].covariates:
        cautions.warn_about_given(datasets, estimator.ranks_covariates)
    return Datasets(counts, names, estimator, fit, times if request.keep_series else None)


def _of_matrices(
    tables: list[np.ndarray],
    names: tuple[str, ...],
    T: Any,
    named: dict[str, list[int]],
    request: _Request,
) -> Datasets:
    """Confounds are partialled out of a covariance just as what is given is."""
    for dataset, table in enumerate(tables):
        matrices.require_square(table, dataset)
    if request.repairs.length is not None or "runs" in request.covariates:
        raise ValueError(
            f"{keyword('runs' if 'runs' in request.covariates else 'length')} needs the samples, "
            "which covariance matrices no longer hold."
        )
    if held := [argument for argument in request.covariates if argument not in named]:
        raise ValueError(
            "Covariance matrices hold no samples to match with covariates. Put the covariates "
            f"into the matrices, and name them in {keyword(held[0])}."
        )
    counts = cleaning.sample_counts(T, len(tables))
    earlier = cleaning.earlier_regressors(request.removed, counts or [None] * len(tables))
    last = list(dict.fromkeys(column for columns in named.values() for column in columns))
    tables, names = matrices.cleaned(tables, names, last, *request.repairs[:2])
    free = counts and [count - own for count, own in zip(counts, earlier, strict=True)]
    fit = request.estimator.fit_covariances(tables, names, free)
    spent = tuple(rank + own for rank, own in zip(fit.spent, earlier, strict=True))
    return Datasets(counts, names, request.estimator, fit._replace(spent=spent))
