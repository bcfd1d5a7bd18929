"""Cross-spectra of time series: by multitaper, or from a vector autoregression.

Each source gives a dataset for each band, which is an array of frequencies in cycles per sample.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.composed import Averaged
from thoi_fast.estimators.contract import Fit, Problem, Rotation, Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.estimators.spectral.hermitian import (
    Hermitian,
    adjoint,
    given_last,
    rearranged,
    relation_in,
)
from thoi_fast.support.limits import require_memory
from thoi_fast.support.methods import Step
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import function, keyword, numbered

_NOTABLE_BIAS = 0.1  # nats of TC


def window_starts(times: np.ndarray, length: int, step: int) -> np.ndarray:
    """Return the first rows of windows that lie within unbroken stretches of time."""
    edges = np.r_[0, np.flatnonzero(np.diff(times) != 1) + 1, len(times)].tolist()
    stretches = pairwise(edges)
    return np.concatenate([np.arange(first, end - length + 1, step) for first, end in stretches])


@dataclass(frozen=True)
class Spectral(Hermitian):
    @abstractmethod
    def _bands(self, source: Series, bands: Sequence[np.ndarray], dataset: int) -> list[Series]:
        """Return the series of each band of one source."""

    def fit_bands(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        times: Sequence[np.ndarray],
        names: tuple[str, ...],
        bands: Sequence[np.ndarray],
    ) -> Fit:
        N, series, relations = len(names), [], []
        for dataset, (table, nuisance) in enumerate(zip(tables, nuisances, strict=True)):
            rows = np.array(table.T, np.float64, order="C")
            rows /= np.abs(rows).max(1, keepdims=True).clip(1e-300)
            rows -= rows.mean(1, keepdims=True)
            relations.append(found := relation_in(table[:, :N], nuisance.spent))
            relation = found and dependence.Relation.of(table[:, :N], found)
            source = Series(rows[:N], rows[N:], Nuisance(nuisance.runs), relation, times[dataset])
            series += self._bands(source, bands, dataset)
        dependence.report(relations, names)
        spent = tuple(len(own.covariates) for own in series)
        return Fit(self.estimate(series), tuple(series), None, spent)


@dataclass(frozen=True)
class Multitaper(Spectral):
    """Its samples are the Fourier coefficients of tapered segments, which count as trials."""

    centres = False

    length: int = 0  # of a segment
    tapers: int = 3

    @property
    def edge(self) -> int:
        """The steps from 0 and from the Nyquist frequency within which the bias term fails."""
        return (self.tapers + 2) // 2

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        source = f"cross-spectra with {self.tapers} tapers on segments of {self.length:,} samples"
        return Step(self._estimated(source, True), ("Thomson, 1982", "Faes et al., 2022"))

    def _coefficients(self, rows: np.ndarray, starts: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return them by variable, by segment and taper, and by frequency."""
        from scipy.signal.windows import dpss

        tapers = dpss(self.length, (self.tapers + 1) / 2, self.tapers)
        out = np.empty((len(rows), len(starts) * self.tapers, len(bins)), np.complex128)
        for row, own in zip(rows, out, strict=True):
            segments = row[starts[:, None] + np.arange(self.length)]
            segments -= segments.mean(1, keepdims=True)
            own[:] = np.fft.rfft(segments[:, None] * tapers)[..., bins].reshape(len(own), -1)
        return out

    def _bands(self, source: Series, bands: Sequence[np.ndarray], dataset: int) -> list[Series]:
        assert source.times is not None
        starts = window_starts(source.times, self.length, self.length)
        if not len(starts):
            raise ValueError(
                f"Dataset {numbered(dataset)} has no {self.length:,} unbroken samples, which a "
                f"segment needs. Raise {keyword('resolution')}, for shorter ones."
            )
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
            relations = [relation._replace(sources=own) for own in by_band(relation.sources)]
        parts = zip(by_band(source.values), by_band(source.covariates), relations, strict=True)
        return [
            Series(values, covariates, nuisance, own, per_trial=self.tapers)
            for values, covariates, own in parts
        ]


@dataclass(frozen=True)
class Autoregression(Spectral):
    """Its samples stay times. The bands of a source share them, and with them the model."""

    lags: int = 1

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        source = f"the cross-spectra of a vector autoregression of order {self.lags}"
        return Step(self._estimated(source, False), ("Faes et al., 2022",))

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
        for own in series:
            assert own.frequencies is not None
            if own.values is not fitted:
                fitted, (weights, noise) = own.values, self._model(own)
            phases = np.exp(-2j * np.pi * np.outer(own.frequencies, np.arange(1, self.lags + 1)))
            transfer = np.linalg.inv(np.eye(len(noise)) - np.tensordot(phases, weights, 1))
            parts.append(given_last(transfer @ noise @ adjoint(transfer), len(own.values)))
        matrices = np.concatenate(parts)
        return Averaged.of(self._problem(matrices, [None] * len(matrices)), list(map(len, parts)))

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rotation]], original: Problem
    ) -> Problem:
        rotated: dict[tuple[int, int], np.ndarray] = {}
        for own, how in copies:
            if (key := (id(own.values), id(how))) not in rotated:
                rotated[key] = rearranged(own, how)
        return self.estimate(o._replace(values=rotated[id(o.values), id(how)]) for o, how in copies)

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
