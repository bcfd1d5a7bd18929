"""Counts of O between edges. As in NumPy, only the last bin includes its right edge."""

import torch
import triton
import triton.language as tl

from .common import load_measures
from .launch import run

_BLOCK = 1024  # n-plets of a program


@triton.jit(
    do_not_specialize=["count", "pitch", "bins", "steps", "spans_all", "counts_pitch"],
    do_not_specialize_on_alignment=["all_tc", "all_s", "counts"],
)
def histogram(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    count: tl.int32,
    pitch: tl.int64,
    edges: tl.tensor,
    bins: tl.int32,
    steps: tl.int32,
    spans_all: tl.int32,
    counts: tl.tensor,
    counts_pitch: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    pieces, cell = tl.cdiv(count, BLOCK), tl.program_id(0).to(tl.int64)
    dataset, item = cell // pieces, (cell % pieces) * BLOCK + tl.arange(0, BLOCK)
    o = load_measures(all_tc, all_s, dataset * pitch + item, item < count)[2].to(tl.float64)
    found = tl.zeros([BLOCK], tl.int32)
    for step in tl.range(steps):
        further = tl.minimum(found + (1 << (steps - 1 - step)), bins - 1)
        found = tl.where(tl.load(edges + further) <= o, further, found)
    inside = tl.where(spans_all != 0, o == o, (o >= tl.load(edges)) & (o <= tl.load(edges + bins)))
    ones = tl.full([BLOCK], 1, tl.int64)
    tl.atomic_add(counts + dataset * counts_pitch + found, ones, inside, sem="relaxed")


def launch(
    tc: torch.Tensor, s: torch.Tensor, edges: torch.Tensor, spans_all: bool, counts: torch.Tensor
) -> None:
    """Adds to the (D, bins) counts."""
    (D, count), bins = tc.shape, counts.shape[1]
    binning = (edges, bins, bins.bit_length(), int(spans_all), counts, counts.stride(0))
    programs = D * triton.cdiv(count, _BLOCK)
    run(histogram, programs, tc, s, count, tc.stride(0), *binning, BLOCK=_BLOCK)
