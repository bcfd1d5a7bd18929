"""Offers stored scores to the screen's top lists."""

import triton
import triton.language as tl

from .arithmetic import in_any_lane
from .batch import COUNT, DATASETS, UNSURE, WIDTH, BatchTensors, index_at
from .screen import CELL, LISTS, MAILBOX, ORDERS, ScreenTensors, post_one, report_one


@triton.jit
def _rank_at(starts: tl.tensor, shifts: tl.tensor, runs: tl.tensor, place: tl.tensor) -> tl.tensor:
    low, high = place * 0, place * 0 + runs
    while in_any_lane(high - low > 1):
        middle = (low + high) >> 1
        is_later = tl.load(starts + middle) <= place
        low, high = tl.where(is_later, middle, low), tl.where(is_later, high, middle)
    return tl.load(shifts + low) + place


@triton.jit(do_not_specialize=["runs"], do_not_specialize_on_alignment=["keys", "shifts"])
def offers(
    scores: tl.tensor,
    errors: tl.tensor,
    batch: BatchTensors,
    keys: tl.tensor,
    shifts: tl.tensor,
    runs: tl.int32,
    mailboxes: tl.tensor,
    screen: ScreenTensors,
    BLOCK: tl.constexpr,
) -> None:
    """Report the n-plets that are within their error of a top list's last place.

    Parameters
    ----------
    scores, errors
        As `Scored` describes them.
    keys, shifts, runs
        Which n-plets the batch holds. From the walk, `runs` is 0 and `keys` has the masks of the
        heads. Otherwise they are so many runs of consecutive ranks, `keys` has the places at which
        those start, and a rank is a place plus its run's shift.
    mailboxes
        One for each program.
    """
    lane, mailbox = tl.arange(0, BLOCK), mailboxes + tl.program_id(0) * (MAILBOX * BLOCK)
    count, width = tl.load(batch.sizes + COUNT), tl.load(batch.sizes + WIDTH)
    first_cell = tl.load(batch.sizes + DATASETS).to(tl.int64) * tl.load(screen.settings + ORDERS)
    for start in tl.range(tl.program_id(0) * BLOCK, count, tl.num_programs(0) * BLOCK):
        place, index = tl.minimum(lane + start, count - 1), index_at(batch, lane + start)
        score, error = tl.load(scores + place), tl.load(errors + place)
        score, cell = tl.where(error >= UNSURE / 2, 0.0, score), first_cell + tl.maximum(index, 0)
        low = tl.load(screen.cells + cell * CELL + LISTS, volatile=True)
        high = tl.load(screen.cells + cell * CELL + LISTS + 1, volatile=True)
        near = (index >= 0) & ((score <= low + error) | (-score <= high + error))
        if in_any_lane(near):
            if runs == 0:
                number = tl.load(keys + (place >> width)) << width | place & ((1 << width) - 1)
            else:
                number = _rank_at(keys, shifts, runs, place)
            post_one(mailbox, near, lane < 0, cell, number, (score, score, error), lane < 0)
            report_one(screen, mailbox, BLOCK)
