"""Screens the scores of a metric that spans datasets: a measure's mean, or its Cohen's d."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .common import load_measures
from .screen import FLAG_BITS, NUMBERS, append, cell_of, locate


@triton.jit
def _measure(
    all_tc: tl.tensor, all_s: tl.tensor, at: tl.tensor, real: tl.tensor, measure: tl.tensor
) -> tl.tensor:
    four = load_measures(all_tc, all_s, at, real)
    chosen = four[0]
    for m in tl.static_range(1, 4):
        chosen = tl.where(measure + 0 * at == m, four[m], chosen)
    return chosen


@triton.jit
def _group(
    source: tl.tuple,
    members: tl.tensor,
    size: tl.tensor,
    position: tl.tensor,
    taken: tl.tensor,
    real: tl.tensor,
    WIDE: tl.constexpr,
) -> tl.tuple:
    """The mean, the squared deviations and the largest margin, in the `size` listed datasets."""
    all_tc, all_s, count, measure, margins = source
    lane = tl.arange(0, position.shape[0]) if WIDE else 0 * position
    origin = _measure(all_tc, all_s, tl.load(members) * count + position, real, measure)
    steps, squares, margin = tl.zeros_like(origin), tl.zeros_like(origin), tl.zeros_like(origin)
    for start in tl.range(0, size, position.shape[0] if WIDE else 1):
        dataset = tl.load(members + tl.where(start + lane < size, start + lane, 0))
        step = _measure(all_tc, all_s, dataset * count + position, real, measure) - origin
        steps, squares = steps + step, squares + step * step
        margin = tl.maximum(margin, tl.load(margins + 9 * dataset + taken))
    if WIDE:
        zero = tl.zeros_like(origin)
        steps, squares, margin = zero + tl.sum(steps), zero + tl.sum(squares), zero + tl.max(margin)
    return origin + steps / size, squares - steps * steps / size, margin


@triton.jit(do_not_specialize=["count", "order", "datasets", "measure", "in_a", "in_b", *NUMBERS])
def scores(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    count: tl.int32,
    order: tl.int32,
    layout: tl.tensor,
    datasets: tl.int32,
    measure: tl.int32,
    members: tl.tensor,
    in_a: tl.int32,
    in_b: tl.int32,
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
    EFFECT: tl.constexpr,
    WIDE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`members` lists the datasets of group a and then of b; a mean has all in a. A thread takes
    one n-plet through them, or if they are WIDE, the threads of a program share one."""
    screen = (cells, margins, totals, tags, values, counter, capacity, copies)
    screen += (orders, min_order, lowest, highest, signs, first, picked)
    lane = tl.arange(0, BLOCK)
    item = tl.program_id(0) + 0 * lane if WIDE else tl.program_id(0) * BLOCK + lane
    offset, subset, taken, position = locate(item, count, layout, WALKED)
    source, real = (all_tc, all_s, count, measure, margins), item < count
    score, deviations, error = _group(source, members, in_a, position, taken, real, WIDE)
    if EFFECT:
        # An error in each value moves the difference by twice as much, and the spread by less.
        other, more, margin = _group(source, members + in_a, in_b, position, taken, real, WIDE)
        spread = tl.sqrt(tl.maximum(deviations + more, 0.0) / (in_a + in_b - 2))
        moved = 2 * tl.maximum(error, margin)
        score = (other - score) / tl.maximum(spread, moved)
        error = tl.where(spread > moved, moved * (1 + tl.abs(score)) / (spread - moved), 1e30)
    cell, wanted = cell_of(screen, datasets + 0 * lane, order + taken)
    low, high = tl.load(cells + 10 * cell), tl.load(cells + 10 * cell + 1)
    close = ((score <= low + error) | (-score <= high + error)) & wanted & real
    if WIDE:
        close &= lane == 0
    tag = cell.to(tl.int64) << FLAG_BITS | subset
    append(screen, tag, first + offset, (score, score, error), close)
