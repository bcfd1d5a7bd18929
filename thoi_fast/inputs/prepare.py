"""From user data to `Datasets`: every check happens here, once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.nuisance import NO_NUISANCE
from thoi_fast.estimators.registry import DEFAULTS
from thoi_fast.inputs import cleaning
from thoi_fast.inputs.building import build
from thoi_fast.inputs.datasets import Data, Datasets, makes_datasets, series_of
from thoi_fast.inputs.metadata import with_stated
from thoi_fast.inputs.networks import network_labels
from thoi_fast.inputs.request import Request
from thoi_fast.support.frames import default_names
from thoi_fast.support.public import public
from thoi_fast.support.types import Lengths, Variables

_DEFAULT = Request()


@public(keywords=DEFAULTS)
@makes_datasets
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
    blocks: Mapping[str, Variables] | None = None,
    networks: Any = None,
    **estimator: Any,
) -> Datasets:
    """Check and transform data once. The result is accepted as X everywhere.

    Parameters
    ----------
    X : array, tensor, data frame, mne object, or a list of those
        One (samples, variables) table, a list of them, which may differ in length, or a (datasets,
        samples, variables) array. mne's Raw or Epochs is one dataset, with its projectors applied
        and with only its good channels of brain signals. Epochs are laid end to end. Complex
        samples, Hermitian matrices and cross-spectral densities get the measures of `spectra`.
    %(covmat_precomputed)s
    %(T)s
    %(names)s
    %(metadata)s
    %(nan)s
    %(constant)s
    %(length)s
    %(given)s
    %(confounds)s
    %(runs)s
    %(removed)s
    %(missing)s
    %(blocks)s
    %(networks)s
    %(estimating)s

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
    options = names, nan, constant, length, given, confounds, runs, removed, missing, blocks
    request = Request.of(*options, networks, **estimator)
    if not isinstance(X, Datasets):
        data = build(X, covmat_precomputed, T, request)
    elif (
        request.estimator != _DEFAULT.estimator
        or (names is not None or length is not None or blocks is not None)
        or (request.covariates or request.missing or np.any(removed))
    ):
        raise ValueError("X is already prepared. Give these options to the first prepare().")
    else:
        data = as_datasets(X, T=T)
        if networks is not None:
            data = replace(data, _networks=network_labels(networks, data.names))
    if metadata is None:
        return data
    return replace(data, _metadata=with_stated(data._metadata, metadata, data.D))


def as_datasets(X: Any, covmat_precomputed: bool = False, T: Any = None) -> Datasets:
    """Prepare X with the default options, unless it is prepared. Its samples are not kept."""
    if not isinstance(X, Datasets):
        return build(X, covmat_precomputed, T, _DEFAULT)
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
