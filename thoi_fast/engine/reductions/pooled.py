"""For each order, the sum of u u' over its n-plets, where u is their residuals of unit length.

The pooled score and all its relabellings follow from that matrix, so none of them enters the sweep.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Resumable
from thoi_fast.metrics.design import Design
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors


@dataclass(frozen=True, eq=False)
class ResidualProducts(Resumable):
    """Sums of the products of residuals, for the pooled score. Only lower triangles are kept."""

    name, holds_block = "pooled", True

    design: Design
    measure: int

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        units = len(self.design.effect)
        return {"pooled": Field((len(plan.orders), units, units), np.float64)}

    def weight(self, datasets: int) -> float:
        return 0.5 + len(self.design.effect) ** 2 / (100 * datasets)

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        numbers = {"measure": np.array(self.measure, np.int64), "robust": np.array(0, np.int64)}
        return self.design.arrays() | numbers

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"pooled": a["pooled"] + b["pooled"]}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        residuals = self.design.residuals(batch.values[:, self.measure].T)
        units = (residuals / residuals.norm(dim=1, keepdim=True)).nan_to_num_(0)
        state["pooled"][batch.index] += (units.T @ units).tril_()

    def resumed(self, stored: Arrays, plan: Plan) -> "ResidualProducts":
        if not np.isfinite(stored["pooled"]).all():
            raise ValueError("its sums are not finite")
        return self
