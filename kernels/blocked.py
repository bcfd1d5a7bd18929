"""The direct kernel for any order: one n-plet per thread, 4 x 4 tiles in registers, and the factor
in scratch memory.

The recurrence is that of unrolled.py, four rows at a time. A thread's scratch is `size` + 2 rows
of `size` entries (the factor, the inverse pivots, the inverse's diagonal), and consecutive threads
have consecutive addresses. BLOCK must equal the number of threads, so that each rereads only what
it stored itself.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

import triton
import triton.language as tl

from .common import assemble, grow, invert_pivot, load_vector, minus, my_items, take_member

TILE = 4
_SLICED = ["matrices", "biases", "out_tc", "out_s"]  # by dataset


@triton.jit
def _gather(
    matrix: tl.tensor,
    stride: tl.tensor,
    members: tl.tensor,
    w: tl.tensor,
    x: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tuple:
    rows = load_vector(members + w * BLOCK, BLOCK, 4)
    columns = load_vector(members + x * BLOCK, BLOCK, 4)
    tile = ()
    for i in tl.static_range(4):
        row = ()
        for j in tl.static_range(4):
            entry = tl.load(matrix + rows[i].to(tl.int64) * stride + columns[j])
            row += (tl.where(w == x, 1.0, entry) if i == j else entry,)
        tile += (row,)
    return tile


@triton.jit
def _subtract_rows(
    tile: tl.tuple,
    work: tl.tensor,
    size: tl.tensor,
    w: tl.tensor,
    x: tl.tensor,
    begin: tl.tensor,
    end: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tuple:
    for v in tl.range(begin, end, loop_unroll_factor=1):
        row = work + v * size * BLOCK
        inverse = tl.load(work + (size * size + v) * BLOCK)
        pivot_row = load_vector(row + w * BLOCK, BLOCK, 4)
        entries = load_vector(row + x * BLOCK, BLOCK, 4)
        updated = ()
        for i in tl.static_range(4):
            updated += (minus(tile[i], pivot_row[i] * inverse, entries),)
        tile = updated
    return tile


@triton.jit
def _finish(
    tile: tl.tuple,
    f: tl.tuple,
    work: tl.tensor,
    size: tl.tensor,
    w: tl.tensor,
    x: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tuple:
    """Lets the four rows act on each other, and stores them."""
    rows = ()
    for i in tl.static_range(4):
        row = tile[i]
        for v in tl.static_range(i):
            row = minus(row, f[i][v], rows[v])
        rows += (row,)
        for j in tl.static_range(4):
            tl.store(work + ((w + i) * size + x + j) * BLOCK, row[j])
    return rows


@triton.jit
def _pivots(tile: tl.tuple, threshold: tl.tensor) -> tl.tuple:
    """Return a diagonal tile's inverse pivots, its multipliers and the log of its determinant."""
    rows, inverses, multipliers = (), (), ()
    det = tl.full(tile[0][0].shape, 1, tile[0][0].dtype)
    for i in tl.static_range(4):
        row, f = tile[i], ()
        for v in tl.static_range(i):
            f += (rows[v][i] * inverses[v],)
            row = minus(row, f[v], rows[v])
        det *= row[i]
        rows += (row,)
        multipliers += (f,)
        inverses += (invert_pivot(row[i], threshold),)
    return inverses, multipliers, tl.log(det)


@triton.jit
def _eliminate(
    matrix: tl.tensor,
    stride: tl.tensor,
    members: tl.tensor,
    work: tl.tensor,
    size: tl.tensor,
    threshold: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Add all `size` members, and return their log-determinant."""
    zero = tl.zeros([BLOCK], threshold.dtype)
    log_det = zero
    diagonal = work + (size + 1) * size * BLOCK
    for w in tl.range(0, size, 4, loop_unroll_factor=1):
        corner = _gather(matrix, stride, members, w, w, BLOCK)
        corner = _subtract_rows(corner, work, size, w, w, 0, w, BLOCK)
        inverses, f, log_pivots = _pivots(corner, threshold)
        log_det += log_pivots
        for i in tl.static_range(4):
            tl.store(work + (size * size + w + i) * BLOCK, inverses[i])
            tl.store(diagonal + (w + i) * BLOCK, zero)
        for x in tl.range(w + 4, size, 4, loop_unroll_factor=1):
            covariances = _gather(matrix, stride, members, w, x, BLOCK)
            covariances = _subtract_rows(covariances, work, size, w, x, 0, w, BLOCK)
            _finish(covariances, f, work, size, w, x, BLOCK)
        for j in tl.range(0, w + 4, 4, loop_unroll_factor=1):
            unit = tl.where(j == w, zero - 1, zero)  # a variable's coefficient in its own residual
            coefficients = (
                (unit, zero, zero, zero),
                (zero, unit, zero, zero),
                (zero, zero, unit, zero),
                (zero, zero, zero, unit),
            )
            coefficients = _subtract_rows(coefficients, work, size, w, j, j, w, BLOCK)
            coefficients = _finish(coefficients, f, work, size, w, j, BLOCK)
            for c in tl.static_range(4):
                entry = tl.load(diagonal + (j + c) * BLOCK)
                for r in tl.static_range(4):
                    entry = grow(entry, coefficients[r][c], inverses[r])
                tl.store(diagonal + (j + c) * BLOCK, entry)
    return log_det


@triton.jit(
    do_not_specialize=["variables", "stride", "fixed", "last", "count", "order"],
    do_not_specialize_on_alignment=_SLICED,
)
def blocked(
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
    order: tl.int32,
    member_scratch: tl.tensor,
    scratch: tl.tensor,
    STEPS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Do what `unrolled` does, with scratch memory for the members and the factor."""
    dataset, item, real = my_items(count, BLOCK)
    size = tl.cdiv(order, 4) * 4
    program, lane = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    members = member_scratch + program * size * BLOCK + lane
    work = scratch + program * (size + 2) * size * BLOCK + lane

    rest = last - item.to(tl.int64)
    true_order = tl.zeros([BLOCK], tl.int32)
    for i in tl.range(order, loop_unroll_factor=1):
        if STEPS == 0:
            member = tl.load(source + item.to(tl.int64) * order + i).to(tl.int32)
        else:
            j, left = take_member(rest, source + ((order - tl.maximum(fixed, i)) << STEPS), STEPS)
            member = tl.where(true_order < fixed, i, variables - (order - i) - j)
            rest = tl.where(true_order < fixed, rest, left)
        true_order += (member < variables).to(tl.int32)
        tl.store(members + i * BLOCK, member)
    for i in tl.range(order, size, loop_unroll_factor=1):
        tl.store(members + i * BLOCK, variables + 0 * lane)

    matrix = matrices + dataset * (variables + 1) * stride
    log_det = _eliminate(matrix, stride, members, work, size, tl.load(limits), BLOCK)
    log_diagonal, trace = tl.zeros_like(log_det), tl.zeros_like(log_det)
    for i in tl.range(0, size, 4, loop_unroll_factor=1):
        p = load_vector(work + ((size + 1) * size + i) * BLOCK, BLOCK, 4)
        log_diagonal += tl.log(p[0] * p[1] * p[2] * p[3])
        trace += p[0] + p[1] + p[2] + p[3]
    bias = biases + dataset * (variables + 1) * 2
    tc, s = assemble(log_det, log_diagonal, trace, true_order, bias, limits)
    tl.store(out_tc + dataset * count + item, tc, real)
    tl.store(out_s + dataset * count + item, s, real)
