"""The Gaussian copula: each variable's ranks, mapped to normal quantiles."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from thoi_fast.support.tensors import default_threads

_BLOCK_VALUES = 2**17
_PRODUCTS_ON_ONE_THREAD, _PRODUCTS_WITHOUT_BLAS = 2**17, 2**22
_FEW_LEVELS = 8


@lru_cache(maxsize=2)
def _quantiles(samples: int) -> np.ndarray:
    """The normal score of the ranks 1, 1.5, 2, ... T."""
    return ndtri((np.arange(2 * samples - 1) / 2 + 1) / (samples + 1))


def _transform(values: np.ndarray, ties: str, out: np.ndarray, coarse: np.ndarray) -> None:
    """Fill `out` for a block of variables in rows, and mark those with few distinct values."""
    values = np.ascontiguousarray(values)
    samples = values.shape[1]
    quantiles = _quantiles(samples)
    order = np.argsort(values, axis=1, kind="stable" if ties == "ordinal" else None)
    order += np.arange(0, values.size, samples)[:, None]
    ordered = values.reshape(-1)[order]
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

    if variables <= step:
        run(0)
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
    step = max(1024, 8 * _BLOCK_VALUES // variables)
    for first in range(0, samples, step):
        total += products(series[:, first : first + step] - mean)
    total /= samples - 1
    return total
