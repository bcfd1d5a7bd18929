"""The heads of the walk: their order, and their factorisations on a stack, a row to a lane.

The walk mirrors the variables, so that the last is bit 0 of a mask and the tail is the low bits.
Members are added from the highest bit down, by the sweep operator. The node that follows variable
v holds the inverse's diagonal, the determinant, and a column for each variable below v: its
covariances given the members, and in the members' rows its regression coefficients.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .arithmetic import (
    HALF_LN2,
    inverse_pivot,
    log2,
    log2_scaled,
    lowest_bit,
    popcount,
    reciprocal,
)

# A determinant starts at 2 to this power, so that no regular head's leaves the range of float64.
DET_POWER = tl.constexpr(1000)
# Columns that are swept at once. The last group runs on into the nodes of lower variables, which
# hold nothing that is still needed.
GROUP = tl.constexpr(12)
PASCAL = tl.constexpr(65)  # the length of a row of binomials
MID = tl.constexpr(5)  # the variables of the tail that the 32 lanes choose among
ROW = tl.constexpr(12)  # of a root: a number for each variable of the tail, and then a weight


@triton.jit
def unrank(pascal: tl.tensor, pool: tl.tensor, size: tl.tensor, number: tl.tensor) -> tl.tuple:
    """Return a head, its size, and how many of that size are left with it.

    Heads are numbered by their masks, from the first of this `size` on through the smaller sizes.
    `pascal` has C(n, k) in row n.
    """
    while number >= tl.load(pascal + pool * PASCAL + size):
        number -= tl.load(pascal + pool * PASCAL + size)
        size -= 1
    left, head, missing = tl.load(pascal + pool * PASCAL + size) - number, number * 0, size
    while missing > 0:
        pool -= 1
        before = tl.load(pascal + pool * PASCAL + missing)
        if before <= number:
            head, number, missing = head | 1 << pool.to(tl.int64), number - before, missing - 1
    return head, size, left


@triton.jit
def successor(head: tl.tensor) -> tl.tuple:
    """Return the next mask with as many bits, by Gosper's rule, and the highest that changes."""
    raised = head + (head & -head)
    filled = (popcount(head) - popcount(raised)).to(tl.int64)
    return raised | ((1 << filled) - 1), lowest_bit(raised)


@triton.jit
def node_of(stack: tl.tensor, v: tl.tensor, N: tl.tensor, ROWS: tl.constexpr) -> tl.tensor:
    """Return the node that follows variable v. Those of higher variables lie before it."""
    return stack + ((N * (N + 3) - (v + 1) * (v + 4)) >> 1) * ROWS


@triton.jit(noinline=True)
def _add_member(
    source: tl.tensor, target: tl.tensor, v: tl.tensor, N: tl.tensor, ROWS: tl.constexpr
) -> None:
    rows = tl.arange(0, ROWS)
    used, others = rows < N, (rows < N) & (rows != v)
    pivot = tl.load(source + (2 + v) * ROWS + v)
    inverse = inverse_pivot(pivot, True)
    column = tl.load(source + (2 + v) * ROWS + rows, others, -1.0)
    diagonal, det = tl.load(source + rows, others, 0.0), tl.load(source + ROWS) * pivot
    for first in tl.range(2 * ROWS, (2 + v) * ROWS, GROUP * ROWS, loop_unroll_factor=1):
        new = ()
        for w in tl.static_range(GROUP):  # all loads come first, or each would wait for a store
            old = tl.load(source + first + w * ROWS + rows, others, 0.0)
            new += (old - column * inverse * tl.load(source + first + w * ROWS + v),)
        for w in tl.static_range(GROUP):
            tl.store(target + first + w * ROWS + rows, new[w], used)
    tl.store(target + rows, diagonal + column * inverse * column, used)
    tl.store(target + ROWS, det)
    tl.debug_barrier()


@triton.jit
def factorise(
    base: tl.tensor,
    stack: tl.tensor,
    mask: tl.tensor,
    top: tl.tensor,
    N: tl.tensor,
    ROWS: tl.constexpr,
) -> tl.tensor:
    """Return the node of a mask, whose members above bit `top` are on the stack already.

    `base` is the node without members.
    """
    missing = mask & ((2 << top.to(tl.int64)) - 1)
    node = base if missing == mask else node_of(stack, lowest_bit(mask ^ missing), N, ROWS)
    while missing != 0:
        if (missing >> top & 1) != 0:
            target = node_of(stack, top, N, ROWS)
            _add_member(node, target, top, N, ROWS)
            node, missing = target, missing ^ 1 << top.to(tl.int64)
        top -= 1
    return node


@triton.jit
def o_of(node: tl.tensor, mask: tl.tensor, ROWS: tl.constexpr) -> tl.tensor:
    """Return the O-information of a node's members, without its bias term."""
    rows = tl.arange(0, ROWS)
    diagonal = tl.load(node + rows, (mask >> rows & 1) != 0, 1.0)
    log_det = log2_scaled(tl.load(node + ROWS), DET_POWER, tl.float64)
    return (log_det * 2 + tl.sum(log2(diagonal))) * -HALF_LN2


@triton.jit(noinline=True)
def make_root(
    node: tl.tensor,
    root: tl.tensor,
    mask: tl.tensor,
    dither: tl.tensor,
    TAIL: tl.constexpr,
    ROWS: tl.constexpr,
) -> tl.tuple:
    """Pack the rows of the tail and of the members, and return two logarithms to the base 2.

    They are those of the head's determinant and of the product of its inverse's diagonal. Each
    member's row is scaled so that its diagonal entry is 1, and in float64 its weight is that entry.
    In float32 the tail is scaled by 1 + `dither`, and only the rows before the root have weights:
    the variances of the first MID variables.
    """
    floats: tl.constexpr = root.dtype.element_ty
    rows = tl.arange(0, ROWS)
    kept = (mask | (2**TAIL - 1)) << (63 - rows)
    diagonal = tl.load(node + rows, (kept < 0) & (rows >= TAIL), 1.0).to(floats)
    columns = ()
    for w in tl.static_range(TAIL):
        columns += (tl.load(node + (2 + w) * ROWS + rows, kept < 0, 0.0),)
    log_det = log2_scaled(tl.load(node + ROWS), DET_POWER, floats)
    scale, place = reciprocal(tl.sqrt(diagonal)).to(tl.float64), popcount(kept) - 1
    if floats == tl.float32:
        factor = dither.to(tl.float64) + 1
        scale = tl.where(rows < TAIL, factor, scale) * factor
        variances = tl.load(node + (2 + rows) * ROWS + rows, rows < MID, 0.0) * scale
        tl.store(root + (rows - MID) * ROW + TAIL, variances.to(floats), rows < MID)
    else:
        tl.store(root + place * ROW + TAIL, diagonal, kept < 0)
    for w in tl.static_range(TAIL):
        tl.store(root + place * ROW + w, (columns[w] * scale).to(floats), kept < 0)
    tl.debug_barrier()
    return log_det, tl.sum(log2(diagonal))
