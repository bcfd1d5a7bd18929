"""Screens stored measures of one order, as the walk screens those in its registers."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .arithmetic import in_any_lane
from .common import load_vector, plus
from .screen import (
    CELL,
    MAILBOX,
    ORIGINS,
    SIGNS,
    ScreenTensors,
    add_sums,
    cell_of,
    cutoffs_of,
    no_sums,
    post,
    report,
    terms_if,
    totals_of,
)


@triton.jit
def _cutoffs(screen: ScreenTensors, cell: tl.tensor, margin: tl.tensor) -> tl.tuple:
    """Return, for each measure, the range within which it is no close call."""
    ranges = ()
    for measure in tl.static_range(4):
        low, high = cutoffs_of(screen, cell, measure)
        ranges += ((low + margin, -high - margin),)
    return ranges


@triton.jit(
    do_not_specialize=["count", "datasets", "order", "first", "per_task", "tasks", "picked"]
)
def summary(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    limits: tl.tensor,
    mailboxes: tl.tensor,
    screen: ScreenTensors,
    count: tl.int32,
    datasets: tl.int32,
    order: tl.int32,
    first: tl.int64,
    per_task: tl.int32,
    tasks: tl.int32,
    picked: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """Screen the n-plets with `count` ranks from `first` on.

    Parameters
    ----------
    all_tc, all_s
        (datasets, count), with NaN for singular n-plets.
    limits
        Its second number is the margin of those measures.
    mailboxes
        One for each program.
    per_task, tasks
        The n-plets of a task, of which a lane may get 65,535, and the tasks of all datasets.
    picked
        The place of an n-plet that the CPU checks.
    """
    lane, margin = tl.arange(0, BLOCK), tl.load(limits + 1)
    mailbox = mailboxes + tl.program_id(0) * (MAILBOX * BLOCK)
    has_signs = (tl.load(screen.settings + SIGNS) != 0) & (order > 2)
    for task in tl.range(tl.program_id(0), tasks, tl.num_programs(0), loop_unroll_factor=1):
        dataset, begin = (task + 0 * count) % datasets, (task + 0 * count) // datasets * per_task
        cell, end = cell_of(screen, dataset, order), tl.minimum(begin + per_task, count)
        origins = load_vector(screen.cells + cell * CELL + ORIGINS, 1, 2)
        ranges, sums = _cutoffs(screen, cell, margin), no_sums(tl.zeros([BLOCK], tl.float64))
        for start in tl.range(begin, end, BLOCK, loop_unroll_factor=1):
            at, real = dataset.to(tl.int64) * count + start, lane + start < end
            tc = tl.load(all_tc + at + lane, real, float("nan")).to(tl.float64)
            s = tl.load(all_s + at + lane, real, float("nan")).to(tl.float64)
            measures, is_picked = (tc, s - tc, tc - (s - tc), s), real & (lane + start == picked)
            near, doubtful = is_picked, (tl.abs(measures[2]) <= margin) & has_signs
            for m in tl.static_range(4):
                near |= (measures[m] <= ranges[m][0]) | (measures[m] >= ranges[m][1])
            x, y = tc - origins[0], measures[2] - origins[1]
            sums = plus(sums, terms_if(tc == tc, x, y, measures[2] < -margin))
            if in_any_lane(near | doubtful):
                post(
                    mailbox,
                    near,
                    doubtful,
                    cell,
                    first.to(tl.int64) + start + lane,
                    margin,
                    is_picked,
                )
                report(*screen, mailbox, all_tc + at, all_s + at, BLOCK)
                ranges = _cutoffs(screen, cell, margin)
        add_sums(totals_of(screen, cell, lane), sums, lane * 0, sums[0] != 0)
