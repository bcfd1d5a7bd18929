"""The launchers. A GPU, the interpreter and the offline compiler all go through these.

They allocate, and enqueue kernels on the tensors' device; none of them waits for it.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl

from . import blocked, cutoffs, roots, scores, screen, unrolled, walk

THREADS = 128
REDUCED_BLOCK = 1024  # n-plets that a program of a reduction takes
TAIL = 8
SCRATCH_BYTES = 2**28  # of one launch
_PROGRAMS = 2048  # enough to fill a card several times; beyond that, threads take several items
_MOST_TURNS = 64  # so that sums in float32 stay accurate, and counts fit in 16 bits
_WIDE = 128  # datasets, from which the threads of a program share them out

Pair = tuple[torch.Tensor, torch.Tensor]


class System(NamedTuple):
    matrices: torch.Tensor  # (D, N + 1, stride)
    biases: torch.Tensor  # (D, N + 1, 2)
    limits: torch.Tensor  # the singularity threshold and its reciprocal

    def only(self, datasets: slice) -> "System":
        return System(self.matrices[datasets], self.biases[datasets], self.limits)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (*self, self.matrices.shape[1] - 1, self.matrices.shape[2])


class Source(NamedTuple):
    """`count` n-plets: the rows of `values`, or, if it is a binomial table, consecutive ranks."""

    values: torch.Tensor
    order: int
    size: int
    steps: int = 0  # the table's rows have 2**steps entries; 0 for given indices
    fixed: int = 0
    last: int = 0  # the number of n-plets after the first one

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.values, self.fixed, self.last, self.size


class Calls(NamedTuple):
    """A buffer of close calls; see screen.py."""

    tags: torch.Tensor
    values: torch.Tensor
    counter: torch.Tensor  # (2,): appended calls, and whether any were lost
    capacity: int


class Screening(NamedTuple):
    """The arguments of a kernel that screens. screen.py describes them."""

    cells: torch.Tensor
    margins: torch.Tensor
    sums: torch.Tensor
    calls: Calls
    min_order: int
    lowest: int
    highest: int
    signs: int
    first: int
    picked: int

    @property
    def arguments(self) -> tuple[Any, ...]:
        _, orders, copies, _ = self.sums.shape
        window = self.min_order, self.lowest, self.highest
        buffers = self.cells, self.margins, self.sums, *self.calls
        return (*buffers, copies, orders, *window, self.signs, self.first, self.picked)


class Stored(NamedTuple):
    """TC and S, each (D, count): of one order, or `walked` from heads of that order."""

    tc: torch.Tensor
    s: torch.Tensor
    order: int
    walked: bool

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.tc, self.s, self.tc.shape[1], self.order, _layout(self.tc.device)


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


def run(kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
    device = arguments[0].device
    with (
        torch.cuda.device(device) if device.type == "cuda" else nullcontext(),
        np.errstate(all="ignore"),
        _watching_compilation((kernel.fn, arguments[0].dtype, *constants.values())),
    ):
        target = None if unrolled.INTERPRETED else triton.runtime.driver.active.get_current_target()
        options = {"num_warps": THREADS // (target.warp_size if target else 32)}
        if target and target.backend == "cuda":
            options["maxnreg"] = 255
        kernel[(programs,)](*arguments, **constants, **options, enable_fp_fusion=True, num_stages=1)


def _block(items: int) -> int:
    """The interpreter pays per program, so it gets large ones."""
    return min(triton.next_power_of_2(max(items, 2)), 2**14) if unrolled.INTERPRETED else THREADS


def scratch_bytes(order: int, tail: int, itemsize: int) -> int:
    """Return the scratch memory that one n-plet needs in one dataset."""
    if not tail and order <= unrolled.MAX_ORDER:
        return 0
    size = triton.cdiv(order, blocked.TILE) * blocked.TILE + tail
    return size * ((size + 2) * itemsize + 4)


def _factorise(
    system: System, source: Source, tail: int, out: Pair, mixed: Pair | None = None
) -> None:
    """Runs the blocked kernel, on so many datasets at a time as the scratch allows."""
    D, block = len(system.matrices), _block(source.size)
    each = triton.cdiv(source.size, block)
    size = triton.cdiv(source.order, blocked.TILE) * blocked.TILE + tail
    needed = D * each * block * scratch_bytes(source.order, tail, system.matrices.element_size())
    step = triton.cdiv(D, triton.cdiv(needed, SCRATCH_BYTES))
    members = system.matrices.new_empty(step * each * size * block, dtype=torch.int32)
    scratch = system.matrices.new_empty(step * each * (size + 2) * size * block)
    for first in range(0, D, step):
        part = slice(first, first + step)
        arguments = (*system.only(part).arguments, *source.arguments, out[0][part], out[1][part])
        arguments += (source.order, members, scratch, *(tensor[part] for tensor in mixed or out))
        constants = {"TAIL": tail, "MIXED": mixed is not None, "STEPS": source.steps}
        run(blocked.blocked, min(step, D - first) * each, *arguments, **constants, BLOCK=block)


def _outputs(system: System, count: int) -> Pair:
    shape = (len(system.biases), count)
    return system.biases.new_empty(shape), system.biases.new_empty(shape)


def direct(system: System, source: Source) -> Pair:
    """TC and S, each (D, count), in one launch."""
    out, block = _outputs(system, source.size), _block(source.size)
    if source.order > unrolled.MAX_ORDER:
        _factorise(system, source, 0, out)
        return out
    element = tl.float64 if system.matrices.dtype == torch.float64 else tl.float32
    kernel = unrolled.kernel_for(source.order, source.steps, element)
    programs = len(system.matrices) * triton.cdiv(source.size, block)
    arguments = (*system.arguments, *source.arguments, *out)
    run(kernel, programs, *arguments, ORDER=source.order, STEPS=source.steps, BLOCK=block)
    return out


@cache
def _layout(device: torch.device) -> torch.Tensor:
    rows, smaller = [[0] * 4] * 2**TAIL, 0
    for size in range(TAIL + 1):
        for place, subset in enumerate(itertools.combinations(range(TAIL), size)):
            bits = sum(1 << (TAIL - 1 - variable) for variable in subset)
            rows[bits] = [size, smaller, math.comb(TAIL, size), place]
        smaller += math.comb(TAIL, size)
    return torch.tensor(rows, dtype=torch.int32, device=device)


def _programs(items: int, block: int, datasets: int) -> int:
    """Return how many programs each dataset gets. Their threads are a multiple of 256."""
    needed = triton.cdiv(items, block)
    wanted = max(min(needed, _PROGRAMS // datasets), triton.cdiv(needed, _MOST_TURNS))
    return wanted + wanted % 2 if block < 256 else wanted


def root_bytes(order: int, itemsize: int) -> int:
    return (roots.MEMBERS.value + roots.ROW.value * order) * itemsize


def walk_tails(
    system: System,
    heads: Source,
    guarded: bool,
    store: bool,
    screening: Screening | None = None,
    wholes: torch.Tensor | None = None,
) -> Stored:
    """With `wholes`, tails are walked in float32, and the screening's margins are raised to suit.

    Guarded float64 has no registers left for sums, so its measures are stored and then screened.
    """
    D, count, order = len(system.matrices), heads.size, heads.order
    mixed = None if wholes is None or screening is None else (wholes, screening.margins)
    tails = system._replace(biases=system.biases.float()) if mixed else system
    nodes = tails.biases.new_empty((D, count, root_bytes(order, 1)))
    _factorise(system, heads, TAIL, (nodes, nodes), mixed)
    double = nodes.dtype == torch.float64
    fused = screening is not None and not (guarded and double)
    store = store or not fused
    out = Stored(*_outputs(tails, store * count << TAIL), order, True)
    block = _block(count * walk.THREADS_PER_HEAD)
    programs = _programs(count * walk.THREADS_PER_HEAD, block, D)
    arguments: tuple[Any, ...] = (tails.biases, system.limits, system.matrices.shape[1] - 1)
    arguments += (nodes, count, order, _layout(nodes.device))
    arguments += (*(out[:2] if store else (nodes, nodes)), programs)
    arguments += (
        screening.arguments if screening and fused else (*[nodes] * 6, *[0] * 9)
    )  # stand-ins
    run(
        walk.walk, D * programs, *arguments, GUARDED=guarded, SCREEN=fused, STORE=store, BLOCK=block
    )
    if screening and not fused:
        summarise(out, screening)
    return out


def summarise(stored: Stored, screening: Screening) -> None:
    D, count = stored.tc.shape
    block = _block(count)
    programs = _programs(count, block, D)
    arguments = (*stored.arguments, programs, *screening.arguments)
    run(screen.summary, D * programs, *arguments, WALKED=stored.walked, BLOCK=block)


def score(
    stored: Stored,
    screening: Screening,
    measure: int,
    formula: Any,
    integers: torch.Tensor,
    reals: torch.Tensor,
) -> None:
    """Screen a metric's scores. Its formula and its two arrays are as metrics/ describes them."""
    D, count = stored.tc.shape
    wide = D >= _WIDE
    block = THREADS if wide else _block(count)
    arguments = (*stored.arguments, D, measure, integers, reals, *screening.arguments)
    constants = {"WALKED": stored.walked, "FORMULA": formula, "WIDE": wide, "BLOCK": block}
    run(scores.scores, count if wide else triton.cdiv(count, block), *arguments, **constants)


def _over_calls(kernel: Any, *arguments: Any) -> None:
    programs, block = (1, 2**12) if unrolled.INTERPRETED else (cutoffs.PROGRAMS, THREADS)
    run(kernel, programs, *arguments, BLOCK=block)


def tighten(
    calls: Calls, extremes: torch.Tensor, buckets: torch.Tensor, first_cell: int, measure: int
) -> None:
    """`buckets` is (lists, orders, 2, places), for the cells from this one on."""
    lists, orders, _, places = buckets.shape
    _over_calls(
        cutoffs.tighten, *calls, extremes, buckets, first_cell, lists * orders, measure, places
    )


def keep(calls: Calls, cells: torch.Tensor, kept: Calls) -> None:
    _over_calls(cutoffs.keep, *calls, cells, *kept[:3])


def try_out(device: torch.device) -> None:
    """Raises whatever keeps Triton from compiling and launching here."""
    matrices = torch.zeros((1, 2, 8), dtype=torch.float64, device=device)
    system = System(matrices, matrices.new_zeros((1, 2, 2)), matrices.new_ones(2))
    direct(system, Source(matrices.new_zeros((1, 1), dtype=torch.int64), 1, 1))
