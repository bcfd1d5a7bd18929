"""A linear model of each n-plet's values, in float64: its score, and its terms for relabellings.

thoi_fast/metrics/linear.py describes the model. One pass over the datasets projects the values on
the nuisance, and a second takes the residuals. Values count from the n-plet's first one, so that
equal values leave exactly nothing.
"""

# Triton grows tuples in unrolled loops, which mypy takes for changes of type.
# mypy: disable-error-code="assignment, misc, var-annotated"

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl

from .arithmetic import INTERPRETED, in_any_lane
from .batch import (
    COUNT,
    UNSURE,
    BatchTensors,
    LaneValues,
    Scored,
    index_at,
    lane_max,
    lane_sum,
    sharing,
    value_in,
    values_at,
)
from .launch import run

# The kinds of model. A unit is a subject in the first two, and a dataset in the others.
SINGLE, AVERAGED, WITHIN, PAIRED = map(tl.constexpr, range(4))
SUBJECTS, SLOTS, MEASURE, ROBUST = map(tl.constexpr, range(4))  # its integers
LEAST, FREEDOM, MOVES, REACH = map(tl.constexpr, (0, 1, 2, 4))  # its reals
ROUNDING = tl.constexpr(1e-26)  # as in thoi_fast/metrics/design.py

GROUP = tl.constexpr(16 if INTERPRETED else 128)  # n-plets whose terms lie together
SQUARED_LENGTH = tl.constexpr(2.0**15)  # the most that terms have. No square then overflows float16
SCALE_ERROR = tl.constexpr(2.0**-16)


class Tables(NamedTuple):
    """The arrays of `LinearForm.arrays`."""

    slots: tl.tensor
    basis: tl.tensor
    effect: tl.tensor
    integers: tl.tensor
    reals: tl.tensor


class LinearModel(NamedTuple):
    tables: Tables
    kind: int

    @classmethod
    def of(cls, arrays: dict[str, torch.Tensor]) -> "LinearModel":
        """Make the model from its arrays. Only shapes are read, so the host does not wait."""
        return cls(Tables(*(arrays[name] for name in Tables._fields)), len(arrays["kind"]))

    @property
    def constants(self) -> dict[str, Any]:
        return {"KIND": self.kind, "RANK": self.tables.basis.shape[-1]}


class RunningFit(NamedTuple):
    origin: tl.tensor  # the first value
    projections: tl.tuple  # on the nuisance
    left: tl.tensor  # the residuals' squared length, but for cancellation
    whole: tl.tensor  # that of the units
    margin: tl.tensor  # the largest of the values


@triton.jit
def _slot(values: LaneValues, tables: Tables, at: tl.tensor, origin: tl.tensor) -> tl.tuple:
    """Return a slot's value less the origin, 1 if it has a dataset, and the margin; or zeros."""
    dataset = tl.load(tables.slots + at)
    value, margin = value_in(values, tl.maximum(dataset, 0))
    used, zero = dataset >= 0, tl.zeros_like(origin)
    step = tl.where(used, value.to(tl.float64) - origin, zero)
    return step, tl.where(used, zero + 1, zero), tl.where(used, zero + margin, zero)


@triton.jit
def _subject_mean(
    values: LaneValues, tables: Tables, subject: tl.tensor, origin: tl.tensor, KIND: tl.constexpr
) -> tl.tuple:
    """Return what `_slot` does, of a subject's mean. Pairs need none."""
    if KIND == SINGLE:
        return _slot(values, tables, subject, origin)
    else:
        slots, total = tl.load(tables.integers + SLOTS), tl.zeros_like(origin)
        count, margin = total, total
        if KIND != PAIRED:
            for slot in tl.range(slots):
                step, used, error = _slot(values, tables, subject * slots + slot, origin)
                total, count, margin = total + step, count + used, tl.maximum(margin, error)
        return total / tl.maximum(count, 1.0), tl.minimum(count, 1.0), margin


@triton.jit
def _projected(sums: tl.tuple, basis: tl.tensor, unit: tl.tensor) -> tl.tuple:
    result = ()
    for k in tl.static_range(len(sums)):
        result += (sums[k] + tl.load(basis + k) * unit,)
    return result


@triton.jit
def _residual(unit: tl.tensor, basis: tl.tensor, projections: tl.tuple) -> tl.tensor:
    for k in tl.static_range(len(projections)):
        unit -= tl.load(basis + k) * projections[k]
    return unit


@triton.jit
def project(
    values: LaneValues,
    tables: Tables,
    lane: tl.tensor,
    KIND: tl.constexpr,
    RANK: tl.constexpr,
    WIDE: tl.constexpr,
) -> RunningFit:
    """Take the first pass. If WIDE, `lane` is each lane's first subject, and otherwise 0."""
    origin = value_in(values, tl.load(tables.slots))[0].to(tl.float64)
    squares = tl.zeros_like(origin)
    whole, margin, sums = squares, squares, ()
    for _ in tl.static_range(RANK):
        sums += (squares,)
    subjects, slots = tl.load(tables.integers + SUBJECTS), tl.load(tables.integers + SLOTS)
    for first in tl.range(0, subjects, 32 if WIDE else 1, loop_unroll_factor=4 - 3 * (KIND > 0)):
        subject = lane + first
        mean, has_any, largest = _subject_mean(values, tables, subject, origin, KIND)
        if KIND <= AVERAGED:
            sums = _projected(sums, tables.basis + subject * RANK, mean)
            squares, margin = squares + mean * mean, tl.maximum(margin, largest)
            whole += has_any * (mean + origin) * (mean + origin)
        else:
            for slot in tl.range(slots):
                step, used, error = _slot(values, tables, subject * slots + slot, origin)
                unit = step - used * mean
                sums = _projected(sums, tables.basis + (subject * slots + slot) * RANK, unit)
                squares, margin = squares + unit * unit, tl.maximum(margin, error)
                whole += used * (step + origin) * (step + origin)
    projections, left = (), lane_sum(squares, WIDE)
    for k in tl.static_range(RANK):
        projections += (lane_sum(sums[k], WIDE),)
        left -= projections[k] * projections[k]
    return RunningFit(origin, projections, left, lane_sum(whole, WIDE), lane_max(margin, WIDE))


@triton.jit
def term_of(
    values: LaneValues, tables: Tables, fit: RunningFit, subject: tl.tensor, KIND: tl.constexpr
) -> tl.tuple:
    """Return a subject's term, its share of the effect, and its squared residuals."""
    RANK: tl.constexpr = len(fit.projections)
    mean = _subject_mean(values, tables, subject, fit.origin, KIND)[0]
    if KIND <= AVERAGED:
        residual = _residual(mean, tables.basis + subject * RANK, fit.projections)
        return residual, residual * tl.load(tables.effect + subject), residual * residual
    else:
        slots, share = tl.load(tables.integers + SLOTS), tl.zeros_like(mean)
        squares = share
        for slot in tl.range(slots):
            at = subject * slots + slot
            step, used, _ = _slot(values, tables, at, fit.origin)
            left = _residual(step - used * mean, tables.basis + at * RANK, fit.projections)
            share, squares = share + left * tl.load(tables.effect + at), squares + left * left
        return share, share, squares


@triton.jit
def beyond_rounding(tables: Tables, fit: RunningFit, squares: tl.tensor) -> tl.tensor:
    """Return the residuals' squared length, or NaN if they are only rounding."""
    return tl.where(squares > fit.whole * tl.load(tables.reals + LEAST), squares, float("nan"))


@triton.jit
def _score(
    tables: Tables, fit: RunningFit, total: tl.tensor, shares: tl.tensor, squares: tl.tensor
) -> tl.tuple:
    """Return the score and its error, as `LinearModel` defines them. `shares` are squared."""
    robust, freedom = tl.load(tables.integers + ROBUST) != 0, tl.load(tables.reals + FREEDOM)
    variance = tl.where(robust, shares, (squares - total * total) / freedom)
    least = tl.where(robust, squares * ROUNDING, squares * 1e-14 / freedom)
    has_score = (variance > least) & (beyond_rounding(tables, fit, squares) > 0)
    length = tl.sqrt(tl.where(has_score, variance, float("nan")))
    score, of_length = total / length, fit.margin * tl.load(tables.reals + MOVES + 1)
    error = (fit.margin * tl.load(tables.reals + MOVES) + tl.abs(score) * of_length) / (
        length - of_length
    )
    return score, tl.where(length > of_length, error, tl.where(squares >= 0, UNSURE, 0.0))


@triton.jit(do_not_specialize=["padded"])
def linear(
    scores: tl.tensor,
    errors: tl.tensor,
    batch: BatchTensors,
    tables: Tables,
    terms: tl.tensor,
    padded: tl.int32,
    PLANES: tl.constexpr,
    KIND: tl.constexpr,
    RANK: tl.constexpr,
    WIDE: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Fit the model to each n-plet of a batch.

    Parameters
    ----------
    scores, errors
        As `Scored` describes them.
    terms, padded, PLANES
        (groups, PLANES, padded subjects, GROUP) in float16: the terms, and their squares. They are
        scaled so that the statistic's denominator is the same for all n-plets. One without a
        statistic gets terms of 0, and squares of an ordinary size.
    KIND, RANK
        The kind of model, and the padded rank of its nuisance.
    WIDE
        Whether the lanes share out the subjects of one n-plet. Otherwise each has its own n-plet.
    """
    lanes, subjects = tl.arange(0, BLOCK), tl.load(tables.integers + SUBJECTS)
    place = lanes * 0 + tl.program_id(0) if WIDE else lanes + tl.program_id(0) * BLOCK
    lane, count = lanes if WIDE else subjects * 0, tl.load(batch.sizes + COUNT)
    wanted, values = (
        index_at(batch, place) >= 0,
        values_at(batch, place, tl.load(tables.integers + MEASURE)),
    )
    fit = project(values, tables, lane, KIND, RANK, WIDE)
    column = terms + (place // GROUP).to(tl.int64) * padded * (PLANES * GROUP) + place % GROUP
    stores = place < tl.cdiv(count, GROUP) * GROUP
    length = SQUARED_LENGTH**0.5 / tl.load(tables.reals + REACH)
    scale = tl.where(wanted & (fit.left > 0), length / tl.sqrt(fit.left), 0.0)
    total, shares, squares, again = scale, scale, scale, subjects > 0
    while again:  # a second time only if the first pass has misjudged the scale
        total = tl.zeros_like(scale)
        shares, squares = total, total
        for first in tl.range(
            0, subjects, 32 if WIDE else 1, loop_unroll_factor=4 - 3 * (KIND > 0)
        ):
            term, share, more = term_of(values, tables, fit, lane + first, KIND)
            total, shares, squares = total + share, shares + share * share, squares + more
            if PLANES > 0:
                term = tl.where(scale > 0, term * scale, 0.0).to(tl.float32)
                tl.store(column + (lane + first) * GROUP, term.to(tl.float16), stores)
            if PLANES > 1:
                square = tl.where(scale > 0, term * term, SQUARED_LENGTH / subjects.to(tl.float32))
                tl.store(column + (padded + lane + first) * GROUP, square.to(tl.float16), stores)
        total, shares = lane_sum(total, WIDE), lane_sum(shares, WIDE)
        squares, again = lane_sum(squares, WIDE), subjects < 0
        if PLANES > 0:
            true = length / tl.sqrt(denominator(tables, fit, shares, squares, KIND))
            true = tl.where(wanted & (true > 0), true, 0.0)
            again, scale = in_any_lane(tl.abs(true - scale) > true * SCALE_ERROR), true
    score, error = _score(tables, fit, total, shares, squares)
    stores = (place < count) & (lanes < (1 if WIDE else BLOCK))
    tl.store(scores + place, tl.where(wanted, score, float("nan")), stores)
    tl.store(errors + place, tl.where(wanted, error, 0.0), stores)


@triton.jit
def denominator(
    tables: Tables,
    fit: RunningFit,
    share_squares: tl.tensor,
    squares: tl.tensor,
    KIND: tl.constexpr,
) -> tl.tensor:
    """Return the square of what scales the terms: their shares' length if the model is robust and
    signs flip, and otherwise that of the residuals. It is NaN if there is no statistic."""
    squares = beyond_rounding(tables, fit, squares)
    if KIND >= WITHIN:
        share_squares = tl.where(share_squares > squares * ROUNDING, share_squares, float("nan"))
        squares = tl.where(tl.load(tables.integers + ROBUST) != 0, share_squares, squares)
    return squares


def fitted(batch: BatchTensors, model: LinearModel, terms: torch.Tensor | None = None) -> Scored:
    """Return the model's scores, and fill its `terms` if there are any."""
    count = batch.tc.shape[1]
    scored = Scored(*(batch.limits.new_empty(count) for _ in Scored._fields))
    if terms is None:
        terms = batch.limits.new_empty((0, 0, 0, 0), dtype=torch.float16)
    programs, constants = sharing(batch, max(count, len(terms) * GROUP.value))
    constants |= model.constants | {"PLANES": terms.shape[1]}
    run(linear, programs, *scored, batch, model.tables, terms, terms.shape[2], **constants)
    return scored
