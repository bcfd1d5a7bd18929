"""Each relabelling's extreme statistics: a float16 screen on the tensor cores, settled in float64.

A statistic is w . v for the weights w and the scaled terms v, or w . v / |w * v| if it DIVIDES.
Those sums are matrix products. They only have to find the few groups of n-plets that may hold a
relabelling's extreme, and each of those is computed again from the stored measures.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import math

import triton
import triton.language as tl

from .arithmetic import INTERPRETED, in_any_lane
from .batch import BatchTensors, index_at, values_at
from .linear import (
    GROUP,
    MEASURE,
    ROUNDING,
    SCALE_ERROR,
    SQUARED_LENGTH,
    SUBJECTS,
    Tables,
    denominator,
    project,
    term_of,
)

DRAWS, STEP = tl.constexpr(128), tl.constexpr(32)  # of one product: relabellings, and subjects
THREADS, STAGES = 256, 3  # more stages would not fit the shared memory of small cards
# float16 does not resolve a smaller |w * v|^2. An ordinary one is 2^30 over the subjects.
LEAST_VARIANCE, MOST_SUBJECTS = tl.constexpr(2.0**14), 2**14
GAIN, MARGIN = tl.constexpr(0), tl.constexpr(1)  # the scales that `settle` reads


def margin(subjects: int, divides: bool) -> float:
    """Bound the error of w . v / SQUARED_LENGTH, or of w . v / |w * v|.

    Both vectors have a squared length of at most L = SQUARED_LENGTH. Rounding to float16 moves a
    factor by 2^-11 of itself, or by 2^-14 if it is subnormal and the device flushes it. The sum of
    n products in float32 loses at most n 2^-22 of the sum of their sizes, also if it truncates. So
    w . v is off by at most  e |w * v|_1 + 2^-13 sqrt(n L),  with the e below, and |w * v|_1 is at
    most L, and at most sqrt(n) |w * v|. Likewise |w * v|^2 is off by e of itself, plus 2^-13 L.
    """
    length, least = SQUARED_LENGTH.value, LEAST_VARIANCE.value
    e = 2.0**-10 + subjects * 2.0**-22 + 2 * SCALE_ERROR.value
    if not divides:
        return e + 2.0**-13 * math.sqrt(subjects / length)
    of_sum, of_variance = e + 2.0**-13 * math.sqrt(length / least), e + 2.0**-13 * length / least
    return math.sqrt(subjects) * (of_sum + of_variance / 2)  # no statistic exceeds sqrt(n)


@triton.constexpr_function
def _depth(divides: bool) -> int:
    """Return the subjects of one step. Before Hopper the factors pass through registers, and two
    whole products would spill."""
    is_narrow = divides and not INTERPRETED and not tl.target_info.cuda_capability_geq(9)
    return STEP.value // 2 if is_narrow else STEP.value


@triton.jit(do_not_specialize=["blocks", "steps"])
def products(
    weights: tl.tensor,
    terms: tl.tensor,
    bounds: tl.tensor,
    blocks: tl.int32,
    steps: tl.int32,
    DIVIDES: tl.constexpr,
) -> None:
    """Store each group's lowest and highest statistic under each relabelling.

    Relabellings are the rows of the product, so that their extremes stay within a few threads.

    Parameters
    ----------
    weights
        (planes, blocks * DRAWS, steps * STEP) in float16: the weights, and their squares.
    terms
        As linear.py stores them.
    bounds
        (groups, 2, blocks * DRAWS): minus the lowest, and the highest. Both are infinite if
        float16 does not resolve one of the group's statistics.
    """
    group, first = tl.program_id(0) // blocks, tl.program_id(0) % blocks * DRAWS
    DEPTH: tl.constexpr = _depth(DIVIDES)
    padded, subject, row = steps.to(tl.int64) * STEP, tl.arange(0, DEPTH), tl.arange(0, DRAWS)
    weights, terms = weights + first * padded, terms + group * padded * ((1 + DIVIDES) * GROUP)
    left = row[:, None] * (steps * STEP) + subject[None, :]
    right = subject[:, None] * GROUP + tl.arange(0, GROUP)[None, :]
    total, variance = tl.zeros([DRAWS, GROUP], tl.float32), tl.zeros([DRAWS, GROUP], tl.float32)
    for _ in tl.range(steps * (STEP // DEPTH)):
        total = tl.dot(tl.load(weights + left), tl.load(terms + right), total)
        if DIVIDES:
            squares = tl.load(weights + padded * blocks * DRAWS + left)
            variance = tl.dot(squares, tl.load(terms + padded * GROUP + right), variance)
        weights, terms = weights + DEPTH, terms + DEPTH * GROUP
    if DIVIDES:
        total *= tl.rsqrt(variance)
    low, high = -tl.min(total, 1), tl.max(total, 1)  # tl.abs here is compiled wrongly for sm_90
    if DIVIDES:
        resolved = tl.min(variance, 1) >= LEAST_VARIANCE
        low, high = tl.where(resolved, low, float("inf")), tl.where(resolved, high, float("inf"))
    out = bounds + group.to(tl.int64) * blocks * (2 * DRAWS) + first + row
    tl.store(out, low)
    tl.store(out + blocks * DRAWS, high)


@triton.jit
def _statistics(
    batch: BatchTensors,
    tables: Tables,
    weights: tl.tensor,
    place: tl.tensor,
    DIVIDES: tl.constexpr,
    KIND: tl.constexpr,
    RANK: tl.constexpr,
) -> tl.tensor:
    """Return those of the n-plets at these places in float64, or NaN where there is none."""
    subjects = tl.load(tables.integers + SUBJECTS)
    values = values_at(batch, place, tl.load(tables.integers + MEASURE))
    fit = project(values, tables, subjects * 0, KIND, RANK, False)
    total = tl.zeros_like(fit.origin)
    weighted_squares, squares = total, total
    for subject in tl.range(subjects, loop_unroll_factor=4 - 3 * (KIND > 0)):
        term, _, more = term_of(values, tables, fit, subjects * 0 + subject, KIND)
        weighted = term * tl.load(weights + subject)
        total, squares = total + weighted, squares + more
        weighted_squares += weighted * weighted if DIVIDES else term * term
    squares = denominator(tables, fit, weighted_squares, squares, KIND)
    if DIVIDES:
        squares = tl.where(weighted_squares > squares * ROUNDING, weighted_squares, float("nan"))
    return tl.where(index_at(batch, place) >= 0, total / tl.sqrt(squares), float("nan"))


@triton.jit(do_not_specialize=["draws", "pitch", "groups"])
def settle(
    extremes: tl.tensor,
    faults: tl.tensor,
    bounds: tl.tensor,
    weights: tl.tensor,
    scales: tl.tensor,
    batch: BatchTensors,
    tables: Tables,
    draws: tl.int32,
    pitch: tl.int32,
    groups: tl.int32,
    DIVIDES: tl.constexpr,
    KIND: tl.constexpr,
    RANK: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """Widen the extremes by each group that is within the margin of them, the likeliest first.

    Parameters
    ----------
    extremes
        (draws, 2): each relabelling's lowest and highest statistic so far. A program has ROWS of
        these numbers, and a lane for each n-plet of a group.
    faults
        It counts the groups whose bound was further off than the margin allows.
    bounds, pitch, groups
        From `products`: (groups, 2, pitch).
    weights
        (draws, subjects) in float64.
    scales
        What turns a bound into a statistic, and the margin of that.
    """
    row = tl.minimum(tl.program_id(0) * ROWS + tl.arange(0, ROWS), 2 * draws - 1)[:, None]
    lane, sign, NONE = tl.arange(0, GROUP)[None, :], (row % 2 * 2 - 1).to(tl.float64), -float("inf")
    gain, allowed = tl.load(scales + GAIN), tl.load(scales + MARGIN)
    column, step = bounds + row % 2 * pitch + row // 2, 2 * pitch.to(tl.int64)
    weights += (row // 2).to(tl.int64) * tl.load(tables.integers + SUBJECTS)
    known, best = tl.load(extremes + row) * sign, tl.full([ROWS, GROUP], NONE, tl.float32)
    is_wrong = lane < row * 0
    for first in tl.range(0, groups, GROUP):
        bound = tl.load(column + (lane + first) * step, lane + first < groups + row * 0, NONE)
        best, is_wrong = tl.maximum(best, bound), is_wrong | (bound != bound)
    likeliest = tl.max(best, 1)[:, None]
    turns = tl.where(in_any_lane(likeliest * gain + allowed > known), 2, 0)
    for turn in tl.range(turns):
        for first in tl.range(0, groups, GROUP):
            bound = tl.load(column + (lane + first) * step, lane + first < groups + row * 0, NONE)
            bound = tl.where((bound == likeliest) == (turn == 0), bound, NONE)
            highest = tl.max(bound, 1)[:, None]
            while in_any_lane(highest * gain + allowed > known):
                chosen = tl.min(tl.where(bound == highest, lane, GROUP - 1), 1)[:, None]
                place = (chosen + first) * GROUP + lane
                found = _statistics(batch, tables, weights, place, DIVIDES, KIND, RANK) * sign
                found = tl.max(tl.where(found == found, found, NONE), 1)[:, None]
                # An n-plet without a statistic has counted as 0.
                screened = highest * gain
                known = tl.where(screened + allowed > known, tl.maximum(known, found), known)
                is_off = (found > screened + allowed) | (
                    tl.maximum(found, 0.0) < screened - allowed
                )
                is_wrong |= is_off & (tl.abs(highest) < float("inf"))
                bound = tl.where(lane == chosen, NONE, bound)
                highest = tl.max(bound, 1)[:, None]
    tl.store(extremes + row, known * sign)
    if in_any_lane(is_wrong):
        tl.atomic_add(faults, 1, sem="relaxed")
