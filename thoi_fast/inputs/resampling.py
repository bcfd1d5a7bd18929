"""Problems from the datasets' own samples, rearranged: for surrogates, the bootstrap and lags.

Samples are times or trials. The samples of one trial, and the columns of one block, stay together.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct

from thoi_fast.estimators.composed import in_blocks, members_of
from thoi_fast.estimators.contract import Fit, Problem, Rearrangement, Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.inputs.datasets import Datasets, estimator_of, series_of
from thoi_fast.inputs.drift import trials_drift
from thoi_fast.support.limits import spans
from thoi_fast.support.wording import keyword, numbered

_DRAWN_AT_ONCE = 16  # datasets of surrogates. What a seed gives depends on it


def _runs_of(series: Series) -> list[np.ndarray]:
    """Return the times of each run, or the numbers of its trials."""
    runs, each = series.nuisance.runs or (np.arange(series.values.shape[1]),), series.per_trial or 1
    firsts = (rows if each == 1 else rows[rows % each == 0] // each for rows in runs)
    return [run for run in firsts if len(run)]


def _samples_of(series: Series, units: np.ndarray) -> np.ndarray:
    """Return the rows of these times or trials, along the last axis."""
    each = series.per_trial or 1
    return (units[..., None] * each + np.arange(each)).reshape(*units.shape[:-1], -1)


def _widths(data: Datasets, variables: Sequence[int]) -> tuple[list[int], list[int]]:
    """Return the columns of these variables, and how many each has."""
    widths = data._widths or (1,) * data.N
    return members_of(widths, variables), [widths[variable] for variable in variables]


def _shifts(
    series: Series, variables: np.ndarray, count: int, random: np.random.Generator
) -> list[Rearrangement]:
    """Draw rotations in time within each run. `variables` has the one that each column is of."""
    runs, columns = _runs_of(series), np.arange(len(variables))
    shifts = np.stack([random.integers(len(r), size=(count, variables[-1] + 1)) for r in runs], 1)
    windows: dict[int, list[np.ndarray]] = {}  # of the array that was last rotated

    def rotation(amounts: np.ndarray) -> Rearrangement:
        def rotate(values: np.ndarray) -> np.ndarray:
            if (views := windows.get(id(values))) is None:
                twice = (np.tile(values.take(rows, axis=1), 2) for rows in runs)
                views = [sliding_window_view(part, part.shape[1] // 2, axis=1) for part in twice]
                windows.clear()
                windows[id(values)] = views
            parts = [view[columns, by] for view, by in zip(views, amounts, strict=True)]
            return (
                parts[0] if len(runs) == 1 else np.hstack(parts)[:, np.concatenate(runs).argsort()]
            )

        return rotate

    return [rotation(amounts[:, variables]) for amounts in shifts]


def _of_trials(
    series: Series, variables: np.ndarray, count: int, random: np.random.Generator, rotates: bool
) -> list[Rearrangement]:
    """Draw shuffles of the trials within each run, or rotations of them."""
    runs, T = _runs_of(series), series.values.shape[1]

    def draw() -> Rearrangement:
        trials = np.empty((variables[-1] + 1, T // series.per_trial), np.intp)
        for run in runs:
            if rotates:
                shifts = random.integers(len(run), size=(len(trials), 1))
                trials[:, run] = run[(shifts + np.arange(len(run))) % len(run)]
            else:
                trials[:, run] = random.permuted(np.tile(run, (len(trials), 1)), axis=1)
        places = _samples_of(series, trials)[variables] + T * np.arange(len(variables))[:, None]
        return lambda values: values.reshape(-1, *values.shape[2:]).take(places, axis=0)

    return [draw() for _ in range(count)]


def _cosine_signs(
    series: Series, variables: np.ndarray, count: int, random: np.random.Generator
) -> list[Rearrangement]:
    """Draw a sign for each term of each variable's cosine series along the trials of a run.

    A rotation joins the last trial to the first, and that jump hides a part of a slow drift. The
    cosine series has no such seam, so that a copy drifts exactly as much as the data.
    """
    runs, trials = _runs_of(series), series.values.shape[1] // series.per_trial

    def draw() -> Rearrangement:
        signs = 1 - 2 * random.integers(2, size=(variables[-1] + 1, trials, 1))[variables]
        signs[:, [run[0] for run in runs]] = 1

        def flip(values: np.ndarray) -> np.ndarray:
            flipped = values.reshape(len(values), trials, -1).astype(np.float64)
            for run in runs:
                flipped[:, run] = idct(dct(flipped[:, run], axis=1) * signs[:, run], axis=1)
            return flipped.reshape(values.shape)

        return flip

    return [draw() for _ in range(count)]


class Surrogates:
    """Copies of the datasets whose variables are independent. The covariates stay in place.

    Datasets with the same runs are rearranged alike, so that what a variable has in common between
    two times or frequencies is kept. Times are rotated. Trials are shuffled, which leaves more
    different surrogates, unless they drift: then the drift is kept. `method` says which it was.
    """

    def __init__(self, data: Datasets) -> None:
        self._data, self._series = data, list(series_of(data, "A surrogate"))
        self._variables = np.repeat(np.arange(data.N), data._widths or 1)
        self.step = max(1, _DRAWN_AT_ONCE // data.D)
        self._draw: Callable[..., list[Rearrangement]]
        drift = ", since successive trials were alike"
        if not self._series[0].per_trial:
            self._draw = _shifts
            self.method = "rotated in time by its own random amount, within each run"
        elif not trials_drift(self._series):
            self._draw = partial(_of_trials, rotates=False)
            self.method = "given its own random order of the trials or segments"
        elif estimator_of(data).reads_covariance:
            self._draw = _cosine_signs
            self.method = f"given random signs in its cosine series along the trials{drift}"
        else:
            self._draw = partial(_of_trials, rotates=True)
            self.method = f"rotated along the trials by its own random amount{drift}"
        self._layouts = [
            (series.per_trial, *(rows.tobytes() for rows in _runs_of(series)))
            for series in self._series
        ]

    def _copies(
        self, count: int, random: np.random.Generator
    ) -> list[tuple[Series, Rearrangement]]:
        pairs = list(zip(self._series, self._layouts, strict=True))
        drawn = {
            layout: self._draw(series, self._variables, count, random)
            for layout, series in {layout: series for series, layout in pairs}.items()
        }
        return [(series, drawn[layout][copy]) for copy in range(count) for series, layout in pairs]

    def draw(self, count: int, random: np.random.Generator) -> Problem:
        """Return all datasets of the first surrogate, then those of the second, and so on.

        A seed gives the same surrogates however many multiples of `step` are drawn at a time.
        """
        sizes = [size for _, size in spans(0, count, self.step)]
        copies = [copy for size in sizes for copy in self._copies(size, random)]
        problem = estimator_of(self._data).of_surrogates(copies, self._data._fit.problem)
        return in_blocks(problem, self._data._widths)


def resampled_rows(series: Series, block: int, random: np.random.Generator) -> np.ndarray:
    """Draw circular blocks of times or trials within each run, until it has its length again."""
    drawn = []
    for rows in _runs_of(series):
        starts = random.integers(T := len(rows), size=(-(-T // block), 1))
        drawn.append(rows[(starts + np.arange(block)).ravel()[:T] % T])
    return _samples_of(series, np.concatenate(drawn))


def of_rows(
    data: Datasets, series: Series, variables: Sequence[int], draws: Sequence[np.ndarray]
) -> Problem:
    """Return a copy of these variables of one dataset for each draw of rows."""
    columns, widths = _widths(data, variables)
    chosen = series._replace(values=series.values[columns])
    return in_blocks(estimator_of(data).of_resamples(map(chosen.at, draws)), widths)


def _in_time(series: Series, columns: np.ndarray, lags: np.ndarray) -> Series:
    assert series.times is not None
    longest = lags.max()
    present = longest + np.flatnonzero(series.times[longest:] - series.times[:-longest] == longest)
    values = series.values[columns[:, None], present - lags[:, None]]
    return Series(values, series.covariates[:, present], series.nuisance)


def _in_trials(series: Series, columns: np.ndarray, lags: np.ndarray) -> Series | None:
    steps = [series]
    while len(steps) <= lags.max():
        if (before := steps[-1].before) is None:
            return None
        steps.append(before.series)
    values = [steps[lag].values[column] for column, lag in zip(columns, lags, strict=True)]
    return Series(np.array(values), series.covariates, series.nuisance)


def lagged(
    data: Datasets, variables: Sequence[int], lags: Sequence[int], widest: int
) -> tuple[Problem, list[int]]:
    """Return the problem of these variables, each so many steps back, and the datasets that it has.

    It takes only the times whose whole past is there. `widest` is the most of the variables that
    will be used together.
    """
    estimator, parts, (columns, widths) = estimator_of(data), {}, _widths(data, variables)
    places, needed = (np.array(columns), np.repeat(lags, widths)), sum(sorted(widths)[-widest:])
    for dataset, series in enumerate(series_of(data, "A lag")):
        if series.values.ndim > 2 or series.frequencies is not None:
            raise ValueError("Spectra have no time to lag. Pass the time series themselves.")
        if (drawn := (_in_trials if series.per_trial else _in_time)(series, *places)) is None:
            continue
        count = drawn.values.shape[1]
        limit = estimator.highest_order(count - max(data._fit.spent, default=0))
        if count < 2 or (limit is not None and limit < needed):
            raise ValueError(
                f"Dataset {numbered(dataset)} has {count:,} samples with {max(lags)} unbroken "
                f"ones before them, too few for {needed} lagged variables. Lower {keyword('lags')} "
                f"or {keyword('max_order')}."
            )
        parts[dataset] = drawn
    if not parts:
        raise ValueError(f"No time has {max(lags)} others before it. Lower {keyword('lags')}.")
    return in_blocks(estimator.estimate(list(parts.values())), widths), list(parts)


def halves_in_time(data: Datasets, random: np.random.Generator) -> tuple[Datasets, Datasets]:
    """Cut every run into two stretches, from a random point on and around its end.

    Windows that overlap are all cut at the same rows of their recording, so that no sample is in
    both halves.
    """
    each, point = list(series_of(data, "Splitting a dataset in time")), random.random()
    cut = data._cut
    starts = cut.places if cut is not None and cut.has_overlap else np.zeros(data.D, np.int64)

    def half(series: Series, spent: int, start: int, index: int) -> Series:
        runs = (np.roll(rows, start - int(point * len(rows))) for rows in _runs_of(series))
        units = np.concatenate([np.array_split(run, 2)[index] for run in runs])
        return series.at(_samples_of(series, units))._replace(nuisance=Nuisance(earlier=spent // 2))

    def datasets(index: int) -> Datasets:
        known = zip(each, data._fit.spent or [0] * data.D, starts.tolist(), strict=True)
        parts = [half(*dataset, index) for dataset in known]
        spent = tuple(part.nuisance.spent for part in parts)
        fit = Fit(estimator_of(data).of_parts(parts), None, spent=spent)
        return replace(data, T=tuple(part.values.shape[1] for part in parts), _fit=fit)

    return datasets(0), datasets(1)
