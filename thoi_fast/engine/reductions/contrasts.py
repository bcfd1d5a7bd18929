"""The lowest and highest value of each of many weighted sums over the datasets."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Reduction
from thoi_fast.engine.reductions.extremes import NO_RANGE, covering
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors


@dataclass(frozen=True, eq=False)
class ContrastRanges(Reduction):
    name = "contrasts"

    measure: int
    weights: np.ndarray  # of each dataset
    contrasts: np.ndarray  # the one that each dataset belongs to, rising from 0

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        shape = int(self.contrasts[-1]) + 1, len(plan.orders), 2
        return {"contrast_ranges": Field(shape, np.float64, NO_RANGE)}

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        measure = np.array(self.measure, np.int64)
        return {"measure": measure, "weights": self.weights, "contrasts": self.contrasts}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"contrast_ranges": covering(a["contrast_ranges"], b["contrast_ranges"])}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        known, values = state["contrast_ranges"][:, batch.index], batch.values[:, self.measure]
        sums = values.new_zeros((len(known), values.shape[1]))
        sums.index_add_(0, state["contrasts"], values * state["weights"][:, None])
        known[:, 0] = known[:, 0].minimum(sums.nan_to_num(math.inf).amin(1))
        known[:, 1] = known[:, 1].maximum(sums.nan_to_num(-math.inf).amax(1))
