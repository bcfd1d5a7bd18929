"""The Gaussian copula: each variable's ranks, mapped to normal quantiles."""

from functools import lru_cache, reduce
from operator import iadd

import numpy as np
from scipy.special import ndtri

from thoi_fast.support import extension
from thoi_fast.support.blas import products
from thoi_fast.support.pool import on_threads

_VALUES_ON_ONE_THREAD = 2**18
# Values in a block. Small ones reuse their memory, but would keep threads waiting for the GIL.
_SMALL_BLOCK, _SHARED_BLOCK = 2**14, 2**16
_CENTRED_VALUES = 2**20
_FEW_LEVELS = 8
_SAMPLES_FOR_SHORT_KEYS = 1024  # of more, too many would agree


@lru_cache(maxsize=2)
def _quantiles(samples: int) -> np.ndarray:
    """Return the normal score of the ranks 1, 1.5, 2, ... T."""
    return ndtri((np.arange(2 * samples - 1) / 2 + 1) / (samples + 1))


def copula_scores(table: np.ndarray, ties: str) -> tuple[np.ndarray, np.ndarray]:
    """The (N, T) scores of a (T, N) table, and which variables are too discrete for the model."""
    samples, variables = table.shape
    native, quantiles = extension.load(), _quantiles(samples)
    scores, counts = np.empty((variables, samples)), np.empty((variables, 2), np.int64)
    alone = variables == 1 or table.size <= _VALUES_ON_ONE_THREAD
    step = max(1, (_SMALL_BLOCK if alone else _SHARED_BLOCK) // samples)
    key = np.int32 if samples <= _SAMPLES_FOR_SHORT_KEYS else np.int64

    def run(first: int) -> None:
        """See csrc/ranks.hpp."""
        rows = slice(first, first + step)
        values = np.asarray(table.T[rows], np.float64)
        native.ranking_keys(values, keys := np.empty(values.shape, key))
        keys.sort(axis=1)
        native.score_ranks(values, keys, quantiles, ties == "average", scores[rows], counts[rows])

    list(on_threads(run, range(0, variables, step), not alone))
    levels, commonest = counts.T
    return scores, (levels <= min(_FEW_LEVELS - 1, samples // 2)) | (commonest > samples // 2)


def covariance(series: np.ndarray, are_scores: bool = False) -> np.ndarray:
    """Return the sample covariance of (N, T) series, centred a block at a time.

    Normal scores have so small a mean that it can be taken out afterwards. They go in blocks too,
    which leave the threads of BLAS asleep.
    """
    variables, samples = series.shape
    sums = np.add.reduce(series, 1, keepdims=True)
    mean = sums / samples
    step = max(1024, _CENTRED_VALUES // variables)
    blocks = (series[:, first : first + step] for first in range(0, samples, step))
    total = reduce(iadd, (products(block if are_scores else block - mean) for block in blocks))
    if are_scores:
        total -= sums * mean.T
    total /= samples - 1
    return total
