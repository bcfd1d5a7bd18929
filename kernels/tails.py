"""One lane's share of a head: its subset of the first MID variables of the tail, joined to every
subset of the other LEAF variables, in registers.

With P the inverse of an n-plet's matrix, TC is -log(det) / 2 and S is log(prod P[j][j]) / 2. Adding
a variable with the pivot d and the regression coefficients b multiplies det by d, and adds
b[j]^2 / d to P[j][j]. A variable that is left out gets 0 for 1 / d, so that nothing branches. In
the tuples of a leaf's subsets, its first variable is the highest bit of the index.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from functools import cache
from typing import Any

import triton
import triton.language as tl

from .arithmetic import HALF_LN2, ROUNDOFF_32, inverse_pivot, log2, log2_scaled, reciprocal
from .common import load_vector, minus, plus, times
from .heads import MID, ROW
from .screen import BOX, BOX_ROW, TERMS, judge, terms_if, terms_of

# A float64 product starts at 2 to this power. Then 60 factors whose sum is below 1e12, as the
# singularity rule demands, cannot overflow.
PRODUCT_POWER = tl.constexpr(-1020)


@triton.constexpr_function
def size_of(subset: int) -> int:
    return bin(subset).count("1")


@triton.constexpr_function
def mirrored(subset: int, length: int) -> int:
    """Return the bits of a leaf's subset in a mask, from its index in a tuple, or the reverse."""
    return int(format(subset, f"0{length}b")[::-1], 2)


@triton.constexpr_function
def place_by_size(subset: int, length: int) -> int:
    """Return the place of a subset among all, if the smaller come first."""
    return sorted(range(1 << length), key=int.bit_count).index(subset)


@triton.jit
def _eliminate(c: tl.tuple, inverse: tl.tensor) -> tl.tuple:
    """Return the first variable's multipliers, and the upper triangle of the others given it."""
    f, rest = (), ()
    for w in tl.static_range(1, len(c)):
        f += (c[0][w] * inverse,)
        rest += (minus(c[w], f[w - 1], c[0][w:]),)
    return f, rest


@triton.jit
def _factor_tree(c: tl.tuple, GUARDED: tl.constexpr) -> tl.tuple:
    """Return the inverse pivot, the multipliers, and the trees without and with the variable."""
    inverse = inverse_pivot(c[0][0], GUARDED)
    if len(c) == 1:
        return (inverse,)
    else:
        f, rest = _eliminate(c, inverse)
        return inverse, f, _factor_tree(c[1:], GUARDED), _factor_tree(rest, GUARDED)


@triton.jit
def _inverse_dets(r: tl.tensor, tree: tl.tuple) -> tl.tuple:
    if len(tree) == 1:
        return r, r * tree[0]
    else:
        return _inverse_dets(r, tree[2]) + _inverse_dets(r * tree[0], tree[3])


@triton.jit
def _leaf_entries(p: tl.tensor, b: tl.tuple, tree: tl.tuple) -> tl.tuple:
    grown = p + b[0] * tree[0] * b[0]
    if len(b) == 1:
        return p, grown
    else:
        with_first = _leaf_entries(grown, minus(b[1:], b[0], tree[1]), tree[3])
        return _leaf_entries(p, b[1:], tree[2]) + with_first


@triton.jit
def _entries(p: tl.tensor, b: tl.tuple, steps: tl.tuple, tree: tl.tuple) -> tl.tuple:
    """Return one member's diagonal entry of the inverse, in each subset of the leaf."""
    for i in tl.static_range(len(steps)):
        p = p + b[0] * steps[i][0] * b[0]
        b = minus(b[1:], b[0], steps[i][1])
    return _leaf_entries(p, b, tree)


@triton.jit
def _repeated(x: tl.tensor, COUNT: tl.constexpr) -> tl.tuple:
    result = ()
    for _ in tl.static_range(COUNT):
        result += (x,)
    return result


@triton.jit
def _visit(
    root: tl.tensor, members: tl.tensor, lane: tl.tensor, LEAF: tl.constexpr, GUARDED: tl.constexpr
) -> tl.tuple:
    """Return 1 / det of the lane's own variables, and three tuples over the subsets of the leaf.

    They hold 1 / det of the subset, and the product and the weighted sum of the diagonal entries of
    all other members. The compiler drops the sums that nobody reads.
    """
    TAIL: tl.constexpr = MID + LEAF
    IS_DOUBLE: tl.constexpr = root.dtype.element_ty == tl.float64
    one = tl.full(lane.shape, 1, root.dtype.element_ty)
    c = ()
    for w in tl.static_range(TAIL):
        c += (load_vector(root + w * ROW + w, 1, TAIL - w),)
    steps, r = (), one
    for v in tl.static_range(MID):
        taken = (lane >> v & 1) != 0
        inverse = tl.where(taken, inverse_pivot(c[0][0] * one, GUARDED), 0.0)
        f, c = _eliminate(c, inverse)
        steps += ((inverse, f),)
        r *= tl.where(taken, inverse, one)
    tree = _factor_tree(c, GUARDED)
    products = _repeated(one * 2.0**PRODUCT_POWER if IS_DOUBLE else one, 2**LEAF)
    traces = _repeated(one * 0, 2**LEAF)
    # The lane's own variables come first, as the unit rows before the root. Unrolled, they would
    # overflow the instruction cache.
    row, chosen = load_vector(root - MID * ROW, 1, TAIL + 1), lane
    for j in tl.range(members + MID, loop_unroll_factor=1):
        following = tl.where(j < MID - 1, j + 1 - MID, j + 1 + LEAF)
        ahead = load_vector(root + following * ROW, 1, TAIL + 1)
        is_member = (chosen & 1) != 0
        entries = _entries(tl.where(is_member, 0.0, one), row[:TAIL], steps, tree)
        weight = row[TAIL] if IS_DOUBLE else tl.where(is_member, row[TAIL], 0.0)
        products, traces = times(products, entries), minus(traces, -weight, entries)
        row, chosen = ahead, chosen >> 1
    return r, _inverse_dets(one, tree), products, traces


@triton.jit
def _are_regular(
    dets: tl.tuple, traces: tl.tuple, limit: tl.tensor, LEAF: tl.constexpr
) -> tl.tuple:
    """Apply the singularity rule. A leaf member's diagonal entry is a ratio of determinants."""
    reciprocals, verdicts = (), ()
    for i in tl.static_range(len(dets)):
        reciprocals += (reciprocal(dets[i]),)
        trace = traces[i]
        for v in tl.static_range(LEAF):
            if (i >> v & 1) != 0:
                trace += dets[i] * reciprocals[i ^ (1 << v)]
        verdicts += (trace < limit,)
    return verdicts


@triton.jit
def _scaled_trace(
    root: tl.tensor, dets: tl.tuple, traces: tl.tuple, LEAF: tl.constexpr
) -> tl.tensor:
    """Return the trace of the inverse of the correlations, given the head, of the lane's own
    variables and the whole leaf."""
    ALL: tl.constexpr = 2**LEAF - 1
    trace = traces[ALL]
    for v in tl.static_range(LEAF):
        variance = tl.load(root + (MID + v) * (ROW + 1))
        trace += variance * dets[ALL] * reciprocal(dets[ALL ^ (1 << (LEAF - 1 - v))])
    return trace


@triton.jit
def _margin(bounds: tl.tuple, SIZE: tl.constexpr) -> tl.tensor:
    """Bound the float32 error of the measures with SIZE members from the leaf, to first order.

    With s variables from the tail, the computed factors are exact for correlations that are off by
    g = s + 8 roundoffs (Higham, Accuracy and Stability of Numerical Algorithms, chapter 10). Let
    their inverse have a norm of at most kappa, and so a trace of at most kappa + s - 2. Then

        log det is off by g s (kappa + s - 2), and no measure has over max(1, SIZE) times that
        log P[j][j] by g (1 + w (1 + sqrt(s kappa))^2), where w is its share from the tail

    as in csrc/traversal/mixed_tree.hpp. (1 + sqrt(x))^2 is at most 1.25 x + 5.
    """
    lane_size, kappa, shares, members, rest = bounds
    s = lane_size + SIZE
    of_dets = s * (kappa + s - 2) * max(1, SIZE)
    of_entries = (members + s + shares * (s * kappa * 1.25 + 5)) * 0.5
    return ((s + 8) * (of_dets + of_entries) + rest) * ROUNDOFF_32


@triton.jit
def lane_work(
    log_det: tl.tensor,
    log_diagonal: tl.tensor,
    log_dither: tl.tensor,
    limit: tl.tensor,
    exact_margin: tl.tensor,
    root: tl.tensor,
    terms: tl.tensor,
    boxes: tl.tensor,
    members: tl.tensor,
    lane: tl.tensor,
    lane_size: tl.tensor,
    LEAF: tl.constexpr,
    GUARDED: tl.constexpr,
) -> tl.tuple:
    """Return six sums for each size of the leaf's subsets, TC and S of each subset, the bits of
    those that are near a cut-off and of those with a doubtful sign, and the lane's margin.

    The margin is infinite if float32 cannot be trusted.

    Parameters
    ----------
    log_det, log_diagonal
        Of the head, from `make_root`.
    log_dither
        log2 of the factor by which the root's covariances are scaled.
    limit
        The largest trace: of a regular n-plet if GUARDED, and in float32 of `_scaled_trace`.
    exact_margin
        The margin of float64.
    root, terms, boxes
        Addresses: of the root, and of the TERMS and the box of the lane's lowest order.
    members, lane, lane_size
        The size of the head, the lane's subset of the first MID variables, and the size of that.
    """
    floats: tl.constexpr = tl.pointer_type(log_det.dtype)
    IS_DOUBLE: tl.constexpr = log_det.dtype == tl.float64
    ALL: tl.constexpr = 2**LEAF - 1
    root, terms, boxes = root.to(floats), terms.to(floats), boxes.to(tl.pointer_type(tl.float32))
    r, dets, products, traces = _visit(root, members, lane, LEAF, GUARDED)
    if GUARDED:
        regular = _are_regular(dets, traces, limit, LEAF)
    log_r, m, logs = log2(r), (r * 0,), ()
    for i in tl.static_range(1, ALL + 1):
        m += (log2(dets[i]),)
    for i in tl.static_range(ALL + 1):
        if IS_DOUBLE:
            total = log2_scaled(products[i], PRODUCT_POWER, tl.float64)
        else:
            total = log2(products[i])
        if i != 0:
            total += m[i] * size_of(i)
        for v in tl.static_range(LEAF):  # a leaf member's entry is a ratio of two determinants
            if (i >> v & 1) != 0 and i != (1 << v):
                total -= m[i ^ (1 << v)]
        logs += (total,)
    margin = exact_margin
    if not IS_DOUBLE:
        trace, count = _scaled_trace(root, dets, traces, LEAF), lane_size.to(tl.float32)
        growth, whole = tl.abs(log2(products[ALL])), members.to(tl.float32)
        # The rest covers logarithms and sums, whose errors grow with their values.
        size = tl.abs(log_det) + log_diagonal + growth + tl.abs(log_r) + tl.abs(m[ALL]) * LEAF
        shares = tl.minimum(whole, growth * 2 * HALF_LN2) + count
        bounds = count, trace - count - (LEAF - 2), shares, whole, whole * 3 + size * 8 + 64

    near, sums, values = (lane * 0).to(tl.uint32), (), ()
    doubts = near
    for SIZE in tl.static_range(LEAF + 1):
        origin_tc, origin_o, bias_tc, bias_s = load_vector(terms + SIZE * TERMS, 1, TERMS)
        box, base_det, base_diagonal = (
            load_vector(boxes + SIZE * BOX_ROW, 1, BOX),
            log_r,
            log_diagonal,
        )
        if not IS_DOUBLE:
            margin = _margin(bounds, SIZE) + (tl.abs(bias_tc) + tl.abs(bias_s)) * (8 * ROUNDOFF_32)
            base_det += (count + SIZE) * log_dither
            base_diagonal += (count + SIZE) * log_dither
        base_tc, base_s = (
            (base_det - log_det) * HALF_LN2 + bias_tc,
            base_diagonal * HALF_LN2 + bias_s,
        )
        gained = ()
        for i in tl.static_range(ALL + 1):
            if size_of(i) == SIZE:
                tc, s = m[i] * HALF_LN2 + base_tc, logs[i] * HALF_LN2 + base_s
                if GUARDED:
                    tc, s = (
                        tl.where(regular[i], tc, float("nan")),
                        tl.where(regular[i], s, float("nan")),
                    )
                o = tc * 2 - s
                is_near, is_doubtful, synergistic = judge(box, tc, o, margin)
                near = tl.where(is_near, near | (1 << mirrored(i, LEAF)), near)
                doubts = tl.where(is_doubtful, doubts | (1 << mirrored(i, LEAF)), doubts)
                if GUARDED:
                    added = terms_if(regular[i], tc - origin_tc, o - origin_o, synergistic)
                else:
                    added = terms_of(tc - origin_tc, o - origin_o, synergistic)
                gained = added if len(gained) == 0 else plus(gained, added)
                values += ((tc, s),)
        sums += gained
    if not IS_DOUBLE:  # a pivot that is not positive leaves NaN in the sums of some lane
        total = r * 0
        for SIZE in tl.static_range(LEAF + 1):
            total += tl.abs(sums[6 * SIZE + 2])
        is_bounded = (trace < limit) & (size < tl.minimum(limit * 2, 512.0)) & (total < 1e30)
        margin = tl.where(is_bounded, margin, float("inf"))
    measures = ()
    for bits in tl.static_range(ALL + 1):
        measures += values[place_by_size(mirrored(bits, LEAF), LEAF)]
    return sums + measures + (near, doubts, margin + (lane * 0).to(tl.float32))


@cache
def scalar_lane_work(leaf: int, guarded: bool) -> Any:
    """Under `map_elementwise` it compiles ten times faster. That takes no constants or pointers."""
    LEAF, GUARDED = tl.constexpr(leaf), tl.constexpr(guarded)

    @triton.jit
    def work(
        log_det: tl.tensor,
        log_diagonal: tl.tensor,
        log_dither: tl.tensor,
        limit: tl.tensor,
        exact_margin: tl.tensor,
        root: tl.tensor,
        terms: tl.tensor,
        boxes: tl.tensor,
        members: tl.tensor,
        lane: tl.tensor,
        lane_size: tl.tensor,
    ) -> tl.tuple:
        numbers = log_det, log_diagonal, log_dither, limit, exact_margin
        return lane_work(*numbers, root, terms, boxes, members, lane, lane_size, LEAF, GUARDED)

    @triton.jit
    def in_each_lane(given: tl.tuple) -> tl.tuple:
        return tl.map_elementwise(work, *given)

    return in_each_lane
