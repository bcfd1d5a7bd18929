"""Device functions that the kernels share. Vectors and tiles are tuples, so they live in registers.

Matrices are padded as in the C++ kernels: the index `variables` is an independent variable.
`limits` holds the singularity threshold and its reciprocal, as a tensor, because a Python float
would reach the kernel as float32.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl


@triton.jit
def invert_pivot(pivot: tl.tensor, threshold: tl.tensor) -> tl.tensor:
    """NaN for a pivot that is not above the threshold; it then reaches every superset's trace."""
    return tl.where(pivot > threshold, 1.0 / pivot, float("nan"))


@triton.jit
def grow(diagonal: tl.tensor, coefficient: tl.tensor, inverse: tl.tensor) -> tl.tensor:
    return diagonal + coefficient * inverse * coefficient


@triton.jit
def minus(x: tl.tuple, factor: tl.tensor, y: tl.tuple) -> tl.tuple:
    """x - factor * y."""
    result = ()
    for i in tl.static_range(len(x)):
        result += (x[i] - factor * y[i],)
    return result


@triton.jit
def plus(x: tl.tuple, y: tl.tuple) -> tl.tuple:
    """Add the first entries of y to those of x."""
    result = ()
    for i in tl.static_range(len(x)):
        result += (x[i] + y[i],)
    return result


@triton.jit
def times(x: tl.tuple, y: tl.tuple) -> tl.tuple:
    result = ()
    for i in tl.static_range(len(x)):
        result += (x[i] * y[i],)
    return result


@triton.jit
def load_vector(pointer: tl.tensor, step: tl.tensor, LENGTH: tl.constexpr) -> tl.tuple:
    result = ()
    for i in tl.static_range(LENGTH):
        result += (tl.load(pointer + i * step),)
    return result


@triton.jit
def assemble(
    log_det: tl.tensor,
    log_diagonal: tl.tensor,
    trace: tl.tensor,
    order: tl.tensor,
    bias: tl.tensor,
    limits: tl.tensor,
) -> tl.tuple:
    """TC and S; NaN if the n-plet is singular. Up to order 2, S is twice TC, so that O is zero."""
    regular = trace < tl.load(limits + 1)
    tc = tl.where(regular, tl.load(bias + 2 * order) - 0.5 * log_det, float("nan"))
    larger = regular & (order > 2)
    return tc, tl.where(larger, tl.load(bias + 2 * order + 1) + 0.5 * log_diagonal, tc + tc)


@triton.jit
def take_member(rest: tl.tensor, row: tl.tensor, STEPS: tl.constexpr) -> tl.tuple:
    """One step of unranking: the largest j with row[j] <= rest, and what is left of the rank.

    `rest` counts down from the last n-plet, and row k of the table holds C(k - 1 + j, k). The
    member that has k - 1 others after it is then pool - k - j.
    """
    j = tl.zeros(rest.shape, tl.int32)
    for step in tl.static_range(STEPS):
        further = j + (1 << (STEPS - 1 - step))
        j = tl.where(tl.load(row + further) <= rest, further, j)
    return j, rest - tl.load(row + j)


@triton.jit
def my_items(count: tl.tensor, BLOCK: tl.constexpr) -> tl.tuple:
    """Return this program's dataset, and each thread's item. Spare threads repeat the last item."""
    blocks = tl.cdiv(count, BLOCK)
    item = (tl.program_id(0) % blocks) * BLOCK + tl.arange(0, BLOCK)
    return (tl.program_id(0) // blocks).to(tl.int64), tl.minimum(item, count - 1), item < count


@triton.jit
def load_measures(all_tc: tl.tensor, all_s: tl.tensor, at: tl.tensor, real: tl.tensor) -> tl.tuple:
    """TC, DTC, O and S; NaN where there is no n-plet."""
    tc, s = tl.load(all_tc + at, real, float("nan")), tl.load(all_s + at, real, float("nan"))
    return tc, s - tc, tc - (s - tc), s
