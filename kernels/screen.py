"""Reductions that keep nearly everything in registers.

Sums go to each thread's own accumulators. Beyond that, an n-plet matters only if it is a close
call: within its margin of an extreme, of a top list's last place, or of O = 0. It is then appended
to a buffer, for the host to settle. Keys are values and their negatives, so every cut-off is an
upper one. A kernel that screens takes the fields of `Screen` and `CallBuffer` as its arguments, and
`picked`, an item that is appended in any case.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .common import INTERPRETED, load_measures, load_vector, pick

DOUBTFUL, PICKED, FLAG_BITS = tl.constexpr(1 << 8), tl.constexpr(1 << 9), tl.constexpr(10)
NUMBERS = [
    "capacity", "copies", "orders", "min_order", "lowest", "highest", "signs", "first", "picked",
]  # fmt: skip


class Screen(NamedTuple):
    """What n-plets are compared with, and where their sums go."""

    # (datasets + 1, orders, 10): eight cut-offs, and the TC and O that sums are taken about. The
    # last "dataset" holds the scores of a metric that spans datasets.
    cells: tl.tensor
    margins: tl.tensor  # (datasets, 9), by the number of tail variables
    # (datasets, orders, copies, 7): regular and surely synergistic n-plets, and with x and y for TC
    # and O, the sums of x, y, x x, y y and x y.
    totals: tl.tensor
    copies: tl.tensor
    orders: tl.tensor
    min_order: tl.tensor  # of a dataset's first cell
    lowest: tl.tensor  # the orders that are wanted run from this one to the highest
    highest: tl.tensor
    signs: tl.tensor  # whether the sign of O matters
    first: tl.tensor  # the launch's first rank or head


class CallBuffer(NamedTuple):
    """Where close calls are appended."""

    tags: tl.tensor  # (capacity, 2): cell << 10 | flags | subset of the tail, and the rank or head
    measures: tl.tensor  # (capacity, 3): TC, S and the margin
    counter: tl.tensor  # it goes on beyond the capacity, which is how the host sees an overflow
    capacity: tl.tensor


@triton.jit
def no_sums(like: tl.tensor) -> tl.tuple:
    zero = tl.zeros_like(like)
    return tl.zeros(like.shape, tl.int32), zero, zero, zero, zero, zero


@triton.jit
def cell_of(screen: Screen, dataset: tl.tensor, order: tl.tensor) -> tl.tuple:
    """Return the cell, and whether the order is wanted. If not, the cell may still be read."""
    nearest = tl.minimum(tl.maximum(order, screen.lowest), screen.highest)
    return dataset.to(tl.int32) * screen.orders + (nearest - screen.min_order), nearest == order


@triton.jit
def append(
    calls: CallBuffer, tag: tl.tensor, number: tl.tensor, three: tl.tuple, chosen: tl.tensor
) -> None:
    place = tl.atomic_add(calls.counter + tl.zeros(tag.shape, tl.int32), 1, chosen, sem="relaxed")
    fits = chosen & (place < calls.capacity)
    tl.store(calls.tags + 2 * place, tag, fits)
    tl.store(calls.tags + 2 * place + 1, number, fits)
    for i in tl.static_range(3):
        tl.store(calls.measures + 3 * place + i, three[i], fits)


@triton.jit
def _judge(
    tc: tl.tensor, s: tl.tensor, row: tl.tensor, margin: tl.tensor, signs: tl.tensor
) -> tl.tuple:
    """Return flags, what the two counts gain, x, y and the margin. It is given addresses."""
    floats: tl.constexpr = tl.pointer_type(tc.dtype)
    cutoffs, width = load_vector(row.to(floats), 1, 10), tl.load(margin.to(floats))
    measures, regular = (tc, s - tc, tc - (s - tc), s), tc == tc
    doubtful = (tl.abs(measures[2]) <= width) & (signs != 0)
    close = doubtful
    for m in tl.static_range(4):
        close |= (measures[m] <= cutoffs[2 * m] + width) | (
            -measures[m] <= cutoffs[2 * m + 1] + width
        )
    flags = tl.where(doubtful, DOUBTFUL, tl.where(close, 0, -1))
    counted = tl.where(regular, tl.where(measures[2] < -width, 1 + (1 << 16), 1), 0)
    x, y = tl.where(regular, tc - cutoffs[8], 0.0), tl.where(regular, measures[2] - cutoffs[9], 0.0)
    return flags, counted, x, y, width


@triton.jit
def take(
    screen: Screen,
    sums: tl.tuple,
    dataset: tl.tensor,
    order: tl.tensor,
    taken: tl.tensor,
    nplet: tl.tuple,
    real: tl.tensor,
    picked: tl.tensor,
) -> tl.tuple:
    """Take an n-plet, which is (TC, S, subset). Return the new sums and the call to append.

    The two counts of the sums share an integer. The call is (tag, TC, S, margin), with a negative
    tag for none.
    """
    cell, wanted = cell_of(screen, dataset, order)
    tc, s, subset = nplet
    addresses = (
        (screen.cells + 10 * cell).to(tl.int64),
        (screen.margins + 9 * dataset + taken).to(tl.int64),
    )
    given = (tl.where(wanted & real, tc, float("nan")), tl.where(wanted & real, s, float("nan")))
    given += addresses + (tl.where(order > 2, screen.signs, 0),)
    if INTERPRETED:
        flags, counted, x, y, margin = _judge(*given)
    else:
        flags, counted, x, y, margin = tl.map_elementwise(_judge, *given)
    flags = tl.where(picked & wanted & real, tl.maximum(flags, 0) | PICKED, flags)
    gained, added = (counted, x, y, x * x, y * y, x * y), ()
    for i in tl.static_range(6):
        added += (sums[i] + gained[i],)
    return added, (cell.to(tl.int64) << FLAG_BITS | (flags | subset), tc, s, margin)


@triton.jit
def flush(
    screen: Screen, sums: tl.tuple, dataset: tl.tensor, order: tl.tensor, thread: tl.tensor
) -> None:
    """Add the sums of this order and the next. Neighbouring threads add to different copies."""
    copies, rows = screen.copies, ()
    for k in tl.static_range(len(sums) // 6):
        rows += (sums[6 * k : 6 * k + 6],)
    for k in tl.range(len(rows)):
        own, cell = pick(rows, k), cell_of(screen, dataset, order + k)[0].to(tl.int64)
        target = screen.totals + 7 * (cell * copies + (thread & (copies - 1)))
        numbers = (own[0] & 0xFFFF, own[0] >> 16) + own[1:]
        for i in tl.static_range(7):
            tl.atomic_add(target + i, numbers[i].to(tl.float64), own[0] != 0, sem="relaxed")


@triton.jit
def locate(item: tl.tensor, count: tl.tensor, layout: tl.tensor, WALKED: tl.constexpr) -> tl.tuple:
    """Return a stored item's head or rank, its subset of the tail, that size, and its position.

    The row of `layout` for a subset holds its size, how many subsets are smaller, how many have
    that size, and its place among those. A walk's output is thereby sorted by size, head and rank.
    """
    if WALKED:
        head, subset = item >> 8, item & 255
        taken, smaller, peers, place = load_vector(layout + 4 * subset, 1, 4)
        return head, subset, taken, smaller * (count >> 8) + head * peers + place
    else:
        return item, 0 * item, 0 * item, item


@triton.jit(do_not_specialize=["count", "order", "programs", *NUMBERS])
def summary(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    count: tl.int32,
    order: tl.int32,
    layout: tl.tensor,
    programs: tl.int32,
    cells: tl.tensor,
    margins: tl.tensor,
    totals: tl.tensor,
    tags: tl.tensor,
    values: tl.tensor,
    counter: tl.tensor,
    capacity: tl.int32,
    copies: tl.int32,
    orders: tl.int32,
    min_order: tl.int32,
    lowest: tl.int32,
    highest: tl.int32,
    signs: tl.int32,
    first: tl.int64,
    picked: tl.int32,
    WALKED: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Screens stored measures. A dataset's `programs` have a multiple of 256 threads, so that a
    thread stays with one subset of the tail."""
    calls = CallBuffer(tags, values, counter, capacity)
    screen = Screen(
        cells, margins, totals, copies, orders, min_order, lowest, highest, signs, first
    )
    dataset = (tl.program_id(0) // programs).to(tl.int64)
    thread = tl.program_id(0) % programs * BLOCK + tl.arange(0, BLOCK)
    sums = no_sums(tl.zeros([BLOCK], cells.dtype.element_ty))
    for start in tl.range(0, count, programs * BLOCK, loop_unroll_factor=1):
        item = start + thread
        offset, subset, taken, position = locate(item, count, layout, WALKED)
        four = load_measures(all_tc, all_s, dataset * count + position, item < count)
        nplet = four[0], four[3], subset
        sums, call = take(
            screen, sums, dataset, order + taken, taken, nplet, item < count, item == picked
        )
        tag, tc, s, margin = call
        append(calls, tag, first + offset, (tc, s, margin), tag >= 0)
    flush(screen, sums, dataset, order + locate(thread, count, layout, WALKED)[2], thread)
