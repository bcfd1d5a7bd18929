"""One low order: a lane factorises a head of all members but one, and tries each other variable.

As in the walk the variables are mirrored, and heads are in the order of their masks. So the lanes
of a warp have nearly the same highest member, loop equally long, and read neighbouring entries.
With r the new variable's correlations and b its regression coefficients, its pivot is
d = 1 - r . b, and it adds b[j]^2 / d to each diagonal entry of the inverse. b comes from the head's
triangular factor. The inverse would take as many operations, but its rounding can hide a copy.

In mixed precision a step is taken in float32, and again in float64 if any lane has a close call or
too wide a margin.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from functools import cache
from typing import Any, NamedTuple

import triton
import triton.language as tl

from .arithmetic import (
    HALF_LN2,
    INTERPRETED,
    ROUNDOFF_32,
    ROUNDOFF_64,
    in_any_lane,
    inverse_pivot,
    log2,
)
from .common import load_vector, plus
from .screen import (
    BOX,
    BOX_ROW,
    BOXES,
    MAILBOX,
    TERMS,
    ScreenTensors,
    add_sums,
    cell_of,
    judge,
    no_sums,
    post_one,
    report_one,
    terms_if,
    totals_of,
    write_boxes,
)

BOX_SPACE = tl.constexpr(BOXES * (TERMS + BOX_ROW))
_WIDEST_MARGIN = tl.constexpr(5e-4)  # true errors are some fifty times smaller


class FactorisedHead(NamedTuple):
    """A factorised head. Its bias terms are those of its n-plets, which have one more member."""

    members: tl.tuple
    rows: tl.tuple  # one after another: each member's multipliers, and then its inverse pivot
    diagonal: tl.tuple  # of the inverse
    trace: tl.tensor
    tc: tl.tensor  # with its bias term
    bias_tc: tl.tensor
    bias_s: tl.tensor


class RankedOutput(NamedTuple):
    """Stored measures, in rising order of rank."""

    tc: tl.tensor  # (datasets, n-plets)
    s: tl.tensor
    margins: tl.tensor  # likewise, in mixed precision
    shifts: tl.tensor  # for each first free member, its n-plets' ranks less their places


@triton.jit
def _regress(rows: tl.tuple, row: tl.tensor, members: tl.tuple, SIZE: tl.constexpr) -> tl.tuple:
    """Return a new variable's multipliers, coefficients and pivot, from its `row` of the matrix."""
    residuals, f, b, pivot = (), (), (), 1.0
    for i in tl.static_range(SIZE):
        residual = tl.load(row + members[i])
        for j in tl.static_range(i):
            residual -= rows[i * (i + 1) // 2 + j] * residuals[j]
        residuals, f = residuals + (residual,), f + (residual * rows[i * (i + 3) // 2],)
        pivot -= residual * f[i]
    for i in tl.static_range(SIZE - 1, -1, -1):
        coefficient = f[i]
        for j in tl.static_range(i + 1, SIZE):
            coefficient -= rows[j * (j + 1) // 2 + i] * b[j - i - 1]
        b = (coefficient,) + b
    return f, b, pivot


@triton.jit
def _rounded(values: tl.tuple) -> tl.tuple:
    result = ()
    for i in tl.static_range(len(values)):
        result += (values[i].to(tl.float32),)
    return result


@triton.jit
def _narrowed(head: FactorisedHead) -> FactorisedHead:
    return FactorisedHead(
        head.members, _rounded(head.rows), _rounded(head.diagonal), *_rounded(head[3:])
    )


@triton.jit
def _extend(head: FactorisedHead, row: tl.tensor) -> tl.tuple:
    """Return TC, S, the last inverse pivot and the trace of the inverse, with one more variable."""
    _, b, pivot = _regress(head.rows, row, head.members, len(head.members))
    inverse = inverse_pivot(pivot, pivot.dtype == tl.float64)
    product, trace = inverse, inverse
    for i in tl.static_range(len(b)):
        entry = head.diagonal[i] + b[i] * inverse * b[i]
        product, trace = product * entry, trace + entry
    tc, s = log2(inverse) * HALF_LN2 + head.tc, log2(product) * HALF_LN2 + head.bias_s
    return tc, s, inverse, trace


@triton.jit
def _margin(head: FactorisedHead, found: tl.tuple, ORDER: tl.constexpr) -> tl.tensor:
    """Bound the float32 error of the measures, to first order. It is NaN if a pivot is negative.

    The step is exact for correlations that are off by g = 3 k roundoffs, at order k. Let the trace
    of the inverse grow from t to t + u, and let w be the sum, over the head, of the shares that the
    new variable has in their diagonal entries. Then log det is off by at most g k u, and the
    logarithms of the head's entries together by g k ((k - 1) u + w (t + u)).
    """
    tc, s, inverse, trace = found
    growth = trace - head.trace
    shares = tl.minimum(growth - inverse, ORDER - 1)
    bias = tl.abs(head.bias_tc) + tl.abs(head.bias_s)
    of_sums = (tl.abs(tc) + tl.abs(s) + bias) * 16 + trace * ORDER + 16
    return ((growth * ORDER + shares * trace) * (1.5 * ORDER * ORDER) + of_sums) * ROUNDOFF_32


@triton.jit
def _factorise(
    number: tl.tensor,
    binomials: tl.tensor,
    matrix: tl.tensor,
    steps: tl.tensor,
    N: tl.tensor,
    stride: tl.tensor,
    size: tl.tensor,
    SIZE: tl.constexpr,
) -> tl.tuple:
    """Return a head's members, diagonal, trace, log2 of det, and rows, in one tuple.

    The first `size` of its SIZE members are free, and the others fixed. It is given addresses.
    """
    binomials, matrix = (
        binomials.to(tl.pointer_type(tl.int64)),
        matrix.to(tl.pointer_type(tl.float64)),
    )
    members = ()
    for i in tl.static_range(SIZE):
        later = tl.maximum(size - i, 0)
        row, j = binomials + (later << steps), tl.zeros(number.shape, tl.int32)
        step = 1 << steps >> 1
        while step > 0:
            j = tl.where(tl.load(row + (j + step)) <= number, j + step, j)
            step >>= 1
        number -= tl.load(row + j)
        members += (tl.where(later > 0, N - later - j, i - size),)
    det = tl.full(number.shape, 1, tl.float64)
    rows, diagonal = (det,), (det,)
    for n in tl.static_range(1, SIZE):
        f, b, pivot = _regress(rows, matrix + members[n].to(tl.int64) * stride, members, n)
        inverse, grown = inverse_pivot(pivot, True), ()
        for i in tl.static_range(n):
            grown += (diagonal[i] + b[i] * inverse * b[i],)
        rows, diagonal, det = rows + f + (inverse,), grown + (inverse,), det * pivot
    trace = diagonal[0]
    for i in tl.static_range(1, SIZE):
        trace += diagonal[i]
    return members + diagonal + (trace, log2(det)) + rows


@cache
def scalar_factorise(order: int) -> Any:
    """Under `map_elementwise` it compiles many times faster. That takes no constants."""
    SIZE = tl.constexpr(order - 1)

    @triton.jit
    def factorise(
        number: tl.tensor,
        binomials: tl.tensor,
        matrix: tl.tensor,
        steps: tl.tensor,
        N: tl.tensor,
        stride: tl.tensor,
        size: tl.tensor,
    ) -> tl.tuple:
        return _factorise(number, binomials, matrix, steps, N, stride, size, SIZE)

    @triton.jit
    def in_each_lane(given: tl.tuple) -> tl.tuple:
        return tl.map_elementwise(factorise, *given)

    return in_each_lane


@triton.jit
def _head_of(parts: tl.tuple, terms: tl.tuple, SIZE: tl.constexpr) -> FactorisedHead:
    """Unpack what `_factorise` returns."""
    trace, tc = parts[2 * SIZE], terms[2] - parts[2 * SIZE + 1] * HALF_LN2
    return FactorisedHead(
        parts[:SIZE], parts[2 * SIZE + 2 :], parts[SIZE : 2 * SIZE], trace, tc, *terms[2:]
    )


@triton.jit
def _screened(box: tl.tuple, values: tl.tuple, terms: tl.tuple, counts: tl.tensor) -> tl.tuple:
    """Return whether TC and S are near a cut-off or leave a sign in doubt, and their terms."""
    tc, s, margin = values
    near, doubtful, synergistic = judge(box, tc, tc * 2 - s, margin)
    x, y = tc - terms[0].to(tc.dtype), tc * 2 - s - terms[1].to(tc.dtype)
    return near, doubtful, terms_if(counts, x, y, synergistic)


@triton.jit
def _rank(of_size: tl.tensor, free: tl.tensor, w: tl.tensor, number: tl.tensor) -> tl.tensor:
    """Return the rank of a head with the variable w. `of_size` has C(w, size) at w."""
    return tl.load(of_size + free) - 1 - tl.load(of_size + w) - number


@triton.jit
def _store(
    out: RankedOutput, place: tl.tensor, values: tl.tuple, regular: tl.tensor, real: tl.tensor
) -> None:
    tc, s, margin = values
    tl.store(out.tc + place, tl.where(regular, tc, float("nan")), real)
    tl.store(out.s + place, tl.where(regular, s, float("nan")), real)
    if tc.dtype == tl.float32:
        tl.store(out.margins + place, tl.where(regular, margin, 0.0), real)


@triton.jit(
    do_not_specialize=[
        *("N", "stride", "fixed", "steps", "datasets", "first", "end", "per_task", "tasks"),
        *("picked", "stored"),
    ]
)
def extension(
    matrices: tl.tensor,
    matrices32: tl.tensor,
    binomials: tl.tensor,
    limits: tl.tensor,
    memory: tl.tensor,
    screen: ScreenTensors,
    out: RankedOutput,
    queue: tl.tensor,
    N: tl.int32,
    stride: tl.int32,
    fixed: tl.int32,
    steps: tl.int32,
    datasets: tl.int32,
    first: tl.int64,
    end: tl.int64,
    per_task: tl.int32,
    tasks: tl.int32,
    picked: tl.int64,
    stored: tl.int32,
    FACTORISE: tl.constexpr,
    ORDER: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Screen the n-plets of the heads from `first` to `end`, in every dataset.

    Parameters
    ----------
    matrices, matrices32
        (datasets, N + 1, stride), in float64 and in the type of the steps.
    binomials, steps
        C(k - 1 + j, k) in row k. A row has 2^steps entries.
    limits
        The largest trace of a regular n-plet's inverse.
    memory
        For each program a mailbox, and BOX_SPACE more numbers.
    screen, out, stored
        As their classes describe. `out` has `stored` n-plets in each dataset, which may be none.
    queue
        The number of tasks that have been taken. It starts at 0.
    N, fixed
        The variables, and those of them that are in every n-plet.
    per_task, tasks
        The heads of a task, a multiple of BLOCK, and the tasks of all datasets. A lane may count
        at most 65,535 n-plets in one.
    picked
        A head, of which the CPU checks one n-plet.
    FACTORISE
        `scalar_factorise` of ORDER.
    """
    SIZE: tl.constexpr = ORDER - 1
    floats: tl.constexpr = matrices32.dtype.element_ty
    lane, size, free = tl.arange(0, BLOCK), ORDER - fixed, N - fixed
    mailbox = memory + tl.program_id(0) * (MAILBOX * BLOCK + BOX_SPACE)
    term_table = (mailbox + MAILBOX * BLOCK).to(tl.pointer_type(tl.float64))
    boxes = (term_table + BOXES * TERMS).to(tl.pointer_type(tl.float32))
    tables, order = (screen.cells, screen.settings, term_table, boxes), size + fixed
    of_size = binomials + (size << steps) + (1 - size)  # C(w, size), for the added variable w
    task = tl.atomic_add(queue, 1, sem="relaxed")
    while task < tasks:
        dataset, start = task % datasets, first + (task // datasets).to(tl.int64) * per_task
        matrix, stop = dataset.to(tl.int64) * (N + 1) * stride, tl.minimum(start + per_task, end)
        write_boxes(*tables, dataset, order, order, order)
        sums, sums32 = no_sums(tl.zeros([BLOCK], tl.float64)), no_sums(tl.zeros([BLOCK], floats))
        w = task * 0
        # A close call ends the inner loop, and its heads are then factorised again. Keeping them
        # during `report` would take twice the registers, and so halve the warps that run at once.
        while start < stop:
            number, terms = start + lane, load_vector(term_table, 1, TERMS)
            given = tl.minimum(number, end - 1), binomials.to(tl.int64)
            given += ((matrices + matrix).to(tl.int64), steps, N, stride, size - 1)
            parts = _factorise(*given, SIZE) if INTERPRETED else FACTORISE(given)
            head, box = _head_of(parts, terms, SIZE), load_vector(boxes, 1, BOX)
            narrow = _narrowed(head)
            lowest = tl.where(number < end, N - head.members[0], free)
            checked = tl.where(number == picked, (lowest + free) >> 1, -1)
            w, is_posted = tl.maximum(w, tl.min(lowest)), task < 0
            while (w < free) & ~is_posted:
                row, counts = matrix + (N - 1 - w).to(tl.int64) * stride, w >= lowest
                values, needs_float64 = (sums32[1], sums32[1], lane.to(tl.float32)), True
                if floats == tl.float32:
                    found = _extend(narrow, matrices32 + row)
                    values = found[0], found[1], _margin(narrow, found, ORDER)
                    near, doubtful, added = _screened(box, values, terms, counts)
                    is_safe = (values[2] < _WIDEST_MARGIN) & ~(near | doubtful) & (w != checked)
                    needs_float64 = in_any_lane(counts & ~is_safe)
                    if not needs_float64:
                        sums32 = plus(sums32, added)
                if needs_float64:
                    tc, s, _, trace = _extend(head, matrices + row)
                    counts &= trace < tl.load(limits)
                    exact = tc, s, trace.to(tl.float32) * (64 * ORDER * ROUNDOFF_64)
                    near, doubtful, gained = _screened(box, exact, terms, counts)
                    near, doubtful = counts & (near | (w == checked)), counts & doubtful
                    sums, is_posted = plus(sums, gained), in_any_lane(near | doubtful)
                    if is_posted:
                        cell, rank = (
                            cell_of(screen, dataset, order),
                            _rank(of_size, free, w, number),
                        )
                        post_one(mailbox, near, doubtful, cell, rank, exact, w == checked)
                    values = tc.to(floats), s.to(floats), exact[2]
                if stored != 0:
                    place = _rank(of_size, free, w, number) - tl.load(out.shifts + (free - 1 - w))
                    place += dataset.to(tl.int64) * stored
                    _store(out, place, values, counts, w >= lowest)
                w += 1
            if is_posted:
                report_one(screen, mailbox, BLOCK)
                write_boxes(*tables, dataset, order, order, order)
            start, w = tl.where(w < free, start, start + BLOCK), tl.where(w < free, w, 0)
        totals = totals_of(screen, cell_of(screen, dataset, order), lane)
        in_float32 = sums32[0] & 0xFFFF
        if floats == tl.float32:
            sums = plus(sums, sums32)
        add_sums(totals, sums, in_float32, sums[0] != 0)
        task = tl.atomic_add(queue, 1, sem="relaxed")
