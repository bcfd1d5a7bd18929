"""Datasets that are windows of time within each recording."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.estimators.contract import Estimator, LazySeries, Series
from thoi_fast.estimators.nuisance import NO_NUISANCE, Nuisance
from thoi_fast.estimators.spectral.series import window_starts
from thoi_fast.inputs import covariates
from thoi_fast.inputs.building import clean_samples, given_as_tables
from thoi_fast.inputs.datasets import Datasets, makes_datasets, with_steps
from thoi_fast.inputs.metadata import beside, of_files, repeated, with_stated
from thoi_fast.inputs.request import ESTIMATING, Request
from thoi_fast.inputs.trials import Trials, as_trials, clock_times, common_rate, has_trials
from thoi_fast.inputs.units import Cut
from thoi_fast.support.limits import MAX_DATASETS, integer, real, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.warnings import answered, silenced, warn
from thoi_fast.support.wording import keyword, numbered


def clocks_of(parts: list[Any]) -> list[dict[Any, Any]]:
    """Return what each table knows of its `sfreq` and `tmin`."""
    return [part.attrs if isinstance(part, pd.DataFrame) else {} for part in parts]


def require_raw(X: Any) -> None:
    if isinstance(X, Datasets):
        raise ValueError("X is already prepared. Pass the raw data, with the options of prepare().")


def _recordings(sources: list[Trials]) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """Return a table for each epoch and frequency, and what is known of each."""
    frames, rows = [], []
    for index, source in enumerate(sources):
        if source.values.shape[2] > 1:
            raise ValueError("Each taper has its own coefficients. Use power, or one taper.")
        grid = np.indices((len(source.values), source.values.shape[3])).reshape(2, -1)
        keys = pd.DataFrame({"source": index, "epoch": grid[0]})
        keys = keys.drop(columns="epoch") if len(source.values) == 1 else keys
        if source.frequencies is not None:
            keys["frequency"] = np.asarray(source.frequencies)[grid[1]]
        rows.append(
            keys.join(beside(source.facts, [*keys, "time"]).iloc[grid[0]].set_axis(keys.index))
        )
        for trial, frequency in grid.T:
            frame = pd.DataFrame(
                source.values[trial, :, 0, frequency].T, columns=source.names, copy=False
            )
            frame.attrs = {"sfreq": source.sfreq, "tmin": source.tmin}
            frames.append(frame)
    return frames, pd.concat(rows, ignore_index=True)


@dataclass(frozen=True, eq=False)
class _WindowSeries:
    """Makes one window's series from its recording."""

    estimator: Estimator
    recordings: list[np.ndarray]
    places: list[tuple[int, int]]  # each window's recording and first row
    size: int
    nuisances: list[Nuisance]
    columns: tuple[str, ...]

    def __call__(self, window: int) -> Series:
        recording, start = self.places[window]
        table = self.recordings[recording][start : start + self.size]
        with silenced():
            fit = self.estimator.fit([table], [self.nuisances[window]], self.columns, True)
        return (fit.series or ())[0]._replace(times=np.arange(self.size))


def _in_samples(name: str, value: Any, sfreq: float | None, least: int) -> int:
    if sfreq is None:
        if real(name, value, 0) % 1:
            raise ValueError(
                f"{keyword(name)} is {value}, but counts samples, since the sampling rate is not "
                f"known. For seconds, pass {keyword('sfreq')}."
            )
        return integer(name, value, least)
    if (count := round(real(name, value, 0) * sfreq)) < least:
        raise ValueError(
            f"{keyword(name)} is {value} s, which at {sfreq:g} Hz is under {least} samples. Raise "
            "it."
        )
    return count


@public(keywords=ESTIMATING)
@makes_datasets
def windows(
    X: Any, length: float, step: float | None = None, *, sfreq: float | None = None, **options: Any
) -> Datasets:
    """Make a dataset of each window of time. No window crosses a run, an epoch or a gap.

    Confounds are regressed out of the whole run first. Windows are views of their recording, so
    overlapping ones do not copy their samples, although `discrete` and `neighbours` keep each
    window's own labels or standardised values. In epochs, an evoked response counts as redundancy.
    Volume conduction makes both redundancy and synergy.

    Parameters
    ----------
    X : array, data frame, mne object, or a list of those
        The sources, as `prepare` takes them. Each epoch of mne's Epochs is cut by itself, and so is
        each frequency of a time-frequency object. `metadata` has a row for each source.
    length : float
        The length of a window: in seconds if the sampling rate is known, and otherwise in samples.
    step : float, optional
        The time from one window to the next, in the same unit. By default it is `length`.
    %(sfreq)s
    %(cutting)s
    %(estimating)s

    Returns
    -------
    Datasets
        Its metadata has `source`, `epoch` and `frequency` where they apply, and the `time` of the
        window's middle, followed by the source's own.

    Examples
    --------
    %(one_dataset)s
    >>> tf.windows(X, 2.0, 1.0, sfreq=100).metadata["time"].tolist()
    [0.995, 1.995, 2.995, 3.995]
    """
    require_raw(X)
    stated, request, keys = options.pop("metadata", None), Request.of(**options), None
    request = replace(request, censors=False)
    if has_trials(X):
        named = covariates.names_in(request.covariates.values())
        X, keys = _recordings(as_trials(X, sfreq, None, named))
    given = given_as_tables(X, False, request)
    with answered("layout" if keys is not None else ""):
        clean, estimator = clean_samples(given, request), given.estimator
    clocks = clocks_of(given.parts)
    sfreq = common_rate(sfreq, [clock.get("sfreq") for clock in clocks])
    size = _in_samples("length", length, sfreq, 3)
    stride = size if step is None else _in_samples("step", step, sfreq, 1)
    starts = [window_starts(times, size, stride) for times in clean.times]
    _require_windows(starts, clean.tables, size, stride, sfreq)
    places = [(source, start) for source, firsts in enumerate(starts) for start in firsts.tolist()]
    N = len(clean.columns)
    require_memory(
        24 * len(places) * (N + 4) ** 2, f"{len(places):,} windows", f"Raise {keyword('step')}."
    )

    # A window's share of the confounds' freedom is only counted.
    shares = [
        round(sum(map(len, nuisance.bases)) * size / len(table))
        for nuisance, table in zip(clean.nuisances, clean.tables, strict=True)
    ]
    is_counted = estimator.highest_order(size) is not None
    tables = [clean.tables[source][start : start + size] for source, start in places]
    nuisances = [Nuisance(earlier=shares[s]) if is_counted else NO_NUISANCE for s, _ in places]
    with answered(*clean.answered):
        fit, columns = estimator.fit(tables, nuisances, clean.columns, False), clean.columns
    series = _WindowSeries(estimator, clean.tables, places, size, nuisances, columns)
    data = given.datasets(
        [size] * len(places),
        columns,
        estimator,
        fit._replace(series=LazySeries(series, range(len(places)))),
    )
    times = [
        clock_times(np.asarray(samples.times)[first] + (size - 1) / 2, sfreq, clock.get("tmin", 0))
        for samples, first, clock in zip(clean.samples, starts, clocks, strict=True)
    ]
    keys = pd.DataFrame({"source": range(len(starts))}) if keys is None else keys
    axes = keys.iloc[[source for source, _ in places]].reset_index(drop=True)
    axes.insert(
        axes.columns.isin(["source", "epoch", "frequency"]).sum(), "time", np.concatenate(times)
    )
    known = of_files(given.parts)
    known = known if stated is None else with_stated(known, stated, int(keys["source"].max()) + 1)
    data = with_steps(
        data, f"The recordings were cut into windows of {size:,} samples, {stride:,} samples apart"
    )
    epochs = axes["epoch"].fillna(0).to_numpy(np.int64) if "epoch" in axes else np.zeros(len(axes))
    return replace(
        data,
        _metadata=repeated(known, axes),
        _more_samples=f"raise {keyword('length')}",
        _cut=Cut("windows", axes["source"].to_numpy(), epochs, np.concatenate(starts), size),
    )


def _require_windows(
    starts: list[np.ndarray], tables: list[np.ndarray], size: int, step: int, sfreq: float | None
) -> None:
    unit = f" ({size / sfreq:g} s)" if sfreq else ""
    for source, firsts in enumerate(starts):
        if not len(firsts):
            raise ValueError(
                f"Dataset {numbered(source)} has no {size:,} unbroken samples{unit}, which a "
                f"window needs. Lower {keyword('length')}."
            )
    count = integer("The number of windows", sum(map(len, starts)), 1, MAX_DATASETS)
    possible = sum((len(table) - size) // step + 1 for table in tables)
    if count < possible / 2:
        warn(
            f"Only {count:,} of {possible:,} windows fit between the gaps and the ends of runs, "
            f"which no window crosses. Lower {keyword('length')} to use more of the samples."
        )
