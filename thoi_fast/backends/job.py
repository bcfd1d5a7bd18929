"""What a sweep asks of each shard: a plan, and reductions whose results merge in any order."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.problem import Problem
from thoi_fast.planning.plan import TREE, Plan

if TYPE_CHECKING:
    from thoi_fast.backends.batch import Batch, Tensors
    from thoi_fast.backends.selfcheck import SelfCheck

Arrays = dict[str, np.ndarray]
IN_FLOAT32 = "in_float32"  # in the state of a mixed job: the n-plets, times datasets, done so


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


@dataclass
class Watch:
    """What a GPU looks out for. Keys are values and their negatives: a side, the last axis."""

    extremes: np.ndarray  # (D, orders, measures, 2): the keys to beat; -inf where none matters
    sums: bool = False
    metric: Metric | None = None  # of top lists
    ceilings: np.ndarray | None = None  # (lists, orders, 2): the keys to beat there
    places: int = 1


class CloseCalls(NamedTuple):
    """N-plets that a GPU could not rule out, with values from the CPU."""

    rows: np.ndarray  # the dataset, or the top list
    indices: np.ndarray  # of the order
    ranks: np.ndarray
    values: np.ndarray  # (n, 4) measures, or (n,) scores


class Findings(NamedTuple):
    measured: CloseCalls
    scored: CloseCalls
    sums: np.ndarray  # (D, orders, 7), as in kernels/screen.py, with all signs settled
    origins: np.ndarray  # (D, orders, 2): the TC and O that they are taken about


class Reduction(ABC):
    """One thing that a sweep keeps of its n-plets. Its state is some arrays, named in `fields`."""

    name: ClassVar[str]  # of its kernels, and in stored files
    # What its C++ kernel makes of float32 blocks: nothing, results that are "exact" all the same,
    # or "rough" ones, which the caller has to ask for.
    in_float32: ClassVar[Literal["exact", "rough"] | None] = None
    holds_block: ClassVar[bool] = False  # in all datasets at once, so blocks should be small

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
        """Whether the C++ kernel can do it. Otherwise the walk's values go to `take_rows`."""
        return True

    @property
    def needs_float64(self) -> str:
        """Why a job with it does not run in mixed precision."""
        return f"{self.name if self.fused else 'a callable metric'} needs float64"

    def take_rows(  # noqa: B027
        self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray
    ) -> None:
        """As `accumulate` on the host, for (B, D, 4) measures whose ranks need not rise."""

    def watch(self, watch: Watch, known: Arrays) -> bool:
        """Whether Triton's screen can do it, in which case it adds its needs to the watch."""
        return False

    def settle(self, state: Arrays, findings: Findings) -> None:  # noqa: B027
        """Fill an empty state from what the screen found."""

    def verify(self, state: Arrays, plan: Plan, check: "SelfCheck") -> None:  # noqa: B027
        """Have the CPU compute the winners again, after `accumulate` on a GPU."""

    def weight(self, datasets: int) -> float:
        """The time that it adds, in plain sweeps."""
        return 0

    @property
    def prerequisite(self) -> "Reduction | None":
        """What a first pass has to find, and hand to `after`, before this can start."""
        return None

    def after(self, first_pass: Arrays) -> Self:
        return self

    def settings(self) -> Arrays:
        """What its kernels need to know. A checkpoint stores that too."""
        return {}

    def hints(self, known: Arrays) -> Arrays:
        """More settings, from the state of earlier shards, that let a kernel skip what cannot
        matter any more. The merged result is the same without them."""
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
    mixed: bool = False  # rough results are allowed

    @property
    def weight(self) -> float:
        """Its time, in plain sweeps."""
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
        """The reasons that hold on every backend."""
        for reduction in self.reductions:
            allowed = ("exact", "rough") if self.mixed else ("exact",)
            if not reduction.fused or reduction.in_float32 not in allowed:
                return reduction.needs_float64
        if not any(stage.kind == TREE for stage in self.plan.stages):
            return "these orders are not visited by the tree walk, the only one that has float32"
        if not problem.regular:
            return "the whole system is singular or too large to invert, so errors have no bound"
        return None

    def watched(self, known: Arrays) -> tuple[Watch, tuple[Reduction, ...]]:
        """What Triton's screen is to watch, and the reductions that it cannot do."""
        watch = Watch(np.full((self.datasets, len(self.plan.orders), 4, 2), -np.inf))
        return watch, tuple(r for r in self.reductions if not r.watch(watch, known))

    def empty(self) -> Arrays:
        return {name: np.full(f.shape, f.empty, f.dtype) for name, f in self.fields.items()}

    def split(self, state: Arrays, known: Arrays | None = None) -> list[tuple[Reduction, Arrays]]:
        """Each reduction with its own arrays, its settings, and its hints from `known`."""
        parts = []
        for reduction in self.reductions:
            own = {name: state[name] for name in reduction.fields(self.plan, self.datasets)}
            hints = {} if known is None else reduction.hints(known)
            parts.append((reduction, own | reduction.settings() | hints))
        return parts

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        """New arrays, so that an interrupt never leaves a half-merged state."""
        tally = {IN_FLOAT32: a[IN_FLOAT32] + b[IN_FLOAT32]} if self.mixed else {}
        return {k: v for r in self.reductions for k, v in r.merge(a, b).items()} | tally


def expect(arrays: Arrays, name: str, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    if arrays[name].shape != shape or arrays[name].dtype != dtype:
        raise ValueError(f"the array {name} has the wrong form")
    return arrays[name]
