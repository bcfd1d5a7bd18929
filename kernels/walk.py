"""The walk: every subset of an 8-variable tail, joined to heads that blocked.py has factorised.

The 32 threads of a head each take one subset of the first five tail variables. They add those
variables by the sweep operator (a variable left out gets the inverse pivot 0, so nothing branches)
and then emit all eight subsets of the last three, a, b and c. Tuples of eight are in the order
-, c, b, bc, a, ac, ab, abc.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .common import INTERPRETED, assemble, four_logs, grow, invert_pivot, load_vector, minus, pick
from .roots import MEMBERS, ROW
from .screen import NUMBERS, CallBuffer, Screen, append, flush, locate, no_sums, take

THREADS_PER_HEAD = 32


@triton.jit
def _entries(p: tl.tensor, b: tl.tuple, steps: tl.tuple, leaf: tl.tuple) -> tl.tuple:
    """Return one member's diagonal entry in the eight subsets. `b` are its coefficients in the
    variables that `steps` add, and then in a, b and c."""
    for i in tl.static_range(len(steps)):
        p = grow(p, b[0], steps[i][0])
        b = minus(b[1:], b[0], steps[i][1])
    inverse, f = leaf
    b_a, c_a = b[1] - f[0] * b[0], b[2] - f[1] * b[0]
    p_a, p_b = grow(p, b[0], inverse[4]), grow(p, b[1], inverse[2])
    p_ab = grow(p_a, b_a, inverse[6])
    return (
        p,
        grow(p, b[2], inverse[1]),
        p_b,
        grow(p_b, b[2] - f[2] * b[1], inverse[3]),
        p_a,
        grow(p_a, c_a, inverse[5]),
        p_ab,
        grow(p_ab, c_a - f[3] * b_a, inverse[7]),
    )


@triton.jit
def _absorb(products: tl.tuple, traces: tl.tuple, entries: tl.tuple) -> tl.tuple:
    new_products, new_traces = (), ()
    for i in tl.static_range(8):
        new_products += (products[i] * entries[i],)
        new_traces += (traces[i] + entries[i],)
    return new_products, new_traces


@triton.jit
def _leaf(c: tl.tuple, one: tl.tensor, threshold: tl.tensor) -> tl.tuple:
    """Take the upper triangle of a, b and c. Return each subset's last inverse pivot with the four
    multipliers, and the product and trace of its own diagonal entries."""
    i_a, i_b = invert_pivot(c[0][0], threshold), invert_pivot(c[1][0], threshold)
    f_ab, f_ac, f_bc = c[0][1] * i_a, c[0][2] * i_a, c[1][1] * i_b
    b_a, bc_a, c_a = c[1][0] - f_ab * c[0][1], c[1][1] - f_ab * c[0][2], c[2][0] - f_ac * c[0][2]
    i_ab = invert_pivot(b_a, threshold)
    f_bc_a = bc_a * i_ab
    c_b, c_ab = c[2][0] - f_bc * c[1][1], c_a - f_bc_a * bc_a
    i_c, i_bc = invert_pivot(c[2][0], threshold), invert_pivot(c_b, threshold)
    i_ac, i_abc = invert_pivot(c_a, threshold), invert_pivot(c_ab, threshold)

    a_ab = grow(i_a, f_ab, i_ab)
    of_a = (
        one,
        one,
        one,
        one,
        i_a,
        grow(i_a, f_ac, i_ac),
        a_ab,
        grow(a_ab, f_ac - f_bc_a * f_ab, i_abc),
    )
    of_b = (one, one, i_b, grow(i_b, f_bc, i_bc), one, one, i_ab, grow(i_ab, f_bc_a, i_abc))
    products, traces = _absorb(of_a, of_a, of_b)
    products, traces = _absorb(products, traces, (one, i_c, one, i_bc, one, i_ac, one, i_abc))
    leaf = ((one, i_c, i_b, i_bc, i_a, i_ac, i_ab, i_abc), (f_ab, f_ac, f_bc, f_bc_a))
    return leaf, products, traces


@triton.jit
def _eight_times(x: tl.tensor) -> tl.tuple:
    return x, x, x, x, x, x, x, x


@triton.jit
def _plus_logs(logs: tl.tuple, factors: tl.tuple) -> tl.tuple:
    result, added = (), four_logs(factors[:4]) + four_logs(factors[4:])
    for i in tl.static_range(8):
        result += (logs[i] + added[i],)
    return result


@triton.jit
def _members(
    root: tl.tensor,
    first: tl.tensor,
    end: tl.tensor,
    steps: tl.tuple,
    leaf: tl.tuple,
    products: tl.tuple,
    traces: tl.tuple,
) -> tl.tuple:
    for j in tl.range(first, end, loop_unroll_factor=1):
        row = load_vector(root + MEMBERS + ROW * j, 1, 9)
        products, traces = _absorb(products, traces, _entries(row[0], row[1:], steps, leaf))
    return products, traces


@triton.jit
def _eight(
    root: tl.tensor,
    choice: tl.tensor,
    order: tl.tensor,
    bias: tl.tensor,
    limits: tl.tensor,
    GROUP: tl.constexpr,
) -> tl.tuple:
    """TC and S, in turns, of a thread's n-plets, whose head has `order` members.

    A GROUP of 0 promises that none is singular and that no product overflows. Otherwise pivots and
    traces are checked, and a logarithm is taken after every GROUP members.
    """
    threshold = tl.load(limits) if GROUP else None
    c = ()
    for w in tl.static_range(8):
        c += (load_vector(root + 2 + w * (17 - w) // 2, 1, 8 - w),)
    one = tl.full(choice.shape, 1, c[0][0].dtype)
    r, steps, own, size = one, (), (), order
    for v in tl.static_range(5):
        taken = (choice >> (4 - v)) & 1 != 0
        inverse = tl.where(taken, invert_pivot(c[0][0], threshold), 0.0)
        f, remaining = (), ()
        for w in tl.static_range(1, 8 - v):
            f += (tl.where(taken, c[0][w] * inverse, 0.0) if GROUP else c[0][w] * inverse,)
            remaining += (minus(c[w], f[w - 1], c[0][w:]),)
        c, size = remaining, size + taken.to(tl.int32)
        steps += ((inverse, f),)
        own += (tl.where(taken, inverse, 1.0),)
        r *= own[v]

    leaf, products, traces = _leaf(c, one, threshold)
    for v in tl.static_range(5):
        entries = _entries(own[v], steps[v][1], steps[v + 1 :], leaf)
        products, traces = _absorb(products, traces, entries)
    scaled_out = tl.load(root + 1)
    logs = _eight_times(scaled_out)
    if GROUP:
        for first in tl.range(0, tl.maximum(order, 1), GROUP, loop_unroll_factor=1):
            end = tl.minimum(first + GROUP, order)
            products, traces = _members(root, first, end, steps, leaf, products, traces)
            logs, products = _plus_logs(logs, products), _eight_times(one)
    else:
        logs = _plus_logs(logs, _members(root, 0, order, steps, leaf, products, traces)[0])

    # Determinants come last, from their inverse pivots, so that they hold no registers until here.
    _, i_c, i_b, i_bc, i_a, i_ac, i_ab, i_abc = leaf[0]
    r_a, r_b = r * i_a, r * i_b
    reciprocals = (r, r * i_c, r_b, r_b * i_bc, r_a, r_a * i_ac, r_a * i_ab, r_a * i_ab * i_abc)
    nplets, minus_log_dets = (), _plus_logs(_eight_times(-tl.load(root)), reciprocals)
    for i in tl.static_range(8):
        whole = size + (i & 1) + (i >> 1 & 1) + (i >> 2)
        tc, s = assemble(
            -minus_log_dets[i], logs[i], traces[i] if GROUP else None, whole, bias, limits
        )
        nplets += (tc, s)
    return nplets


# As in unrolled.py, scalar code compiles many times faster. `like` has the type of the floats.
@triton.jit
def _scalar(
    like: tl.tensor, root: tl.tensor, choice: tl.tensor, order: tl.tensor, bias: tl.tensor
) -> tl.tuple:
    floats: tl.constexpr = tl.pointer_type(like.dtype)
    return _eight(root.to(floats), choice, order, bias.to(floats), None, 0)


@triton.jit
def _scalar_guarded(
    like: tl.tensor,
    root: tl.tensor,
    choice: tl.tensor,
    order: tl.tensor,
    bias: tl.tensor,
    limits: tl.tensor,
) -> tl.tuple:
    floats: tl.constexpr = tl.pointer_type(like.dtype)
    return _guarded(root.to(floats), choice, order, bias.to(floats), limits.to(floats))


@triton.jit
def _guarded(
    root: tl.tensor, choice: tl.tensor, order: tl.tensor, bias: tl.tensor, limits: tl.tensor
) -> tl.tuple:
    """With the tail, a product has 24 factors in float64 and 12 in float32."""
    return _eight(
        root, choice, order, bias, limits, 16 if root.dtype.element_ty == tl.float64 else 4
    )


@triton.jit
def _take(
    screen: Screen,
    calls: CallBuffer,
    sums: tl.tuple,
    some: tl.tuple,
    where: tl.tuple,
    K: tl.constexpr,
) -> tl.tuple:
    """`some` n-plets have K of a, b and c, and go to the K-th six of the sums. More at once would
    not fit in the registers."""
    dataset, order, least, head, real, picked = where
    found, own, taken = (), sums[6 * K : 6 * K + 6], least + K
    for i in tl.static_range(len(some)):
        own, call = take(screen, own, dataset, order + taken, taken, some[i], real, picked)
        found += (call,)
    for place in tl.range(len(some)):
        tag, tc, s, margin = pick(found, place)
        append(calls, tag, screen.first + head, (tc, s, margin), tag >= 0)
    return sums[: 6 * K] + own + sums[6 * K + 6 :]


@triton.jit(do_not_specialize=["variables", "heads", "order", "programs", *NUMBERS])
def walk(
    biases: tl.tensor,
    limits: tl.tensor,
    variables: tl.int32,
    roots: tl.tensor,
    heads: tl.int32,
    order: tl.int32,
    layout: tl.tensor,
    out_tc: tl.tensor,
    out_s: tl.tensor,
    programs: tl.int32,
    cells: tl.tensor,
    margins: tl.tensor,
    totals: tl.tensor,
    tags: tl.tensor,
    values: tl.tensor,
    counter: tl.tensor,
    capacity: tl.int32,
    copies: tl.int32,
    orders: tl.int32,
    min_order: tl.int32,
    lowest: tl.int32,
    highest: tl.int32,
    signs: tl.int32,
    first: tl.int64,
    picked: tl.int32,
    GUARDED: tl.constexpr,
    SCREEN: tl.constexpr,
    STORE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """A dataset's `programs` take its heads in turns. A thread keeps its subset of the first five
    tail variables, and so meets four orders, with sums for each."""
    calls = CallBuffer(tags, values, counter, capacity)
    screen = Screen(
        cells, margins, totals, copies, orders, min_order, lowest, highest, signs, first
    )
    dataset = (tl.program_id(0) // programs).to(tl.int64)
    thread = tl.program_id(0) % programs * BLOCK + tl.arange(0, BLOCK)
    bias = biases + dataset * (variables + 1) * 2
    none = no_sums(tl.zeros([BLOCK], roots.dtype.element_ty))
    sums = none + none + none + none
    for start in tl.range(0, heads * 32, programs * BLOCK, loop_unroll_factor=1):
        head, real = tl.minimum((start + thread) >> 5, heads - 1), start + thread < heads * 32
        root = roots + (dataset * heads + head) * (MEMBERS + ROW * order)
        # The same in every turn. If the compiler knew, it would keep much more in registers.
        choice = (start + thread) & 31
        scalars = none[1], root.to(tl.int64), choice, order, bias.to(tl.int64)
        if INTERPRETED & GUARDED:
            both = _guarded(root, choice, order, bias, limits)
        elif INTERPRETED:
            both = _eight(root, choice, order, bias, None, 0)
        elif GUARDED:
            both = tl.map_elementwise(_scalar_guarded, *scalars, limits.to(tl.int64))
        else:
            both = tl.map_elementwise(_scalar, *scalars)
        n, least = (), tl.load(layout + 32 * choice)
        for i in tl.static_range(8):
            n += ((both[2 * i], both[2 * i + 1], 8 * choice + i),)
        if STORE:
            for place in tl.range(8):
                tc, s, subset = pick(n, place)
                position = locate(head * 256 + subset, heads * 256, layout, True)[3]
                tl.store(out_tc + dataset * heads * 256 + position, tc, real)
                tl.store(out_s + dataset * heads * 256 + position, s, real)
        if SCREEN:
            where = dataset, order, least, head, real, start + thread == picked
            sums = _take(screen, calls, sums, n[7:], where, 3)
            sums = _take(screen, calls, sums, n[3:4] + n[5:7], where, 2)
            sums = _take(screen, calls, sums, n[1:3] + n[4:5], where, 1)
            sums = _take(screen, calls, sums, n[:1], where, 0)
    if SCREEN:
        flush(screen, sums, dataset, order + tl.load(layout + 32 * (thread & 31)), thread)
