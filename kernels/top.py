"""The scores that top lists are ranked by."""

import torch
import triton
import triton.language as tl

from .common import load_measures
from .launch import REDUCED_BLOCK, run

MEAN, EACH, EFFECT = (tl.constexpr(mode) for mode in range(3))


@triton.jit(
    do_not_specialize=["datasets", "count", "pitch", "measure"],
    do_not_specialize_on_alignment=["all_tc", "all_s"],
)
def scores(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    datasets: tl.int32,
    count: tl.int32,
    pitch: tl.int64,
    measure: tl.int32,
    groups: tl.tensor,
    out: tl.tensor,
    MODE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """A program takes BLOCK n-plets through all datasets."""
    item = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    real = item < count
    zero = tl.zeros([BLOCK], all_tc.dtype.element_ty)
    mean_a, mean_b, seen_a, seen_b, spread = zero, zero, zero, zero, zero
    for index in tl.range(datasets):
        dataset = index + tl.zeros([], tl.int64)
        values = load_measures(all_tc, all_s, dataset * pitch + item, real)
        chosen = zero
        for m in tl.static_range(4):
            chosen = tl.where(measure == m, values[m], chosen)
        if MODE == MEAN:
            mean_a += chosen
        elif MODE == EACH:
            tl.store(out + dataset * count + item, chosen, real)
        else:  # by Welford's update within each group
            group = tl.load(groups + dataset)
            if group == 0:
                seen_a += 1
                moved = mean_a + (chosen - mean_a) / seen_a
                spread += (chosen - mean_a) * (chosen - moved)
                mean_a = moved
            elif group == 1:
                seen_b += 1
                moved = mean_b + (chosen - mean_b) / seen_b
                spread += (chosen - mean_b) * (chosen - moved)
                mean_b = moved
    if MODE == MEAN:
        tl.store(out + item, mean_a / (zero + datasets), real)
    elif MODE == EFFECT:
        variance = tl.where(spread > 0, spread, float("nan")) / (seen_a + seen_b - 2)
        tl.store(out + item, (mean_b - mean_a) / tl.sqrt(variance), real)


def launch(
    tc: torch.Tensor, s: torch.Tensor, measure: int, groups: torch.Tensor | None, per_dataset: bool
) -> torch.Tensor:
    """(lists, count): a measure in each dataset, its mean, or with `groups` its Cohen's d."""
    D, count = tc.shape
    mode = EFFECT if groups is not None else EACH if per_dataset else MEAN
    out = tc.new_empty((D if per_dataset else 1, count))
    groups = out if groups is None else groups  # any tensor stands in
    arguments = (tc, s, D, count, tc.stride(0), measure, groups, out)
    run(scores, triton.cdiv(count, REDUCED_BLOCK), *arguments, MODE=mode.value, BLOCK=REDUCED_BLOCK)
    return out
