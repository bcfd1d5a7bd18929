"""Datasets whose samples are trials: one for each time, frequency and condition."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.estimators.contract import Series
from thoi_fast.inputs import covariates
from thoi_fast.inputs.building import build
from thoi_fast.inputs.datasets import Datasets, makes_datasets, series_of
from thoi_fast.inputs.metadata import beside, repeated, with_stated
from thoi_fast.inputs.request import ESTIMATING, Request
from thoi_fast.inputs.trials import Trials, as_trials
from thoi_fast.support.limits import MAX_DATASETS, integer, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.warnings import answered
from thoi_fast.support.wording import keyword, listing, numbered, setting


class _Piece(NamedTuple):
    """The trials of one source and condition."""

    source: Trials
    trials: np.ndarray
    keys: dict[str, Any]
    covariates: dict[str, pd.DataFrame]  # with a row for each of the trials


def _per_trial(argument: str, value: Any, sources: list[Trials], index: int) -> pd.DataFrame | None:
    """Return the values that an argument has for each trial, or None if it names variables."""
    facts = sources[index].facts
    names = [value] if isinstance(value, str) else value
    are_few = isinstance(names, list | tuple) and 0 < len(names) < len(facts)
    if are_few and all(isinstance(name, str) and name in facts for name in names):
        return facts[list(names)]
    if isinstance(value, list | tuple) and len(value) == len(sources) and np.ndim(value[0]):
        value = value[index]
    if argument != "by" and not covariates.holds_values(value, len(facts)):
        return None
    if np.ndim(value) == 0 or len(value) != len(facts):
        raise ValueError(
            f"{keyword(argument)} must have a value for each of the {len(facts):,} trials of "
            f"dataset {numbered(index)}, or name columns of the epochs' metadata, which has "
            f"{listing(list(facts), 20) or 'none'}."
        )
    table = pd.DataFrame(value).reset_index(drop=True)
    return table.rename(columns={0: "condition"}) if argument == "by" else table


def _complete(source: Trials, request: Request, stated: list[pd.DataFrame]) -> np.ndarray:
    """Mark the trials to keep. One that is dropped is dropped at every time."""
    if request.repairs.nan == "raise" or source.values.dtype.kind not in "biufc":
        return np.ones(len(source.values), bool)
    numbers = [value for value in request.missing if not isinstance(value, str)]
    lacking = (~np.isfinite(source.values) | np.isin(source.values, numbers)).any((2, 3, 4))
    kept = ~lacking[:, ~lacking.all(0)].any(1)
    return np.logical_and.reduce([kept, *(table.notna().all(axis=1) for table in stated)])


def _pieces(sources: list[Trials], by: Any, request: Request) -> Iterator[_Piece]:
    for index, source in enumerate(sources):
        found = {a: _per_trial(a, own, sources, index) for a, own in request.covariates.items()}
        tables = {argument: own for argument, own in found.items() if own is not None}
        kept = np.flatnonzero(_complete(source, request, list(tables.values())))
        groups: list[tuple[dict[str, Any], np.ndarray]] = [({}, kept)]
        if by is not None and (labels := _per_trial("by", by, sources, index)) is not None:
            each = labels.iloc[kept].groupby(list(labels), dropna=False, observed=True)
            groups = [
                (dict(zip(labels.columns, key, strict=True)), own.index.to_numpy())
                for key, own in each
            ]
        for keys, trials in groups:
            if len(trials) < 3:
                which = f" of {listing(list(keys.values()))}" * bool(keys)
                raise ValueError(
                    f"Dataset {numbered(index)} has only {len(trials)} complete trials{which}, and "
                    "trials are the samples. Leave those out. An array must be (trials, variables, "
                    "times)."
                )
            own = {argument: table.iloc[trials] for argument, table in tables.items()}
            yield _Piece(source, trials, {"source": index} | keys, own)


def _tables(piece: _Piece, starts: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """Yield a table for each frequency and start. The samples of a trial follow each other."""
    for frequency in range(piece.source.values.shape[3]):
        values = piece.source.values[:, :, :, frequency][piece.trials].transpose(3, 0, 2, 1)
        values = np.ascontiguousarray(values)  # times, trials, tapers, variables
        if values.dtype.kind == "c" and width * values.shape[2] > 1:
            values = values - values.mean(1, keepdims=True)
        for start in starts:
            yield values[start : start + width].swapaxes(0, 1).reshape(-1, values.shape[-1])


def _beside_samples(piece: _Piece, each: int, has_slots: bool) -> dict[str, pd.DataFrame]:
    """Return the covariates with a row for each sample. Each time of a trial is a run."""
    rows = np.repeat(np.arange(len(piece.trials)), each)
    tables = {a: own.iloc[rows].reset_index(drop=True) for a, own in piece.covariates.items()}
    if has_slots:
        slots = pd.DataFrame({"time in the trial": np.arange(len(rows)) % each})
        tables["runs"] = pd.concat([tables["runs"], slots], axis=1) if "runs" in tables else slots
    return tables


@public(keywords=ESTIMATING)
@makes_datasets
def across_trials(
    epochs: Any,
    *,
    by: Any = None,
    width: int = 1,
    step: int | None = None,
    sfreq: float | None = None,
    tmin: float | None = None,
    **options: Any,
) -> Datasets:
    """Make a dataset of each time after an event, whose samples are the trials.

    The mean over the trials, which is the evoked response, does not count. Changes in its size from
    trial to trial do, as redundancy. So does volume conduction.

    `given`, `confounds` and `runs` name variables or columns of the epochs' metadata, or have a
    value for each trial. `metadata` has a row for each source, and `nan` drops whole trials.

    Parameters
    ----------
    epochs : mne.Epochs, mne's EpochsTFR, array, or a list of those
        An array is (trials, variables, times), as in mne and hoi. Each item of a list is a source,
        such as one person's recording. Complex values get the measures of `spectra`.
    by : str, sequence of str, or a label for each trial, optional
        The conditions that get datasets of their own: columns of the epochs' metadata, "event", or
        labels, which make the column `condition`.
    width : int
        How many successive times are pooled. Neighbouring ones are alike, so pass
        ``bias="spectrum"`` with it.
    step : int, optional
        The times from one dataset to the next. By default it is `width`.
    %(sfreq)s
    tmin : float, optional
        The time of an array's first sample.
    %(cutting)s
    %(estimating)s

    Returns
    -------
    Datasets
        Its metadata has `source`, the columns of `by`, `frequency` if there is one, and `time`, in
        seconds if the rate is known, followed by the source's own.

    Examples
    --------
    >>> import numpy as np, thoi_fast as tf
    >>> epochs = np.random.default_rng(0).normal(size=(200, 4, 5))
    >>> epochs[:, 0, 3] += epochs[:, 1, 3] + epochs[:, 2, 3]
    >>> table = tf.evaluate(tf.across_trials(epochs, sfreq=100), [[0, 1, 2]])
    >>> table.nsmallest(1, "o")["time"].item()
    0.03
    """
    stated, request = options.pop("metadata", None), Request.of(**options)
    sources = as_trials(epochs, sfreq, tmin, covariates.names_in(request.covariates.values()))
    width = integer("width", width, 1, min(own.values.shape[-1] for own in sources))
    step = width if step is None else integer("step", step, 1)
    size = sum(own.values.size * (8 + own.values.itemsize) for own in sources) * width // step
    require_memory(2 * size, "The datasets", f"Raise {keyword('step')}, or crop the epochs.")
    is_complex = sources[0].values.dtype.kind == "c"
    tables: list[np.ndarray] = []
    rows, per_trial, goes_on, extras = [], [], [], []
    for piece in _pieces(sources, by, request):
        source = piece.source
        starts = np.arange(0, source.values.shape[-1] - width + 1, step)
        axes = {} if source.frequencies is None else {"frequency": source.frequencies}
        axes["time"] = source.time_of(starts + (width - 1) / 2)  # type: ignore[assignment]
        grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        rows.append(beside(pd.DataFrame(piece.keys, grid.index), grid.columns).join(grid))
        tables += _tables(piece, starts, width)
        integer("The number of datasets", len(tables), 1, MAX_DATASETS)
        each = width * source.values.shape[2]
        per_trial += [each] * len(grid)
        goes_on += (np.arange(len(grid)) % len(starts) > 0).tolist()
        extras += [_beside_samples(piece, each, each > 1 and not is_complex)] * len(grid)
    own = pd.concat(rows, ignore_index=True)
    pooled = f", and {width} neighbouring times were pooled" * (width > 1)
    request = replace(
        request,
        account=[*request.steps, f"At each time the trials were the samples{pooled}"],
        names=sources[0].names if request.names is None else request.names,
        covariates=request.covariates | {a: [d[a] for d in extras] for a in extras[0]},
        removed=[(each - 1) * is_complex for each in per_trial],
    )
    with answered("layout", "matrix", "subjects"):
        data = build(tables, False, None, request)
    series: list[Series] = []
    for item, each, has_past in zip(series_of(data, ""), per_trial, goes_on, strict=True):
        before = series[-1] if has_past else None
        series.append(item._replace(times=None, per_trial=each, before=before))
    known = None if stated is None else with_stated(None, stated, len(sources))
    return replace(
        data,
        _fit=data._fit._replace(series=tuple(series)),
        _metadata=repeated(known, own),
        _more_samples=f"use more trials, or pool times as with {setting(width=2 * width)}",
    )
