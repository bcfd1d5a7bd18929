"""Datasets that are the cross-spectra of each recording, by frequency or by band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from thoi_fast.estimators.composed import Averaged, in_blocks
from thoi_fast.estimators.contract import Fit, Problem, Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.estimators.spectral.bands import Bands, named_bands, within
from thoi_fast.estimators.spectral.series import Autoregression, Multitaper, Spectral
from thoi_fast.files.foreign import matrices_in
from thoi_fast.inputs import conditions, covariates
from thoi_fast.inputs.building import Clean, build, clean_samples, given_as_tables
from thoi_fast.inputs.conditions import TrialGroup
from thoi_fast.inputs.datasets import Datasets, makes_datasets, with_steps
from thoi_fast.inputs.metadata import beside, of_files, repeated, with_stated
from thoi_fast.inputs.request import CUTTING, Request
from thoi_fast.inputs.trials import as_trials, common_rate
from thoi_fast.inputs.units import Cut
from thoi_fast.inputs.windows import clocks_of, require_raw
from thoi_fast.support.limits import integer, require_memory
from thoi_fast.support.methods import in_words
from thoi_fast.support.public import public
from thoi_fast.support.types import Lengths
from thoi_fast.support.warnings import answered
from thoi_fast.support.wording import keyword, numbered


def _with_rows(series: Series, rows: np.ndarray) -> Series:
    """Return some of the samples, with their runs and the relation among the variables."""
    runs = (np.flatnonzero(np.isin(rows, run)) for run in series.nuisance.runs)
    relation = series.relation and series.relation._replace(
        sources=series.relation.sources[:, rows]
    )
    nuisance = Nuisance(tuple(run for run in runs if len(run)))
    return series.at(rows)._replace(nuisance=nuisance, relation=relation)


@dataclass(frozen=True, eq=False)
class _Segments:
    """Estimates each source's bands from some of its trials, as a `TrialEstimator`."""

    estimator: Spectral
    series: Sequence[Series]  # of each source and band
    trials: list[np.ndarray]  # for each source, the trial of each sample of its series
    length: int | None
    widths: tuple[int, ...] = ()

    def rows(self, source: int, trials: np.ndarray) -> np.ndarray:
        """Return the (segments, samples of each) rows that belong to these trials."""
        rows = np.flatnonzero(np.isin(self.trials[source], trials))
        return rows.reshape(-1, self.estimator.segment)

    def chosen(
        self, cells: Sequence[tuple[int, int]], trials: Sequence[np.ndarray]
    ) -> list[Series]:
        """An autoregression needs successive samples, and so keeps the first ones."""
        found, rows, values = [], {}, {}
        for (source, band), chosen in zip(cells, trials, strict=True):
            whole = self.series[source * len(self.estimator.bands) + band]
            if id(chosen) not in rows:
                segments = self.rows(source, chosen)
                kept = segments if whole.per_trial else segments[: self.length]
                rows[id(chosen)] = conditions.spread(kept, self.length).ravel()
            if (key := (id(whole.values), id(chosen))) not in values:  # bands may share them
                values[key] = _with_rows(whole, rows[id(chosen)])
            found.append(values[key]._replace(frequencies=whole.frequencies))
        return found

    def problem(self, cells: Sequence[tuple[int, int]], trials: Sequence[np.ndarray]) -> Problem:
        return in_blocks(self.estimator.estimate(self.chosen(cells, trials)), self.widths)


def _end_to_end(groups: list[TrialGroup], request: Request) -> tuple[list[pd.DataFrame], Request]:
    """Return a table of each source's trials, whose index skips one row after each, and the request
    that has their covariates."""
    frames, stated = [], {argument: [] for argument in groups[0].covariates}  # type: ignore[var-annotated]
    for source, trials, _, tables in groups:
        if source.values.shape[2:4] != (1, 1):
            raise ValueError("Spectra are made of time series. Pass the epochs themselves.")
        values, times = source.values[trials, :, 0, 0].swapaxes(1, 2), source.values.shape[-1]
        index = (trials[:, None] * (times + 1) + np.arange(times)).ravel()
        frames.append(pd.DataFrame(values.reshape(len(index), -1), index, source.names))
        frames[-1].attrs = {"sfreq": source.sfreq}
        for argument, table in tables.items():
            stated[argument].append(table.iloc[trials.repeat(times)].set_axis(index))
    return frames, replace(request, covariates=request.covariates | stated)


def _of_densities(X: Any, bands: Any, T: Lengths, request: Request) -> Datasets:
    keys = (matrices_in(X) or ([], pd.DataFrame()))[1]
    counts = T if T is None or np.ndim(T) == 0 else np.asarray(T)[keys["source"]].tolist()
    data = build(X, True, counts, request)
    if bands is None:
        return data
    named, groups, rows = named_bands(bands, np.inf), [], []
    for source, frequencies in keys.groupby("source")["frequency"]:
        groups += [
            frequencies.index[places] for places in within(named, frequencies.to_numpy(), "")
        ]
        rows += [{"source": source, "band": name} for name in named]
    parts, firsts = data.select(np.concatenate(groups)), data.select([group[0] for group in groups])
    problem = Averaged.of(parts._fit.problem, list(map(len, groups)))
    return replace(
        firsts,
        _fit=firsts._fit._replace(problem=problem, covariances=None),
        _metadata=pd.DataFrame(rows),
    )


@public(keywords=CUTTING)
@makes_datasets
def spectra(
    X: Any,
    sfreq: float | None = None,
    *,
    bands: Any = None,
    resolution: float | None = None,
    lags: int | None = None,
    tapers: int = 3,
    T: Lengths = None,
    shrinkage: float = 0.0,
    bias: Literal["independent", "none"] = "independent",
    by: Any = None,
    length: int | None = None,
    **options: Any,
) -> Datasets:
    """Make a dataset of each frequency or band, whose measures come from the cross-spectra.

    They see delayed interactions, to which measures at lag zero are blind. A band has the mean over
    its frequencies, and the mean over all frequencies is the rate, in nats per sample. There is no
    copula. An evoked response counts as redundancy, and volume conduction as redundancy or synergy.

    Parameters
    ----------
    X : array, data frame, mne object, or a list of those
        The sources, as `prepare` takes them, or mne's cross-spectral densities. No segment or lag
        crosses a run, an epoch or a gap. `metadata` has a row for each source.
    %(sfreq)s
    bands : dict or sequence of pairs, optional
        The lowest and highest frequency of each band in Hz, by its name. Without bands, each
        frequency is a dataset.
    resolution : float, optional
        The step between frequencies in Hz. A multitaper segment lasts 1 / `resolution`, and a delay
        of a tenth of that hides about half of the dependence. By default it lasts a second or an
        epoch, and at least 32 samples. With `lags`, the default is `sfreq` / 256.
    lags : int, optional
        Fit a vector autoregression with so many lags, in place of multitaper spectra. It has no
        bias term.
    tapers : int
        The number of tapers. They smooth over (`tapers` + 1) / 2 steps on either side, and
        frequencies nearer than that to 0 or to the Nyquist frequency are left out.
    T : int or sequence of int, optional
        For cross-spectral densities, the independent samples behind each source's: its epochs times
        its tapers, which does not hold once they are averaged over frequencies or times. Without it
        they are not corrected.
    %(shrinkage)s
    bias : {"independent", "none"}
        Whether multitaper spectra get the correction for independent complex samples.
    by : str, sequence of str, or a label for each trial, optional
        The conditions that get datasets of their own. X and the covariates are then as
        `across_trials` takes them, so an array is (trials, variables, times).
    length : int, optional
        Keep so many segments of each source and condition, evenly spread over the recording.
        Datasets that are compared across people need equal numbers. With `lags`, it keeps the first
        so many samples.
    %(cutting)s

    Returns
    -------
    Datasets
        Its metadata has `source`, the columns of `by`, and `frequency` or `band`, followed by the
        source's own.

    References
    ----------
    Faes et al., IEEE Transactions on Signal Processing 70, 5766 (2022).

    Examples
    --------
    >>> import numpy as np, thoi_fast as tf
    >>> X = np.random.default_rng(0).normal(size=(20_000, 3))
    >>> X[5:, 2] += X[2:-3, 0] + X[:-5, 1]  # z(t) = x(t - 3) + y(t - 5) + noise
    >>> rate = tf.spectra(X, sfreq=200, bands={"all": (0, 100)}, lags=5)
    >>> round(tf.evaluate(rate)["o"].item(), 2), abs(round(tf.evaluate(X)["o"].item(), 2))
    (-0.14, 0.0)
    """
    require_raw(X)
    stated, sources = options.pop("metadata", None), None
    if matrices_in(X) is not None:
        if by is not None or length is not None:
            raise ValueError(
                f"{keyword('by')} and {keyword('length')} need the time series, which "
                "cross-spectral densities no longer hold."
            )
        data = _of_densities(X, bands, T, Request.of(shrinkage=shrinkage, bias=bias, **options))
    elif T is not None:
        raise ValueError(f"{keyword('T')} is for cross-spectral densities. Leave it out.")
    else:
        estimator: Spectral = Multitaper(shrinkage, bias, tapers=integer("tapers", tapers, 1))
        if lags is not None:
            estimator = Autoregression(shrinkage, bias, lags=integer("lags", lags, 1))
        request, length = Request.of(**options), length and integer("length", length, 1)
        data, sources = _of_series(X, sfreq, bands, resolution, estimator, request, by, length)
    axes = data.metadata
    if stated is not None:
        sources = with_stated(sources, stated, int(axes["source"].max()) + 1)
    return replace(data, _metadata=repeated(sources, axes))


def _band_step(bands: Bands, frequencies: list[np.ndarray]) -> str:
    """Name the frequencies that were used, which need not reach a band's ends."""
    ranges = (
        f"{name} ({used[0]:.4g} Hz)"
        if len(used) == 1
        else f"{name} ({len(used)} frequencies from {used[0]:.4g} to {used[-1]:.4g} Hz)"
        for name, used in zip(bands, frequencies, strict=True)
    )
    return f"Measures were averaged within the bands {in_words(ranges)}"


def _of_series(
    X: Any,
    sfreq: Any,
    bands: Any,
    resolution: Any,
    estimator: Spectral,
    request: Request,
    by: Any,
    length: int | None,
) -> tuple[Datasets, pd.DataFrame | None]:
    """Return the datasets with their own metadata, and what is known of the sources."""
    groups: list[TrialGroup] = []
    if by is not None:
        sources = as_trials(X, sfreq, None, covariates.names_in(request.covariates.values()))
        groups = list(conditions.trial_groups(sources, by, request))
        request = replace(request, account=request.steps)
        X, request = _end_to_end(conditions.pooled(groups), request)
    given = given_as_tables(X, False, request)
    if given.estimator is not request.estimator:
        raise ValueError("Spectra are made of real time series. Pass complex values to prepare().")
    sfreq = common_rate(sfreq, [clock.get("sfreq") for clock in clocks_of(given.parts)])
    if sfreq is None:
        raise ValueError(
            f"Spectra need the sampling rate. Pass {keyword('sfreq')} in Hz, which for fMRI is 1 "
            "over the repetition time."
        )
    clean = clean_samples(given, replace(request, censors=False))
    named = None if bands is None else named_bands(bands, sfreq / 2)
    estimator = estimator.tuned(sfreq, resolution, named, clean.times)
    frequencies = [np.array(band) * sfreq for band in estimator.bands]
    count = max(len(groups), len(clean.tables)) * sum(map(len, frequencies))
    remedy = f"Raise {keyword('resolution')}, or name {keyword('bands')}."
    require_memory(64 * count * (len(clean.columns) + 4) ** 2, "The spectra", remedy)
    nuisances = [replace(n, times=t) for n, t in zip(clean.nuisances, clean.times, strict=True)]
    with answered(*clean.answered):
        fit = estimator.fit(clean.tables, nuisances, clean.columns, True)

    keys = pd.DataFrame([group.keys for group in groups] or {"source": range(len(clean.tables))})
    members, places = np.indices((len(keys), len(frequencies))).reshape(2, -1)
    cut = Cut("spectra", keys["source"].to_numpy()[members], members, places, estimator.segment)
    if by is not None or length is not None:
        segments = _segments(estimator, fit, clean, groups, length)
        trials = [group.trials for group in groups] or [np.zeros(1) for _ in clean.tables]
        names = [group.name for group in groups] or [f"Dataset {numbered(d)}" for d in keys.index]
        counts = [len(segments.rows(*pair)) for pair in zip(keys["source"], trials, strict=True)]
        noun = "segments" if segments.series[0].per_trial else "samples"
        conditions.require_length(length, counts, names, noun)
        cells = list(zip(cut.sources, places, strict=True))
        series = segments.chosen(cells, [trials[member] for member in members])
        fit = Fit(estimator.estimate(series), tuple(series), None, fit.spent[:1] * len(series))
    lengths = [series.values.shape[1] for series in fit.series or ()]
    data = given.datasets(lengths, clean.columns, estimator, fit)
    if by is not None:
        regrouper = replace(segments, widths=data._widths)
        cut = replace(cut, conditions=conditions.conditions_of(groups, regrouper))
    axis = {"band": list(named)} if named else {"frequency": np.concatenate(frequencies).round(9)}
    metadata = beside(keys, axis).iloc[members].reset_index(drop=True)
    data = replace(
        data,
        _metadata=metadata.assign(**pd.DataFrame(axis).iloc[places].reset_index(drop=True)),
        _more_samples=f"raise {keyword('resolution')} or {keyword('tapers')} for more samples",
        _cut=cut,
    )
    if length is not None:
        data = with_steps(data, f"Each dataset kept {length:,} {noun}")
    return with_steps(data, _band_step(named, frequencies)) if named else data, of_files(
        given.parts
    )


def _segments(
    estimator: Spectral, fit: Fit, clean: Clean, groups: list[TrialGroup], length: int | None
) -> _Segments:
    """Cut a source into segments. Without groups, all of it counts as trial 0."""
    assert fit.series is not None
    trials, pooled = [], conditions.pooled(groups)
    for source, series in enumerate(fit.series[:: len(estimator.bands)]):
        rows = np.searchsorted(clean.times[source], np.asarray(series.times))
        index = np.asarray(clean.samples[source].times)[rows]
        trials.append(index // (pooled[source].source.values.shape[-1] + 1) if groups else 0 * rows)
    return _Segments(estimator, fit.series, trials, length)
