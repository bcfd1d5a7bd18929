"""The backend of the C++ extension."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from thoi_fast.backends.job import IN_FLOAT32, Arrays, Job, Reduction
from thoi_fast.backends.lapack import prefix_measures
from thoi_fast.backends.protocol import Backend, spans
from thoi_fast.backends.rows import pieces
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets, check_indices, from_masks
from thoi_fast.inputs.problem import ROW_MULTIPLE, Problem
from thoi_fast.planning import costs, planner
from thoi_fast.planning.plan import COMPLEMENT, UNIT_LANES, Plan, Shard
from thoi_fast.planning.ranges import Family, families
from thoi_fast.support import extension
from thoi_fast.support.progress import Progress

_DOUBLE = np.dtype(np.float64)
_SECONDS_PER_THREAD = 2e-5  # less work than this does not repay calling on a thread
_WAKING_SECONDS = 1e-3  # threads that sleep can take as long to start
_FAMILY_SECONDS = 1e-3  # of direct work, from which a part of a range is worth a walk of its own
_MIXED_SECONDS, _MIXED_GAIN = 5e-4, 2  # the least work that is worth it, and what it gains
_LARGEST_LANE_ORDER = 256  # above it, a vector of matrices has left the cache and LAPACK is faster


class CpuBackend(Backend):
    name, xp, device, single = "cpu", np, "cpu", False

    def __init__(self, problem: Problem, threads: int) -> None:
        native = extension.load()
        super().__init__(problem, threads)
        self.speed, self._worked = self.threads, 0.0
        self._engine = native.Engine(
            problem.matrices, problem.bias, problem.threshold, extension.instruction_set()
        )

    @cached_property
    def _inverting_engine(self) -> Any:
        return self._engine.with_inverses(*self.problem.inverses())

    def _engine_for(self, plan: Plan, shard: Shard) -> Any:
        inverts = any(stage.kind == COMPLEMENT for stage in plan.stages)
        return self._inverting_engine if inverts else self._engine

    def _direct_cost(self, order: int) -> float:
        return costs.direct(order)

    def _slowness(self, plan: Plan) -> float:
        """Its time over the plan's own estimate."""
        return 1

    def _team(self, cost: float) -> int:
        """The threads for a call. They are left asleep until the calls so far were worth them."""
        seconds = cost * self.problem.D
        self._worked += seconds
        if self._worked < _WAKING_SECONDS:
            return 1
        return min(self.threads, 1 + int(seconds / _SECONDS_PER_THREAD))

    def _rows_per_call(self, cost: float) -> int:
        return max(self.threads, int(self.call_budget / cost))

    def _work(self, plan: Plan, shard: Shard, prove: bool = False) -> tuple[tuple[Any, ...], int]:
        """The shard as the extension takes it, and the threads that it is worth."""
        small = plan.total_cost < 1e-3 + 1e-8 * self.problem.N**2  # cheaper to guard than to prove
        guarded = (small and not prove) or not self.problem.regular
        work = (plan.table, *shard, plan.fixed, plan.min_order, plan.max_order, guarded)
        return work, self._team(plan.total_cost * self._slowness(plan))

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> np.ndarray:
        if self._by_lapack(nplets):
            return self._one_by_one(nplets, progress).astype(dtype, copy=False)
        out = np.empty((nplets.size, self.problem.D, 4), dtype)
        cost = self._direct_cost(nplets.width)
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

    def _by_lapack(self, nplets: Nplets) -> bool:
        return nplets.width > _LARGEST_LANE_ORDER and nplets.orders is None

    def prefixes(self, sequence: np.ndarray, shortest: int = 1) -> np.ndarray:
        """Measures (prefixes, D, 4) of the first `shortest`, `shortest` + 1, ... variables."""
        return prefix_measures(self.problem, sequence, shortest)

    def _one_by_one(self, nplets: Nplets, progress: bool | None) -> np.ndarray:
        out = np.empty((nplets.size, self.problem.D, 4))
        check_indices(nplets, self.problem.N)
        with Progress(progress, nplets.size, "Measures") as bar:
            for row, nplet in enumerate(nplets.indices):
                out[row] = self.prefixes(nplet, len(nplet))[0]
                bar.advance(1)
        return out

    def _fill(self, plan: Plan, offsets: list[int], out: np.ndarray, progress: bool | None) -> None:
        with Progress(progress, plan.total_cost, "Measures") as bar:
            for shard in plan.shards(self.call_budget / 2 / self._slowness(plan)):
                work, team = self._work(plan, shard)
                self._engine_for(plan, shard).table(work, np.array(offsets), out, team)
                bar.advance(plan.cost(shard))

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        counts = (math.comb(self.problem.N, order) for order in range(min_order, max_order))
        plan = self.plan(min_order, max_order, 0, False)
        self._fill(plan, [0, *itertools.accumulate(counts)], out, progress)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> np.ndarray:
        """The large families of the range are walked, and the rest is computed directly."""
        N, out, done = self.problem.N, np.empty((count, self.problem.D, 4)), first

        def directly(start: int, stop: int) -> None:
            if start < stop:
                stage = planner.ranked_stage(order - fixed, fixed, start, stop - start)
                self._fill(Plan(N, fixed, order, order, (stage,)), [-first], out, False)

        def worthwhile(family: Family) -> bool:
            """It needs matrices and a plan of its own."""
            own = len(family.members) + N - family.start
            setup = _FAMILY_SECONDS / self.problem.D + 1e-8 * own**2
            return (own == N and family.size == count) or (
                order - len(family.members) > 1 and family.size * costs.direct(order) > setup
            )

        for family in families(N, order, fixed, range(first, first + count), worthwhile):
            directly(done, family.first)
            variables = [*family.members, *range(family.start, N)]
            part = (
                self
                if len(variables) == N
                else CpuBackend(self.problem.of_variables(variables), self.threads)
            )
            plan = planner.cpu_plan(part.problem, order, order, len(family.members))
            part._fill(plan, [family.first - first], out, False)
            done = family.first + family.size
        directly(done, first + count)
        return out

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return planner.cpu_plan(self.problem, min_order, max_order, fixed, small_blocks)

    def sweep_cost(self, job: Job) -> float:
        return job.plan.total_cost * self.problem.D * job.weight * self._slowness(job.plan)

    def why_not_mixed(self, job: Job) -> str | None:
        if job.plan.total_cost < _MIXED_SECONDS:
            return "the sweep is too small to gain from it"
        return job.why_not_mixed(self.problem)

    def shard_budget(self, job: Job) -> float:
        return (
            super().shard_budget(job)
            * (1 if self.why_not_mixed(job) else _MIXED_GAIN)
            / self._slowness(job.plan)
        )

    def move_cost(self, order: int, metric: Metric) -> float:
        unfused = 0 if metric.measure is not None else 3e-8 * self.problem.N
        return (costs.neighbours(order, self.problem.N) + unfused) * self.problem.D

    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        state, mixed = job.empty(), self.why_not_mixed(job) is None
        parts = job.split(state, known)
        requests = [(reduction.name, own) for reduction, own in parts if reduction.fused]
        if others := [(reduction, own) for reduction, own in parts if not reduction.fused]:
            self._reduce_with_rows(job.plan, shard, requests, others)
            return state
        work, team = self._work(job.plan, shard, prove=mixed)
        engine = self._inverting_engine if mixed else self._engine_for(job.plan, shard)
        in_float32 = engine.sweep(work, requests, mixed, team)
        if job.mixed:
            state[IN_FLOAT32] += in_float32
        return state

    def _reduce_with_rows(
        self,
        plan: Plan,
        shard: Shard,
        requests: list[tuple[str, Arrays]],
        others: list[tuple[Reduction, Arrays]],
    ) -> None:
        D = self.problem.D
        for piece, arrays in pieces(plan, shard, D, 2 * self.batch_values):
            starts, (work, team) = arrays["next"].tolist(), self._work(plan, piece)
            self._engine_for(plan, piece).sweep(work, [*requests, ("rows", arrays)], False, team)
            for index, (start, stop) in enumerate(
                zip(starts, arrays["next"].tolist(), strict=True)
            ):
                for first, count in spans(start, stop, max(1, self.batch_values // D)):
                    batch = [arrays[name][first : first + count] for name in ("measures", "ranks")]
                    for reduction, own in others:
                        reduction.take_rows(own, index, *batch)

    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, bar: Progress
    ) -> np.ndarray:
        D, _, T = series.shape
        if T % ROW_MULTIPLE:
            series = np.pad(series, ((0, 0), (0, 0), (0, -T % ROW_MULTIPLE)))
        out = np.empty((nplets.size, D, T, 4), dtype)
        cost = 4 * self._direct_cost(nplets.width) + T * (5 + 0.1 * nplets.width**2) * 1e-9
        for first, count in spans(0, nplets.size, self._rows_per_call(cost)):
            rows = slice(first, first + count)
            self._engine.local(*nplets.rows(rows), series, out[rows], self._team(cost * count))
            bar.advance(count)
        return out

    def array(self, values: np.ndarray) -> np.ndarray:
        return values

    def evaluate(self, indices: np.ndarray) -> np.ndarray:
        cost = self._direct_cost(indices.shape[1]) * len(indices)
        if cost > self.call_budget:
            return self.listed(Nplets(indices), _DOUBLE, False)
        out = np.empty((len(indices), self.problem.D, 4))
        if self._engine.listed(indices, None, out, self._team(cost)) >= 0:
            check_indices(Nplets(indices), self.problem.N)
        return out

    def evaluate_masks(self, masks: np.ndarray, widest: int | None = None) -> np.ndarray:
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
