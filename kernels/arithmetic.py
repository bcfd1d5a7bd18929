"""Reciprocals, logarithms and bit counts in few instructions.

`1 / x` and `tl.log2` are long sequences with branches. NVIDIA's approximate instructions take their
place, and each has a portable twin for the interpreter and for AMD.
"""

import triton
import triton.language as tl
from triton.language.target_info import is_cuda

INTERPRETED = tl.constexpr(bool(triton.knobs.runtime.interpret))
HALF_LN2 = tl.constexpr(0.34657359027997264)  # turns log2(x) into ln(x) / 2
ROUNDOFF_32, ROUNDOFF_64 = tl.constexpr(2.0**-24), tl.constexpr(2.0**-53)


@triton.jit
def reciprocal(x: tl.tensor) -> tl.tensor:
    """Return 1 / x of a normal number, within two roundoffs."""
    if INTERPRETED or not is_cuda():
        return 1.0 / x
    elif x.dtype == tl.float32:
        return tl.inline_asm_elementwise(
            "rcp.approx.ftz.f32 $0, $1;", "=r,r", [x], x.dtype, True, 1
        )
    else:
        y = tl.inline_asm_elementwise("rcp.approx.ftz.f64 $0, $1;", "=d,d", [x], x.dtype, True, 1)
        error = 1.0 - x * y
        return y + y * (error + error * error)


@triton.jit
def inverse_pivot(pivot: tl.tensor, GUARDED: tl.constexpr) -> tl.tensor:
    """Return 1 / pivot, and if GUARDED NaN unless the pivot is positive.

    The trace of the inverse is at least 1 / pivot, so its limit catches a pivot that is too small.
    """
    if GUARDED:
        return tl.where(pivot > 0, reciprocal(pivot), float("nan"))
    else:
        return reciprocal(pivot)


@triton.jit
def _split(x: tl.tensor) -> tl.tuple:
    """Return e and m, with x = m 2^e and m from the root of 1/2 to that of 2. x is float64."""
    bits = x.to(tl.int64, bitcast=True)
    exponent = ((bits >> 32).to(tl.int32) - 0x3FE6A09E) >> 20
    return exponent, (bits - (exponent.to(tl.int64) << 52)).to(tl.float64, bitcast=True)


@triton.jit
def _log2_32(x: tl.tensor) -> tl.tensor:
    """Return log2(x), to within four roundoffs of the result, or of 1 if that is larger."""
    if INTERPRETED or not is_cuda():
        return tl.log2(x)
    else:
        return tl.inline_asm_elementwise(
            "lg2.approx.ftz.f32 $0, $1;", "=r,r", [x], x.dtype, True, 1
        )


@triton.jit
def log2_scaled(x: tl.tensor, POWER: tl.constexpr, FLOATS: tl.constexpr) -> tl.tensor:
    """Return log2(x / 2^POWER) in the type FLOATS, of a positive normal float64.

    The polynomial is that of csrc/algebra/simd.hpp.
    """
    exponent, m = _split(x)
    if tl.float32 == FLOATS:
        return _log2_32(m.to(tl.float32)) + (exponent - POWER).to(tl.float32)
    else:
        s = (m - 1) * reciprocal(m + 1)
        z = s * s
        q = (z * 0.08310908576429464 + 0.09070096901432996) * z + 0.11111431140054358
        q = ((q * z + 0.1428571206916208) * z + 0.20000000005603252) * z + 0.3333333333333104
        return (s * z * q + s) * 2.8853900817779268 + (exponent - POWER).to(tl.float64)


@triton.jit
def log2(x: tl.tensor) -> tl.tensor:
    """Return log2 of a positive normal number. Of any other, a float64 result is meaningless."""
    if x.dtype == tl.float32:
        return _log2_32(x)
    else:
        return log2_scaled(x, 0, tl.float64)


@triton.jit
def popcount(bits: tl.tensor) -> tl.tensor:
    """Count the set bits of an int64. LLVM makes one instruction of this."""
    x = bits.to(tl.uint64)
    x = x - (x >> 1 & 0x5555555555555555)
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333)
    return (((x + (x >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56).to(tl.int32)


@triton.jit
def lowest_bit(bits: tl.tensor) -> tl.tensor:
    """Return the place of the lowest set bit of an int64, or 64 if it has none."""
    return popcount((bits & -bits) - 1)


@triton.jit
def scrambled(number: tl.tensor) -> tl.tensor:
    """Return 31 bits that depend on all of an int64, and look random."""
    x = number.to(tl.uint64)
    x = (x ^ x >> 31) * 0x2545F4914F6CDD1D
    return ((x ^ x >> 29) * 0x2545F4914F6CDD1D >> 33).to(tl.int32)


@triton.jit
def in_any_lane(condition: tl.tensor) -> tl.tensor:
    return tl.max(condition.to(tl.int32)) != 0
