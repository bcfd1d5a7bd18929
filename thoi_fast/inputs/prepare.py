"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.registry import DEFAULTS, choose_estimator
from thoi_fast.inputs import cleaning, covariates, matrices
from thoi_fast.inputs.arrays import sample_times, split_datasets, tables_of
from thoi_fast.inputs.datasets import Data, Datasets, series_of
from thoi_fast.inputs.metadata import of_files, with_stated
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
    nan: str = "raise"
    constant: str = "raise"
    length: int | None = None
    given: Any = None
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
    **estimator: Any,
) -> Datasets:
    """Check and transform data once. The result is accepted as X everywhere.

    Parameters
    ----------
    X : array, tensor, data frame, mne object, or a list of those
        One (samples, variables) table, a list of them, which may differ in length, or a (datasets,
        samples, variables) array. mne's Raw or Epochs is one dataset: epochs are laid end to end,
        and stimulus and bad channels are left out.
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
        on (samples, covariates) tables.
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
    request = _Request(
        choose_estimator(estimator),
        names,
        choice("nan", nan, ("raise", "drop", "drop-columns")),
        choice("constant", constant, ("raise", "drop")),
        None if length is None else integer("length", length, 2, MAX_SAMPLES),
        given,
        keep_series=True,
    )
    if not isinstance(X, Datasets):
        data = _build(X, covmat_precomputed, T, request)
    elif request.estimator != _DEFAULT.estimator or any(
        o is not None for o in (names, length, given)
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
    return Datasets(tuple(map(len, tables)), names, estimator, estimator.fit(tables, names, True))


def _build(X: Any, precomputed: bool, T: Any, request: _Request) -> Datasets:
    parts, are_labels = split_datasets(X), request.estimator.takes_labels and not precomputed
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
    if precomputed:
        counts, times = cleaning.sample_counts(T, D), None
        tables, names = _clean_matrices(tables, names, given, request)
        fit = request.estimator.fit_covariances(tables, names, counts)
    else:
        are_matrices, lengths = cleaning.warn_if_matrices(tables), [len(table) for table in tables]
        tables, names, rows = cleaning.clean_samples(
            tables, names, request.nan, request.constant, request.length, given
        )
        names, counts = names[: len(names) - given], tuple(len(table) for table in tables)
        if not are_matrices:
            cleaning.warn_if_ignored(T, lengths, counts)
            cleaning.warn_if_wide(counts, len(names))
        fit = request.estimator.fit(tables, names, request.keep_series)
        kept = zip(parts, lengths, rows, strict=True) if request.keep_series else ()
        times = tuple(sample_times(part, length)[own] for part, length, own in kept) or None
    return Datasets(counts, names, request.estimator, fit, times, of_files(parts))


def _clean_matrices(
    tables: list[np.ndarray], names: tuple[str, ...], given: int, request: _Request
) -> tuple[list[np.ndarray], tuple[str, ...]]:
    """Return the checked matrices, with the covariates last, and the other variables' names."""
    if request.length is not None:
        raise ValueError(
            f"{keyword('length')} needs the samples, which covariance matrices no longer hold."
        )

    def kept(variables: np.ndarray) -> tuple[list[np.ndarray], tuple[str, ...]]:
        keep = np.append(variables, np.arange(len(names) - given, len(names)))
        if len(keep) == len(names):
            return tables, names
        return [table[np.ix_(keep, keep)] for table in tables], tuple(names[v] for v in keep)

    own = slice(-given or None)
    if request.nan == "drop-columns":
        tables, names = kept(
            cleaning.filled_columns([matrices.empty_variables(t)[own] for t in tables])
        )
    for dataset, table in enumerate(tables):
        matrices.require_covariance(table, dataset, names)
    flat = np.array([table.diagonal()[own] == 0 for table in tables])
    tables, names = kept(
        cleaning.varying_columns(flat, names, request.constant, "diagonal entries of zero variance")
    )
    return tables, names[own]
