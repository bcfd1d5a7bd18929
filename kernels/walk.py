"""The walk: a warp takes a range of heads, and joins each to every subset of the tail.

Heads of one size follow each other in the order of their masks, so that the next one costs about
two sweeps of the stack's top (heads.py). Each lane then visits its subsets of the tail (tails.py),
and screens them (screen.py). One launch covers heads of any sizes, in all datasets.

In mixed precision the tails are float32. A head whose margin is too wide is marked, and a second
launch redoes the marked heads in float64. A doubtful sign is settled on the stack, in float64.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .arithmetic import INTERPRETED, in_any_lane, popcount, scrambled
from .common import plus
from .heads import GROUP, MID, PASCAL, factorise, make_root, successor, unrank
from .screen import (
    BOX_ROW,
    SUMS,
    TERMS,
    ScreenTensors,
    add_sums,
    cell_of,
    no_sums,
    post,
    report,
    totals_of,
    write_boxes,
)
from .tails import lane_work
from .workspace import Workspace, copy_rounded, open_workspace, settle_signs

LONGEST_TASK = 64  # heads, since an int64 marks those that float32 leaves
_MOST_DOUBTS = tl.constexpr(8)  # settling more signs would cost more than the head in float64
_MOST_FAILURES = tl.constexpr(8)  # in a row, after which the rest of a task is left to float64


class MaskedOutput(NamedTuple):
    """Stored measures. Within a head, an n-plet's place is the mask of its tail."""

    tc: tl.tensor  # (datasets, heads, 2^width)
    s: tl.tensor
    margins: tl.tensor  # (datasets, heads, 32), by lane. Float64 leaves them as they are
    heads: tl.tensor  # (heads,): their masks


class Launch(NamedTuple):
    """The arguments of `walk` that its helpers share."""

    limits: tl.tensor
    screen: ScreenTensors
    out: MaskedOutput
    N: tl.tensor
    width: tl.tensor
    count: tl.tensor
    lowest: tl.tensor
    highest: tl.tensor
    picked: tl.tensor
    store: tl.tensor


class Head(NamedTuple):
    """The head in hand."""

    dataset: tl.tensor
    place: tl.tensor  # in the launch
    free: tl.tensor  # the mask of its members among the plan's heads
    mask: tl.tensor  # that of all its members among all variables
    members: tl.tensor  # their number


@triton.jit
def _write_boxes(launch: Launch, space: Workspace, dataset: tl.tensor, members: tl.tensor) -> None:
    tables = launch.screen.cells, launch.screen.settings, space.terms, space.boxes
    write_boxes(*tables, dataset, members, launch.lowest, launch.highest)


@triton.jit
def _store(all_tc: tl.tensor, all_s: tl.tensor, measures: tl.tuple) -> None:
    """Store the measures in a loop: compile time grows steeply with the stores that Triton sees."""
    for subset in tl.range(len(measures) // 2):
        tl.store(all_tc + subset * 32 + tl.arange(0, 32), measures[0])
        tl.store(all_s + subset * 32 + tl.arange(0, 32), measures[1])
        measures = measures[2:] + measures[:2]


@triton.jit
def _write_measures(
    launch: Launch, space: Workspace, head: Head, measures: tl.tuple, margin: tl.tensor
) -> tl.tuple:
    """Write a head's measures to the output, or else to the workspace. Return where they are."""
    COUNT: tl.constexpr = 16 * len(measures)
    IN_PLACE: tl.constexpr = measures[0].dtype == launch.out.tc.dtype.element_ty
    out, row = launch.out, head.dataset.to(tl.int64) * launch.count + head.place
    first = (row << launch.width) + (head.mask & ((1 << launch.width) - 1))
    all_tc, all_s = space.measures, space.measures + COUNT
    if IN_PLACE:  # noqa: SIM102, since only this condition is known to the compiler
        if launch.store != 0:
            all_tc, all_s = out.tc + first, out.s + first
    _store(all_tc, all_s, measures)
    if launch.store != 0:
        tl.store(out.heads + head.place, head.free)
        if measures[0].dtype == tl.float32:
            tl.store(out.margins + row * 32 + tl.arange(0, 32), margin)
        if not IN_PLACE:
            copy_rounded(all_tc, out.tc + first, COUNT)
            copy_rounded(all_s, out.s + first, COUNT)
    return all_tc, all_s


@triton.jit
def _post(
    launch: Launch, space: Workspace, head: Head, verdicts: tl.tuple, LEAF: tl.constexpr
) -> None:
    """Post a head's candidates. Of the picked head, some lanes add their least wanted n-plet."""
    near, doubts, margin = verdicts
    lane = tl.arange(0, 32)
    order = head.members + popcount(lane)
    least = tl.maximum(launch.lowest - order, 0)
    is_picked = (head.place == launch.picked) & ((lane ^ launch.picked) & 3 == 0)
    is_picked &= (least <= LEAF) & (order + least <= launch.highest)
    near |= tl.where(is_picked, 1 << (((1 << least) - 1) & 31), 0).to(tl.uint32)
    number = (head.free << launch.width | head.mask & ((1 << launch.width) - 1)) + lane
    cell = cell_of(launch.screen, head.dataset, order)
    post(space.mailbox, near, doubts, cell, number, margin, is_picked)


@triton.jit
def _take_head(
    launch: Launch,
    space: Workspace,
    head: Head,
    base: tl.tensor,
    node: tl.tensor,
    limit: tl.tensor,
    sums: tl.tuple,
    WORK: tl.constexpr,
    LEAF: tl.constexpr,
    GUARDED: tl.constexpr,
    ROWS: tl.constexpr,
) -> tl.tuple:
    """Visit a factorised head's n-plets. Return the new sums, and whether its margin allowed it."""
    IS_DOUBLE: tl.constexpr = space.root.dtype.element_ty == tl.float64
    screen, lane = launch.screen, tl.arange(0, 32)
    lane_members = popcount(lane)
    # Heads that leave the tail as it is would all round alike, and their errors would not cancel
    # in a mean. So in float32 each scales the tail by a slightly different factor.
    dither = (scrambled(head.free) >> 21).to(tl.float32) * 2.0**-20
    given = make_root(node, space.root, head.mask, dither, MID + LEAF, ROWS)
    given += (dither * (1 - dither * 0.5) * 2.8853900817779268, limit)
    given += (tl.load(launch.limits + 1).to(tl.float32), space.root.to(tl.int64))
    given += (
        (space.terms + lane_members * TERMS).to(tl.int64),
        (space.boxes + lane_members * BOX_ROW).to(tl.int64),
    )
    given += (head.members, lane, lane_members)
    found = lane_work(*given, LEAF, GUARDED) if INTERPRETED else WORK(given)
    measures, verdicts = (
        found[len(sums) : len(sums) + 2 * 2**LEAF],
        found[len(sums) + 2 * 2**LEAF :],
    )
    near, doubts, margin = verdicts
    is_close, is_done = in_any_lane((near | doubts) != 0) | (head.place == launch.picked), True
    if not IS_DOUBLE:
        is_done = tl.sum(tl.where(margin < 1, popcount(doubts), 1024)) <= _MOST_DOUBTS
    if is_done:
        sums = plus(sums, found)
        if is_close | (launch.store != 0):
            all_tc, all_s = _write_measures(launch, space, head, measures, margin)
            if is_close:
                _post(launch, space, head, verdicts, LEAF)
                if not IS_DOUBLE:
                    tables = screen.cells, screen.totals, screen.settings, space.mailbox
                    exact = base, space.stack, head.mask, tl.load(launch.limits + 1), launch.N
                    settle_signs(*tables, *exact, MID + LEAF, ROWS)
                report(*screen, space.mailbox, all_tc, all_s, 32)
                _write_boxes(launch, space, head.dataset, head.members)
    return sums, is_done


@triton.jit
def _flush(launch: Launch, sums: tl.tuple, dataset: tl.tensor, members: tl.tensor) -> None:
    """Add each lane's sums, which are of its lowest order and the following ones, to the totals."""
    screen, lane = launch.screen, tl.arange(0, 32)
    order = members + popcount(lane)
    for _ in tl.range(len(sums) // SUMS, loop_unroll_factor=1):
        in_float32 = sums[0] & (0xFFFF if sums[1].dtype == tl.float32 else 0)
        wanted = (order >= launch.lowest) & (order <= launch.highest) & (sums[0] != 0)
        totals = totals_of(screen, cell_of(screen, dataset, order), lane)
        add_sums(totals, sums[:6], in_float32, wanted)
        sums, order = sums[6:] + sums[:6], order + 1


@triton.jit(
    do_not_specialize=[
        *("N", "fixed", "width", "datasets", "size", "first", "count", "per_task", "tasks", "step"),
        *("lowest", "highest", "picked", "store", "redo"),
    ]
)
def walk(
    bases: tl.tensor,
    pascal: tl.tensor,
    limits: tl.tensor,
    memory: tl.tensor,
    screen: ScreenTensors,
    out: MaskedOutput,
    queue: tl.tensor,
    failures: tl.tensor,
    N: tl.int32,
    fixed: tl.int32,
    width: tl.int32,
    datasets: tl.int32,
    size: tl.int32,
    first: tl.int64,
    count: tl.int32,
    per_task: tl.int32,
    tasks: tl.int32,
    step: tl.int32,
    lowest: tl.int32,
    highest: tl.int32,
    picked: tl.int32,
    store: tl.int32,
    redo: tl.int32,
    WORK: tl.constexpr,
    FLOATS: tl.constexpr,
    LEAF: tl.constexpr,
    GUARDED: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """Screen `count` heads in every dataset.

    Parameters
    ----------
    bases
        (datasets, 2 + N + GROUP, ROWS): each dataset's node without members.
    pascal
        C(n, k) in row n.
    limits
        The largest trace of a regular n-plet's inverse, and the margin of float64.
    memory
        A workspace for each program.
    screen, out, store
        As their classes describe. `out` is written only with `store`.
    queue
        The number of tasks that have been taken. It starts at 0.
    failures, redo
        For each task, a bit for each head that float32 left. With `redo`, only those are visited.
    N, fixed, width
        The variables, those of them that are in every n-plet, and the length of the plan's tail.
        If that is one more than MID + LEAF, each head is visited with and without the odd one.
    size, first
        The first head, as `unrank` takes it.
    per_task, tasks, step
        The heads of a task, a power of two, and the tasks of all datasets. They are taken in steps
        of `step`, which spreads the first ones over all sizes, so that the cut-offs fall early.
    lowest, highest
        The orders that are wanted.
    picked
        The place, in the launch, of a head from which the CPU checks some n-plets.
    WORK
        `scalar_lane_work` of LEAF and GUARDED.
    FLOATS
        The type in which the tails are visited.
    GUARDED
        Whether n-plets may be singular. It needs float64.
    ROWS
        32 or 64, and at least N.
    """
    TAIL: tl.constexpr = MID + LEAF
    launch = Launch(limits, screen, out, N, width, count, lowest, highest, picked, store)
    space, pool = open_workspace(memory, N, FLOATS, TAIL, ROWS), N - fixed - width
    ticket = tl.atomic_add(queue, 1, sem="relaxed")
    while ticket < tasks << (width - TAIL):
        task = ((ticket >> (width - TAIL)).to(tl.int64) * step % tasks).to(tl.int32)
        dataset, place = task % datasets, task // datasets * per_task
        end, streak = tl.minimum(place + per_task, count), task * 0
        # Each head of the task has a bit, which float32 clears when the head is done.
        waiting = (2 << (end - place - 1).to(tl.int64)) - 1
        if tl.float64 == FLOATS:
            waiting = tl.load(failures + (ticket >> (width - TAIL))) if redo != 0 else waiting
        while (place < end) & (waiting != 0):  # once for each size of head
            free, members, left = unrank(pascal, pool, size, first.to(tl.int64) + place)
            limit = tl.load(limits)
            if tl.float32 == FLOATS:  # the more heads share a mean, the more of their errors cancel
                peers = tl.load(pascal + pool * PASCAL + members).to(tl.float32)
                limit = tl.minimum(tl.sqrt(peers) * 25, 500.0)
            members += fixed + (ticket & (width - TAIL))
            _write_boxes(launch, space, dataset, members)
            sums, top = (), N - 1
            for _ in tl.static_range(LEAF + 1):
                sums += no_sums(tl.zeros([32], FLOATS))
            # What the compiler moved out of this loop would not fit in the registers.
            for _ in tl.range(tl.minimum(left, end - place).to(tl.int32), disable_licm=True):
                bit = 1 << (place & (per_task - 1)).to(tl.int64)
                if ((waiting & bit) != 0) & (streak < _MOST_FAILURES) & (members <= highest):
                    base = bases + dataset.to(tl.int64) * ((2 + N + GROUP) * ROWS)
                    mask = (((1 << fixed.to(tl.int64)) - 1) << pool | free) << width
                    mask |= (ticket & (width - TAIL)).to(tl.int64) << TAIL
                    node, top = factorise(base, space.stack, mask, top, N, ROWS), top * 0
                    given = launch, space, Head(dataset, place, free, mask, members), base, node
                    sums, is_done = _take_head(*given, limit, sums, WORK, LEAF, GUARDED, ROWS)
                    if tl.float32 == FLOATS:
                        waiting = tl.where(is_done, waiting ^ bit, waiting)
                        streak = tl.where(is_done, 0, streak + 1)
                free, changed = successor(free)
                top, place = tl.maximum(top, changed + width), place + 1
            _flush(launch, sums, dataset, members)
        if tl.float32 == FLOATS:
            tl.store(failures + ticket, waiting)
        ticket = tl.atomic_add(queue, 1, sem="relaxed")
