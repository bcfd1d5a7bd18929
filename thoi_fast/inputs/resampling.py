"""Problems from a dataset's own samples, rearranged: for surrogates, the bootstrap and lags."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thoi_fast.estimators.contract import Fit, Problem, Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.inputs.datasets import Datasets, estimator_of, problem_of, series_of
from thoi_fast.support.wording import keyword, numbered


def _runs_of(series: Series) -> tuple[np.ndarray, ...]:
    return series.nuisance.runs or (np.arange(series.values.shape[1]),)


def rotated(data: Datasets, count: int, random: np.random.Generator) -> Problem:
    """Return so many copies of the one dataset, with each variable rotated within each run.

    The covariates stay in place.
    """
    (series,) = series_of(data, "A surrogate")
    runs = _runs_of(series)
    shifts = np.stack([random.integers(len(rows), size=(count, data.N)) for rows in runs], axis=1)
    windows: list[np.ndarray] = []  # of each run; every rotation is given the same values

    def rotate(shifts: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not windows:
            twice = (np.tile(values.take(rows, axis=1), 2) for rows in runs)
            windows.extend(sliding_window_view(own, own.shape[1] // 2, axis=1) for own in twice)
        parts = [own[np.arange(data.N), by] for own, by in zip(windows, shifts, strict=True)]
        return (
            parts[0] if len(parts) == 1 else np.hstack(parts)[:, np.argsort(np.concatenate(runs))]
        )

    rotations = (partial(rotate, own) for own in shifts)
    return estimator_of(data).of_surrogates(series, rotations, problem_of(data))


def resampled_rows(
    data: Datasets, dataset: int, block: int, random: np.random.Generator
) -> np.ndarray:
    """Draw circular blocks of rows within each run, until the run has its length again."""
    drawn = []
    for rows in _runs_of(series_of(data, "The bootstrap")[dataset]):
        starts = random.integers(T := len(rows), size=(-(-T // block), 1))
        drawn.append(rows[(starts + np.arange(block)).ravel()[:T] % T])
    return np.concatenate(drawn)


def of_rows(
    data: Datasets, dataset: int, variables: np.ndarray, draws: Sequence[np.ndarray]
) -> Problem:
    """Return a copy of these variables of one dataset for each draw of rows."""
    series = series_of(data, "The bootstrap")[dataset]
    values = series.values[variables]
    copies = (Series(values[:, rows], series.covariates[:, rows]) for rows in draws)
    return estimator_of(data).of_resamples(copies)


def lagged(data: Datasets, variables: Sequence[int], lags: Sequence[int], widest: int) -> Problem:
    """Return the problem of these variables, each so many samples back.

    It takes only the samples whose whole past is there. `widest` is the most of the variables that
    will be used together.
    """
    estimator, longest, parts = estimator_of(data), max(lags), []
    for dataset, (series, times) in enumerate(
        zip(series_of(data, "A lag"), data._times or (), strict=True)
    ):
        present = longest + np.flatnonzero(times[longest:] - times[:-longest] == longest)
        limit = estimator.highest_order(len(present) - max(data._fit.spent, default=0))
        if len(present) < 2 or (limit is not None and limit < widest):
            raise ValueError(
                f"Dataset {numbered(dataset)} has {len(present):,} samples with {longest} unbroken "
                f"ones before them, too few for {widest} lagged variables. Lower {keyword('lags')} "
                f"or {keyword('max_order')}."
            )
        values = series.values[np.array(variables)[:, None], present - np.array(lags)[:, None]]
        parts.append(Series(values, series.covariates[:, present], series.nuisance))
    return estimator.estimate(parts)


def halves_in_time(data: Datasets, random: np.random.Generator) -> tuple[Datasets, Datasets]:
    """Cut every run into two stretches, from a random point on and around its end."""
    each, point = series_of(data, "Splitting a dataset in time"), random.random()

    def half(series: Series, spent: int, index: int) -> Series:
        runs = (np.roll(rows, -int(point * len(rows))) for rows in _runs_of(series))
        rows = np.concatenate([np.array_split(own, 2)[index] for own in runs])
        return Series(
            series.values[:, rows], series.covariates[:, rows], Nuisance(earlier=spent // 2)
        )

    def datasets(index: int) -> Datasets:
        parts = [
            half(*own, index) for own in zip(each, data._fit.spent or [0] * data.D, strict=True)
        ]
        fit = Fit(
            estimator_of(data).of_parts(parts),
            None,
            spent=tuple(own.nuisance.spent for own in parts),
        )
        return replace(data, T=tuple(own.values.shape[1] for own in parts), _fit=fit, _times=None)

    return datasets(0), datasets(1)
