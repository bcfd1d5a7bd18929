"""Counts stored scores in the bins of thoi_fast/engine/reductions/score_counts.py."""

import triton
import triton.language as tl

from .arithmetic import HALF_LN2, log2


@triton.jit(do_not_specialize=["count", "bins"])
def score_counts(
    scores: tl.tensor,
    scale: tl.tensor,
    limits: tl.tensor,
    counts: tl.tensor,
    ranges: tl.tensor,
    beyond: tl.tensor,
    count: tl.int32,
    bins: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """Add `count` scores to the reduction's state. The other tensors are its arrays.

    There is one score for all datasets' measures, so an atomic addition for each costs little.
    """
    place = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    score = tl.load(scores + place, place < count, float("nan"))
    is_real, freedom = score == score, tl.load(scale + 2)
    squares = tl.where(is_real, tl.minimum(score * score, 1e20), 0.0)
    squares = tl.load(scale) * squares / tl.maximum(1 - tl.load(scale + 1) * squares, 1e-15)
    depth = (freedom + 1) * log2(1 + squares / freedom) + 2 * log2(1 + tl.sqrt(squares))
    steps = tl.where(score < 0, -depth, depth) * HALF_LN2 / tl.load(scale + 3) + bins // 2
    found = tl.minimum(tl.maximum(steps, 0.0), bins - 1).to(tl.int32)
    tl.atomic_add(counts + found, tl.full([BLOCK], 1, tl.int64), is_real, sem="relaxed")
    low, high = ranges + 2 * found, ranges + 2 * found + 1
    tl.atomic_min(low, score, score < tl.load(low), sem="relaxed")
    tl.atomic_max(high, score, score > tl.load(high), sem="relaxed")
    outside = tl.sum(((score < tl.load(limits)) | (score > tl.load(limits + 1))).to(tl.int64))
    if outside > 0:
        tl.atomic_add(beyond, outside, sem="relaxed")
