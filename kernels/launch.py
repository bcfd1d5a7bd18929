"""Launching. A GPU, the interpreter and the offline compiler all go through `run`.

It enqueues a kernel on the device of its tensors, and does not wait for it.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
import triton

from .arithmetic import INTERPRETED

THREADS = 128  # of a program, unless it is one warp
WARP = 32  # lanes. A wider warp repeats their work
MOST_REGISTERS = 255
_REGISTER_FILE, _MOST_PROGRAMS = 2**16, 32  # of a multiprocessor

when_compiling: Callable[[], None] | None = None  # the caller may set it
_LONG_LAUNCH_SECONDS = 1.0
_launched: set[tuple[Any, ...]] = set()


@contextmanager
def _watching_compilation(variant: tuple[Any, ...]) -> Iterator[None]:
    """A launch returns at once unless Triton has to compile, which only a first one can need."""
    if when_compiling is None or variant in _launched:
        yield
        return
    _launched.add(variant)
    (timer := threading.Timer(_LONG_LAUNCH_SECONDS, when_compiling)).start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def _without_buffer_loads() -> Iterator[None]:
    """The pass that makes them for AMD fails on the walk, which chooses among pointers."""
    with triton.knobs.amd.scope():
        triton.knobs.amd.use_buffer_ops = False
        yield


def run(
    kernel: Any,
    programs: int,
    *arguments: Any,
    threads: int = THREADS,
    registers: int = MOST_REGISTERS,
    stages: int = 1,
    **constants: Any,
) -> None:
    """The first argument is a tensor. A thread gets at most so many registers, on NVIDIA, and the
    loads of a matrix product run so many stages ahead."""
    device = arguments[0].device
    with (
        torch.cuda.device(device) if device.type == "cuda" else nullcontext(),
        np.errstate(all="ignore"),
        _watching_compilation((kernel.fn, arguments[0].dtype, *constants.values())),
    ):
        target = None if INTERPRETED else triton.runtime.driver.active.get_current_target()
        options = {"num_warps": max(1, threads // (target.warp_size if target else WARP))}
        if target and target.backend == "cuda":
            options["maxnreg"] = registers
        elif target:
            stages = min(stages, 2)  # AMD's shared memory is smaller
        with _without_buffer_loads() if target and target.backend == "hip" else nullcontext():
            options |= {"enable_fp_fusion": True, "num_stages": stages}
            kernel[(programs,)](*arguments, **constants, **options)


def block_for(items: int, threads: int = THREADS) -> int:
    """Return the items of a program. The interpreter pays for each program, so it gets many."""
    return min(triton.next_power_of_2(max(items, 2)), 2**14) if INTERPRETED else threads


def resident_warps(device: torch.device, registers: int) -> int:
    """Return how many programs of one warp the device runs at once."""
    if INTERPRETED:
        return 1
    return multiprocessors(device) * min(_MOST_PROGRAMS, _REGISTER_FILE // (WARP * registers))


def multiprocessors(device: torch.device) -> int:
    return torch.cuda.get_device_properties(device).multi_processor_count
