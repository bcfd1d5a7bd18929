"""The Gaussian copula: each variable's ranks, mapped to normal quantiles."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from thoi_fast.support.blas import products
from thoi_fast.support.tensors import default_threads

_VALUES_ON_ONE_THREAD = 2**18
# Values in a block. Small ones reuse their memory, but would keep threads waiting for the GIL.
_SMALL_BLOCK, _SHARED_BLOCK = 2**14, 2**16
_CENTRED_VALUES = 2**20
_FEW_LEVELS = 8
_ALL_BUT_THE_SIGN = 2**63 - 1


@lru_cache(maxsize=2)
def _quantiles(samples: int) -> np.ndarray:
    """The normal score of the ranks 1, 1.5, 2, ... T."""
    return ndtri((np.arange(2 * samples - 1) / 2 + 1) / (samples + 1))


def _rough_order(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each row's flat positions in rising order of value, and whether that is sure and tie-free.

    NumPy sorts values several times faster than positions, so each value becomes an integer that
    rises with it, and carries its position in the last bits. Values that agree in all the other
    bits stay in order of appearance.
    """
    last_bits, bits = (1 << values.size.bit_length()) - 1, values.view(np.int64)
    keys = bits >> 63
    keys &= _ALL_BUT_THE_SIGN
    keys ^= bits
    keys &= ~last_bits
    flat = keys.reshape(-1)
    flat |= np.arange(values.size)
    keys.sort(axis=1)
    apart = (flat[1:] ^ flat[:-1]).view(np.uint64).min(initial=last_bits + 1) > last_bits
    keys &= last_bits
    return keys, bool(apart)


def _settle(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Puts a rough order right, and marks the places in it where a new value starts."""
    ordered = values.take(order)
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(1)):
        mended = np.argsort(ordered[row], kind="stable")
        order[row], ordered[row] = order[row].take(mended), ordered[row].take(mended)
    is_new = np.ones(values.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_new[:, 1:])
    return is_new


def _transform(values: np.ndarray, ties: str, out: np.ndarray, coarse: np.ndarray) -> None:
    """Fill `out` for a block of variables in rows, and mark those with few distinct values."""
    values = np.add(values, 0.0, dtype=np.float64, order="C")  # which gives -0 the bits of 0
    samples = values.shape[1]
    quantiles = _quantiles(samples)
    scores = quantiles[None, ::2].repeat(len(values), 0).reshape(-1)
    order, apart = _rough_order(values)
    if not apart and not (is_new := _settle(values, order)).all():
        starts = np.flatnonzero(is_new)
        lengths = np.diff(starts, append=values.size)
        levels = is_new.sum(1)
        commonest = np.maximum.reduceat(lengths, np.cumsum(levels) - levels)
        coarse[:] = ((levels < _FEW_LEVELS) & (2 * levels <= samples)) | (2 * commonest > samples)
        if ties == "average":
            scores = np.repeat(quantiles[2 * (starts % samples) + lengths - 1], lengths)
    out.reshape(-1)[order.reshape(-1)] = scores


def copula_scores(table: np.ndarray, ties: str) -> tuple[np.ndarray, np.ndarray]:
    """The (N, T) scores of a (T, N) table, and which variables are too discrete for the model."""
    samples, variables = table.shape
    scores, coarse = np.empty((variables, samples)), np.zeros(variables, bool)
    alone = variables == 1 or table.size <= _VALUES_ON_ONE_THREAD
    step = max(1, (_SMALL_BLOCK if alone else _SHARED_BLOCK) // samples)

    def run(first: int) -> None:
        rows = slice(first, first + step)
        _transform(table.T[rows], ties, scores[rows], coarse[rows])

    if alone:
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


def covariance(series: np.ndarray) -> np.ndarray:
    """The sample covariance of (N, T) series, centred a block at a time."""
    variables, samples = series.shape
    mean, total = series.mean(1, keepdims=True), np.zeros((variables, variables))
    step = max(1024, _CENTRED_VALUES // variables)
    # Scores without ties are centred already.
    centred = (np.abs(mean) <= 1e-13 * np.abs(series[:, :4]).sum(1, keepdims=True)).all()
    for first in range(0, samples, step):
        block = series[:, first : first + step]
        total += products(block if centred else block - mean)
    total /= samples - 1
    return total
