"""The mean of a measure over the datasets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thoi_fast.metrics.contract import Cohort, Metric, Score
from thoi_fast.support.methods import Step
from thoi_fast.support.tensors import Array
from thoi_fast.support.types import MEASURE_NAMES, MEASURES, Arrays, in_sentence


@dataclass(frozen=True)
class Mean(Metric):
    kernel = "mean"

    plain_measure: int = 2
    datasets: int = 1

    @classmethod
    def of(cls, given: Any, cohort: Cohort) -> Metric | None:
        named = isinstance(given, str) and given.lower() in MEASURES
        return cls(MEASURES.index(given.lower()), cohort.size) if named else None

    @property
    def label(self) -> str:
        return MEASURES[self.plain_measure]

    @property
    def score(self) -> Score:
        signs = ("synergistic", "redundant") if self.label == "o" else ("", "")
        name = MEASURE_NAMES[self.plain_measure]
        return Score(name, f"{name} (nats)", False, *signs)

    @property
    def method(self) -> Step:
        name = in_sentence(self.plain_measure)
        pooled = f"mean {name} over the datasets" if self.datasets > 1 else name
        return Step(f"N-plets were ranked by their {pooled}")

    def scores(self, measures: Array) -> Array:
        values = measures[..., self.plain_measure]
        return values[:, 0] if values.shape[1] == 1 else values.mean(1)

    def arrays(self) -> Arrays:
        return {"measure": np.array(self.plain_measure, np.int64)}
