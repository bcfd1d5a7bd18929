"""A sweep's reductions: one pass over a batch gives counts, moments, the histogram and scores."""

import triton
import triton.language as tl

NO_SCORES, MEAN, EACH, EFFECT = range(4)


@triton.jit
def _count_bins(
    o: tl.tensor, edges: tl.tensor, bins: tl.tensor, steps: tl.tensor, counts: tl.tensor
) -> None:
    """As in NumPy, only the last bin includes its right edge."""
    value = o.to(tl.float64)
    found = tl.zeros(o.shape, tl.int32)
    for step in tl.range(steps):
        further = tl.minimum(found + (1 << (steps - 1 - step)), bins - 1)
        found = tl.where(tl.load(edges + further) <= value, further, found)
    inside = (value >= tl.load(edges)) & (value <= tl.load(edges + bins))
    tl.atomic_add(counts + found, tl.full(o.shape, 1, tl.int64), inside, sem="relaxed")


@triton.jit(
    do_not_specialize=["datasets", "count", "pitch", "measure", "bins", "steps", "histogram_pitch"],
    do_not_specialize_on_alignment=["all_tc", "all_s", "histogram"],
)
def summary(
    all_tc: tl.tensor,
    all_s: tl.tensor,
    datasets: tl.int32,
    count: tl.int32,
    pitch: tl.int64,
    counts: tl.tensor,
    moments: tl.tensor,
    edges: tl.tensor,
    bins: tl.int32,
    steps: tl.int32,
    histogram: tl.tensor,
    histogram_pitch: tl.int64,
    measure: tl.int32,
    groups: tl.tensor,
    scores: tl.tensor,
    SCORES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """A program takes BLOCK n-plets through all datasets. It writes its own (2,) counts and (4, 4)
    moments for each: min, max, mean and squared deviations of TC, DTC, O and S."""
    item = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    real = item < count
    zero = tl.zeros([BLOCK], all_tc.dtype.element_ty)
    mean_a, mean_b, seen_a, seen_b, spread = zero, zero, zero, zero, zero
    for index in tl.range(datasets):
        dataset = index + tl.zeros([], tl.int64)
        tc = tl.load(all_tc + dataset * pitch + item, real, float("nan"))
        s = tl.load(all_s + dataset * pitch + item, real, float("nan"))
        values = (tc, s - tc, tc - (s - tc), s)
        regular = tc == tc
        total = tl.sum(regular.to(tl.int32))
        cell = dataset * tl.num_programs(0) + tl.program_id(0)
        tl.store(counts + 2 * cell, total)
        tl.store(counts + 2 * cell + 1, tl.sum((values[2] < 0).to(tl.int32)))
        chosen = zero
        for m in tl.static_range(4):
            mean = tl.sum(tl.where(regular, values[m], 0.0)) / tl.maximum(total, 1).to(tc.dtype)
            step = tl.where(regular, values[m] - mean, 0.0)
            tl.store(moments + 16 * cell + m, tl.min(tl.where(regular, values[m], float("inf"))))
            tl.store(
                moments + 16 * cell + 4 + m, tl.max(tl.where(regular, values[m], -float("inf")))
            )
            tl.store(moments + 16 * cell + 8 + m, mean)
            tl.store(moments + 16 * cell + 12 + m, tl.sum(step * step))
            chosen = tl.where(measure == m, values[m], chosen)
        if bins > 0:
            _count_bins(values[2], edges, bins, steps, histogram + dataset * histogram_pitch)

        if SCORES == 1:  # MEAN
            mean_a += chosen
        elif SCORES == 2:  # EACH
            tl.store(scores + dataset * count + item, chosen, real)
        elif SCORES == 3:  # EFFECT, by Welford's update within each group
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
    if SCORES == 1:
        tl.store(scores + item, mean_a / (zero + datasets), real)
    elif SCORES == 3:
        variance = tl.where(spread > 0, spread, float("nan")) / (seen_a + seen_b - 2)
        tl.store(scores + item, (mean_b - mean_a) / tl.sqrt(variance), real)
