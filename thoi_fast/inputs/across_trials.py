"""Datasets whose samples are trials: one for each time, frequency and condition."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.estimators.composed import in_blocks
from thoi_fast.estimators.contract import Estimator, Past, Problem, Series
from thoi_fast.estimators.registry import of_pooled_times
from thoi_fast.inputs import conditions, covariates
from thoi_fast.inputs.building import build, clean_samples, given_as_tables
from thoi_fast.inputs.conditions import TrialGroup
from thoi_fast.inputs.datasets import Datasets, makes_datasets, series_of
from thoi_fast.inputs.metadata import beside, repeated, with_stated
from thoi_fast.inputs.request import ESTIMATING, Request
from thoi_fast.inputs.samples import Samples, for_estimator
from thoi_fast.inputs.trials import Trials, as_trials
from thoi_fast.inputs.units import Cut
from thoi_fast.support.limits import MAX_DATASETS, integer, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.warnings import answered, silenced, warn
from thoi_fast.support.wording import keyword, setting


@dataclass(frozen=True, eq=False)
class _Cutter:
    """Turns groups of trials into tables. The samples of a trial follow each other."""

    request: Request
    width: int
    step: int
    each: int  # the samples of one trial: its pooled times, or as many for each taper
    is_complex: bool

    def starts(self, group: TrialGroup) -> np.ndarray:
        return np.arange(0, group.source.values.shape[-1] - self.width + 1, self.step)

    def centred(self, table: np.ndarray) -> np.ndarray:
        """Complex samples lose the mean of each time and taper here. Real ones do so as runs."""
        if not self.is_complex or self.each == 1:
            return table
        slots = table.reshape(-1, self.each, table.shape[1])
        return (slots - slots.mean(0)).reshape(table.shape)

    def _tables(self, group: TrialGroup) -> Iterator[np.ndarray]:
        """Yield a table for each frequency and start."""
        for frequency in range(group.source.values.shape[3]):
            values = group.source.values[:, :, :, frequency][group.trials].transpose(3, 0, 2, 1)
            values = np.ascontiguousarray(values)  # times, trials, tapers, variables
            for start in self.starts(group):
                table = values[start : start + self.width].swapaxes(0, 1)
                yield table.reshape(-1, values.shape[-1])

    def _covariates(self, group: TrialGroup) -> dict[str, pd.DataFrame]:
        """Return them with a row for each sample. Each time of a trial is a run."""
        rows = np.repeat(group.trials, self.each)
        tables = {a: t.iloc[rows].reset_index(drop=True) for a, t in group.covariates.items()}
        if self.each > 1 and not self.is_complex:
            slots = pd.DataFrame({"time in the trial": np.arange(len(rows)) % self.each})
            tables["runs"] = pd.concat([tables.get("runs"), slots], axis=1)
        return tables

    def cut(self, groups: list[TrialGroup]) -> tuple[list[np.ndarray], Request]:
        """Return the tables of all groups, and the request that has their covariates."""
        tables: list[np.ndarray] = []
        extras: list[dict[str, pd.DataFrame]] = []
        for group in groups:
            tables += self._tables(group)
            integer("The number of datasets", len(tables), 1, MAX_DATASETS)
            extras += [self._covariates(group)] * (len(tables) - len(extras))
        stated = self.request.covariates | {a: [d[a] for d in extras] for a in extras[0]}
        return tables, replace(self.request, covariates=stated)


@dataclass(frozen=True, eq=False)
class _Regrouper:
    """Estimates the datasets again from other trials, as a `TrialEstimator`."""

    cutter: _Cutter
    sources: list[TrialGroup]  # with the trials of all conditions
    length: int | None
    estimator: Estimator
    names: tuple[str, ...] | None  # of the columns that the datasets kept, unless they are blocks
    widths: tuple[int, ...]

    @cached_property
    def _cleaned(self) -> dict[int, tuple[list[Samples], tuple[str, ...]]]:
        return {}

    def _samples(self, source: int) -> tuple[list[Samples], tuple[str, ...]]:
        """Return a source's clean samples at each time and frequency, and their columns."""
        if source not in self._cleaned:
            tables, request = self.cutter.cut([self.sources[source]])
            with silenced():
                clean = clean_samples(given_as_tables(tables, False, request), request)
            samples, names = clean.samples, self.names or clean.columns
            if names != clean.columns:
                kept = [clean.columns.index(name) for name in names]
                samples = [replace(each, values=each.values[:, kept]) for each in samples]
            self._cleaned[source] = samples, names
        return self._cleaned[source]

    def problem(self, cells: Sequence[tuple[int, int]], trials: Sequence[np.ndarray]) -> Problem:
        cutter, rows, tables, nuisances = self.cutter, {}, [], []
        for (source, place), chosen in zip(cells, trials, strict=True):
            if id(chosen) not in rows:
                kept = conditions.spread(chosen, self.length)
                firsts = np.searchsorted(self.sources[source].trials, kept) * cutter.each
                rows[id(chosen)] = (firsts[:, None] + np.arange(cutter.each)).ravel()
            samples, names = self._samples(source)
            table, nuisance, _ = for_estimator(
                samples[place].at(rows[id(chosen)]),
                *(names, cutter.request.removed, source, self.estimator.takes_labels),
            )
            tables.append(cutter.centred(table))
            nuisances.append(nuisance)
        return in_blocks(self.estimator.refit(tables, nuisances, names), self.widths)


def _axes(cutter: _Cutter, group: TrialGroup) -> pd.DataFrame:
    """Return the metadata of a group's datasets."""
    source = group.source
    axes: dict[str, Any] = {} if source.frequencies is None else {"frequency": source.frequencies}
    axes["time"] = source.time_of(cutter.starts(group) + (cutter.width - 1) / 2)
    grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
    return beside(pd.DataFrame(group.keys, grid.index), grid.columns).join(grid)


def _checked(groups: list[TrialGroup], length: int | None) -> list[TrialGroup]:
    """Return the groups with the trials that `length` keeps."""
    counts, names = [len(group.trials) for group in groups], [group.name for group in groups]
    if min(counts) < 3:
        raise ValueError(
            f"{names[counts.index(min(counts))]} has only {min(counts)} complete trials, and "
            "trials are the samples. Leave those out. An array must be (trials, variables, times)."
        )
    conditions.require_length(length, counts, names, "complete trials")
    return [group._replace(trials=conditions.spread(group.trials, length)) for group in groups]


def _warn_if_baselined(sources: list[Trials]) -> None:
    if any(source.is_baselined for source in sources):
        warn(
            "Each epoch's baseline was subtracted from all its times, so a dependence in the "
            "baseline shows at every later time too. Make the epochs with baseline=None, from a "
            "recording that was high-pass filtered.",
            "baseline",
        )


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
    length: int | None = None,
    **options: Any,
) -> Datasets:
    """Make a dataset of each time after an event, whose samples are the trials.

    The mean over the trials, which is the evoked response, does not count. Changes in its size from
    trial to trial do, as redundancy. Volume conduction makes both redundancy and synergy.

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
        The time of an array's first sample. mne's objects have their own.
    length : int, optional
        Keep so many trials of each source and condition, evenly spread over the recording. Datasets
        that are compared across people need equal numbers.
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
    _warn_if_baselined(sources)
    width = integer("width", width, 1, min(source.values.shape[-1] for source in sources))
    step = width if step is None else integer("step", step, 1)
    size = (
        sum(source.values.size * (8 + source.values.itemsize) for source in sources) * width // step
    )
    require_memory(2 * size, "The datasets", f"Raise {keyword('step')}, or crop the epochs.")
    length = None if length is None else integer("length", length, 3)
    if len({source.values.shape[2] for source in sources}) > 1:
        raise ValueError("The sources differ in their number of tapers. Give all the same.")
    each, is_complex = width * sources[0].values.shape[2], sources[0].values.dtype.kind == "c"
    steps = [*request.steps, "At each time the trials were the samples"]
    if width > 1:
        steps[-1] += f", and {width} neighbouring times were pooled"
    if length is not None:
        steps.append(f"Each dataset kept {length:,} trials, evenly spread over its recording")
    request = replace(
        request,
        account=steps,
        censors=False,
        names=sources[0].names if request.names is None else request.names,
        removed=each - 1 if is_complex else 0,
        estimator=request.estimator if is_complex else of_pooled_times(request.estimator, each),
    )
    cutter = _Cutter(request, width, step, each, is_complex)
    groups = list(conditions.trial_groups(sources, by, request))
    tables, request = cutter.cut(_checked(groups, length))
    with answered("layout", "matrix", "subjects"):
        data = build(list(map(cutter.centred, tables)), False, None, request)

    grids = [_axes(cutter, group) for group in groups]
    metadata, places = pd.concat(grids, ignore_index=True), np.hstack([g.index for g in grids])
    members = np.repeat(np.arange(len(groups)), list(map(len, grids)))
    series: list[Series] = []
    for item, group, place in zip(series_of(data, ""), members, places, strict=True):
        has_past = place % len(cutter.starts(groups[group])) > 0
        past = Past(series, len(series) - 1) if has_past else None
        series.append(item._replace(times=None, per_trial=each, before=past))
    cut = Cut("across_trials", metadata["source"].to_numpy(), members, places, each)
    if by is not None:
        columns = None if request.blocks else data.names, data._widths
        regrouper = _Regrouper(cutter, conditions.pooled(groups), length, data._estimator, *columns)
        cut = replace(cut, conditions=conditions.conditions_of(groups, regrouper))
    known = None if stated is None else with_stated(None, stated, len(sources))
    return replace(
        data,
        _fit=data._fit._replace(series=tuple(series)),
        _metadata=repeated(known, metadata),
        _more_samples=f"use more trials, or pool times as with {setting(width=2 * width)}",
        _cut=cut,
    )
