"""Screens the scores of a metric that spans datasets. Its formula is in metrics/."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import NamedTuple

import triton
import triton.language as tl

from .common import load_measures
from .screen import FLAG_BITS, NUMBERS, CallBuffer, Screen, append, cell_of, locate


class Values(NamedTuple):
    """Where a thread finds its n-plet's measure in each dataset."""

    all_tc: tl.tensor  # (datasets, count), and likewise all_s
    all_s: tl.tensor
    count: tl.tensor
    datasets: tl.tensor
    measure: tl.tensor
    position: tl.tensor  # of the thread's n-plet within a dataset
    real: tl.tensor  # whether the thread has an n-plet
    margins: tl.tensor  # points to its margin in dataset 0; the next is nine further on


@triton.jit
def value_in(values: Values, dataset: tl.tensor) -> tl.tensor:
    at = dataset.to(tl.int64) * values.count + values.position
    four = load_measures(values.all_tc, values.all_s, at, values.real)
    chosen = four[0]
    for m in tl.static_range(1, 4):
        chosen = tl.where(values.measure + 0 * at == m, four[m], chosen)
    return chosen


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
    position = values.position
    lane = tl.arange(0, position.shape[0]) if WIDE else 0 * position
    origin = value_in(values, _member(members, 0 * lane))
    steps, squares, margin = tl.zeros_like(origin), tl.zeros_like(origin), tl.zeros_like(origin)
    for start in tl.range(0, size, position.shape[0] if WIDE else 1):
        dataset = _member(members, tl.where(start + lane < size, start + lane, 0))
        step = value_in(values, dataset) - origin
        steps, squares = steps + step, squares + step * step
        margin = tl.maximum(margin, tl.load(values.margins + 9 * dataset))
    if WIDE:
        zero = tl.zeros_like(origin)
        steps, squares, margin = zero + tl.sum(steps), zero + tl.sum(squares), zero + tl.max(margin)
    return origin + steps / size, squares - steps * steps / size, margin


@triton.jit(do_not_specialize=["count", "order", "datasets", "measure", *NUMBERS])
def scores(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    count: tl.int32,
    order: tl.int32,
    layout: tl.tensor,
    datasets: tl.int32,
    measure: tl.int32,
    integers: tl.tensor,
    reals: tl.tensor,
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
    FORMULA: tl.constexpr,
    WIDE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """A thread takes one n-plet through the datasets, or if they are WIDE, a program shares one."""
    calls = CallBuffer(tags, values, counter, capacity)
    screen = Screen(
        cells, margins, totals, copies, orders, min_order, lowest, highest, signs, first
    )
    lane = tl.arange(0, BLOCK)
    item = tl.program_id(0) + 0 * lane if WIDE else tl.program_id(0) * BLOCK + lane
    offset, subset, taken, position = locate(item, count, layout, WALKED)
    real = item < count
    own = Values(all_tc, all_s, count, datasets, measure, position, real, margins + taken)
    score, error = FORMULA(own, integers, reals, WIDE)
    cell, wanted = cell_of(screen, datasets + 0 * lane, order + taken)
    low, high = tl.load(cells + 10 * cell), tl.load(cells + 10 * cell + 1)
    close = ((score <= low + error) | (-score <= high + error)) & wanted & real
    if WIDE:
        close &= lane == 0
    tag = cell.to(tl.int64) << FLAG_BITS | subset
    append(calls, tag, first + offset, (score, score, error), close)
