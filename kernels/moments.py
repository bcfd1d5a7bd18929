"""Counts, extremes, means and squared deviations of a batch."""

import torch
import triton
import triton.language as tl

from .common import load_measures
from .launch import REDUCED_BLOCK, run


@triton.jit(
    do_not_specialize=["count", "pitch"], do_not_specialize_on_alignment=["all_tc", "all_s"]
)
def moments(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    count: tl.int32,
    pitch: tl.int64,
    counts: tl.tensor,
    out: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """A program takes BLOCK n-plets of one dataset. It writes its own (2,) counts and (4, 4)
    moments: min, max, mean and squared deviations of TC, DTC, O and S."""
    pieces, cell = tl.cdiv(count, BLOCK), tl.program_id(0).to(tl.int64)
    item = (cell % pieces) * BLOCK + tl.arange(0, BLOCK)
    values = load_measures(all_tc, all_s, cell // pieces * pitch + item, item < count)
    regular = values[0] == values[0]
    total = tl.sum(regular.to(tl.int32))
    tl.store(counts + 2 * cell, total)
    tl.store(counts + 2 * cell + 1, tl.sum((values[2] < 0).to(tl.int32)))
    for m in tl.static_range(4):
        mean = tl.sum(tl.where(regular, values[m], 0.0)) / tl.maximum(total, 1).to(values[m].dtype)
        step = tl.where(regular, values[m] - mean, 0.0)
        tl.store(out + 16 * cell + m, tl.min(tl.where(regular, values[m], float("inf"))))
        tl.store(out + 16 * cell + 4 + m, tl.max(tl.where(regular, values[m], -float("inf"))))
        tl.store(out + 16 * cell + 8 + m, mean)
        tl.store(out + 16 * cell + 12 + m, tl.sum(step * step))


def launch(tc: torch.Tensor, s: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Counts (pieces, D, 2) and moments (pieces, D, 4, 4) of some partition of the batch."""
    D, count = tc.shape
    pieces = triton.cdiv(count, REDUCED_BLOCK)
    counts = tc.new_empty((D, pieces, 2), dtype=torch.int64)
    out = tc.new_empty((D, pieces, 4, 4), dtype=torch.float64)
    run(moments, D * pieces, tc, s, count, tc.stride(0), counts, out, BLOCK=REDUCED_BLOCK)
    return counts.transpose(0, 1), out.transpose(0, 1)
