"""The lowest and highest score under each relabelling of a permutation test."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import (
    Field,
    OnHost,
    Reduction,
    Resumable,
)
from thoi_fast.engine.reductions.extremes import NO_RANGE, covering
from thoi_fast.engine.reductions.values import Values
from thoi_fast.metrics.contract import Relabellings
from thoi_fast.support.limits import spans
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

_ON_HOST, _ON_DEVICE = 2**19, 2**24  # statistics that are held at once


@dataclass(frozen=True, eq=False)
class RelabelledExtremes(Resumable):
    """Each relabelling's extreme statistics, which `Relabellings.as_scores` turns into scores."""

    name, holds_block = "permutation", True

    relabellings: Relabellings
    start: Any = field(default_factory=lambda: NO_RANGE)  # extremes that are known from elsewhere
    borrows: bool = (
        False  # whether it follows the top lists of the true labels, and uses their sums
    )

    @staticmethod
    def of(
        relabellings: Relabellings, start: Any = NO_RANGE, borrows: bool = False
    ) -> "RelabelledExtremes":
        kind = RelabelledExtremes if relabellings.kernel else _RelabelledOnHost
        return kind(relabellings, start, borrows)

    @property
    def kernel(self) -> str:
        return str(self.relabellings.kernel)

    def weight(self, datasets: int) -> float:
        return self.relabellings.weight(datasets)

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"relabelled": Field((len(self.relabellings), 2), np.float64, self.start)}

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        arrays = self.relabellings.arrays() | ({"borrows": np.array(1)} if self.borrows else {})
        return arrays | ({} if known is None else {"known": known["relabelled"]})

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"relabelled": covering(a["relabelled"], b["relabelled"])}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        self._cover(state, batch.values.permute(2, 0, 1))

    def _cover(self, state: dict[str, Array], measures: Array) -> None:
        xp, known = namespace(measures), state["relabelled"]
        at_once = _ON_HOST if xp is np or measures.is_cpu else _ON_DEVICE
        for first, count in spans(0, len(measures), max(1, at_once // len(known))):
            found = self.relabellings.statistics(measures[first : first + count], state)
            known[:, 0] = xp.minimum(
                known[:, 0], xp.amin(xp.where(found == found, found, math.inf), 1)
            )
            known[:, 1] = xp.maximum(
                known[:, 1], xp.amax(xp.where(found == found, found, -math.inf), 1)
            )

    def of_values(self, values: Values, threads: int) -> np.ndarray:
        """Return the state of these rows."""
        state = {"relabelled": np.full((len(self.relabellings), 2), self.start)}
        if self.relabellings.kernel:
            values.reduce(self, state, threads)
        else:
            for rows in values.batches():
                self._cover(state, values.measures(rows))
        return state["relabelled"]

    def stored(self) -> Arrays:
        return self.relabellings.stored()

    def resumed(self, stored: Arrays, plan: Plan) -> Reduction:
        """The relabellings are those that the run began with, also without a seed."""
        return replace(self, relabellings=self.relabellings.resumed(stored))


class _RelabelledOnHost(OnHost, RelabelledExtremes):
    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        self._cover(state, measures)
