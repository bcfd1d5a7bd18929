"""The memory that one program of the walk has to itself, and the rare steps that work on it.

None of those steps is inlined. That keeps the walk's loop short, and quick to compile.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .arithmetic import in_any_lane, lowest_bit, popcount
from .heads import GROUP, MID, ROW, factorise, o_of
from .screen import (
    BIASES,
    BOX_ROW,
    BOXES,
    CELL,
    DOUBTS,
    FIRST_CELL,
    MAILBOX,
    SYNERGISTIC,
    TERMS,
    ScreenTensors,
    totals_of,
)

# Where each part starts, in float64 numbers.
_TERMS = tl.constexpr(MAILBOX * 32)
_BOXES = tl.constexpr(_TERMS + BOXES * TERMS)
_MEASURES = tl.constexpr(_BOXES + BOXES * BOX_ROW)
_UNIT_ROWS = tl.constexpr(_MEASURES + 1024)
_STACK = tl.constexpr(_UNIT_ROWS + 72 * ROW)


class Workspace(NamedTuple):
    """A program's scratch memory. All parts share one address, which saves registers."""

    mailbox: tl.tensor
    terms: tl.tensor  # a row of TERMS for each number of members from the tail
    boxes: tl.tensor  # a row of BOX_ROW for each likewise, in float32
    measures: tl.tensor  # TC and then S of one head's n-plets
    root: tl.tensor  # the MID unit rows lie before it
    stack: tl.tensor  # in float64


def workspace_size(variables: int, rows: int) -> int:
    """Return the float64 numbers of one program's workspace."""
    return _STACK.value + (variables * (variables + 3) // 2 + GROUP.value) * rows


@triton.jit
def open_workspace(
    memory: tl.tensor, N: tl.tensor, FLOATS: tl.constexpr, TAIL: tl.constexpr, ROWS: tl.constexpr
) -> Workspace:
    """Return this program's workspace, with its unit rows written. Their weights are 1."""
    start = memory + tl.program_id(0).to(tl.int64) * (((N * (N + 3) >> 1) + GROUP) * ROWS + _STACK)
    floats: tl.constexpr = tl.pointer_type(FLOATS)
    unit_rows, places = (start + _UNIT_ROWS).to(floats), tl.arange(0, 64)
    is_one = (places % ROW == places // ROW) | (places % ROW == TAIL)
    tl.store(unit_rows + places, is_one.to(FLOATS), places < MID * ROW)
    tl.debug_barrier()
    return Workspace(
        start.to(tl.pointer_type(tl.int64)),
        (start + _TERMS).to(floats),
        (start + _BOXES).to(tl.pointer_type(tl.float32)),
        (start + _MEASURES).to(floats),
        unit_rows + MID * ROW,
        start + _STACK,
    )


@triton.jit(noinline=True)
def settle_signs(
    cells: tl.tensor,
    totals: tl.tensor,
    settings: tl.tensor,
    mailbox: tl.tensor,
    base: tl.tensor,
    stack: tl.tensor,
    mask: tl.tensor,
    margin: tl.tensor,
    N: tl.tensor,
    TAIL: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """Compute the posted doubts in float64. Count and withdraw those whose signs are then sure.

    The head of this `mask` is on the stack, and `margin` is that of float64.
    """
    screen, lane = ScreenTensors(cells, cells, totals, cells, cells, settings), tl.arange(0, 32)
    doubts = tl.load(mailbox + DOUBTS * 32 + lane)
    waiting = doubts
    while in_any_lane(waiting != 0):
        tail = tl.max(tl.where(waiting != 0, lowest_bit(waiting) * 32 + lane, 0)).to(tl.int64)
        bit = tl.where(lane == (tail & 31), 1 << (tail >> MID), 0)
        cell = tl.load(mailbox + FIRST_CELL * 32 + (tail & 31)) + popcount(tail >> MID)
        node = factorise(base, stack, mask | tail, N * 0 + (TAIL - 1), N, ROWS)
        biases = cells + cell * CELL + BIASES
        o = o_of(node, mask | tail, ROWS) + (tl.load(biases) * 2 - tl.load(biases + 1))
        waiting, doubts = waiting ^ bit, tl.where(tl.abs(o) > margin, doubts ^ bit, doubts)
        count = totals_of(screen, cell, tail) + SYNERGISTIC
        tl.atomic_add(count, 1.0, o < -margin, sem="relaxed")
        tl.debug_barrier()
    tl.store(mailbox + DOUBTS * 32 + lane, doubts)
    tl.debug_barrier()


@triton.jit(noinline=True)
def copy_rounded(source: tl.tensor, target: tl.tensor, COUNT: tl.constexpr) -> None:
    places = tl.arange(0, COUNT)
    tl.debug_barrier()
    tl.store(target + places, tl.load(source + places).to(target.dtype.element_ty))
    tl.debug_barrier()
