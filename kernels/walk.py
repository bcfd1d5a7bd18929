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

from .common import assemble, grow, invert_pivot, load_vector, minus, my_items

TAIL = 8
THREADS_PER_HEAD = 32


@triton.jit
def _entries(p: tl.tensor, b: tl.tuple, steps: tl.tuple, leaf: tl.tuple) -> tl.tuple:
    """One member's diagonal entry in the eight subsets. `b` are its coefficients in the variables
    that `steps` add, and then in a, b and c."""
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
def _leaf(c: tl.tuple, det: tl.tensor, threshold: tl.tensor) -> tl.tuple:
    """From the upper triangle of a, b and c: each subset's last inverse pivot with the four
    multipliers, its determinant, and the product and trace of its own diagonal entries."""
    one = tl.full(det.shape, 1, det.dtype)
    i_a, i_b = invert_pivot(c[0][0], threshold), invert_pivot(c[1][0], threshold)
    f_ab, f_ac, f_bc = c[0][1] * i_a, c[0][2] * i_a, c[1][1] * i_b
    b_a, bc_a, c_a = c[1][0] - f_ab * c[0][1], c[1][1] - f_ab * c[0][2], c[2][0] - f_ac * c[0][2]
    i_ab = invert_pivot(b_a, threshold)
    f_bc_a = bc_a * i_ab
    c_b, c_ab = c[2][0] - f_bc * c[1][1], c_a - f_bc_a * bc_a
    i_c, i_bc = invert_pivot(c[2][0], threshold), invert_pivot(c_b, threshold)
    i_ac, i_abc = invert_pivot(c_a, threshold), invert_pivot(c_ab, threshold)

    d_a, d_b = det * c[0][0], det * c[1][0]
    dets = (det, det * c[2][0], d_b, d_b * c_b, d_a, d_a * c_a, d_a * b_a, d_a * b_a * c_ab)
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
    return leaf, dets, products, traces


@triton.jit(do_not_specialize=["variables", "heads", "order"])
def walk(
    biases: tl.tensor,
    limits: tl.tensor,
    variables: tl.int32,
    scratch: tl.tensor,
    head_log_dets: tl.tensor,
    heads: tl.int32,
    order: tl.int32,
    layout: tl.tensor,
    out_tc: tl.tensor,
    out_s: tl.tensor,
    GROUP: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`order` is the heads' size, and a logarithm is taken after every GROUP of their members.

    The row of `layout` for a subset holds its size, how many subsets are smaller, how many have
    that size, and its place among those. The output is thereby sorted by size, head and rank.
    """
    dataset, item, real = my_items(heads * 32, BLOCK)
    head, choice = item // 32, item % 32
    pivots = tl.cdiv(order, 4) * 4
    size = pivots + 8
    program = dataset * tl.cdiv(heads, BLOCK) + head // BLOCK
    work = scratch + program * (size + 2) * size * BLOCK + head % BLOCK
    threshold = tl.load(limits)

    c = ()
    for w in tl.static_range(8):
        c += (load_vector(work + (pivots + w) * (size + 1) * BLOCK, BLOCK, 8 - w),)
    one = tl.full([BLOCK], 1, threshold.dtype)
    det, steps, own = one, (), ()
    for v in tl.static_range(5):
        taken = (choice >> (4 - v)) & 1 != 0
        inverse = tl.where(taken, invert_pivot(c[0][0], threshold), 0.0)
        det *= tl.where(taken, c[0][0], 1.0)
        f, remaining = (), ()
        for w in tl.static_range(1, 8 - v):
            f += (tl.where(taken, c[0][w] * inverse, 0.0),)
            remaining += (minus(c[w], f[w - 1], c[0][w:]),)
        c = remaining
        steps += ((inverse, f),)
        own += (tl.where(taken, inverse, 1.0),)

    leaf, dets, products, traces = _leaf(c, det, threshold)
    for v in tl.static_range(5):
        products, traces = _absorb(
            products, traces, _entries(own[v], steps[v][1], steps[v + 1 :], leaf)
        )
    zero = tl.zeros_like(one)
    logs = (zero, zero, zero, zero, zero, zero, zero, zero)
    for first in tl.range(0, tl.maximum(order, 1), GROUP, loop_unroll_factor=1):
        for j in tl.range(first, tl.minimum(first + GROUP, order), loop_unroll_factor=1):
            p = tl.load(work + ((size + 1) * size + j) * BLOCK)
            b = load_vector(work + (pivots * size + j) * BLOCK, size * BLOCK, 8)
            products, traces = _absorb(products, traces, _entries(p, b, steps, leaf))
        summed = ()
        for i in tl.static_range(8):
            summed += (logs[i] + tl.log(products[i]),)
        logs, products = summed, (one, one, one, one, one, one, one, one)

    head_log_det = tl.load(head_log_dets + dataset * heads + head)
    bias = biases + dataset * (variables + 1) * 2
    for i in tl.static_range(8):
        members, smaller, peers, place = load_vector(layout + (choice * 8 + i) * 4, 1, 4)
        tc, s = assemble(
            head_log_det + tl.log(dets[i]), logs[i], traces[i], order + members, bias, limits
        )
        position = (dataset * 256 + smaller) * heads + head * peers + place
        tl.store(out_tc + position, tc, real)
        tl.store(out_s + position, s, real)
