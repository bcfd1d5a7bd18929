"""Linear algebra of middling size, on one thread.

BLAS threads spin for a while after a call and would take cores from the kernels, so they are left
asleep unless the work needs them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import LibController, ThreadpoolController

_WAKES_THREADS, _WORTH_THREADS = 2**17, 2**28  # multiply-adds
_MOST_WITH_THE_GIL = 128  # rows of a matrix
_SETTINGS = Lock()
_inside: list[None] = []  # an item for each caller
_before: list[int] = []  # the threads of each library

Result = TypeVar("Result")


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread for as long as any caller, on any thread, is inside."""
    with _SETTINGS:
        if not _inside:  # threadpoolctl's `limit` takes as long as a small product
            _before[:] = [library.get_num_threads() for library in _libraries()]
            for library in _libraries():
                library.set_num_threads(1)
        _inside.append(None)
    try:
        yield
    finally:
        with _SETTINGS:
            _inside.pop()
            for library, threads in zip(_libraries(), () if _inside else _before, strict=False):
                library.set_num_threads(threads)


def _quietly(operations: int, call: Callable[[], Result]) -> Result:
    if not _WAKES_THREADS < operations <= _WORTH_THREADS:
        return call()
    with one_thread():
        return call()


def products(rows: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Return the product of each row with each, or with each of the others."""
    columns = (rows if others is None else others).T
    return _quietly(rows.size * columns.shape[1], lambda: rows @ columns)


def cholesky(matrix: np.ndarray, overwrite: bool = False) -> np.ndarray | None:
    """The lower factor of a symmetric matrix, or None if that is not positive definite."""
    if len(matrix) > _MOST_WITH_THE_GIL or matrix.dtype != np.float64:  # SciPy's call keeps the GIL
        try:
            return _quietly(len(matrix) ** 3 // 6, lambda: np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            return None
    factor, failed = _quietly(
        len(matrix) ** 3 // 6, lambda: lapack.dpotrf(matrix.T, lower=True, overwrite_a=overwrite)
    )
    return None if failed else factor


def inverse_factor(factor: np.ndarray) -> np.ndarray:
    return _quietly(len(factor) ** 3 // 6, lambda: lapack.dtrtri(factor, lower=True)[0])
