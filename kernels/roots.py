"""The end of a head's factorisation: what the walk starts from, in one row of its own type.

A root holds the logarithms of the head's det and of what was scaled out of its diagonal, the upper
triangle of the tail's covariance, and for each member its diagonal entry and eight coefficients.
In mixed precision those entries are scaled to 1, and the margin is that of csrc/traversal/mixed.hpp
with two more roundings for the division.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .common import load_vector

MEMBERS, ROW = tl.constexpr(2 + 36), tl.constexpr(9)


@triton.jit
def _margins(trace: tl.tensor, growth: tl.tensor, size: tl.tensor, order: tl.tensor) -> tl.tuple:
    bounded = (trace < 100) & (growth < 1e30) & (size < 32)
    kappa, rest = trace - 49 / 8, 16 + 12 * (size + tl.log(growth) / 2)
    margins = ()
    for s in tl.static_range(9):
        tau, each = tl.minimum(trace - (8 - s), s * kappa), 1 + tl.sqrt(s * kappa)
        factorisation = (s + 8) * (s * tau + (order + s) / 2 * each * each)
        margin = (factorisation + order + 2 * s + rest) * 2.0**-24
        margins += (tl.where(bounded, margin, float("inf")),)
    return margins


@triton.jit
def store_root(
    root: tl.tensor,
    work: tl.tensor,
    members: tl.tensor,
    order: tl.tensor,
    log_det: tl.tensor,
    wholes: tl.tensor,
    variables: tl.tensor,
    margins: tl.tensor,
    real: tl.tensor,
    MIXED: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`wholes` is the diagonal of the whole system's inverse, and then the largest bias term."""
    pivots = tl.cdiv(order, 4) * 4
    size = pivots + 8
    trace = tl.zeros_like(log_det)
    product, growth = trace + 1, trace + 1
    for w in tl.static_range(8):
        row = load_vector(work + (pivots + w) * (size + 1) * BLOCK, BLOCK, 8 - w)
        for x in tl.static_range(8 - w):
            tl.store(root + 2 + w * (17 - w) // 2 + x, row[x], real)
        if MIXED:
            whole = tl.load(wholes + variables - 8 + w)
            trace, growth = trace + row[0] * whole, growth * whole
    for j in tl.range(order, loop_unroll_factor=1):
        p = tl.load(work + ((size + 1) * size + j) * BLOCK)
        b = load_vector(work + (pivots * size + j) * BLOCK, size * BLOCK, 8)
        scale = 1.0
        if MIXED:
            product, growth = product * p, growth * tl.load(wholes + tl.load(members + j * BLOCK))
            scale, p = 1.0 / tl.sqrt(p), 0 * p + 1
        tl.store(root + MEMBERS + ROW * j, p, real)
        for w in tl.static_range(8):
            tl.store(root + MEMBERS + ROW * j + 1 + w, b[w] * scale, real)
    log_product = tl.log(product) if MIXED else 0 * log_det
    tl.store(root, log_det, real)
    tl.store(root + 1, log_product, real)
    if MIXED:
        extent = tl.maximum(-log_det, log_product) / 2 + tl.load(wholes + variables)
        growth = (growth / product).to(tl.float32)
        found = _margins(trace.to(tl.float32), growth, extent.to(tl.float32), order)
        for s in tl.static_range(9):
            tl.atomic_max(margins + s + 0 * real.to(tl.int32), found[s], real, sem="relaxed")
