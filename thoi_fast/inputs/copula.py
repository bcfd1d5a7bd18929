"""The Gaussian copula: each variable's ranks, mapped to normal quantiles."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from thoi_fast.support.tensors import default_threads

_BLOCK_VALUES, _VALUES_ON_ONE_THREAD = 2**15, 2**18
_PRODUCTS_ON_ONE_THREAD, _PRODUCTS_WITHOUT_BLAS = 2**17, 2**22
_CENTRED_VALUES = 2**20
_FEW_LEVELS = 8
_ALL_BUT_THE_SIGN = 2**63 - 1


@lru_cache(maxsize=2)
def _quantiles(samples: int) -> np.ndarray:
    """The normal score of the ranks 1, 1.5, 2, ... T."""
    return ndtri((np.arange(2 * samples - 1) / 2 + 1) / (samples + 1))


def _sorted(values: np.ndarray, stable: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's flat positions in rising order of value, and those values.

    NumPy sorts values several times faster than positions, so each value becomes an integer that
    rises with it, and carries the position in its last bits. That can only swap values that agree
    in all the other bits, which is then put right.
    """
    samples = values.shape[1]
    if stable:
        order = np.argsort(values, axis=1, kind="stable")
    else:
        last_bits = (1 << samples.bit_length()) - 1
        bits = values.astype(np.float64, copy=False).view(np.int64)
        order = ((bits >> 63) & _ALL_BUT_THE_SIGN) ^ bits
        order &= ~last_bits
        order |= np.arange(samples)
        order.sort(axis=1)
        order &= last_bits
    order += np.arange(0, values.size, samples)[:, None]
    ordered = values.take(order)
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(1)):
        mended = np.argsort(ordered[row], kind="stable")
        order[row], ordered[row] = order[row, mended], ordered[row, mended]
    return order, ordered


def _transform(values: np.ndarray, ties: str, out: np.ndarray, coarse: np.ndarray) -> None:
    """Fill `out` for a block of variables in rows, and mark those with few distinct values."""
    values = np.ascontiguousarray(values)
    samples = values.shape[1]
    quantiles = _quantiles(samples)
    order, ordered = _sorted(values, stable=ties == "ordinal")
    is_new = np.ones(values.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_new[:, 1:])
    scores = quantiles[::2]
    if not is_new.all():
        starts = np.flatnonzero(is_new)
        lengths = np.diff(starts, append=values.size)
        levels = is_new.sum(1)
        commonest = np.maximum.reduceat(lengths, np.cumsum(levels) - levels)
        coarse[:] = ((levels < _FEW_LEVELS) & (2 * levels <= samples)) | (2 * commonest > samples)
        if ties == "average":
            shared = quantiles[2 * (starts % samples) + lengths - 1]
            scores = np.repeat(shared, lengths).reshape(values.shape)
    out.reshape(-1)[order] = scores


def copula_scores(table: np.ndarray, ties: str) -> tuple[np.ndarray, np.ndarray]:
    """The (N, T) scores of a (T, N) table, and which variables are too discrete for the model."""
    samples, variables = table.shape
    scores, coarse = np.empty((variables, samples)), np.zeros(variables, bool)
    step = max(1, _BLOCK_VALUES // samples)

    def run(first: int) -> None:
        rows = slice(first, first + step)
        _transform(table.T[rows], ties, scores[rows], coarse[rows])

    if variables <= step or table.size <= _VALUES_ON_ONE_THREAD:
        for first in range(0, variables, step):
            run(first)
    else:
        _quantiles(samples)
        pool = ThreadPoolExecutor(default_threads())
        try:
            list(pool.map(run, range(0, variables, step)))
        finally:
            pool.shutdown(cancel_futures=True)
    return scores, coarse


def products(rows: np.ndarray) -> np.ndarray:
    """Of each row with each. BLAS threads spin for a while after a call and would take a core from
    the kernels, so BLAS gets only what is too small to wake them, or large enough to need them."""
    if _PRODUCTS_ON_ONE_THREAD < rows.size * len(rows) <= _PRODUCTS_WITHOUT_BLAS:
        return np.einsum("it,jt->ij", rows, rows)
    return rows @ rows.T


def covariance(series: np.ndarray) -> np.ndarray:
    """The sample covariance of (N, T) series, centred a block at a time."""
    variables, samples = series.shape
    mean, total = series.mean(1, keepdims=True), np.zeros((variables, variables))
    step = max(1024, _CENTRED_VALUES // variables)
    for first in range(0, samples, step):
        total += products(series[:, first : first + step] - mean)
    total /= samples - 1
    return total
