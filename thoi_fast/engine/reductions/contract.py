"""What a reduction is: one thing that a sweep keeps of its n-plets.

A new one subclasses `Reduction`, and adds only those of the further classes that concern it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.estimators.contract import Problem
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors


class Field(NamedTuple):
    """An array of a reduction's state. `empty` is its value before any n-plet."""

    shape: tuple[int, ...]
    dtype: type
    empty: Any = 0


class Reduction(ABC):
    """What a sweep keeps: some arrays. Those of disjoint shards can be merged in any order."""

    name: ClassVar[str]  # in checkpoints, and of its stream on a GPU if it has one
    # What its C++ kernel makes of float32 blocks: nothing, results that are "exact" all the same,
    # or "approximate" ones, which the caller has to ask for.
    in_float32: ClassVar[Literal["exact", "approximate"] | None] = None
    holds_block = False  # in all datasets at once, so blocks should be small

    @abstractmethod
    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        """Declare the arrays of its state. No two reductions share a name here."""

    @abstractmethod
    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        """Return the state of two disjoint sets of n-plets together, in new arrays."""

    @abstractmethod
    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        """Add a batch to the state in plain torch, without waiting for the device.

        The state also holds the arrays of `arguments`.
        """

    @property
    def kernel(self) -> str:
        """The reduction's name in csrc/reductions."""
        return self.name

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        """Return what its kernels read.

        From the `known` state of earlier shards it may add cut-offs, which let a kernel skip what
        cannot matter any more. The merged result is the same without them.
        """
        return {}

    def weight(self, datasets: int) -> float:
        """Estimate the time that it adds, in plain sweeps."""
        return 0


class OnHost(Reduction):
    """A reduction without a C++ kernel. On the CPU it gets every n-plet's measures as rows."""

    holds_block = True
    in_float32: ClassVar[Literal["exact", "approximate"] | None] = None

    @abstractmethod
    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        """Add (B, D, 4) measures of the order with this index, whose ranks need not rise."""


class Resumable(Reduction):
    """A reduction that has more than its state in a checkpoint, or checks what it finds there."""

    def stored(self) -> Arrays:
        return {}

    @abstractmethod
    def resumed(self, stored: Arrays, plan: Plan) -> Reduction:
        """Return itself as a checkpoint has it. Raise ValueError if those arrays make no sense."""


class TwoPass(Reduction):
    """A reduction that may need something from a first pass over the n-plets."""

    @abstractmethod
    def prerequisite(self) -> Reduction | None:
        """Return the reduction of the first pass, if one is still needed."""

    @abstractmethod
    def after(self, first_pass: Arrays) -> Reduction:
        """Return itself, ready to start."""


class Exact(Protocol):
    """What computes the few n-plets of a result again, in float64."""

    def evaluate(self, indices: np.ndarray) -> np.ndarray: ...
    def batch_rows(self, order: int) -> int: ...


class Outcome(NamedTuple):
    """What a finished sweep's state refers to."""

    problem: Problem
    plan: Plan
    originals: np.ndarray  # the caller's index of each of the problem's variables
    exact: Callable[[Problem], Exact]  # opens the processor's backend for a problem


class Published(Reduction):
    """A reduction that a result holds."""

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        """Return the arrays that a result stores."""
        return {name: state[name] for name in self.fields(outcome.plan, outcome.problem.D)}

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        """Raise ValueError if a loaded result has this reduction's arrays, and they are wrong."""


def prerequisite_of(reduction: Reduction) -> Reduction | None:
    return reduction.prerequisite() if isinstance(reduction, TwoPass) else None
