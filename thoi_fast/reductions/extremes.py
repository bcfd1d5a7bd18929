"""The lowest and highest value of one measure. Its kernel takes hardly any logarithm."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from thoi_fast.backends.job import Arrays, Field, Findings, Reduction, Watch
from thoi_fast.planning.plan import Plan
from thoi_fast.support.types import MEASURES, Measure

if TYPE_CHECKING:
    from thoi_fast.backends.batch import Batch, Tensors

NO_RANGE = [np.inf, -np.inf]


def covering(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of ranges, which are (lowest, highest) along the last axis."""
    return np.stack([np.minimum(a[..., 0], b[..., 0]), np.maximum(a[..., 1], b[..., 1])], -1)


@dataclass(frozen=True)
class Extremes(Reduction):
    name, in_float32 = "extremes", "exact"

    measure: Measure

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"extremes": Field((datasets, len(plan.orders), 2), np.float64, NO_RANGE)}

    def settings(self) -> Arrays:
        return {"metric": np.array([MEASURES.index(self.measure), 0], np.int64)}

    def hints(self, known: Arrays) -> Arrays:
        return {"known": known["extremes"]}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"extremes": covering(a["extremes"], b["extremes"])}

    def watch(self, watch: Watch, known: Arrays) -> bool:
        keys = watch.extremes[:, :, MEASURES.index(self.measure)]
        np.maximum(keys, known["extremes"] * [1, -1], out=keys)
        return True

    def settle(self, state: Arrays, findings: Findings) -> None:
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
