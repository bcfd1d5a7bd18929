"""Limits on sizes, and the checks that refuse a job before it starts."""

import math
import operator
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from thoi_fast.support.machine import available_memory
from thoi_fast.support.tensors import loaded_torch
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import function, keyword, option, setting

MAX_VARIABLES = 50_000
MAX_DATASETS = 1_000_000
MAX_SAMPLES = 2**31 - 1
MAX_TOP = 1_000_000
MAX_SAMPLE = 10**12
MAX_BINS = 1_000_000
MAX_THREADS = 1024
MAX_FILE_BYTES = 16 * 2**30
MAX_COUNT = 2**63 - 2

_ALWAYS_FITS = 32 * 2**20


def _subject(name: str) -> str:
    """The checks below take the name of an argument, or a phrase."""
    return keyword(name) if name.isidentifier() else name


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int in [low, high]. A whole float such as 1e6 counts as one."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        number = int(value) if whole else operator.index(value)
    except TypeError:
        raise ValueError(f"{_subject(name)} must be a whole number, not {value!r}.") from None
    if not low <= number <= high:
        allowed = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ValueError(f"{_subject(name)} must be {allowed}, not {number:,}.")
    return number


def real(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (low <= number <= high and math.isfinite(number)):
        allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{_subject(name)} must be a number {allowed}, not {value!r}.")
    return number


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{_subject(name)} must be one of {', '.join(map(repr, allowed))}, not {value!r}."
        )
    return value


def size_text(size: float) -> str:
    for unit in ("MB", "GB", "TB", "PB", "EB"):
        if size < 1e9 or unit == "EB":
            break
        size //= 1000
    return f"{size / 1e6:,.1f} {unit}"


class TooLargeError(MemoryError, ValueError):
    """A job that was refused before it started, for the memory or the time that it would take.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.sweep(tf.systems.independent(100), covmat_precomputed=True)
    Traceback (most recent call last):
    thoi_fast.support.limits.TooLargeError: Choosing 3 to 100 of 100 variables gives too many ...
    """


def require_memory(size: int, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise TooLargeError(
            f"{what} would take {size_text(size)} of memory, and {size_text(available)} is "
            f"available. {remedy}"
        )


def free_device_memory(device: Any) -> float:
    """Return the bytes that torch can still get on a card. Other devices are not asked."""
    if device.type != "cuda":
        return math.inf
    cuda = loaded_torch().cuda
    index = cuda.current_device() if device.index is None else device.index  # torch 2.4 needs one
    cached = cuda.memory_reserved(index) - cuda.memory_allocated(index)
    return cuda.mem_get_info(index)[0] + cached


def require_device_memory(device: Any, size: int, what: str, remedy: str) -> None:
    if size >= _ALWAYS_FITS and size > (free := free_device_memory(device)):
        raise TooLargeError(
            f"{what} would take {size_text(size)} on {device}, and {size_text(free)} is free. "
            f"{remedy}, free the device, or pass {setting(device='cpu')}."
        )


def count_nplets(variables: int, lowest: int, highest: int) -> list[int]:
    """The number of subsets of each size, if their total can be counted in 63 bits."""
    counts, total = [], 0
    for size in range(lowest, highest + 1):
        counts.append(math.comb(variables, size))
        total += counts[-1]
        if total > MAX_COUNT:
            raise TooLargeError(
                f"Choosing {lowest} to {highest} of {variables} variables gives too many n-plets "
                "to count in 63 bits, or to hold in any memory. Narrow the range with "
                f"{keyword('min_order')} and {keyword('max_order')}, pass {option('sample')} to "
                f"{function('sweep')} for random n-plets of each order, or use "
                f"{function('search')} to find the best ones without visiting all."
            )
    return counts


def spans(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut a range into consecutive pieces, each given by its first number and its count."""
    return ((first, min(size, stop - first)) for first in range(start, stop, size))


def expect(arrays: Arrays, name: str, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    """Return a stored array if it has this form."""
    if arrays[name].shape != shape or arrays[name].dtype != dtype:
        raise ValueError(f"the array {name} has the wrong form")
    return arrays[name]
