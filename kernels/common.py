"""Device functions that the kernels share. Vectors and tiles are tuples, so they live in registers.

Matrices are padded as in the C++ kernels: the index `variables` is an independent variable.
`limits` holds the singularity threshold and its reciprocal, as a tensor, because a Python float
would reach the kernel as float32.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

INTERPRETED = tl.constexpr(bool(triton.knobs.runtime.interpret))


@triton.jit
def invert_pivot(pivot: tl.tensor, threshold: tl.tensor | None) -> tl.tensor:
    """NaN for a pivot that is not above the threshold; it then reaches every superset's trace."""
    if threshold is None:
        return 1.0 / pivot
    else:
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
def load_vector(pointer: tl.tensor, step: tl.tensor, LENGTH: tl.constexpr) -> tl.tuple:
    result = ()
    for i in tl.static_range(LENGTH):
        result += (tl.load(pointer + i * step),)
    return result


@triton.jit
def pick(rows: tl.tuple, index: tl.tensor) -> tl.tuple:
    """rows[index], for a loop that only LLVM unrolls. Compile time grows steeply with the number of
    loads and stores that Triton itself sees."""
    chosen = rows[0]
    for i in tl.static_range(1, len(rows)):
        here, row = tl.zeros(chosen[0].shape, tl.int32) + index == i, ()
        for j in tl.static_range(len(chosen)):
            row += (tl.where(here, rows[i][j], chosen[j]),)
        chosen = row
    return chosen


@triton.jit
def four_logs(x: tl.tuple) -> tl.tuple:
    """Return the logarithms of four positive normal numbers. In float64 they use the polynomial of
    csrc/algebra/simd.hpp and share one division, which takes a third of the instructions of general
    logarithms."""
    if x[0].dtype == tl.float64:
        exponents, m, logs = (), (), ()
        for i in tl.static_range(4):
            bits = x[i].to(tl.int64, bitcast=True)
            exponents += ((bits - 0x3FE6A09E00000000) >> 52,)
            m += ((bits - (exponents[i] << 52)).to(tl.float64, bitcast=True),)
        a, b, c, d = m[0] + 1, m[1] + 1, m[2] + 1, m[3] + 1
        shared = 1.0 / ((a * b) * (c * d))
        of_ab, of_cd = shared * (c * d), shared * (a * b)
        reciprocals = of_ab * b, of_ab * a, of_cd * d, of_cd * c
        for i in tl.static_range(4):
            s = (m[i] - 1) * reciprocals[i]
            z = s * s
            q = (z * 0.08310908576429464 + 0.09070096901432996) * z + 0.11111431140054358
            q = ((q * z + 0.1428571206916208) * z + 0.20000000005603252) * z + 0.3333333333333104
            power = exponents[i].to(tl.int32).to(tl.float64)
            logs += (2 * (s * z * q + s) + power * 0.6931471805599453,)
        return logs
    else:
        return tl.log(x[0]), tl.log(x[1]), tl.log(x[2]), tl.log(x[3])


@triton.jit
def assemble(
    log_det: tl.tensor,
    log_diagonal: tl.tensor,
    trace: tl.tensor | None,
    order: tl.tensor,
    bias: tl.tensor,
    limits: tl.tensor,
) -> tl.tuple:
    """TC and S; NaN if the n-plet is singular. Up to order 2, S is twice TC, so that O is zero."""
    tc, larger = tl.load(bias + 2 * order) - 0.5 * log_det, order > 2
    if trace is not None:
        regular = trace < tl.load(limits + 1)
        tc, larger = tl.where(regular, tc, float("nan")), larger & regular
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
