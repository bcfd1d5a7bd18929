"""Limits on sizes, and the checks that refuse a job before it starts."""

import math
import operator
import os
import resource
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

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


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int in [low, high]. A whole float such as 1e6 counts as one."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        number = int(value) if whole else operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}.") from None
    if not low <= number <= high:
        allowed = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be {allowed}, not {number:,}.")
    return number


def real(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (low <= number <= high and math.isfinite(number)):
        allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number {allowed}, not {value!r}.")
    return number


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def size_text(size: float) -> str:
    for unit in ("MB", "GB", "TB", "PB", "EB"):
        if size < 1e9 or unit == "EB":
            break
        size //= 1000
    return f"{size / 1e6:,.1f} {unit}"


def _group_headroom() -> float:
    """What the control group of a container or a cluster job still allows."""
    headroom = math.inf
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return headroom
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers not in ("", "memory"):
            continue
        root = Path("/sys/fs/cgroup", controllers)
        limit, used = (
            ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        )
        relative = Path(group.lstrip("/"))
        for folder in (root / part for part in (relative, *relative.parents)):
            try:
                words = (folder / "memory.stat").read_text().split()
                allowed = int((folder / limit).read_text())
                headroom = min(headroom, allowed - int(words[words.index(used) + 1]))
            except (OSError, ValueError):
                continue
    return headroom


@cache
def physical_cores() -> int:
    import psutil

    return psutil.cpu_count(logical=False) or os.cpu_count() or 1


def available_memory() -> float:
    import psutil

    available = min(psutil.virtual_memory().available, _group_headroom())
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        available = min(available, cap - psutil.Process().memory_info().vms)
    return max(available, 0)


class TooLargeError(MemoryError, ValueError):
    """A job refused before it started: its arguments ask for more memory than there is."""


def require_memory(size: int, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise TooLargeError(
            f"{what} would take {size_text(size)} of memory, and {size_text(available)} is "
            f"available. {remedy}"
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
                "to count in 63 bits, or to hold in any memory. Narrow the range with min_order "
                "and max_order, pass sample= to sweep() for random n-plets of each order, or use "
                "search() to find the best ones without visiting all."
            )
    return counts
