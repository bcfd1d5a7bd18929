"""Problems from a dataset's own samples, rearranged: for surrogates, the bootstrap and lags."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.contract import Problem, Series
from thoi_fast.inputs.datasets import Datasets, estimator_of, problem_of, series_of
from thoi_fast.support.wording import keyword, numbered


def rotated(data: Datasets, shifts: np.ndarray) -> Problem:
    """Return a copy of the one dataset for each row of shifts. The covariates stay in place."""
    (series,) = series_of(data, "A surrogate")
    N, T = series.values.shape
    windows = np.lib.stride_tricks.sliding_window_view(np.tile(series.values, 2), T, axis=1)
    copies = (series._replace(values=windows[np.arange(N), row]) for row in shifts)
    return estimator_of(data).of_surrogates(copies, problem_of(data))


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
        parts.append(Series(values, series.covariates[:, present]))
    return estimator.estimate(parts)
