"""The lowest and highest value of one measure. Its kernel takes hardly any logarithm."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Resumable
from thoi_fast.engine.reductions.screened import Criteria, Screened, ScreenResult
from thoi_fast.support.types import MEASURES, Arrays, Measure

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

NO_RANGE: list[float] = [np.inf, -np.inf]
_LARGEST_MEASURE = 1e8  # nats; the singularity rule keeps every order far below it


def covering(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Join ranges, which are (lowest, highest) along the last axis."""
    return np.stack([np.minimum(a[..., 0], b[..., 0]), np.maximum(a[..., 1], b[..., 1])], -1)


@dataclass(frozen=True)
class Extremes(Screened, Resumable):
    name, in_float32 = "extremes", "exact"

    measure: Measure

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"extremes": Field((datasets, len(plan.orders), 2), np.float64, NO_RANGE)}

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        measure = {"measure": np.array(MEASURES.index(self.measure), np.int64)}
        return measure | ({} if known is None else {"known": known["extremes"]})

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"extremes": covering(a["extremes"], b["extremes"])}

    def resumed(self, stored: Arrays, plan: Plan) -> "Extremes":
        ranges = stored["extremes"]
        if not ((ranges == NO_RANGE) | (np.abs(ranges) < _LARGEST_MEASURE)).all():
            raise ValueError("its range of values is impossible")
        return self

    def add_criteria(self, criteria: Criteria, known: Arrays) -> bool:
        keys = criteria.extremes[:, :, MEASURES.index(self.measure)]
        np.maximum(keys, known["extremes"] * [1, -1], out=keys)
        return True

    def settle(self, state: Arrays, findings: ScreenResult) -> None:
        rows, indices, _, measures = findings.measured
        values = measures[:, MEASURES.index(self.measure)]
        np.fmin.at(state["extremes"][..., 0], (rows, indices), values)
        np.fmax.at(state["extremes"][..., 1], (rows, indices), values)

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        values, known = (
            batch.values[:, MEASURES.index(self.measure)],
            state["extremes"][:, batch.index],
        )
        known[:, 0] = known[:, 0].minimum(values.nan_to_num(math.inf).amin(1))
        known[:, 1] = known[:, 1].maximum(values.nan_to_num(-math.inf).amax(1))
