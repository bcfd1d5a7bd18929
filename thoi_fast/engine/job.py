"""What a sweep asks of each shard: a plan, and reductions whose results merge in any order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from thoi_fast.engine.planning.plan import EXTENSION, PAIRS, TREE, Plan
from thoi_fast.engine.reductions.contract import Field, OnHost, Reduction
from thoi_fast.engine.reductions.screened import Criteria, Screened
from thoi_fast.estimators.contract import Problem
from thoi_fast.support.types import Arrays

IN_FLOAT32 = "in_float32"  # in the state of a mixed job: the n-plets, times datasets, done so


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    datasets: int
    reductions: tuple[Reduction, ...]
    mixed: bool = False  # approximate results are allowed

    @property
    def weight(self) -> float:
        """The job's time, as a multiple of a plain sweep's."""
        return 1 + sum(reduction.weight(self.datasets) for reduction in self.reductions)

    @cached_property
    def fields(self) -> dict[str, Field]:
        parts = (reduction.fields(self.plan, self.datasets) for reduction in self.reductions)
        tally = {IN_FLOAT32: Field((1,), np.float64)} if self.mixed else {}
        return {name: field for part in parts for name, field in part.items()} | tally

    @property
    def state_bytes(self) -> int:
        return sum(8 * math.prod(field.shape) for field in self.fields.values())

    def why_not_mixed(self, problem: Problem) -> str | None:
        """Return a reason that holds on every backend, if there is one."""
        for reduction in self.reductions:
            allowed = ("exact", "approximate") if self.mixed else ("exact",)
            if reduction.in_float32 not in allowed:
                return needs_float64(reduction)
        kinds = {stage.kind for stage in self.plan.stages}
        if not kinds & {TREE, PAIRS, EXTENSION}:
            return "these orders are not visited by a walk, and only the walks have float32"
        if not kinds & {PAIRS, EXTENSION} and not problem.regular:
            return "the whole system is singular or too large to invert, so errors have no bound"
        return None

    def criteria(self, known: Arrays) -> tuple[Criteria, tuple[Reduction, ...]]:
        """Return what Triton's screen is to look for, and the reductions that it cannot do."""
        criteria = Criteria(np.full((self.datasets, len(self.plan.orders), 4, 2), -np.inf))
        return criteria, tuple(
            r
            for r in self.reductions
            if not (isinstance(r, Screened) and r.add_criteria(criteria, known))
        )

    def empty(self) -> Arrays:
        return {name: np.full(f.shape, f.empty, f.dtype) for name, f in self.fields.items()}

    def split(
        self, state: Arrays, known: Arrays | None = None
    ) -> list[tuple[Reduction, dict[str, Any]]]:
        """Pair each reduction with its own arrays and its arguments."""
        parts = []
        for reduction in self.reductions:
            arrays = {name: state[name] for name in reduction.fields(self.plan, self.datasets)}
            parts.append((reduction, arrays | reduction.arguments(known)))
        return parts

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        """Return new arrays, so that an interrupt never leaves a half-merged state."""
        tally = {IN_FLOAT32: a[IN_FLOAT32] + b[IN_FLOAT32]} if self.mixed else {}
        return {k: v for r in self.reductions for k, v in r.merge(a, b).items()} | tally


def needs_float64(reduction: Reduction) -> str:
    return (
        f"{'a callable metric' if isinstance(reduction, OnHost) else reduction.name} needs float64"
    )
