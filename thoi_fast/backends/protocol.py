"""What every backend does. A backend object is bound to one problem and one device."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from thoi_fast.backends.job import Arrays, Job, Reduction
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.problem import Problem
from thoi_fast.planning import costs
from thoi_fast.planning.plan import Plan, Shard
from thoi_fast.planning.sampling import Sampling, sampled_plan
from thoi_fast.support.limits import count_nplets
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import Array, to_numpy

CALL_SECONDS = 0.1  # work between chances to answer Ctrl-C
_BYTES_PER_CALL = 2**23


class Backend(ABC):
    name: str
    xp: Any  # numpy or torch: the kind of array that it returns, and that searches keep
    device: Any
    single: bool  # its arithmetic is float32
    speed: float  # relative to the estimates in `costs`
    batch_values = 2**18  # n-plets times datasets that are held at once

    def __init__(self, problem: Problem, threads: int) -> None:
        self.problem, self.threads = problem, threads

    @abstractmethod
    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> Array:
        """Measures (B, D, 4) of n-plets whose indices are not yet checked."""

    @abstractmethod
    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> Array:
        """Measures (count, D, 4) from rank `first` on, among n-plets with the first variables."""

    @abstractmethod
    def local(self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, bar: Progress) -> Array:
        """Measures (B, D, T, 4) of checked n-plets, from standardised (D, N, T) series."""

    @abstractmethod
    def array(self, values: np.ndarray) -> Array:
        """Host values as an `xp` array."""

    @abstractmethod
    def evaluate(self, indices: Array) -> Array:
        """Measures (B, D, 4) of valid (B, order) indices, in `xp` arrays."""

    @abstractmethod
    def evaluate_masks(self, masks: Array, widest: int | None = None) -> Array:
        """The same for (B, N) masks. A bound on their orders saves a wait for the device."""

    @abstractmethod
    def neighbours(self, masks: Array, metric: Metric) -> Array:
        """Scores (B, N) of each mask with each variable toggled; NaN where that is singular."""

    @abstractmethod
    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        """With `small_blocks`, a unit's values in all datasets should fit in a cache."""

    @abstractmethod
    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        """The job's state for this shard, less what cannot matter beside the `known` state."""

    @property
    def call_budget(self) -> float:
        """The cost, per dataset, of the work that one call may take on."""
        return CALL_SECONDS * self.speed / self.problem.D

    def shard_budget(self, job: Job) -> float:
        """The same for a shard of a sweep. A large state takes long to merge, and gets more."""
        return self.call_budget / job.weight * max(1, job.state_bytes / _BYTES_PER_CALL)

    def why_not_mixed(self, job: Job) -> str | None:
        """Why none of the job will run in mixed precision, if that is so."""
        return f"the {self.name} backend has no mixed precision"

    def sweep_cost(self, job: Job) -> float:
        """Estimated seconds, whatever the number of CPU threads: what a search budgets with."""
        return job.plan.total_cost * self.problem.D / self.speed

    def timed_cost(self, job: Job) -> float:
        """Return the job's seconds, going by a shard from its middle.

        The shard runs twice, since the first time may compile kernels and has no cut-offs.
        """
        job = replace(job, reductions=tuple(r for r in job.reductions if r.prerequisite is None))
        shard = next(
            job.plan.shards(self.shard_budget(job), [Shard(job.plan.units // 2, job.plan.units)])
        )
        known, started = self.reduce(job, shard), time.perf_counter()
        self.reduce(job, shard, known)
        return (time.perf_counter() - started) * job.plan.total_cost / job.plan.cost(shard)

    def move_cost(self, order: int, metric: Metric) -> float:
        """The same for the neighbours of one mask."""
        return self.problem.N * costs.direct(order + 1) * self.problem.D / self.speed

    def batch_rows(self, order: int) -> int:
        by_memory = self.batch_values // (self.problem.D + order // 4)
        return max(1, min(by_memory, int(self.call_budget / costs.direct(order))))

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        """Fill a host (n-plets, D, 4) view with every n-plet, by order and then by rank."""
        row = 0
        with Progress(progress, len(out), "Measures") as bar:
            for order in range(min_order, max_order + 1):
                for _, count, measures in self.batches(order, self.batch_rows(order)):
                    out[row : row + count] = to_numpy(measures)
                    row += count
                    bar.advance(count)

    def batches(self, order: int, size: int) -> Iterator[tuple[int, int, Array]]:
        """(first rank, count, measures) of a whole order."""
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
        """The first `fixed` variables are in every n-plet."""
        small_blocks = any(r.holds_block or not r.fused for r in reductions)

        def whole(lowest: int, highest: int) -> Plan:
            count_nplets(self.problem.N - fixed, lowest - fixed, highest - fixed)
            return self.plan(lowest, highest, fixed, small_blocks)

        if sampling is None:
            plan = whole(min_order, max_order)
        else:
            orders = range(min_order, max_order + 1)
            plan = sampled_plan(self.problem.N, fixed, orders, sampling, whole)
        return Job(plan, self.problem.D, tuple(reductions))


def spans(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """(first, count) of consecutive pieces."""
    return ((first, min(size, stop - first)) for first in range(start, stop, size))
