"""How much memory and how many threads this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np

from thoi_fast.support import extension
from thoi_fast.support.tensors import loaded_torch

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_REUSED_BYTES = 2**23

# glibc gives free memory back to the system once it exceeds twice the largest block ever freed.
# Without one such block, short calls spend a quarter of their time on faulting it in again.
np.empty(_REUSED_BYTES, np.uint8)


def _control_groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """Yield the folders of the process's control group and of those above it.

    Containers and cluster jobs are limited by them. Each folder comes with whether it belongs to
    the first version of control groups, whose files have other names.
    """
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            # The controllers of a mount need not be in the order in which they are listed here.
            mounts = (
                _GROUPS / ",".join(names) for names in permutations(controllers.split(",")[:4])
            )
            mount = next(filter(Path.is_dir, mounts), _GROUPS / controller)
            for part in (relative, *relative.parents):
                yield mount / part, bool(controllers)


def _memory_headroom() -> float:
    headroom = math.inf
    for folder, is_old in _control_groups("memory"):
        limit, used = ("memory.limit_in_bytes", "total_rss") if is_old else ("memory.max", "anon")
        with suppress(OSError, ValueError):  # a group without a limit has no file, or no number
            words = (folder / "memory.stat").read_text().split()
            allowed = int((folder / limit).read_text())
            headroom = min(headroom, allowed - int(words[words.index(used) + 1]))
    return headroom


def available_memory() -> float:
    """Return the bytes that are free, within the control group's limit and `ulimit -v`."""
    import psutil

    available = min(psutil.virtual_memory().available, _memory_headroom())
    if sys.platform == "linux":  # macOS does not enforce that limit, and Windows has none
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            available = min(available, cap - process.memory_info().vms)
    return max(available, 0)


@cache
def _processor_quota() -> int:
    """Return how many processors' worth of time the control groups allow, rounded up."""
    quota = os.cpu_count() or 1
    for folder, is_old in _control_groups("cpu"):
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_old else ("cpu.max",)
        with suppress(OSError, ValueError):
            allowed, period = (
                int(n) for name in files for n in (folder / name).read_text().split()
            )
            quota = min(quota, math.ceil(allowed / period)) if allowed > 0 else quota
    return quota


@cache
def _physical_cores() -> int:
    import psutil

    return psutil.cpu_count(logical=False) or os.cpu_count() or 1


def default_threads() -> int:
    """Return as many threads as torch uses, or would use if it were loaded.

    That is OMP_NUM_THREADS or else the physical cores, unless `threadpool_limits` allows fewer.
    It never exceeds the processors that the process may run on, nor its control group's quota.
    """
    allowed = _processor_quota()
    if hasattr(os, "sched_getaffinity"):
        allowed = min(allowed, len(os.sched_getaffinity(0)))
    if (torch := loaded_torch()) is not None:
        return min(torch.get_num_threads(), allowed)
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    wanted = int(stated) if stated.isdigit() and int(stated) else _physical_cores()
    return min(wanted, extension.load().thread_limit(), allowed)
