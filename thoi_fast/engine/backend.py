"""What every backend does. A backend object is bound to one problem and one device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from thoi_fast.engine.job import Job
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.planning.sampling import Sampling, sampled_plan
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.engine.run import Run, State
from thoi_fast.estimators.contract import Problem
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.limits import count_nplets, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import Array, to_numpy

CALL_SECONDS = 0.1  # work between chances to answer Ctrl-C
_BYTES_PER_CALL = 2**23


class Backend(ABC):
    name: str
    xp: Any  # numpy or torch: the kind of array that it returns, and that searches keep
    device: Any
    float32: bool  # whether its arithmetic is float32
    speed: float  # relative to the estimates in `costs`
    batch_values = 2**18  # n-plets times datasets that are held at once
    datasets_at_once = 1  # that keep it busy, where a caller may choose

    def __init__(self, problem: Problem, threads: int) -> None:
        self.problem, self.threads = problem, threads

    @abstractmethod
    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> Array:
        """Return the (B, D, 4) measures of n-plets whose indices are not yet checked."""

    @abstractmethod
    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> Array:
        """Return (count, D, 4) measures from rank `first` on.

        Each n-plet has the fixed variables.
        """

    def local(self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, meter: Progress) -> Array:
        """Return the (B, D, T, 4) measures of checked n-plets, from the (D, N, T) local samples."""
        raise ValueError(f"The {self.name} backend has no local measures for this estimator.")

    @abstractmethod
    def array(self, values: np.ndarray) -> Array:
        """Return host values as an `xp` array."""

    @abstractmethod
    def evaluate(self, indices: Array) -> Array:
        """Return the (B, D, 4) measures of valid (B, order) indices, in `xp` arrays."""

    @abstractmethod
    def evaluate_masks(self, masks: Array, widest: int | None = None) -> Array:
        """Return those of (B, N) masks. A bound on their orders saves a wait for the device."""

    def toggles(self, masks: Array, metric: Metric, highest: int | None = None) -> Array:
        """Return the (B, N) scores of each mask with each variable toggled, or NaN if singular.

        Additions that lead beyond the order `highest` are not wanted, and may be NaN too.
        """
        xp, (count, N) = self.xp, masks.shape
        flips, scores = self.array(np.eye(N, dtype=bool)), []
        for first, size in spans(
            0, count, max(1, self.batch_values // (N * (self.problem.D + N // 4)))
        ):
            toggled = (masks[first : first + size, None] ^ flips).reshape(-1, N)
            is_empty = ~toggled.any(1)
            toggled[:, 0] |= is_empty
            scores.append(xp.where(is_empty, math.nan, metric.scores(self.evaluate_masks(toggled))))
        return xp.concatenate(scores).reshape(count, N)

    @abstractmethod
    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        """Plan these orders.

        With `small_blocks`, a unit's values in all datasets fit in a cache.
        """

    @abstractmethod
    def start(self, state: State) -> Run:
        """Open a job, to go on from this state."""

    def soonest(self, job: Job) -> tuple["Backend", Job]:
        """Return the backend that is to do one of its jobs, and that backend's form of the job."""
        return self, job

    @property
    def host(self) -> "Backend | None":
        """The processor's backend, if this is a card's that leaves small jobs to it."""
        return None

    def host_for(self, cost: float, moved: float = 0) -> "Backend | None":
        """Return `host` if it finishes a call of so many seconds on one thread sooner.

        On the card, the call would move so many more bytes between the two.
        """
        return None

    @property
    def call_budget(self) -> float:
        """The cost, per dataset, of the work that one call may take on."""
        return CALL_SECONDS * self.speed / self.problem.D

    @property
    def fewest_units(self) -> int:
        """The units that a shard needs to keep this backend busy, however long they take."""
        return 1

    def shard_budget(self, job: Job) -> float:
        """Return the cost of a shard. A large state takes long to merge, and gets more."""
        return self.call_budget / job.weight * max(1, job.state_bytes / _BYTES_PER_CALL)

    def why_not_mixed(self, job: Job) -> str | None:
        """Say why none of the job will run in mixed precision, if that is so."""
        return f"the {self.name} backend has no mixed precision"

    def sweep_cost(self, job: Job) -> float:
        """Estimate a job's seconds, whatever the number of CPU threads.

        A search budgets with it.
        """
        return job.plan.total_cost * self.problem.D / self.speed

    def timed_cost(self, job: Job) -> float | None:
        """Return a job's seconds by measurement, unless `sweep_cost` is good enough."""
        return None

    def move_cost(self, order: int, metric: Metric) -> float:
        """Estimate the seconds of toggling each variable of one mask."""
        return self.problem.N * self.problem.cost(order + 1) * self.problem.D / self.speed

    def batch_rows(self, order: int) -> int:
        by_memory = self.batch_values // (self.problem.D + order // 4)
        return max(1, min(by_memory, int(self.call_budget / self.problem.cost(order))))

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        """Fill a host (n-plets, D, 4) view with every n-plet, by order and then by rank."""
        row = 0
        with Progress(progress, len(out), "Measures") as meter:
            for order in range(min_order, max_order + 1):
                for _, count, measures in self.batches(order, self.batch_rows(order)):
                    out[row : row + count] = to_numpy(measures)
                    row += count
                    meter.advance(count)

    def batches(self, order: int, size: int) -> Iterator[tuple[int, int, Array]]:
        """Yield the first rank, the count and the measures of each batch of a whole order."""
        for first, count in spans(0, math.comb(self.problem.N, order), size):
            yield first, count, self.ranked(order, first, count)

    def job(
        self,
        min_order: int,
        max_order: int,
        reductions: Sequence[Reduction],
        fixed: int = 0,
        sampling: Sampling | None = None,
    ) -> Job:
        """Plan a job. The first `fixed` variables are in every n-plet."""
        small_blocks = any(r.holds_block for r in reductions)

        def whole(lowest: int, highest: int) -> Plan:
            count_nplets(self.problem.N - fixed, lowest - fixed, highest - fixed)
            return self.plan(lowest, highest, fixed, small_blocks)

        if sampling is None:
            plan = whole(min_order, max_order)
        else:
            orders = range(min_order, max_order + 1)
            plan = sampled_plan(self.problem.N, fixed, orders, sampling, whole)
        return Job(plan, self.problem.D, tuple(reductions))
