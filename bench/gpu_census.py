"""What a job would ask of an H100, counted without one.

Operations, waits and the host's time are those of a whole second call, in which stand-ins take
the place of the kernels. Instructions are those of the sm_90 machine code, with each loop taken as
often as it runs, and without the rare steps for close calls.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import thoi_fast as tf
from bench.harness import Settings
from bench.inputs import samples
from bench.studies import COVARIATES, prepared_study
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.run import State
from thoi_fast.engine.runtime import Runtime

_WALKED = 34
_EXTENDED = [(1000, 3), (400, 4), (100, 6), (55, 8)]
_TASK, _GROUP = 64, 12  # as in the kernels


def _sweeps_per_head(pool: int, width: int) -> tuple[float, float]:
    """Return the mean number of members that a head adds to the stack, and of groups of columns.

    A head adds its member v if its members below v are the lowest ones possible.
    """
    each = [(v + 1) / 2 ** (v + 1) + 0.5 / _TASK for v in range(pool)]
    return sum(each), sum(count * math.ceil((v + width) / _GROUP) for v, count in enumerate(each))


def walk_instructions(code: str, variables: int, width: int, leaf: int, float64: bool) -> float:
    """Count them for each n-plet of all orders, or only those in float64."""
    from gpu.machine_code import functions

    loops = functions(code)
    root, sweep = (next(v for k, v in loops.items() if name in k) for name in ("root", "member"))
    head = loops["walk"].find("CALL.*make_root")
    scan, row = head.inner
    odd = (width - 5 - leaf) / 2  # half of the visits then have one more member
    added, groups = np.add(_sweeps_per_head(variables - width, width), odd)
    each = head.count(float64) + root.count(float64)
    each += ((variables - width) / 2 + odd + 5) * row.count(float64)
    each += added * (2 * scan.count(float64) + sweep.count(float64))
    return (each + groups * sweep.inner[0].count(float64)) / 2**leaf


def extension_instructions(code: str, variables: int, order: int, float64: bool) -> float:
    """Count them for each n-plet, if no step of mixed precision is taken twice."""
    from gpu.machine_code import functions

    step = (kernel := functions(code)["extension"]).find("REDUX.*|MUFU.*")
    head = kernel.inner[0].inner[0]
    searches = sum(loop.count(float64) for loop in head.inner if loop is not step)
    each_head = head.count(float64) + searches * (variables - order + 1).bit_length()
    return step.count(float64) + each_head * order / variables


def _compiled(variables: int, lowest: int, highest: int, mixed: bool) -> tuple[list[Any], float]:
    """Return the kernels of a sweep, and the seconds that Triton took to compile them afresh."""
    import triton
    from gpu.offline import compiling_for

    with compiling_for("sm_90") as launches, triton.knobs.compilation.scope():
        triton.knobs.compilation.always_compile = True
        data = tf.prepare(samples(variables, 2 * variables + 1000))
        backend, started = Runtime.of("triton").open(data), time.perf_counter()
        job = replace(backend.job(lowest, highest, [Moments()]), mixed=mixed)
        backend.start(State.of(job)).add(Shard(0, 1))
    return [launch.compiled for launch in launches], time.perf_counter() - started


def _rows() -> Iterator[list[Any]]:
    from gpu.machine_code import disassembled, resources

    for mixed in (False, True):
        (kernel, *_), seconds = _compiled(_WALKED, 3, _WALKED, mixed)
        code, leaf = disassembled(kernel)[1], 5 if mixed else 4
        counts = (
            walk_instructions(code, _WALKED, 10, leaf, in_float64) for in_float64 in (False, True)
        )
        name = f"Walk, {_WALKED} variables{', mixed' if mixed else ''}"
        yield [name, *counts, *resources(kernel)[:2], seconds]
    for variables, order in _EXTENDED:
        (kernel,), seconds = _compiled(variables, order, order, False)
        code = disassembled(kernel)[1]
        counts = (
            extension_instructions(code, variables, order, in_float64)
            for in_float64 in (False, True)
        )
        yield [
            f"Extension, order {order} of {variables:,}",
            *counts,
            *resources(kernel)[:2],
            seconds,
        ]


def report(_: Settings) -> None:
    from gpu.census import of_sweep, of_test

    jobs = {
        f"All subsets of {_WALKED}": partial(of_sweep, data := tf.prepare(samples(_WALKED))),
        "The same in mixed precision": partial(of_sweep, data, precision="mixed"),
        "A regression's test, 200 people's triplets of 400": partial(
            of_test, prepared_study(400), tf.Regression("age", COVARIATES)
        ),
    }
    print("| Job | Device operations | Waits | Host's time |\n|---|--:|--:|--:|")
    for name, job in jobs.items():
        operations, waits, *seconds = job()
        host = f"{seconds[0] * 1e3:.0f} ms" if seconds else ""
        print(f"| {name} | {operations} | {waits} | {host} |", flush=True)
    print("\n| Kernel | Instructions per n-plet | In float64 | Registers | Spills | Compiling |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, *numbers, seconds in _rows():
        cells = " | ".join(f"{number:.0f}" for number in numbers)
        print(f"| {name} | {cells} | {seconds:.0f} s |", flush=True)
