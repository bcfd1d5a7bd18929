"""Cross-spectra of time series: by multitaper, or from a vector autoregression.

Each source gives a dataset for each band, which is an array of frequencies in cycles per sample.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.composed import Averaged
from thoi_fast.estimators.contract import Estimator, Fit, Problem, Rearrangement, Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.estimators.spectral.bands import Bands, within
from thoi_fast.estimators.spectral.hermitian import (
    Hermitian,
    adjoint,
    given_last,
    rearranged,
    relation_in,
)
from thoi_fast.estimators.spectral.tapers import hann_cosines, slepians
from thoi_fast.support.limits import MAX_DATASETS, integer, real, require_memory
from thoi_fast.support.methods import Step
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import function, keyword, numbered

_NOTABLE_BIAS = 0.1  # nats of TC
_SHORTEST_SEGMENT = 32  # samples, by default
_MODEL_STEPS = 256  # from 0 to the sampling rate, by default


def window_starts(times: np.ndarray, length: int, step: int) -> np.ndarray:
    """Return the first rows of windows that lie within unbroken stretches of time."""
    edges = np.r_[0, np.flatnonzero(np.diff(times) != 1) + 1, len(times)].tolist()
    stretches = pairwise(edges)
    return np.concatenate([np.arange(first, end - length + 1, step) for first, end in stretches])


@dataclass(frozen=True)
class Spectral(Hermitian):
    """`fit` gives a dataset for each table and band. It needs the `times` of each nuisance."""

    bands: tuple[tuple[float, ...], ...] = ()

    @property
    def identity(self) -> dict[str, Any]:
        return {name: value for name, value in super().identity.items() if name != "bands"}

    @property
    def segment(self) -> int:
        """The successive samples of its series that stand for one segment, or for one time."""
        return 1

    @abstractmethod
    def tuned(
        self, sfreq: float, resolution: Any, bands: Bands | None, times: Sequence[np.ndarray]
    ) -> Self:
        """Return the estimator of these bands in Hz, or of each frequency, for these recordings."""

    @abstractmethod
    def _bands(self, source: Series, bands: Sequence[np.ndarray], dataset: int) -> list[Series]:
        """Return the series of each band of one source. Their times are the source's."""

    def _with(self, bands: Iterable[np.ndarray], **fields: Any) -> Self:
        return replace(self, bands=tuple(tuple(band.tolist()) for band in bands), **fields)

    def fit(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        names: tuple[str, ...],
        keep_series: bool,
    ) -> Fit:
        bands = list(map(np.array, self.bands))
        N, series, relations, origins = len(names), [], [], []
        for dataset, (table, nuisance) in enumerate(zip(tables, nuisances, strict=True)):
            rows = np.array(table.T, np.float64, order="C")
            rows /= np.abs(rows).max(1, keepdims=True).clip(1e-300)
            rows -= rows.mean(1, keepdims=True)
            relations.append(found := relation_in(table[:, :N], nuisance.spent))
            relation = found and dependence.Relation.of(table[:, :N], found)
            source = Series(rows[:N], rows[N:], Nuisance(nuisance.runs), relation, nuisance.times)
            series += self._bands(source, bands, dataset)
            origins += [(source, band) for band in bands]
        dependence.report(relations, names)
        spent = tuple(len(dataset.covariates) for dataset in series)
        return Fit(self.estimate(series), tuple(series), None, spent, tuple(origins))


@dataclass(frozen=True)
class Multitaper(Spectral):
    """Spectra from the Fourier coefficients of tapered segments, which count as trials."""

    centres = False

    length: int = 0  # of a segment
    tapers: int = 3
    is_slepian: bool = False  # only to finish a checkpoint that was begun so

    @property
    def identity(self) -> dict[str, Any]:
        stated = {name: value for name, value in super().identity.items() if name != "is_slepian"}
        return stated if self.is_slepian else stated | {"window": "Hann"}

    def of_checkpoint(self, fit: Fit, identity: dict[str, Any]) -> tuple[Estimator, Fit]:
        earlier = replace(self, is_slepian=True)
        if "window" in identity or not fit.notes or "tapers" not in identity:
            return self, fit
        warn(
            "The checkpoint was begun with Slepian tapers, and is finished with them. A drift or "
            "mains hum can leak through those. For the present ones, give another checkpoint path."
        )
        series = [earlier._bands(source, [band], 0)[0] for source, band in fit.notes]
        return earlier, fit._replace(problem=earlier.estimate(series), series=tuple(series))

    @property
    def edge(self) -> int:
        """The steps from 0 and from the Nyquist frequency within which the bias term fails."""
        return (self.tapers + 2) // 2

    @property
    def segment(self) -> int:
        return self.tapers

    def tuned(
        self, sfreq: float, resolution: Any, bands: Bands | None, times: Sequence[np.ndarray]
    ) -> Self:
        edges = (np.flatnonzero(np.r_[True, np.diff(rows) != 1, True]) for rows in times)
        unbroken = [int(np.diff(rows).max()) for rows in edges]
        length = min(max(round(sfreq), _SHORTEST_SEGMENT), *unbroken)
        if resolution is not None:
            length = round(sfreq / real("resolution", resolution, 1e-12))
        if length > min(unbroken):
            raise ValueError(
                f"Dataset {numbered(int(np.argmin(unbroken)))} has no {length:,} unbroken samples, "
                f"which a segment needs. Raise {keyword('resolution')}, for shorter ones."
            )
        cycles = np.arange(self.edge, length // 2 - self.edge + 1) / length
        if not len(cycles):
            raise ValueError(
                f"Segments of {length} samples have no frequency far enough from 0 and from the "
                f"Nyquist frequency. Lower {keyword('resolution')} or {keyword('tapers')}."
            )
        if bands is None:
            return self._with(cycles[:, None], length=length)
        places = within(bands, cycles * sfreq, f", or lower {keyword('resolution')}")
        return self._with((cycles[rows] for rows in places), length=length)

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        kind = "Slepian tapers" if self.is_slepian else "orthogonal Hann-windowed cosine tapers"
        source = f"cross-spectra with {self.tapers} {kind} on segments of {self.length:,} samples"
        return Step(self._estimated(source, True), ("Thomson, 1982", "Faes et al., 2022"))

    def _coefficients(self, rows: np.ndarray, starts: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return them by variable, by segment and taper, and by frequency."""
        tapers = (slepians if self.is_slepian else hann_cosines)(self.length, self.tapers)
        out = np.empty((len(rows), len(starts) * self.tapers, len(bins)), np.complex128)
        for row, coefficients in zip(rows, out, strict=True):
            segments = row[starts[:, None] + np.arange(self.length)]
            segments -= segments.mean(1, keepdims=True)
            coefficients[:] = np.fft.rfft(segments[:, None] * tapers)[..., bins].reshape(
                len(coefficients), -1
            )
        return out

    def _bands(self, source: Series, bands: Sequence[np.ndarray], dataset: int) -> list[Series]:
        assert source.times is not None
        starts = window_starts(source.times, self.length, self.length)
        bins = np.rint(np.concatenate(bands) * self.length).astype(int)
        size = (
            16 * len(source.values) * len(bins) * (len(starts) * self.tapers + len(source.values))
        )
        require_memory(2 * size, "The spectra", f"Name fewer or narrower {keyword('bands')}.")
        ends = np.cumsum(list(map(len, bands)))[:-1]

        def by_band(rows: np.ndarray) -> list[np.ndarray]:
            parts = np.split(self._coefficients(rows, starts, bins), ends, axis=2)
            return list(map(np.ascontiguousarray, parts))

        firsts = np.repeat(starts, self.tapers)
        runs = (np.flatnonzero(np.isin(firsts, rows)) for rows in source.nuisance.runs)
        nuisance = Nuisance(tuple(rows for rows in runs if len(rows)))
        relations: list[dependence.Relation | None] = [None] * len(bands)
        if (relation := source.relation) is not None:
            relations = [
                relation._replace(sources=sources) for sources in by_band(relation.sources)
            ]
        parts = zip(by_band(source.values), by_band(source.covariates), relations, strict=True)
        return [
            Series(values, covariates, nuisance, band_relation, source.times[firsts], self.tapers)
            for values, covariates, band_relation in parts
        ]


@dataclass(frozen=True)
class Autoregression(Spectral):
    """Spectra from an autoregressive model, which all bands of a source share."""

    lags: int = 1

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        source = f"the cross-spectra of a vector autoregression of order {self.lags}"
        return Step(self._estimated(source, False), ("Faes et al., 2022",))

    def tuned(
        self, sfreq: float, resolution: Any, bands: Bands | None, times: Sequence[np.ndarray]
    ) -> Self:
        """A band is cut into equal pieces, and each is represented by its middle."""
        step = sfreq / _MODEL_STEPS if resolution is None else real("resolution", resolution, 1e-12)
        integer("The number of frequencies", int(sfreq / 2 / step), 1, MAX_DATASETS)
        if bands is None:
            return self._with(step * np.arange(int(sfreq / 2 / step + 1e-9) + 1)[:, None] / sfreq)
        counts = [max(1, int(np.ceil((high - low) / step - 1e-9))) for low, high in bands.values()]
        return self._with(
            (low + (high - low) * (np.arange(count) + 0.5) / count) / sfreq
            for (low, high), count in zip(bands.values(), counts, strict=True)
        )

    def highest_order(self, samples: int) -> None:
        return None

    def _bands(self, source: Series, bands: Sequence[np.ndarray], dataset: int) -> list[Series]:
        return [source._replace(frequencies=band) for band in bands]

    def _model(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """Return the (lags, N, N) coefficients by least squares, and the residuals' covariance."""
        assert series.times is not None
        rows, lags = np.vstack([series.values, series.covariates]), self.lags
        present, N = lags + window_starts(series.times, lags + 1, 1), len(rows)
        if len(present) <= (lags + 1) * N:
            raise ValueError(
                f"A dataset has {len(present):,} samples with {lags} unbroken ones before them, "
                f"too few to fit {lags} lags of {N} variables. Lower {keyword('lags')}, or take "
                "fewer variables."
            )
        require_memory(24 * len(present) * lags * N, "The model", f"Lower {keyword('lags')}.")
        past = np.vstack([rows[:, present - lag] for lag in range(1, lags + 1)]).T
        weights = np.linalg.lstsq(past, rows[:, present].T, rcond=1e-10)[0]
        residuals = rows[:, present] - (past @ weights).T
        return weights.reshape(lags, N, N).swapaxes(1, 2), np.atleast_2d(np.cov(residuals))

    def estimate(self, series: Iterable[Series]) -> Problem:
        parts, fitted = [], None
        for dataset in series:
            assert dataset.frequencies is not None
            if dataset.values is not fitted:
                fitted, (weights, noise) = dataset.values, self._model(dataset)
            phases = np.exp(
                -2j * np.pi * np.outer(dataset.frequencies, np.arange(1, self.lags + 1))
            )
            transfer = np.linalg.inv(np.eye(len(noise)) - np.tensordot(phases, weights, 1))
            parts.append(given_last(transfer @ noise @ adjoint(transfer), len(dataset.values)))
        matrices = np.concatenate(parts)
        return Averaged.of(self._problem(matrices, [None] * len(matrices)), list(map(len, parts)))

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rearrangement]], original: Problem
    ) -> Problem:
        copied: dict[tuple[int, int], np.ndarray] = {}
        for series, how in copies:
            if (key := (id(series.values), id(how))) not in copied:
                copied[key] = rearranged(series, how)
        return self.estimate(o._replace(values=copied[id(o.values), id(how)]) for o, how in copies)

    def of_resamples(self, copies: Iterable[Series]) -> Problem:
        raise ValueError(
            f"An autoregression cannot be fitted to resampled rows. Leave {keyword('lags')} out of "
            f"{function('spectra')}."
        )

    def caution(self, fit: Fit, lengths: Sequence[int], order: int) -> None:
        """Each pair of columns has 2 lags + 1 parameters, each of which fits some noise."""
        if (bias := order * (order - 1) * (2 * self.lags + 1) / (4 * min(lengths))) > _NOTABLE_BIAS:
            warn(
                f"An autoregression has no bias term. With {min(lengths):,} samples and "
                f"{self.lags} lags, chance alone adds about {bias:.2g} nats to the TC of {order} "
                f"columns. Compare only recordings of one length, or leave out {keyword('lags')} "
                "for multitaper spectra, which are corrected.",
                "autoregression",
            )
