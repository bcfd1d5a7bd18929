"""The bias terms of autocorrelated samples, from the power spectrum that the variables share.

docs/algorithms.md gives the reasons for each step, and csrc/bias takes them.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from thoi_fast.estimators.bias import chi_square_terms, given_terms
from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.support import extension
from thoi_fast.support.pool import on_spare_threads

_MOST_ROWS, _FEWEST_ROWS, _VALUES = 128, 16, 2**21  # of an excerpt
_MOST_REMOVED, _FEWEST_RUNS = 400, 8  # confounds of all runs together, and runs, to look at
_VALUES_IN_A_BATCH = 2**15  # with fewer, handing it to a thread costs more than it saves


def excerpt(series: np.ndarray) -> np.ndarray:
    """Return evenly spread rows of (N, T) series, enough of them to show the spectrum."""
    N, T = series.shape
    return series[:: -(-N // min(max(_VALUES // T, _FEWEST_ROWS), _MOST_ROWS))]


def _fourier(rows: np.ndarray) -> np.ndarray:
    """Return each row's coefficients from frequency 0 on, with real and imaginary parts in turn."""
    if not len(rows):  # a transform of nothing costs as much as a small one
        return np.empty((0, rows.shape[1] // 2 * 2 + 2))
    return np.fft.rfft(rows).view(np.float64)


def _some_runs(series: Series) -> tuple[Series, float]:
    """Return a few runs of a series that has very many confounds, and how many times more freedom
    the whole has. The cost of the bias terms rises with the square of the confounds."""
    nuisance, T = series.nuisance, series.values.shape[1]
    removed = sum(map(len, nuisance.bases))
    count = max(_FEWEST_RUNS, len(nuisance.runs) * _MOST_REMOVED // max(removed, 1))
    if count >= len(nuisance.runs):
        return series, 1.0
    chosen = np.linspace(0, len(nuisance.runs) - 1, count).astype(int)
    rows, bases = [nuisance.runs[r] for r in chosen], tuple(nuisance.bases[r] for r in chosen)
    ends = np.cumsum(list(map(len, rows)))
    runs = tuple(np.split(np.arange(ends[-1]), ends[:-1]))
    few = Nuisance(runs, bases, nuisance.earlier + len(series.covariates))
    values = series.values[:, np.concatenate(rows)]
    copies = (T - len(nuisance.runs) - removed) / (ends[-1] - count - sum(map(len, bases)))
    return Series(values, np.empty((0, ends[-1])), few), float(copies)


def _planned(series: Series, N: int) -> tuple[list[extension.Call], Callable[[], np.ndarray]]:
    """Return the calls that find a dataset's pivots, and what then makes its table of them."""
    series, copies = _some_runs(series)
    T, nuisance = series.values.shape[1], series.nuisance
    rows = np.ascontiguousarray(excerpt(series.values), np.float64)
    basis = np.ascontiguousarray(np.concatenate([nuisance.directions(T), series.covariates]))
    earlier, means = nuisance.earlier, max(len(nuisance.runs) - 1, 0)
    freedom = int((T - 1 - len(basis)) * copies)
    power, pivots = np.empty(T - 1), np.empty((min(N + earlier + means, freedom), 2))

    def terms() -> np.ndarray:
        # The series' own spectrum lacks what the runs' means took, unless it was found to be flat.
        unseen = earlier + (means if means and not np.ptp(power) else 0)
        return given_terms(chi_square_terms(pivots, N + unseen), unseen)

    both = {"power": power, "removed_fourier": _fourier(basis)}
    samples = {"series": rows, "series_fourier": _fourier(rows), "removed": basis}
    found = {"pivots": pivots, "copies": np.array(copies)}
    calls = [("shared_spectrum", both | samples), ("spectral_pivots", both | found)]
    return calls, terms


def _power(rows: np.ndarray) -> np.ndarray:
    """Return the spectrum that (N, T) series share, with a mean of 1."""
    calls = _planned(Series(rows, np.empty((0, rows.shape[1]))), 1)[0]
    extension.run(calls[:1])
    return (power := np.asarray(calls[0][1]["power"])) / power.mean()


def pooled_terms(series: Series, width: int) -> np.ndarray:
    """Return the table of trials that have `width` samples each.

    The principal components of a trial's times are unrelated. Each has its own variance, and its
    own spectrum across the trials. A confound or a covariate counts as one more variable.
    """
    N, rows = len(series.values), excerpt(series.values)
    trials = rows.reshape(len(rows), -1, width)
    trials = trials - trials.mean(1, keepdims=True)
    variances, axes = np.linalg.eigh(np.einsum("vti,vtj->ij", trials, trials))
    parts = np.moveaxis(trials @ axes, 2, 0)
    kept = np.flatnonzero(variances > 1e-12 * variances[-1])
    power = np.concatenate([variances[part] * _power(parts[part]) for part in kept])
    unseen = max(len(series.covariates) + series.nuisance.spent - (width - 1), 0)
    pivots = np.empty((min(N + unseen, len(power)), 2))
    arrays = {"power": power / power.mean(), "pivots": pivots}
    nothing = _fourier(np.empty((0, len(power) + 1)))
    extension.run([("spectral_pivots", arrays | {"removed_fourier": nothing})])
    return given_terms(chi_square_terms(pivots, N + unseen), min(unseen, len(pivots) - 1))[: N + 1]


def spectral_terms(datasets: Iterable[Series], variables: int) -> list[np.ndarray]:
    """Return each dataset's table. Spare threads work on some while the next ones are made."""
    tables = []

    def batches() -> Iterator[list[extension.Call]]:
        batch, values = [], 0
        for series in datasets:
            calls, terms = _planned(series, variables)
            batch += calls
            tables.append(terms)
            if (values := values + series.values.size) >= _VALUES_IN_A_BATCH:
                yield batch
                batch, values = [], 0
        extension.run(batch)  # the rest is too little to hand over

    on_spare_threads(extension.run, batches())
    return [terms() for terms in tables]
