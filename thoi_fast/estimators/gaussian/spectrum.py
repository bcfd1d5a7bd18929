"""The power spectrum that a dataset's variables share, which sets the bias of its entropies.

docs/methods.md gives the reasons for each step. A spectrum here is the power at all T Fourier
frequencies, in the order of `numpy.fft.fft`.
"""

import math

import numpy as np
from numpy import fft
from numpy.linalg import solve

from thoi_fast.support import extension
from thoi_fast.support.blas import products

_MOST_ROWS, _FEWEST_ROWS, _VALUES = 128, 16, 2**21  # of an excerpt
_LONGEST_MODELLED = 2048  # samples
_LONGEST_MODEL = 64  # lags
_PENALTY = 4.0  # twice the log-likelihood that a further coefficient must gain
_STANDARD_ERRORS = 5.0
_FREQUENCIES = 8192  # at least so many are evaluated, so that a narrow peak is not stepped over
_NARROW = 1 / 12  # of all frequencies
_AVERAGED = 200  # values of the periodogram behind each smoothed one
_BEYOND_CHANCE = 2.0  # times the largest eigenvalue of unrelated series
_UNLIKE = 2.5
_FILLINGS = 4
_STRONGEST = 768  # frequencies


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Longer vectors would wake the threads of BLAS."""
    return a.dot(b) if len(a) <= 10_000 else np.einsum("i,i", a, b)


def _row_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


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


def autocorrelation(rows: np.ndarray, lag: int) -> float:
    """Return the pooled autocorrelation of centred rows at one lag."""
    values = rows.ravel()
    return _dot(values[lag:], values[:-lag]) / _dot(values, values)


def excerpt(series: np.ndarray) -> np.ndarray:
    """Return evenly spread rows of (N, T) series, enough of them to show the spectrum."""
    N, T = series.shape
    return series[:: -(-N // min(max(_VALUES // T, _FEWEST_ROWS), _MOST_ROWS))]


def _standardised(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(1, keepdims=True)
    spread = np.sqrt(_row_dots(rows, rows) / rows.shape[1])
    return np.divide(rows, np.where(spread > 0, spread, 1)[:, None], out=rows)


def _periodograms(rows: np.ndarray, length: int | None = None) -> np.ndarray:
    """Return each row's power from frequency 0 to the Nyquist frequency, padded to this length."""
    coefficients = fft.rfft(rows, length)
    return coefficients.real**2 + coefficients.imag**2


def _mirrored(half: np.ndarray, length: int) -> np.ndarray:
    """Return the power at all frequencies, from that up to the Nyquist frequency."""
    return np.append(half, half[(length - 1) // 2 : 0 : -1])


def _differ(periodograms: np.ndarray, spectrum: np.ndarray) -> bool:
    """Tell whether any of these series clearly has another spectrum than this one.

    With the same, the ratios of the two are exponentially distributed, with a mean square of 2.
    """
    spectrum = np.convolve(np.pad(spectrum[1:], 1, "edge"), np.ones(3), "valid")
    shares = periodograms[:, 1:] / periodograms[:, 1:].sum(1, keepdims=True)
    ratios = shares * spectrum.sum() / np.maximum(spectrum, 1e-12 * spectrum.max())
    return bool(np.square(ratios).mean(1).max() > 2 * _UNLIKE)


def _levelled(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the principal components, with those beyond chance scaled down to the others' mean.

    A strong shared component is a single direction, whatever its variance, and must not speak for
    all unless it has their spectrum. Also return their pooled periodogram, and how many
    independent rows and independent samples they are worth.
    """
    count, T = rows.shape
    variances, vectors = np.linalg.eigh(products(rows))
    kept = variances > 1e-9 * variances[-1]
    variances, components = variances[kept], products(vectors[:, kept].T, rows.T)
    power = _periodograms(components)
    # Row i describes the i + 1 weakest components. Products of different components' power are
    # free of the periodogram's noise.
    sizes, totals = np.arange(1, len(power) + 1), variances.cumsum()
    crossed = 2 * np.append(0, _row_dots(power[1:], power[:-1].cumsum(0))).cumsum()
    scale = np.square(power.sum(1).cumsum()) - np.square(power.sum(1)).cumsum()
    samples = np.where(sizes > 1, 2 * scale / np.maximum(crossed, 1e-300), T).clip(2, T)
    chance = totals / sizes * (1 + np.sqrt(count / samples)) ** 2
    beyond = np.flatnonzero(
        (variances[1:] > _BEYOND_CHANCE * chance[:-1]) & (2 * sizes[:-1] >= len(sizes))
    )
    last = beyond[0] if len(beyond) else len(sizes) - 1
    levels = variances.copy()
    if len(beyond) and _differ(power[last + 1 :], power[: last + 1].sum(0)):
        levels[last + 1 :] = totals[last] / (last + 1)
    components *= np.sqrt(levels / variances)[:, None]
    pooled = np.einsum("i,ij->j", levels / variances, power)
    return components, pooled, levels.sum() ** 2 / (levels @ levels), samples[last]


def _whitening_filter(rows: np.ndarray, pooled: np.ndarray, independent_rows: float) -> np.ndarray:
    """Return Burg's model of all rows at once, at the order that pays for itself."""
    T, lags = rows.shape[1], min(_LONGEST_MODEL, rows.shape[1] // 4)
    circular, seam = fft.irfft(pooled, T)[: lags + 1], rows.T[lags - 1 - np.arange(2 * lags)]
    models = np.zeros((lags + 1, lags + 1))
    count = extension.load().burg_models(circular, products(seam), models)
    reflections, errors = models.diagonal()[1:count], T - np.arange(1, count)
    losses = np.cumsum(independent_rows * errors * np.log1p(-(reflections**2)) + _PENALTY)
    order = np.argmin(np.append(-2 * _PENALTY, losses))  # white noise has the benefit of the doubt
    return models[order, : order + 1]


def _modelled(rows: np.ndarray, pooled: np.ndarray, independent_rows: float) -> np.ndarray:
    """Return the spectrum of Burg's model, which keeps a filter's edges and white noise flat."""
    T = rows.shape[1]
    finer = -(-_FREQUENCIES // T) | 1
    gain = _periodograms(_whitening_filter(rows, pooled, independent_rows), T * finer)
    fine = np.roll(_mirrored(1 / np.maximum(gain, 1e-24), T * finer), finer // 2)
    return fine.reshape(T, finer).mean(1)


def _smoothed(pooled: np.ndarray, T: int, independent_rows: float, samples: float) -> np.ndarray:
    """Return the smoothed periodogram, which resolves bands that are too narrow for the model."""
    width = int(min(_AVERAGED / independent_rows, samples / 16)) | 1
    sums = np.convolve(np.pad(pooled[1:], width // 2, "symmetric"), np.ones(width), "valid")
    half = np.append(pooled[0], sums)
    return np.maximum(_mirrored(half, T), 1e-14 * half.max())


def _filled(rows: np.ndarray, basis: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Put back what noise of this spectrum would have had along the directions that were removed.

    This is the E step of expectation maximisation: the rows get their expected values there, and
    further rows carry the variance that remains.
    """
    count, T = rows.shape
    spectrum = spectrum * (np.square(rows).mean() / spectrum.mean())
    weighted = fft.irfft(fft.rfft(basis) / spectrum[: T // 2 + 1], T)
    precision = products(weighted, basis)
    expected = rows - products(solve(precision, products(weighted, rows)).T, basis.T)
    spread = solve(np.linalg.cholesky(precision), basis)
    return np.vstack([expected, math.sqrt(count) * spread])


def _without(spectrum: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the eigenvalues that noise of this spectrum has once these directions are removed.

    Hartley's cosine-plus-sine waves are real eigenvectors of the noise. The weakest of very many
    are left as they are.
    """
    T, order = len(spectrum), 1 + np.argsort(-spectrum[1:], kind="stable")
    strongest, rest = order[:_STRONGEST], order[_STRONGEST:]
    waves = np.array([fft.fft(row)[strongest] for row in basis])
    loadings = (waves.real - waves.imag) * np.sqrt(spectrum[strongest] / T)
    values = np.linalg.eigvalsh(np.diag(spectrum[strongest]) - products(loadings.T))
    values = np.sort(np.append(values, spectrum[rest]))[len(basis) :]
    return np.maximum(values, 1e-14 * values[-1])


def power(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the variance along each direction in time that is left to (N, T) series.

    The mean and the orthonormal rows of `basis` have been removed from them. Without such rows,
    these variances are the spectrum at the T - 1 frequencies other than zero.
    """
    T = series.shape[1]
    rows, pooled, independent_rows, samples = _levelled(_standardised(excerpt(series)))
    if T > _LONGEST_MODELLED or samples < _NARROW * T:
        is_flat = has_faded(rows, 1, _STANDARD_ERRORS / math.sqrt(independent_rows * T))
        is_flat &= samples > 0.9 * T
        spectrum = np.ones(T) if is_flat else _smoothed(pooled, T, independent_rows, samples)
    else:
        spectrum = _modelled(rows, pooled, independent_rows)
        for _ in range(_FILLINGS if len(basis) and np.ptp(spectrum) else 0):
            filled = _filled(rows, basis, spectrum)
            spectrum = _modelled(filled, _periodograms(filled).sum(0), independent_rows)
    if len(basis) and np.ptp(spectrum):
        return _without(spectrum, basis)
    return spectrum[1 + len(basis) :]


def redundancy_factor(rows: np.ndarray) -> float:
    """Estimate how many samples carry as much as one independent sample. It errs on the high side,
    and costs far less than `power`."""
    parts = np.fft.rfft(rows[:: -(-len(rows) // 3)]).view(np.float64)[:, 2:]
    periodogram = np.einsum("ij,ij->j", parts, parts)
    return len(periodogram) * (periodogram @ periodogram) / max(periodogram.sum() ** 2, 1e-300)
