"""The direct kernel for small orders: one n-plet per thread, the whole factor in registers.

Variables enter one at a time. Given those before it, row w holds the regression coefficients of w
(columns before w) and its covariances with the later variables, and with f = row_v[w] / pivot_v
every earlier row v acts on it as  row_w -= f * row_v.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from functools import cache
from typing import Any

import triton
import triton.language as tl

from .arithmetic import INTERPRETED
from .common import assemble, grow, invert_pivot, minus, my_items, take_member

MAX_ORDER = 12  # 12 pivots or diagonal entries cannot leave the range of either float type


@triton.jit
def _measures(
    key: tl.tensor,
    source: tl.tensor,
    matrix: tl.tensor,
    bias: tl.tensor,
    limits: tl.tensor,
    variables: tl.tensor,
    stride: tl.tensor,
    fixed: tl.tensor,
    ORDER: tl.constexpr,
    STEPS: tl.constexpr,
) -> tl.tuple:
    """With STEPS = 0, `key` is a row of the indices in `source`; otherwise it is a rank, counted
    from the end, and `source` is the binomial table."""
    members = ()
    order = tl.zeros(key.shape, tl.int32)
    for i in tl.static_range(ORDER):
        if STEPS == 0:
            member = tl.load(source + key * ORDER + i).to(tl.int32)
        else:
            j, left = take_member(key, source + ((ORDER - tl.maximum(fixed, i)) << STEPS), STEPS)
            member = tl.where(order < fixed, i, variables - (ORDER - i) - j)
            key = tl.where(order < fixed, key, left)
        members += (member,)
        order += (member < variables).to(tl.int32)

    threshold = tl.load(limits)
    one = tl.full(key.shape, 1, threshold.dtype)
    det = one
    before, after, inverses, diagonal = (), (), (), ()
    for w in tl.static_range(ORDER):
        covariances = (one,)
        for x in tl.static_range(w + 1, ORDER):
            covariances += (tl.load(matrix + members[w].to(tl.int64) * stride + members[x]),)
        coefficients = ()
        for v in tl.static_range(w):
            f = after[v][w - v] * inverses[v]
            covariances = minus(covariances, f, after[v][w - v :])
            coefficients = minus(coefficients, f, before[v]) + (f,)
        det *= covariances[0]
        inverse = invert_pivot(covariances[0], threshold)
        grown = ()
        for v in tl.static_range(w):
            grown += (grow(diagonal[v], coefficients[v], inverse),)
        diagonal = grown + (inverse,)
        before += (coefficients,)
        after += (covariances,)
        inverses += (inverse,)

    product, trace = diagonal[0], diagonal[0]
    for w in tl.static_range(1, ORDER):
        product *= diagonal[w]
        trace += diagonal[w]
    return assemble(tl.log(det), tl.log(product), trace, order, bias, limits)


@cache
def kernel_for(order: int, steps: int, element: Any) -> Any:
    """Compiling the body as scalar code, under `map_elementwise`, takes seconds instead of minutes.
    That takes no constants or pointers, hence the closure and the casts; and the interpreter has
    neither closures nor `map_elementwise`, so it runs the same body on whole blocks."""
    K, S, FLOATS = tl.constexpr(order), tl.constexpr(steps), tl.constexpr(tl.pointer_type(element))

    @triton.jit
    def one_nplet(
        key: tl.tensor,
        source: tl.tensor,
        matrix: tl.tensor,
        bias: tl.tensor,
        limits: tl.tensor,
        variables: tl.tensor,
        stride: tl.tensor,
        fixed: tl.tensor,
    ) -> tl.tuple:
        pointers = source.to(tl.pointer_type(tl.int64)), matrix.to(FLOATS), bias.to(FLOATS)
        return _measures(key, *pointers, limits.to(FLOATS), variables, stride, fixed, K, S)

    @triton.jit(do_not_specialize=["variables", "stride", "fixed", "last", "count"])
    def unrolled(
        matrices: tl.tensor,
        biases: tl.tensor,
        limits: tl.tensor,
        variables: tl.int32,
        stride: tl.int32,
        source: tl.tensor,
        fixed: tl.int32,
        last: tl.int64,
        count: tl.int32,
        out_tc: tl.tensor,
        out_s: tl.tensor,
        ORDER: tl.constexpr,
        STEPS: tl.constexpr,
        BLOCK: tl.constexpr,
    ) -> None:
        dataset, item, real = my_items(count, BLOCK)
        key = item.to(tl.int64) if STEPS == 0 else last - item.to(tl.int64)
        matrix = matrices + dataset * (variables + 1) * stride
        bias = biases + dataset * (variables + 1) * 2
        if INTERPRETED:
            tc, s = _measures(
                key, source, matrix, bias, limits, variables, stride, fixed, ORDER, STEPS
            )
        else:
            addresses = source.to(tl.int64), matrix.to(tl.int64), bias.to(tl.int64)
            tc, s = tl.map_elementwise(
                one_nplet, key, *addresses, limits.to(tl.int64), variables, stride, fixed
            )
        tl.store(out_tc + dataset * count + item, tc, real)
        tl.store(out_s + dataset * count + item, s, real)

    return unrolled
