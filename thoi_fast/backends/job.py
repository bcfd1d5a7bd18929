"""What a sweep asks of each shard: a plan, and reductions whose results merge in any order."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from thoi_fast.inputs.problem import Problem
from thoi_fast.planning.plan import Plan

if TYPE_CHECKING:
    from thoi_fast.backends.batch import Batch, Tensors

Arrays = dict[str, np.ndarray]


class Field(NamedTuple):
    """An array of a reduction's state. `empty` is its value before any n-plet."""

    shape: tuple[int, ...]
    dtype: type
    empty: Any = 0


class Outcome(NamedTuple):
    """What a finished sweep's state refers to."""

    problem: Problem
    plan: Plan
    originals: np.ndarray  # the caller's index of each of the problem's variables


class Reduction(ABC):
    """One thing that a sweep keeps of its n-plets. Its state is some arrays, named in `fields`."""

    name: ClassVar[str]  # of its kernels, and in stored files

    @abstractmethod
    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        """No two reductions share a name here."""

    @abstractmethod
    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        """The state of two disjoint sets of n-plets together, in new arrays."""

    @abstractmethod
    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        """Add a batch to the state, which also has the settings, without waiting for a device."""

    @property
    def fused(self) -> bool:
        """Whether the C++ kernel can do it. Otherwise `accumulate` gets the batches."""
        return True

    @property
    def ready(self) -> bool:
        """False if it must wait for `after`, and then takes a second pass."""
        return True

    def after(self, first_pass: Arrays) -> Self:
        return self

    def settings(self) -> Arrays:
        """What its kernels need to know. A checkpoint stores that too."""
        return {}

    def resumed(self, stored: Arrays, plan: Plan) -> Self:
        """Itself as a checkpoint has it. Raises ValueError if those arrays make no sense."""
        return self

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        """What a result stores."""
        return {name: state[name] for name in self.fields(outcome.plan, outcome.problem.D)}

    @staticmethod  # noqa: B027
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        """Raises ValueError if a loaded result has this reduction's arrays, and they are wrong."""


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    datasets: int
    reductions: tuple[Reduction, ...]

    @property
    def fused(self) -> bool:
        return all(reduction.fused for reduction in self.reductions)

    @property
    def fields(self) -> dict[str, Field]:
        parts = (reduction.fields(self.plan, self.datasets) for reduction in self.reductions)
        return {name: field for part in parts for name, field in part.items()}

    @property
    def state_bytes(self) -> int:
        return sum(8 * math.prod(field.shape) for field in self.fields.values())

    def empty(self) -> Arrays:
        return {name: np.full(f.shape, f.empty, f.dtype) for name, f in self.fields.items()}

    def split(self, state: Arrays) -> list[tuple[Reduction, Arrays]]:
        """Each reduction with its own arrays and its settings."""
        return [
            (r, {name: state[name] for name in r.fields(self.plan, self.datasets)} | r.settings())
            for r in self.reductions
        ]

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        """New arrays, so that an interrupt never leaves a half-merged state."""
        return {name: array for r in self.reductions for name, array in r.merge(a, b).items()}


def expect(arrays: Arrays, name: str, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    if arrays[name].shape != shape or arrays[name].dtype != dtype:
        raise ValueError(f"the array {name} has the wrong form")
    return arrays[name]
