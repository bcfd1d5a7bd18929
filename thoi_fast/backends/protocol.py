"""What every backend does. A backend object is bound to one problem and one device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from thoi_fast._metrics import Array, Metric
from thoi_fast._progress import Progress
from thoi_fast.backends import costs
from thoi_fast.backends.partial import Job, Partial
from thoi_fast.backends.plan import UNIT_LANES, Plan, Shard, Stage
from thoi_fast.backends.planner import direct_plan
from thoi_fast.backends.reducer import Reducer
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.problem import Problem

CALL_SECONDS = 0.1  # work between chances to answer Ctrl-C


class Backend(ABC):
    name: str
    xp: Any  # numpy or torch: the arrays that the searches keep their state in
    dtype: torch.dtype  # of the arithmetic
    speed: float  # relative to the estimates in `costs`
    batch_values = 2**18  # n-plets times datasets that are held at once

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        self.problem, self.device, self.threads = problem, device, threads

    @abstractmethod
    def listed(self, nplets: Nplets, dtype: torch.dtype, progress: bool | None) -> torch.Tensor:
        """Measures (B, D, 4) of n-plets whose indices are not yet checked."""

    @abstractmethod
    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> torch.Tensor:
        """Measures (count, D, 4) from rank `first` on, among n-plets with the first variables."""

    @abstractmethod
    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: torch.dtype, bar: Progress
    ) -> torch.Tensor:
        """Measures (B, D, T, 4) of checked n-plets, from standardised (D, N, T) series."""

    @abstractmethod
    def array(self, values: np.ndarray) -> Array:
        """Host values as an `xp` array."""

    @abstractmethod
    def evaluate(self, indices: Array) -> Array:
        """Measures (B, D, 4) of valid (B, order) indices, in `xp` arrays."""

    @abstractmethod
    def evaluate_masks(self, masks: Array) -> Array:
        """The same for (B, N) masks."""

    @abstractmethod
    def neighbours(self, masks: Array, metric: Metric) -> Array:
        """Scores (B, N) of each mask with each variable toggled; NaN where that is singular."""

    @property
    def call_budget(self) -> float:
        """The cost, per dataset, of the work that one call may take on."""
        return CALL_SECONDS * self.speed / self.problem.D

    def shard_budget(self, job: Job) -> float:
        """The same for a shard of a sweep. A callable metric adds work that `costs` leaves out."""
        return self.call_budget / (1 if job.metric.measure is not None else 2)

    def sweep_cost(self, plan: Plan) -> float:
        """Estimated seconds, whatever the number of CPU threads: what a search budgets with."""
        return plan.total_cost * self.problem.D / self.speed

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
                    out[row : row + count] = measures.cpu().numpy()
                    row += count
                    bar.advance(count)

    def batches(self, order: int, size: int) -> Iterator[tuple[int, int, torch.Tensor]]:
        """(first rank, count, measures) of a whole order."""
        for first, count in spans(0, math.comb(self.problem.N, order), size):
            yield first, count, self.ranked(order, first, count)

    def plan(self, min_order: int, max_order: int, fixed: int, metric: Metric) -> Plan:
        return direct_plan(self.problem.N, min_order, max_order, fixed)

    def reduce(self, job: Job, shard: Shard) -> Partial:
        reducer = self.reducer(job)
        for stage, start, stop in job.plan.parts(shard):
            self.reduce_stage(reducer, stage, start, stop)
        return reducer.partial()

    def reducer(self, job: Job) -> Reducer:
        dtype = torch.float32 if self.device.type == "mps" else torch.float64
        return Reducer(job, self.problem.D, self.device, dtype)

    def reduce_stage(self, reducer: Reducer, stage: Stage, start: int, stop: int) -> None:
        fixed, unit = reducer.job.plan.fixed, UNIT_LANES * stage.width
        order = fixed + stage.lowest
        for first, count in spans(
            start * unit, min(stop * unit, stage.size), self.batch_rows(order)
        ):
            tc, s = self.ranked_pair(order, stage.first + first, count, fixed)
            reducer.add(order, tc, s, partial(torch.add, other=stage.first + first))

    def ranked_pair(self, order: int, first: int, count: int, fixed: int) -> tuple[Array, Array]:
        """TC and S of `ranked`, each (D, count)."""
        measures = self.ranked(order, first, count, fixed)
        return measures[..., 0].T, measures[..., 3].T


def spans(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """(first, count) of consecutive pieces."""
    return ((first, min(size, stop - first)) for first in range(start, stop, size))
