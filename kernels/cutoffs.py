"""After each launch: tighten the cut-offs, and discard the close calls that no longer matter."""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .common import load_vector
from .screen import DOUBTFUL, FLAG_BITS, PICKED, CallBuffer, append

PROGRAMS = 256  # only the device knows how many calls there are


@triton.jit
def _call(tags: tl.tensor, values: tl.tensor, item: tl.tensor, count: tl.tensor) -> tl.tuple:
    """Return a call's tag, number, three values and eight keys. Spare threads repeat the last."""
    item = tl.minimum(item, count - 1)
    tag, number = load_vector(tags + 2 * item, 1, 2)
    tc, s, margin = load_vector(values + 3 * item, 1, 3)
    o = tc - (s - tc)
    return tag, number, (tc, s, margin), (tc, -tc, s - tc, tc - s, o, -o, s, -s)


@triton.jit(do_not_specialize=["capacity", "first_listed", "lists", "measure", "places"])
def tighten(
    tags: tl.tensor,
    values: tl.tensor,
    counter: tl.tensor,
    capacity: tl.int32,
    extremes: tl.tensor,
    buckets: tl.tensor,
    first_listed: tl.int32,
    lists: tl.int32,
    measure: tl.int32,
    places: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """A top list has a bucket for each of its places, and each call lowers one of them. They hold
    different n-plets, so the list's last key is no higher than the highest of them."""
    count = tl.minimum(tl.load(counter), capacity)
    for start in tl.range(tl.program_id(0) * BLOCK, count, tl.num_programs(0) * BLOCK):
        item = start + tl.arange(0, BLOCK)
        tag, _, three, keys = _call(tags, values, item, count)
        cell, regular = tag >> FLAG_BITS, (item < count) & (three[0] == three[0])
        listed = regular & (cell >= first_listed) & (cell < first_listed + lists)
        for k in tl.static_range(8):
            bound = keys[k] + three[2]
            tl.atomic_min(extremes + 8 * cell + k, bound, regular, sem="relaxed")
            bucket = (2 * (cell - first_listed) + k % 2) * places + item % places
            own = listed & (measure + 0 * item == k // 2)
            tl.atomic_min(buckets + bucket, bound, own, sem="relaxed")


@triton.jit(do_not_specialize=["capacity"])
def keep(
    tags: tl.tensor,
    values: tl.tensor,
    counter: tl.tensor,
    capacity: tl.int32,
    cells: tl.tensor,
    kept_tags: tl.tensor,
    kept_values: tl.tensor,
    kept_counter: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Appends to another buffer. The second entry of its counter marks any overflow so far."""
    lane, appended = tl.arange(0, BLOCK), tl.load(counter)
    overflowed = (appended > capacity).to(tl.int32) | tl.load(counter + 1)
    tl.store(kept_counter + 1 + lane, 1, lane < overflowed)
    # A full buffer takes no more, or over many launches its counter could wrap around.
    count = tl.where(tl.load(kept_counter) > capacity, 0, tl.minimum(appended, capacity))
    target = CallBuffer(kept_tags, kept_values, kept_counter, capacity)
    for start in tl.range(tl.program_id(0) * BLOCK, count, tl.num_programs(0) * BLOCK):
        tag, number, three, keys = _call(tags, values, start + lane, count)
        close = tag & (DOUBTFUL | PICKED) != 0
        for k in tl.static_range(8):
            close |= keys[k] <= tl.load(cells + 10 * (tag >> FLAG_BITS) + k) + three[2]
        append(target, tag, number, three, close & (start + lane < count))
