"""The backend of the C++ extension."""

import itertools
import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from thoi_fast.backends.job import Arrays, Job
from thoi_fast.backends.lapack import prefix_measures
from thoi_fast.backends.protocol import Backend, spans
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets, check_indices, from_masks
from thoi_fast.inputs.problem import ROW_MULTIPLE, Problem
from thoi_fast.planning import costs, planner
from thoi_fast.planning.plan import COMPLEMENT, UNIT_LANES, Plan, Shard
from thoi_fast.support import extension
from thoi_fast.support.progress import Progress

_DOUBLE = np.dtype(np.float64)
_SECONDS_PER_THREAD = 2e-5  # less work than this does not repay waking a thread
_LARGEST_LANE_ORDER = 256  # above it, a vector of matrices has left the cache and LAPACK is faster


class CpuBackend(Backend):
    name, xp, device, single = "cpu", np, "cpu", False

    def __init__(self, problem: Problem, threads: int) -> None:
        native = extension.load()
        super().__init__(problem, threads if native.openmp else 1)
        self.speed = self.threads
        self._engine = native.Engine(
            problem.matrices, problem.bias, problem.threshold, extension.instruction_set()
        )

    @cached_property
    def _inverting_engine(self) -> Any:
        return self._engine.with_inverses(*self.problem.inverses())

    def _engine_for(self, plan: Plan) -> Any:
        return self._inverting_engine if plan.stages[0].kind == COMPLEMENT else self._engine

    def _team(self, cost: float) -> int:
        return min(self.threads, 1 + int(cost * self.problem.D / _SECONDS_PER_THREAD))

    def _rows_per_call(self, cost: float) -> int:
        return max(self.threads, int(self.call_budget / cost))

    def _work(self, plan: Plan, shard: Shard) -> tuple[tuple[Any, ...], int]:
        """The shard as the extension takes it, and the threads that it is worth."""
        small = plan.total_cost < 1e-3 + 1e-8 * self.problem.N**2  # cheaper to guard than to prove
        guarded = small or not self.problem.regular
        work = (plan.table, *shard, plan.fixed, plan.min_order, plan.max_order, guarded)
        return work, self._team(plan.total_cost)

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> np.ndarray:
        if nplets.width > _LARGEST_LANE_ORDER and nplets.orders is None:
            return self._by_lapack(nplets, progress).astype(dtype, copy=False)
        out = np.empty((nplets.size, self.problem.D, 4), dtype)
        cost = costs.direct(nplets.width)
        step = max(self._rows_per_call(cost), UNIT_LANES)
        with Progress(progress, nplets.size, "Measures") as bar:
            for first, count in spans(0, nplets.size, step):
                rows = slice(first, first + count)
                if (
                    self._engine.listed(*nplets.rows(rows), out[rows], self._team(cost * count))
                    >= 0
                ):
                    check_indices(nplets, self.problem.N)
                bar.advance(count)
        return out

    def _by_lapack(self, nplets: Nplets, progress: bool | None) -> np.ndarray:
        out = np.empty((nplets.size, self.problem.D, 4))
        check_indices(nplets, self.problem.N)
        with Progress(progress, nplets.size, "Measures") as bar:
            for row, nplet in enumerate(nplets.indices):
                out[row] = prefix_measures(self.problem, nplet, len(nplet))[0]
                bar.advance(1)
        return out

    def _fill(self, plan: Plan, offsets: list[int], out: np.ndarray, progress: bool | None) -> None:
        with Progress(progress, plan.total_cost, "Measures") as bar:
            for shard in plan.shards(self.call_budget / 2):
                work, team = self._work(plan, shard)
                self._engine_for(plan).table(work, np.array(offsets), out, team)
                bar.advance(plan.cost(shard))

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        counts = (math.comb(self.problem.N, order) for order in range(min_order, max_order))
        plan = planner.cpu_plan(self.problem, min_order, max_order)
        self._fill(plan, [0, *itertools.accumulate(counts)], out, progress)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> np.ndarray:
        N, out = self.problem.N, np.empty((count, self.problem.D, 4))
        if count == math.comb(N - fixed, order - fixed):
            plan = planner.cpu_plan(self.problem, order, order, fixed)
        else:
            stage = planner.ranked_stage(order - fixed, fixed, first, count)
            plan = Plan(N, fixed, order, order, (stage,))
        self._fill(plan, [-first], out, False)
        return out

    def plan(self, min_order: int, max_order: int, fixed: int, fused: bool) -> Plan:
        if not fused:
            return planner.direct_plan(self.problem.N, min_order, max_order, fixed)
        return planner.cpu_plan(self.problem, min_order, max_order, fixed)

    def sweep_cost(self, plan: Plan) -> float:
        return plan.total_cost * self.problem.D

    def move_cost(self, order: int, metric: Metric) -> float:
        unfused = 0 if metric.measure is not None else 3e-8 * self.problem.N
        return (costs.neighbours(order, self.problem.N) + unfused) * self.problem.D

    def reduce(self, job: Job, shard: Shard) -> Arrays:
        if not job.fused:
            return self._reduce_in_torch(job, shard)
        state, (work, team) = job.empty(), self._work(job.plan, shard)
        requests = [(reduction.name, arrays) for reduction, arrays in job.split(state)]
        self._engine_for(job.plan).sweep(work, requests, team)
        return state

    def _reduce_in_torch(self, job: Job, shard: Shard) -> Arrays:
        import torch

        from thoi_fast.backends.batch import Reducer

        reducer, fixed = Reducer(job, "cpu"), job.plan.fixed
        for stage, start, stop in job.plan.parts(shard):
            order = fixed + stage.lowest
            for first, count in spans(*stage.ranks(start, stop), self.batch_rows(order)):
                measures = torch.from_numpy(self.ranked(order, first, count, fixed))
                reducer.add(
                    order, measures[..., 0].T, measures[..., 3].T, partial(torch.add, first)
                )
        return reducer.result()

    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, bar: Progress
    ) -> np.ndarray:
        D, _, T = series.shape
        if T % ROW_MULTIPLE:
            series = np.pad(series, ((0, 0), (0, 0), (0, -T % ROW_MULTIPLE)))
        out = np.empty((nplets.size, D, T, 4), dtype)
        cost = 4 * costs.direct(nplets.width) + T * (5 + 0.1 * nplets.width**2) * 1e-9
        for first, count in spans(0, nplets.size, self._rows_per_call(cost)):
            rows = slice(first, first + count)
            self._engine.local(*nplets.rows(rows), series, out[rows], self._team(cost * count))
            bar.advance(count)
        return out

    def array(self, values: np.ndarray) -> np.ndarray:
        return values

    def evaluate(self, indices: np.ndarray) -> np.ndarray:
        cost = costs.direct(indices.shape[1]) * len(indices)
        if cost > self.call_budget:
            return self.listed(Nplets(indices), _DOUBLE, False)
        out = np.empty((len(indices), self.problem.D, 4))
        if self._engine.listed(indices, None, out, self._team(cost)) >= 0:
            check_indices(Nplets(indices), self.problem.N)
        return out

    def evaluate_masks(self, masks: np.ndarray) -> np.ndarray:
        return self.listed(from_masks(masks), _DOUBLE, False)

    def neighbours(self, masks: np.ndarray, metric: Metric) -> np.ndarray:
        N, D = self.problem.N, self.problem.D
        cost = costs.neighbours(int(np.count_nonzero(masks, axis=1).max(initial=0)), N)
        step = self._rows_per_call(cost)
        if metric.measure is None:
            step = min(step, max(1, self.batch_values // (N * D)))
        scores = np.empty(masks.shape)
        for first, count in spans(0, len(masks), step):
            rows, team = slice(first, first + count), self._team(cost * count)
            out = scores[rows] if metric.measure is not None else np.empty((count, N, D, 4))
            self._engine.neighbours(masks[rows], metric.measure, metric.groups, out, team)
            if metric.measure is None:
                scores[rows] = metric.scores(out.reshape(-1, D, 4)).reshape(count, N)
        return scores
