"""Quick looks at the autocorrelation of samples, and the warning that the bias ignores it."""

import math
from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.bias import bias_terms
from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.gaussian.spectrum import spectral_terms
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import numbered, preparing

_NOTABLE_SHIFT = 0.1  # nats of TC
_STANDARD_ERRORS = 5.0


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Longer vectors would wake the threads of BLAS."""
    return a.dot(b) if len(a) <= 10_000 else np.einsum("i,i", a, b)


def is_white(series: np.ndarray, covariance: np.ndarray) -> bool:
    """A quick test of (N, T) normal scores: are the first autocorrelations within chance?

    It looks at enough samples to see one that matters at order N. Uncentred series fail.
    """
    N, T = series.shape
    length = min(T, max(512, T // 16, 500 * N * N // T))
    entries = covariance.ravel()
    # Correlated variables repeat each other's chance autocorrelation.
    error = math.sqrt(_dot(entries, entries) / length) / entries[:: N + 1].sum()
    return _has_faded(series[:, :length], 1, _STANDARD_ERRORS * error)


def _has_faded(rows: np.ndarray, lag: int, level: float) -> bool:
    """Tell whether the pooled autocorrelation is below a level at this lag and the next two. One is
    not enough, since a rhythm has none a quarter of a period on."""
    values = rows.ravel()
    limit = level * _dot(values, values)
    return all(abs(_dot(values[at:], values[:-at])) <= limit for at in range(lag, lag + 3))


def autocorrelation(rows: np.ndarray, lag: int) -> float:
    """Return the pooled autocorrelation of centred rows at one lag."""
    values = rows.ravel()
    return _dot(values[lag:], values[:-lag]) / _dot(values, values)


def _redundancy_factor(rows: np.ndarray) -> float:
    """Estimate how many samples carry as much as one independent sample. It errs on the high side,
    and costs far less than the spectrum."""
    parts = np.fft.rfft(rows[:: -(-len(rows) // 3)]).view(np.float64)[:, 2:]
    periodogram = np.einsum("ij,ij->j", parts, parts)
    return len(periodogram) * (periodogram @ periodogram) / max(periodogram.sum() ** 2, 1e-300)


def warn_if_autocorrelated(
    excerpts: dict[int, np.ndarray], lengths: Sequence[int], order: int
) -> None:
    """Warn if it adds notably to TC at this order, in the dataset where it adds most."""
    if not excerpts or order < 2:
        return
    # To first order each pair of variables adds the sum of the squared autocorrelations over 2T.
    # The lags below `lag` and those above it then add half the notable shift each, at most.
    pairs, guesses = order * (order - 1) / 2, {}
    for dataset, rows in excerpts.items():
        T = lengths[dataset]
        lag = min(int(_NOTABLE_SHIFT / 2 * T / pairs), rows.shape[1] // 8)
        if lag < 2 or not _has_faded(rows, lag, (_NOTABLE_SHIFT / pairs) ** 0.5):
            guesses[dataset] = pairs * (_redundancy_factor(rows) - 1) / (2 * T - order)
    if max(guesses.values(), default=0) < _NOTABLE_SHIFT / 4:
        return
    dataset = max(guesses, key=guesses.__getitem__)
    if order >= (T := lengths[dataset]):
        return
    terms = spectral_terms([Series(excerpts[dataset], np.empty((0, T)))], order)[0]
    if (shift := bias_terms(T, order)[order, 0] - terms[order, 0]) > _NOTABLE_SHIFT:
        where = f" in dataset {numbered(dataset)}" if len(lengths) > 1 else ""
        remedy = preparing(bias="spectrum")
        warn(
            f"The samples are autocorrelated. At order {order} that alone adds about {shift:.2g} "
            f"nats to TC{where}, and can pass for synergy. Pass {remedy} to correct it.",
            "autocorrelation",
        )
