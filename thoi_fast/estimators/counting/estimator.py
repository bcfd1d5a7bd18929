"""The counting estimator: plug-in entropies of labels, or of values cut into bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from thoi_fast.estimators.contract import Estimator, Problem, Series
from thoi_fast.estimators.counting.labels import Labels
from thoi_fast.estimators.counting.states import binned, joint, renumbered
from thoi_fast.support.limits import choice, integer, require_memory
from thoi_fast.support.machine import default_threads
from thoi_fast.support.methods import Step
from thoi_fast.support.wording import keyword, setting


@dataclass(frozen=True)
class Counting(Estimator):
    chosen_by = "discrete"
    most_samples = 2**28 - 1

    discrete: bool | int = False  # True for labels, or a number of bins
    bias: Literal["independent", "none"] = "independent"

    def __post_init__(self) -> None:
        if not isinstance(self.discrete, bool | np.bool_):
            object.__setattr__(self, "discrete", integer("discrete", self.discrete, 2))
        if str(self.bias) == "spectrum":
            raise ValueError(
                f"Discrete data is counted, and has no spectrum, so {setting(bias='spectrum')} "
                f"cannot apply. Leave that out, or leave out {keyword('discrete')}."
            )
        choice("bias", self.bias, ("independent", "none"))

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        binned = f" of {self.discrete} equally full bins" if not self.takes_labels else ""
        text = f"Entropies were estimated by counting the joint states{binned}"
        if self.bias == "none":
            return Step(f"{text}, without a correction of their bias")
        return Step(f"{text}, with Miller and Madow's correction", ("Miller, 1955",))

    @property
    def takes_labels(self) -> bool:
        return self.discrete == 1

    @property
    def identity(self) -> dict[str, Any]:
        return {"bias": self.bias}

    def transform(self, table: np.ndarray, variables: int) -> Series:
        size = default_threads() * 8 * len(table) * (24 + min(variables, 64))
        require_memory(size, "Counting states", "Use fewer samples.")
        rows = np.array(
            [renumbered(c) if self.takes_labels else binned(c, self.discrete) for c in table.T]
        )
        return Series(rows[:variables], joint(rows[variables:])[None])

    def estimate(self, series: Sequence[Series]) -> Problem:
        return Labels(tuple(series), self.bias != "none")
