"""Counts of O between edges. As in NumPy, only the last bin includes its right edge."""

import triton
import triton.language as tl

from .batch import COUNT, DATASETS, BatchTensors, index_at, value_in, values_at

BLOCK = tl.constexpr(1024)  # n-plets of a step. The walk's heads have as many, or fewer
THREADS = 256
_KEYS = tl.constexpr(2048)  # counters of a program. The last takes what the others do not


@triton.jit(do_not_specialize=["orders", "bins", "steps", "per_program"])
def histogram(
    counts: tl.tensor,
    batch: BatchTensors,
    edges: tl.tensor,
    spans_all: tl.tensor,
    orders: tl.int32,
    bins: tl.int32,
    steps: tl.int32,
    per_program: tl.int32,
) -> None:
    """Add a batch to the (datasets, orders, bins) counts.

    A program counts by itself, in the bins of the lowest orders that its n-plets have. Only what
    does not fit there is added atomically, and so many bins are seldom contended.

    Parameters
    ----------
    edges, spans_all
        The reduction's arrays of those names.
    steps
        Of a bisection among the bins.
    per_program
        Its n-plets, a multiple of BLOCK.
    """
    datasets, lane = tl.load(batch.sizes + DATASETS), tl.arange(0, BLOCK)
    dataset, begin = tl.program_id(0) % datasets, tl.program_id(0) // datasets * per_program
    end = tl.minimum(begin + per_program, tl.load(batch.sizes + COUNT))
    last = index_at(batch, tl.maximum(lane + end - BLOCK, begin))  # the smallest heads come last
    lowest = tl.min(tl.where(last >= 0, last, orders - 1))
    counts += (dataset.to(tl.int64) * orders + lowest) * bins
    takes_all, mine = tl.load(spans_all) != 0, tl.zeros([_KEYS], tl.int32)
    for start in tl.range(begin, end, BLOCK):
        index, values = index_at(batch, lane + start), values_at(batch, lane + start, end * 0 + 2)
        o, found = value_in(values, dataset)[0].to(tl.float64), tl.zeros([BLOCK], tl.int32)
        for step in tl.range(steps):
            further = tl.minimum(found + (1 << (steps - 1 - step)), bins - 1)
            found = tl.where(tl.load(edges + further) <= o, further, found)
        inside = tl.where(takes_all, o == o, (o >= tl.load(edges)) & (o <= tl.load(edges + bins)))
        inside, key = inside & (index >= 0), (index - lowest).to(tl.int64) * bins + found
        fits = inside & (key >= 0) & (key < _KEYS - 1)
        mine += tl.histogram(tl.where(fits, key, _KEYS - 1).to(tl.int32), _KEYS)
        tl.atomic_add(counts + key, tl.full([BLOCK], 1, tl.int64), inside & ~fits, sem="relaxed")
    keys = tl.arange(0, _KEYS)
    tl.atomic_add(counts + keys, mine.to(tl.int64), (mine > 0) & (keys < _KEYS - 1), sem="relaxed")
