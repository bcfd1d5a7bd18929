"""The power spectrum that a dataset's variables share, from a pooled autoregressive model.

A periodogram is too noisy where the variables are correlated, and smoothing it blurs the edges of
a filter's band. Burg's fit does neither, and finds white noise exactly flat.
"""

import math

import numpy as np

_ROWS, _LENGTH = 128, 2048  # of an excerpt
_LONGEST_MODEL = 64
_PENALTY = 4.0  # twice the log-likelihood that a further coefficient must gain
_STANDARD_ERRORS = 5.0
_FREQUENCIES = 8192  # at least so many are evaluated, so that a narrow peak is not stepped over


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
    return has_faded(series[:, :length], 1, _STANDARD_ERRORS * error)


def has_faded(rows: np.ndarray, lag: int, level: float) -> bool:
    """Tell whether the pooled autocorrelation is below a level at this lag and the next two. One is
    not enough, since a rhythm has none a quarter of a period on."""
    values = rows.ravel()
    limit = level * _dot(values, values)
    return all(abs(_dot(values[at:], values[:-at])) <= limit for at in range(lag, lag + 3))


def excerpt(series: np.ndarray) -> np.ndarray:
    """Stretches of (N, T) series, spread over the variables and over time."""
    N, T = series.shape
    if N <= _ROWS and T <= _LENGTH:
        return series
    length = min(T, _LENGTH)
    rows = min(_ROWS, N * -(-T // length))
    variables = np.arange(rows) % N if rows >= N else np.arange(rows) * N // rows
    starts = np.linspace(0, T - length, rows).astype(int)
    stretches = np.lib.stride_tricks.sliding_window_view(series, length, axis=1)[variables, starts]
    # Centred on the whole series, a stretch keeps the slow drift that sets it apart.
    whole = series[:, :: T // length]
    return (stretches - whole.mean(1)[variables, None]) / _spread(whole)[variables]


def _spread(rows: np.ndarray) -> np.ndarray:
    return np.where((spread := rows.std(1, keepdims=True)) > 0, spread, 1)


def _whitening_filter(rows: np.ndarray) -> np.ndarray:
    """Burg's recursion over all rows at once, stopped at the order that pays for itself."""
    forward = backward = rows
    products = np.einsum("it,jt->ij", forward, forward)
    independent_rows = products.trace() ** 2 / max(np.square(products).sum(), 1e-300)
    best = model = np.ones(1)
    loss, least_loss = 0.0, -2 * _PENALTY  # white noise has the benefit of the doubt
    for _ in range(min(_LONGEST_MODEL, rows.shape[1] // 4)):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.einsum("ij,ij", forward, forward) + np.einsum("ij,ij", backward, backward)
        reflection = -2 * np.einsum("ij,ij", forward, backward) / max(energy, 1e-300)
        if abs(reflection) >= 1:
            break
        forward, backward = forward + reflection * backward, backward + reflection * forward
        model = np.append(model, 0)
        model = model + reflection * model[::-1]
        loss += independent_rows * forward.shape[1] * math.log1p(-(reflection**2)) + _PENALTY
        if loss < least_loss:
            best, least_loss = model, loss
    return best


def power(rows: np.ndarray, samples: int) -> np.ndarray:
    """Return the spectrum of an excerpt, at the non-zero Fourier frequencies of so many samples."""
    if rows.shape[1] == samples:
        rows = (rows - rows.mean(1, keepdims=True)) / _spread(rows)
    finer = -(-_FREQUENCIES // samples) | 1
    gain = np.abs(np.fft.fft(_whitening_filter(rows), samples * finer))
    fine = np.roll(np.maximum(gain, 1e-12) ** -2, finer // 2)
    return fine.reshape(samples, finer).mean(1)[1:]


def redundancy_factor(rows: np.ndarray) -> float:
    """Estimate how many samples carry as much as one independent sample. It errs on the high side,
    and costs far less than `power`."""
    parts = np.fft.rfft(rows[:: -(-len(rows) // 3)]).view(np.float64)[:, 2:]
    periodogram = np.einsum("ij,ij->j", parts, parts)
    return len(periodogram) * (periodogram @ periodogram) / max(periodogram.sum() ** 2, 1e-300)
