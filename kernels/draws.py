"""The random subsets of csrc/draws.hpp, bit for bit: a thread draws one.

A rank may have 120 bits. Here it is a high and a low part, as the Feistel network has it.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import math

import numpy as np
import torch
import triton
import triton.language as tl

from .arithmetic import in_any_lane
from .launch import block_for, run

_GOLDEN = tl.constexpr(0x9E3779B97F4A7C15 - 2**64)
# The settings: the key; the free variables; the members among them; the fixed variables; the bits
# of a low part; the number of high parts; the rounds; the steps of a bisection; and the two parts
# of the number of subsets.
KEY, POOL, SIZE, FIXED, BITS, HIGHS, ROUNDS, STEPS, TOTAL = map(tl.constexpr, range(9))


@triton.jit
def _mix(bits: tl.tensor) -> tl.tensor:
    """The finaliser of SplitMix64, of an int64."""
    x = bits.to(tl.uint64)
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9
    x = (x ^ x >> 27) * 0x94D049BB133111EB
    return (x ^ x >> 31).to(tl.int64)


@triton.jit
def _below(limit: tl.tensor, bits: tl.tensor) -> tl.tensor:
    """Return the high half of the unsigned product, from 32-bit halves. The limit is below 2^62."""
    a, b, c, d = limit >> 32, limit & 0xFFFFFFFF, bits >> 32 & 0xFFFFFFFF, bits & 0xFFFFFFFF
    middle = b * c + ((b * d) >> 32 & 0xFFFFFFFF)
    return a * c + (middle >> 32 & 0xFFFFFFFF) + ((a * d + (middle & 0xFFFFFFFF)) >> 32)


@triton.jit
def _is_less(high: tl.tensor, low: tl.tensor, other: tl.tensor) -> tl.tensor:
    """Compare a rank with the one whose parts `other` points to."""
    return high - (low < tl.load(other + 1)).to(tl.int64) < tl.load(other)


@triton.jit
def _permuted(number: tl.tensor, settings: tl.tensor) -> tl.tuple:
    """Return the rank of a draw. What lands beyond the ranks goes in again."""
    bits, highs = tl.load(settings + BITS), tl.load(settings + HIGHS)
    mask = (bits * 0 + 1 << bits) - 1
    high, low, waits = number >> bits, number & mask, number >= 0
    while in_any_lane(waits):
        key = _mix(tl.load(settings + KEY))
        for _ in tl.range(tl.load(settings + ROUNDS).to(tl.int32)):
            moved = high + _below(highs, _mix(low + key + _GOLDEN))
            high, key = (
                tl.where(waits, tl.where(moved < highs, moved, moved - highs), high),
                key + _GOLDEN,
            )
            key += _GOLDEN
            low = tl.where(waits, (low + _mix(high + key)) & mask, low)
        waits = ~_is_less(high, low, settings + TOTAL)
    return high, low


@triton.jit
def _by_rank(members: tl.tensor, number: tl.tensor, settings: tl.tensor, table: tl.tensor) -> None:
    high, low = _permuted(number, settings)
    size, steps = tl.load(settings + SIZE).to(tl.int32), tl.load(settings + STEPS).to(tl.int32)
    base, fixed = tl.full([], 1, tl.int64) << tl.load(settings + BITS), tl.load(settings + FIXED)
    for taken in tl.range(size):
        row, j = table + ((size - taken).to(tl.int64) << steps + 1), tl.zeros(low.shape, tl.int32)
        for step in tl.range(steps):
            further = j + (1 << (steps - 1 - step))
            j = tl.where(_is_less(high, low, row + 2 * further), j, further)
        high, low = high - tl.load(row + 2 * j), low - tl.load(row + 2 * j + 1)
        high, low = high - (low < 0).to(tl.int64), tl.where(low < 0, low + base, low)
        tl.store(members + (size - 1 - taken), fixed + (size - 1 - taken) + j)


@triton.jit
def _by_floyd(members: tl.tensor, number: tl.tensor, settings: tl.tensor) -> None:
    """Floyd's sampling without replacement. The members are left in the order of their picks."""
    size, fixed = tl.load(settings + SIZE).to(tl.int32), tl.load(settings + FIXED)
    state = _mix(_mix(tl.load(settings + KEY)) + number)
    for taken in tl.range(size):
        last, state = tl.load(settings + POOL) - size + taken, state + _GOLDEN
        pick, is_taken = fixed + _below(last + 1, _mix(state)), number < 0
        for earlier in tl.range(taken):
            is_taken |= tl.load(members + earlier) == pick
        tl.store(members + taken, tl.where(is_taken, fixed + last, pick))
        tl.debug_barrier()


@triton.jit(do_not_specialize=["first", "last"])
def draws(
    out: tl.tensor,
    settings: tl.tensor,
    table: tl.tensor,
    first: tl.int64,
    last: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    """Store the free members of the draws from `first` to `last`.

    Parameters
    ----------
    out
        (programs * BLOCK, order). Spare rows repeat the last draw.
    table
        (size + 1, 2^steps, 2): the parts of C(k - 1 + j, k), and beyond the last j a larger number.
    """
    row, fixed = (
        tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK),
        tl.load(settings + FIXED),
    )
    members, number = (
        out + row * (fixed + tl.load(settings + SIZE)) + fixed,
        tl.minimum(row + first, last),
    )
    if tl.load(settings + ROUNDS) > 0:
        _by_rank(members, number, settings, table)
    else:
        _by_floyd(members, number, settings)


def _has_ranks(pool: int, size: int) -> bool:
    """Beyond 2^120 subsets the draws are independent. The count is rounded as the C++ rounds it."""
    count = 1.0
    for k in range(1, min(size, pool - size) + 1):
        count = count * (pool + 1 - k) / k
    return count < 2.0**120


def _low_bits(pool: int, size: int) -> int:
    return math.comb(pool, size).bit_length() // 2


def _steps(pool: int, size: int) -> int:
    return max(1, (pool - size + 1).bit_length())


def settings(pool: int, size: int, fixed: int, key: int) -> np.ndarray:
    if not _has_ranks(pool, size):
        return np.array([key, pool, size, fixed, *[0] * 6])
    total, bits = math.comb(pool, size), _low_bits(pool, size)
    feistel = bits, ((total - 1) >> bits) + 1, 8 if bits < 8 else 2
    return np.array([key, pool, size, fixed, *feistel, _steps(pool, size), *divmod(total, 2**bits)])


def ranks(pool: int, size: int) -> np.ndarray:
    """Return the kernel's table, or one number where it needs none."""
    if not _has_ranks(pool, size):
        return np.zeros(1, np.int64)
    bits, row = _low_bits(pool, size), np.array([0] + [1] * (pool - size + 1), object)
    table = np.full((size + 1, 1 << _steps(pool, size), 2), 2**62)
    for parts in table:
        parts[: len(row), 0], parts[: len(row), 1], row = row >> bits, row % 2**bits, row.cumsum()
    return table


def drawn(
    settings: torch.Tensor, table: torch.Tensor, fixed: int, order: int, first: int, count: int
) -> torch.Tensor:
    """Return the (count, order) members of these draws, ascending."""
    block = block_for(count)
    programs = triton.cdiv(count, block)
    out = settings.new_empty((programs * block, order))
    run(draws, programs, out, settings, table, first, first + count - 1, BLOCK=block)
    if fixed:
        out[:, :fixed] = torch.arange(fixed, device=out.device)
    return out[:count] if table.ndim > 1 else out[:count].sort(1).values
