"""The scores of a metric in metrics/ that needs only groups' means and deviations."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import Any

import torch
import triton
import triton.language as tl

from .arithmetic import ROUNDOFF_32, in_any_lane
from .batch import (
    COUNT,
    BatchTensors,
    LaneValues,
    Scored,
    index_at,
    lane_max,
    lane_sum,
    sharing,
    value_in,
    values_at,
)
from .launch import run


@triton.jit
def _member(members: tl.tensor | None, place: tl.tensor) -> tl.tensor:
    if members is None:
        return place
    else:
        return tl.load(members + place)


@triton.jit
def group_sums(
    values: LaneValues, members: tl.tensor | None, size: tl.tensor, WIDE: tl.constexpr
) -> tl.tuple:
    """Return the mean, the squared deviations and the largest margin in `size` datasets.

    They are those that `members` lists, or the first ones if it is None.
    """
    BLOCK: tl.constexpr = values.tc.shape[0]
    lane = tl.arange(0, BLOCK) if WIDE else size * 0
    origin = value_in(values, _member(members, lane * 0))[0]
    steps, squares, margin = tl.zeros_like(origin), tl.zeros_like(origin), tl.zeros_like(origin)
    for start in tl.range(0, size, BLOCK if WIDE else 1, loop_unroll_factor=4):
        place = tl.where(lane + start < size, lane + start, 0)
        value, error = value_in(values, _member(members, place))
        step = value - origin
        steps, squares, margin = steps + step, squares + step * step, tl.maximum(margin, error)
    steps, squares, margin = lane_sum(steps, WIDE), lane_sum(squares, WIDE), lane_max(margin, WIDE)
    if origin.dtype == tl.float32:  # the sums are rounded too
        margin += tl.sqrt(squares * size) * ROUNDOFF_32
    return origin + steps / size, squares - steps * steps / size, margin


@triton.jit
def scores(
    out: tl.tensor,
    errors: tl.tensor,
    batch: BatchTensors,
    measure: tl.tensor,
    integers: tl.tensor,
    FORMULA: tl.constexpr,
    WIDE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Store the score of each n-plet of a batch, and a bound on its error.

    Parameters
    ----------
    out, errors
        As `Scored` describes them.
    measure, integers
        The metric's arrays of those names.
    FORMULA
        The metric's `score(values, integers, WIDE)`, which returns both for each lane.
    WIDE
        Whether the lanes share out the datasets of one n-plet. Otherwise each has its own n-plet.
    """
    lane = tl.arange(0, BLOCK)
    place = lane * 0 + tl.program_id(0) if WIDE else lane + tl.program_id(0) * BLOCK
    wanted = index_at(batch, place) >= 0
    score = tl.zeros([BLOCK], batch.tc.dtype.element_ty)
    error = score
    if in_any_lane(wanted):
        score, error = FORMULA(values_at(batch, place, tl.load(measure)), integers, WIDE)
    stores = (place < tl.load(batch.sizes + COUNT)) & (lane < (1 if WIDE else BLOCK))
    tl.store(out + place, tl.where(wanted, score, float("nan")).to(tl.float64), stores)
    tl.store(errors + place, tl.where(wanted, error, 0.0).to(tl.float64), stores)


def by_formula(formula: Any, batch: BatchTensors, arrays: dict[str, torch.Tensor]) -> Scored:
    count = batch.tc.shape[1]
    scored = Scored(*(batch.limits.new_empty(count) for _ in Scored._fields))
    programs, constants = sharing(batch, count)
    metric = arrays["measure"], arrays.get("integers", arrays["measure"])
    run(scores, programs, *scored, batch, *metric, FORMULA=formula, **constants)
    return scored
