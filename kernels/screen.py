"""The screen: what a sweep keeps of an n-plet without storing its measures.

Each lane adds its n-plets to sums in its own registers. Beyond that, an n-plet matters only if it
is a close call: within its margin of an extreme, of a top list's last place, or of O = 0. A kernel
posts the few that may be to its program's mailbox and calls `report`, which lowers the cut-offs
and appends the close calls to a buffer, for the CPU to settle.

A cell is one order of one dataset. Its keys are the measures and their negatives, so that every
cut-off is an upper one. Cut-offs only fall, and each is a key plus its margin, so a program that
reads an old one merely reports more. A program is one warp.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .arithmetic import in_any_lane, lowest_bit, popcount, scrambled

# The columns of a cell: the cut-offs of TC, -TC, DTC, -DTC, O, -O, S and -S; those of the two top
# lists; the TC and O about which sums are taken; and the bias terms of TC and S.
LISTS, ORIGINS, BIASES, CELL = map(tl.constexpr, (8, 10, 12, 14))
# The columns of the totals: regular n-plets, surely synergistic ones, those done in float32, and
# with x and y for TC and O less their origins, the sums of x, y, x x, y y and x y.
SYNERGISTIC, IN_FLOAT32, TOTALS = map(tl.constexpr, (1, 2, 8))
# The columns of a close call: its cell and flags, its number, and the bits of TC, S and its margin.
DOUBTFUL, PICKED, FLAG_BITS, CALL = map(tl.constexpr, (1, 2, 2, 5))
# The settings: the order of a dataset's first cell; its cells; the copies of the totals, a power of
# two; whether the sign of O matters; the measure by which top lists rank; the first cell that has
# any; their length; and the length of the buffer.
MIN_ORDER, ORDERS, COPIES, SIGNS, MEASURE, FIRST_LISTED, PLACES, CAPACITY = map(
    tl.constexpr, range(8)
)
# The rows of a mailbox, which has a column for each lane. `post` describes them.
NEAR, DOUBTS, FIRST_CELL, NUMBER, MARGIN, IS_PICKED, MEASURES = map(tl.constexpr, range(7))
MAILBOX = tl.constexpr(8)
SUMS, BOX = tl.constexpr(6), tl.constexpr(10)  # the lengths of those tuples
# `write_boxes` fills a row of BOX_ROW and one of TERMS for each of so many successive orders. The
# terms are a cell's origins and biases.
BOXES, BOX_ROW, TERMS = tl.constexpr(12), tl.constexpr(12), tl.constexpr(4)


class ScreenTensors(NamedTuple):
    """A screen's tensors. Its numbers are in a tensor too, or Triton would compile for each."""

    cells: tl.tensor  # (datasets + 1, orders, CELL). The last row has scores in the place of TC
    # (lists, orders, 2, places). An n-plet may lower the one bucket that its number picks. So the
    # buckets hold different n-plets, and the list's last key is no higher than the highest of them.
    buckets: tl.tensor
    totals: tl.tensor  # (datasets, orders, copies, TOTALS). Lanes add to different copies
    calls: tl.tensor  # (capacity, CALL)
    counter: tl.tensor  # of the calls. It goes on beyond the capacity, which shows an overflow
    settings: tl.tensor


@triton.jit
def cell_of(screen: ScreenTensors, dataset: tl.tensor, order: tl.tensor) -> tl.tensor:
    return dataset.to(tl.int64) * tl.load(screen.settings + ORDERS) + (
        order - tl.load(screen.settings + MIN_ORDER)
    )


@triton.jit
def cutoffs_of(screen: ScreenTensors, cell: tl.tensor, measure: tl.tensor) -> tl.tuple:
    """Return the present cut-offs of a measure and of its negative, with those of its top lists."""
    row, is_ranked = screen.cells + cell * CELL, tl.load(screen.settings + MEASURE) == measure
    cutoffs = ()
    for side in tl.static_range(2):
        extreme = tl.load(row + 2 * measure + side, volatile=True)
        listed = tl.load(row + LISTS + side, volatile=True)
        cutoffs += (tl.where(is_ranked, tl.maximum(extreme, listed), extreme),)
    return cutoffs


@triton.jit
def measure_of(tc: tl.tensor, s: tl.tensor, measure: tl.tensor) -> tl.tensor:
    """Return TC, DTC, O or S, by its number."""
    return tl.where(
        measure < 2, tl.where(measure == 0, tc, s - tc), tl.where(measure == 2, tc - (s - tc), s)
    )


@triton.jit(noinline=True)
def write_boxes(
    cells: tl.tensor,
    settings: tl.tensor,
    terms: tl.tensor,
    boxes: tl.tensor,
    dataset: tl.tensor,
    first: tl.tensor,
    lowest: tl.tensor,
    highest: tl.tensor,
) -> None:
    """Write the cut-offs of the orders from `first` on in the float32 form that `judge` takes.

    For each measure a factor and a shift take its two cut-offs to -1 and 1. Then come the largest
    factor, and 1 if signs matter. A box is narrowed by what float32 may lose: but for the bias, no
    measure exceeds the order times TC, DTC or S. Nothing is near the box of an unwanted order.
    """
    screen, lane = ScreenTensors(cells, cells, cells, cells, cells, settings), tl.arange(0, 32)
    order = tl.minimum(tl.maximum(first + lane, lowest), highest)
    cell, used, wanted = cell_of(screen, dataset, order), lane < BOXES, order == first + lane
    row, box, steepest = cells + cell * CELL, boxes + lane * BOX_ROW, tl.zeros([32], tl.float32)
    bias = tl.abs(tl.load(row + BIASES)) + tl.abs(tl.load(row + BIASES + 1))
    for measure in tl.range(4, loop_unroll_factor=1):
        low, high = cutoffs_of(screen, cell, measure)
        low, high = (
            tl.minimum(tl.maximum(low, -1e30), 1e30),
            -tl.minimum(tl.maximum(high, -1e30), 1e30),
        )
        size = tl.maximum(tl.abs(low), tl.abs(high)) + bias
        radius = ((high - low) * 0.5 - size * order * 2.0**-21).to(tl.float32)
        factor = tl.where(wanted & (radius > 1e-30), 1.0 / radius, 0.0)
        shift = tl.where(
            wanted & ~(radius > 1e-30), 2.0, (low + high).to(tl.float32) * -0.5 * factor
        )
        tl.store(box + 2 * measure, factor, used)
        tl.store(box + 2 * measure + 1, shift, used)
        tl.store(terms + lane * TERMS + measure, tl.load(row + ORIGINS + measure), used)
        steepest = tl.maximum(steepest, factor)
    tl.store(box + 8, steepest, used)
    tl.store(box + 9, tl.where(wanted, tl.load(screen.settings + SIGNS), 0).to(tl.float32), used)
    tl.debug_barrier()


@triton.jit
def judge(box: tl.tuple, tc: tl.tensor, o: tl.tensor, margin: tl.tensor) -> tl.tuple:
    """Return whether an n-plet may reach a cut-off, has a doubtful sign, and is surely synergistic.

    The margin is float32. Eight comparisons in a row would be compiled into far worse code.
    """
    tc, o = tc.to(tl.float32), o.to(tl.float32)
    reach = tl.maximum(tl.abs(tc * box[0] + box[1]), tl.abs((tc - o) * box[2] + box[3]))
    reach = tl.maximum(reach, tl.abs(o * box[4] + box[5]))
    reach = tl.maximum(reach, tl.abs((2 * tc - o) * box[6] + box[7]))
    doubt = tl.where(box[9] > 0, margin, -1.0)
    return reach >= 1 - margin * box[8], tl.abs(o) <= doubt, o < -margin


@triton.jit
def no_sums(like: tl.tensor) -> tl.tuple:
    zero = tl.zeros_like(like)
    return tl.zeros(like.shape, tl.int32), zero, zero, zero, zero, zero


@triton.jit
def terms_of(x: tl.tensor, y: tl.tensor, synergistic: tl.tensor) -> tl.tuple:
    """Return what a regular n-plet adds to a lane's sums. Two counts of 16 bits share the first."""
    return tl.where(synergistic, 0x10001, 1), x, y, x * x, y * y, x * y


@triton.jit
def terms_if(counts: tl.tensor, x: tl.tensor, y: tl.tensor, synergistic: tl.tensor) -> tl.tuple:
    """Return `terms_of` where an n-plet counts, and zeros elsewhere."""
    terms = terms_of(tl.where(counts, x, 0.0), tl.where(counts, y, 0.0), synergistic)
    return (tl.where(counts, terms[0], 0),) + terms[1:]


@triton.jit
def totals_of(screen: ScreenTensors, cell: tl.tensor, lane: tl.tensor) -> tl.tensor:
    copies = tl.load(screen.settings + COPIES)
    return (
        screen.totals + (cell * copies + ((tl.program_id(0) * 32 + lane) & (copies - 1))) * TOTALS
    )


@triton.jit
def add_sums(totals: tl.tensor, sums: tl.tuple, in_float32: tl.tensor, wanted: tl.tensor) -> None:
    """Add each lane's sums to its row of the totals."""
    numbers = (sums[0] & 0xFFFF, sums[0] >> 16 & 0xFFFF, in_float32) + sums[1:]
    for i in tl.static_range(TOTALS):
        tl.atomic_add(totals + i, numbers[i].to(tl.float64), wanted, sem="relaxed")


@triton.jit
def post(
    mailbox: tl.tensor,
    near: tl.tensor,
    doubts: tl.tensor,
    cell: tl.tensor,
    number: tl.tensor,
    margin: tl.tensor,
    picked: tl.tensor,
) -> None:
    """Leave each lane's candidates for `report`.

    A lane has up to 32 n-plets, and `near` and `doubts` have a bit for each. N-plet i has as many
    more members as i has bits, and the number `number` + 32 i. If the lane is `picked`, the CPU
    gets all that are `near`, as a check.
    """
    BLOCK: tl.constexpr = near.shape[0]
    zero, margin = tl.zeros([BLOCK], tl.int64), margin.to(tl.float64).to(tl.int64, bitcast=True)
    rows = near.to(tl.int64), doubts.to(tl.int64), cell, number, margin, picked.to(tl.int64)
    for row in tl.static_range(len(rows)):
        tl.store(mailbox + row * BLOCK + tl.arange(0, BLOCK), zero + rows[row])
    tl.debug_barrier()


@triton.jit
def post_one(
    mailbox: tl.tensor,
    near: tl.tensor,
    doubtful: tl.tensor,
    cell: tl.tensor,
    number: tl.tensor,
    values: tl.tuple,
    picked: tl.tensor,
) -> None:
    """Post one n-plet of each lane for `report_one`. Its `values` are TC, S and the margin."""
    BLOCK: tl.constexpr = near.shape[0]
    all_tc = (mailbox + MEASURES * BLOCK).to(tl.pointer_type(tl.float64))
    tl.store(all_tc + tl.arange(0, BLOCK), values[0].to(tl.float64))
    tl.store(all_tc + BLOCK + tl.arange(0, BLOCK), values[1].to(tl.float64))
    post(mailbox, near, doubtful, cell, number, values[2], picked)


@triton.jit
def _lower_lists(
    screen: ScreenTensors, cell: tl.tensor, number: tl.tensor, side: tl.tensor, key: tl.tensor
) -> None:
    """Offer keys, which are NaN where there is none, to one side's top lists.

    The highest bucket is sought for few n-plets only, so that a long list costs no more for each.
    """
    places, cutoff = tl.load(screen.settings + PLACES), screen.cells + cell * CELL + LISTS + side
    enters, bucket = key < tl.load(cutoff, volatile=True), scrambled(number) % places
    buckets = (
        screen.buckets + (2 * (cell - tl.load(screen.settings + FIRST_LISTED)) + side) * places
    )
    tl.atomic_min(buckets + bucket, key, enters, sem="relaxed")
    seeks, highest = enters & (bucket < 4), key
    if in_any_lane(seeks):
        tl.debug_barrier()
        for place in tl.range(places, loop_unroll_factor=1):
            held = tl.load(buckets + place, seeks, volatile=True)
            highest = tl.where(seeks, tl.maximum(highest, held), highest)
        tl.atomic_min(cutoff, highest, seeks, sem="relaxed")


@triton.jit
def _append(screen: ScreenTensors, call: tl.tuple, chosen: tl.tensor) -> None:
    first = tl.atomic_add(screen.counter, tl.sum(chosen.to(tl.int32)).to(tl.int64), sem="relaxed")
    place = first + tl.cumsum(chosen.to(tl.int32)) - 1
    fits = chosen & (place < tl.load(screen.settings + CAPACITY))
    for i in tl.static_range(CALL):
        tl.store(screen.calls + place * CALL + i, call[i].to(tl.int64, bitcast=True), fits)


@triton.jit(noinline=True)
def report(
    cells: tl.tensor,
    buckets: tl.tensor,
    totals: tl.tensor,
    calls: tl.tensor,
    counter: tl.tensor,
    settings: tl.tensor,
    mailbox: tl.tensor,
    all_tc: tl.tensor,
    all_s: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Take the posted n-plets. A lane's n-plet i has its TC and S at i * BLOCK + lane.

    It is given the fields of a `Screen`, since a function that is not inlined takes only scalars.
    """
    screen, lane = (
        ScreenTensors(cells, buckets, totals, calls, counter, settings),
        tl.arange(0, BLOCK),
    )
    mail = mailbox + lane
    waiting = tl.load(mail + NEAR * BLOCK) | tl.load(mail + DOUBTS * BLOCK)
    while in_any_lane(waiting != 0):
        real, item = waiting != 0, (lowest_bit(waiting) & 31).to(tl.int64)
        waiting &= waiting - 1
        cell = tl.where(real, tl.load(mail + FIRST_CELL * BLOCK) + popcount(item), 0)
        number = tl.load(mail + NUMBER * BLOCK) + item * 32
        margin = tl.load(mail + MARGIN * BLOCK).to(tl.float64, bitcast=True)
        tc = tl.load(all_tc + item * BLOCK + lane, real, float("nan")).to(tl.float64)
        s = tl.load(all_s + item * BLOCK + lane, real, float("nan")).to(tl.float64)
        flags = (tl.load(mail + DOUBTS * BLOCK) >> item & 1) * DOUBTFUL
        flags |= tl.load(mail + IS_PICKED * BLOCK) * PICKED
        close = flags != 0
        for measure in tl.range(4, loop_unroll_factor=1):
            value, cutoffs = measure_of(tc, s, measure), cutoffs_of(screen, cell, measure)
            for side in tl.static_range(2):
                key, extreme = value * (1 - 2 * side), cells + cell * CELL + 2 * measure + side
                close |= key - margin <= cutoffs[side]
                tl.atomic_min(extreme, key + margin, key + margin < cutoffs[side], sem="relaxed")
        if in_any_lane(close & real):
            ranked = measure_of(tc, s, tl.load(screen.settings + MEASURE))
            for end in tl.range(2, loop_unroll_factor=1):
                _lower_lists(screen, cell, number, end, ranked * (1 - 2 * end) + margin)
            _append(screen, (cell << FLAG_BITS | flags, number, tc, s, margin), close & real)
    tl.debug_barrier()


@triton.jit
def report_one(screen: ScreenTensors, mailbox: tl.tensor, BLOCK: tl.constexpr) -> None:
    all_tc = (mailbox + MEASURES * BLOCK).to(tl.pointer_type(tl.float64))
    report(*screen, mailbox, all_tc, all_tc + BLOCK, BLOCK)
