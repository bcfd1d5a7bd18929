"""Screens the scores of a metric that spans datasets. Its formula is in metrics/."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .arithmetic import ROUNDOFF_32, in_any_lane, popcount
from .screen import CELL, LISTS, MAILBOX, Screen, cell_of, measure_of, post_one, report_one


class Values(NamedTuple):
    """Where a lane finds its n-plet's measure in each dataset."""

    all_tc: tl.tensor  # points to its TC in dataset 0, and likewise all_s
    all_s: tl.tensor
    count: tl.tensor  # the step to the next dataset
    margins: tl.tensor  # points to its margin in dataset 0, if the measures are float32
    margin_count: tl.tensor  # the step to the next
    least_margin: tl.tensor  # that of float64
    datasets: tl.tensor
    measure: tl.tensor


@triton.jit
def value_in(values: Values, dataset: tl.tensor) -> tl.tuple:
    """Return the measure and its margin, which also covers the rounding of a float64 value."""
    at, margin = dataset.to(tl.int64) * values.count, values.least_margin
    tc, s = tl.load(values.all_tc + at), tl.load(values.all_s + at)
    if tc.dtype == tl.float32:
        margin += tl.load(values.margins + dataset.to(tl.int64) * values.margin_count)
        margin += (tl.abs(tc) + tl.abs(s)) * (4 * ROUNDOFF_32)
    return measure_of(tc, s, values.measure), margin


@triton.jit
def _member(members: tl.tensor | None, place: tl.tensor) -> tl.tensor:
    if members is None:
        return place
    else:
        return tl.load(members + place)


@triton.jit
def group_sums(
    values: Values, members: tl.tensor | None, size: tl.tensor, WIDE: tl.constexpr
) -> tl.tuple:
    """Return the mean, the squared deviations and the largest margin in `size` datasets.

    They are those that `members` lists, or the first ones if it is None.
    """
    BLOCK: tl.constexpr = values.all_tc.shape[0]
    lane = tl.arange(0, BLOCK) if WIDE else tl.zeros([BLOCK], tl.int32)
    origin = value_in(values, _member(members, lane * 0))[0]
    steps, squares, margin = tl.zeros_like(origin), tl.zeros_like(origin), tl.zeros_like(origin)
    for start in tl.range(0, size, BLOCK if WIDE else 1):
        value, error = value_in(
            values, _member(members, tl.where(lane + start < size, lane + start, 0))
        )
        step = value - origin
        steps, squares, margin = steps + step, squares + step * step, tl.maximum(margin, error)
    if WIDE:
        zero = tl.zeros_like(origin)
        steps, squares, margin = zero + tl.sum(steps), zero + tl.sum(squares), zero + tl.max(margin)
    if origin.dtype == tl.float32:  # the sums are rounded too
        margin += tl.sqrt(squares * size) * ROUNDOFF_32
    return origin + steps / size, squares - steps * steps / size, margin


@triton.jit
def _rank_at(starts: tl.tensor, shifts: tl.tensor, runs: tl.tensor, place: tl.tensor) -> tl.tensor:
    low, high = place * 0, place * 0 + runs
    while in_any_lane(high - low > 1):
        middle = (low + high) >> 1
        is_later = tl.load(starts + middle) <= place
        low, high = tl.where(is_later, middle, low), tl.where(is_later, high, middle)
    return tl.load(shifts + low) + place


@triton.jit(
    do_not_specialize=[
        *("count", "margin_count", "datasets", "measure", "runs", "width", "fixed", "lowest"),
        "highest",
    ],
    do_not_specialize_on_alignment=["keys", "shifts"],
)
def scores(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    margins: tl.tensor,
    keys: tl.tensor,
    shifts: tl.tensor,
    integers: tl.tensor,
    reals: tl.tensor,
    limits: tl.tensor,
    mailboxes: tl.tensor,
    screen: Screen,
    count: tl.int32,
    margin_count: tl.int32,
    datasets: tl.int32,
    measure: tl.int32,
    runs: tl.int32,
    width: tl.int32,
    fixed: tl.int32,
    lowest: tl.int32,
    highest: tl.int32,
    FORMULA: tl.constexpr,
    WIDE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Offer the scores of stored n-plets to the top lists.

    Parameters
    ----------
    all_tc, all_s
        (datasets, count), with NaN for singular n-plets.
    margins, margin_count, width
        Of float32 measures: (datasets, margin_count), with 32 for every 2^width n-plets.
    keys, shifts, runs
        Which n-plets those are. From the walk, `runs` is 0 and `keys` has the masks of the heads,
        whose tails have `width` variables. Otherwise they are so many runs of consecutive ranks,
        `keys` has the places at which those start, and a rank is a place plus its run's shift.
    integers, reals, measure
        The metric's arrays of those names.
    limits
        Its second number is the least margin.
    mailboxes
        One for each program.
    fixed, lowest, highest
        The variables that are in every n-plet, and the orders that are wanted.
    FORMULA
        The metric's `score`.
    WIDE
        Whether the lanes share out the datasets of one n-plet. Otherwise each has its own n-plet.
    """
    lane, STEP = tl.arange(0, BLOCK), 1 if WIDE else BLOCK
    mailbox = mailboxes + tl.program_id(0) * (MAILBOX * BLOCK)
    least_margin = tl.load(limits + 1).to(all_tc.dtype.element_ty)
    for start in tl.range(tl.program_id(0) * STEP, count, tl.num_programs(0) * STEP):
        place = tl.minimum(lane * (0 if WIDE else 1) + start, count - 1)
        number, order = place.to(tl.int64), place * 0 + lowest
        if runs == 0:
            number = tl.load(keys + (place >> width)) << width | number & ((1 << width) - 1)
            order = popcount(number) + fixed
        wanted = (order >= lowest) & (order <= highest) & (lane < STEP) & (lane + start < count)
        if in_any_lane(wanted):
            own = margins + (place >> width << 5 | place & 31), margin_count, least_margin
            values = Values(all_tc + place, all_s + place, count, *own, datasets, measure)
            score, error = FORMULA(values, integers, reals, WIDE)
            cell = cell_of(screen, datasets, tl.where(wanted, order, lowest))
            low = tl.load(screen.cells + cell * CELL + LISTS, volatile=True)
            high = tl.load(screen.cells + cell * CELL + LISTS + 1, volatile=True)
            near = wanted & ((score <= low + error) | (-score <= high + error))
            if in_any_lane(near):
                if runs != 0:
                    number = _rank_at(keys, shifts, runs, place)
                post_one(mailbox, near, lane < 0, cell, number, (score, score, error), lane < 0)
                report_one(screen, mailbox, BLOCK)
