"""A batch of stored measures, as the kernels that reduce one read it."""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl

from .arithmetic import INTERPRETED, ROUNDOFF_32
from .launch import WARP, block_for, resident_warps
from .screen import measure_of

REGISTERS = 128  # of the kernels that read a batch
UNSURE = tl.constexpr(1e30)  # the error of a score that rounding may have made or unmade
# The sizes of a batch: its n-plets and datasets; the step between two n-plets' indices, 0 or 1; the
# step between two datasets' margins; and the width, where 2^width n-plets have 32 margins.
COUNT, DATASETS, INDEX_STEP, MARGIN_STEP, WIDTH = map(tl.constexpr, range(5))


class BatchTensors(NamedTuple):
    """A stored batch. Its sizes are in a tensor, or Triton would compile for each size."""

    tc: tl.tensor  # (datasets, count), with NaN for singular n-plets
    s: tl.tensor
    margins: tl.tensor  # of float32 measures
    indices: tl.tensor  # of each n-plet's order among the job's, or -1 if it is not wanted
    limits: tl.tensor  # its second number is the least margin
    sizes: tl.tensor


class Scored(NamedTuple):
    """A metric's score of each n-plet of a batch, with NaN for none, and a bound on its error."""

    scores: torch.Tensor
    errors: torch.Tensor


class LaneValues(NamedTuple):
    """Where a lane finds its n-plet's measure in each dataset."""

    tc: tl.tensor  # points to its TC in dataset 0, and likewise s and margins
    s: tl.tensor
    margins: tl.tensor
    count: tl.tensor  # the step to the next dataset
    margin_step: tl.tensor
    least_margin: tl.tensor  # that of float64
    datasets: tl.tensor
    measure: tl.tensor


@triton.jit
def index_at(batch: BatchTensors, place: tl.tensor) -> tl.tensor:
    """Return the index of the order of the n-plet at this place, or -1 if none is wanted there."""
    step, count = tl.load(batch.sizes + INDEX_STEP), tl.load(batch.sizes + COUNT)
    return tl.load(batch.indices + place * step, place < count, -1)


@triton.jit
def values_at(batch: BatchTensors, place: tl.tensor, measure: tl.tensor) -> LaneValues:
    """A place beyond the batch gets the values of its last n-plet."""
    count, width = tl.load(batch.sizes + COUNT), tl.load(batch.sizes + WIDTH)
    place = tl.minimum(place, count - 1)
    return LaneValues(
        batch.tc + place,
        batch.s + place,
        batch.margins + (place >> width << 5 | place & 31),
        count,
        tl.load(batch.sizes + MARGIN_STEP),
        tl.load(batch.limits + 1).to(batch.tc.dtype.element_ty),
        tl.load(batch.sizes + DATASETS),
        measure,
    )


@triton.jit
def value_in(values: LaneValues, dataset: tl.tensor) -> tl.tuple:
    """Return the measure and its margin, which also covers the rounding of a float64 value."""
    at, margin = dataset.to(tl.int64) * values.count, values.least_margin
    tc, s = tl.load(values.tc + at), tl.load(values.s + at)
    if tc.dtype == tl.float32:
        margin += tl.load(values.margins + dataset.to(tl.int64) * values.margin_step)
        margin += (tl.abs(tc) + tl.abs(s)) * (4 * ROUNDOFF_32)
    return measure_of(tc, s, values.measure), margin


@triton.jit
def lane_sum(x: tl.tensor, WIDE: tl.constexpr) -> tl.tensor:
    """Give each lane the sum of all, if they share out the datasets of one n-plet."""
    if WIDE:
        return tl.zeros_like(x) + tl.sum(x)
    else:
        return x


@triton.jit
def lane_max(x: tl.tensor, WIDE: tl.constexpr) -> tl.tensor:
    if WIDE:
        return tl.zeros_like(x) + tl.max(x)
    else:
        return x


def is_wide(batch: BatchTensors) -> bool:
    """Tell whether the datasets are to be the lanes.

    Otherwise a lane takes an n-plet and loops over the datasets, so that a warp reads neighbouring
    values and sums nothing across its lanes. But few n-plets would leave most of the device idle.
    """
    datasets, count = batch.tc.shape
    few = datasets if INTERPRETED else 4 * resident_warps(batch.tc.device, REGISTERS)
    return datasets >= WARP and count < few


def sharing(batch: BatchTensors, places: int) -> tuple[int, dict[str, Any]]:
    """Return the programs and the constants of a kernel that scores so many places of a batch."""
    wide = is_wide(batch)
    block = WARP if wide else block_for(places, WARP)
    constants = {"threads": WARP, "registers": REGISTERS, "WIDE": wide, "BLOCK": block}
    return places if wide else triton.cdiv(places, block), constants
