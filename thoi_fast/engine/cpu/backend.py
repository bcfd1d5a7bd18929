"""The backend of the C++ extension, for any estimator."""

import itertools
import math
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.rows import pieces
from thoi_fast.engine.job import IN_FLOAT32, Job
from thoi_fast.engine.planning import planner
from thoi_fast.engine.planning.plan import DIRECT, TREE, UNIT_LANES, Plan, Shard, direct_stage
from thoi_fast.engine.reductions.contract import OnHost
from thoi_fast.engine.run import Run, State
from thoi_fast.estimators.contract import Ability, Problem
from thoi_fast.estimators.matrices import direct_cost
from thoi_fast.inputs.nplets import Nplets, check_indices, from_masks
from thoi_fast.metrics.contract import Metric
from thoi_fast.support import extension
from thoi_fast.support.limits import require_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import keyword, option

_DOUBLE = np.dtype(np.float64)
_SECONDS_PER_THREAD = 2e-5  # less work than this does not repay calling on a thread
_WAKING_SECONDS = 1e-3  # threads that sleep can take as long to start
_LONGER_CALLS = 5
_RANKS_PER_LANE, _UNIT_SECONDS = 16, 0.01


class CpuBackend(Backend):
    name, xp, device, float32 = "cpu", np, "cpu", False

    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(problem, threads)
        self.speed, self._worked = threads, 0.0
        self._engine = self._open({})
        self._tables: dict[tuple[int, str], np.ndarray] = {}  # by fixed variables and name

    def _open(self, more: Arrays) -> Any:
        """Return an engine for the problem, with further arrays."""
        problem = self.problem
        sizes = {"datasets": np.array(problem.D), "variables": np.array(problem.N)}
        return extension.load().Engine(
            problem.kernel, sizes | problem.arrays() | more, extension.instruction_set()
        )

    def _engine_for(self, plan: Plan, shard: Shard) -> Any:
        """Return an engine with the tables that the shard needs. Those of earlier orders go."""
        sizes = {stage.lowest for stage, _, _ in plan.parts(shard) if stage.kind == DIRECT}
        planned = {stage.lowest for stage in plan.stages if stage.kind == DIRECT}
        shapes, fixed = self.problem.tables(plan.free, sizes, planned), plan.fixed
        kept = {
            key: table
            for key, table in self._tables.items()
            if key[0] == fixed and key[1] in shapes
        }
        self._tables = kept  # the others are freed first
        tables = {
            name: kept[fixed, name] if (fixed, name) in kept else np.zeros(shape)
            for name, shape in shapes.items()
        }
        self._tables = {(fixed, name): table for name, table in tables.items()}
        return self._open(tables) if tables else self._engine

    def _require_room(self, free: int, sizes: Iterable[int]) -> None:
        shapes = (
            shape for size in sizes for shape in self.problem.tables(free, {size}, set()).values()
        )
        require_memory(
            16 * max(map(math.prod, shapes), default=0),
            "The tables of the order below",
            f"Lower {keyword('max_order')}, or pass {option('sample')}.",
        )

    def _cost_factor(self, plan: Plan) -> float:
        """Return this backend's time over the plan's estimate, which assumes matrices."""
        if Ability.WALKS in self.problem.abilities:
            return self.problem.cost(plan.max_order) / direct_cost(plan.max_order)
        cost, ranked_cost = self.problem.cost, self.problem.ranked_cost
        each = [(cost if order in plan.sampled else ranked_cost)(order) for order in plan.orders]
        return float(np.dot(each, np.array(plan.counts, float))) / plan.total_cost

    @property
    def fewest_units(self) -> int:
        """The planner makes the units of walks small enough. Others may be slow."""
        return 1 if Ability.WALKS in self.problem.abilities else self.threads

    def _team(self, cost: float) -> int:
        """Return the threads for a call.

        They stay asleep until the calls so far were worth them.
        """
        seconds = cost * self.problem.D
        self._worked += seconds
        if self._worked < _WAKING_SECONDS:
            return 1
        return min(self.threads, 1 + int(seconds / _SECONDS_PER_THREAD))

    def _rows_per_call(self, cost: float) -> int:
        return max(self.threads, int(self.call_budget / cost))

    def _work(self, plan: Plan, shard: Shard, mixed: bool = False) -> tuple[tuple[Any, ...], int]:
        """Return the shard as the extension takes it, and the threads that it is worth."""
        small = plan.total_cost < 1e-3 + 1e-8 * self.problem.N**2  # cheaper to guard than to prove
        needs_proof = mixed and any(stage.kind == TREE for stage in plan.stages)
        guarded = (small and not needs_proof) or not self.problem.regular
        work = (plan.table, *shard, plan.fixed, plan.min_order, plan.max_order, guarded)
        return work, self._team(plan.total_cost * self._cost_factor(plan))

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> np.ndarray:
        out, cost = (
            np.empty((nplets.size, self.problem.D, 4), dtype),
            self.problem.cost(nplets.width),
        )
        with Progress(progress, nplets.size, "Measures") as meter:
            for first, count in spans(0, nplets.size, max(self._rows_per_call(cost), UNIT_LANES)):
                rows = slice(first, first + count)
                some = nplets if count == nplets.size else nplets.rows(rows)
                if self._engine.listed(*some, out[rows], self._team(cost * count)) >= 0:
                    check_indices(nplets, self.problem.N)
                meter.advance(count)
        return out

    def prefixes(self, sequence: np.ndarray, shortest: int = 1) -> np.ndarray:
        """Return the (prefixes, D, 4) measures of the first `shortest` and more variables."""
        orders = np.arange(shortest, len(sequence) + 1)
        return self.listed(Nplets(np.tile(sequence, (len(orders), 1)), orders), _DOUBLE, False)

    def _fill(self, plan: Plan, offsets: list[int], out: np.ndarray, progress: bool | None) -> None:
        with Progress(progress, plan.total_cost, "Measures") as meter:
            budget = self.call_budget / 2 / self._cost_factor(plan)
            for shard in plan.shards(budget, fewest=self.fewest_units):
                work, team = self._work(plan, shard)
                self._engine_for(plan, shard).table(work, np.array(offsets), out, team)
                meter.advance(plan.cost(shard))

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        counts = (math.comb(self.problem.N, order) for order in range(min_order, max_order))
        plan = self.plan(min_order, max_order, 0, False)
        self._fill(plan, [0, *itertools.accumulate(counts)], out, progress)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> np.ndarray:
        self._require_room(self.problem.N - fixed, [order - fixed])
        out = np.empty((count, self.problem.D, 4))
        stage = direct_stage(order - fixed, first, count, self._ranks_per_lane(order))
        self._fill(Plan(self.problem.N, fixed, order, order, (stage,)), [-first], out, False)
        return out

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        if Ability.WALKS in self.problem.abilities:
            return planner.walk_plan(self.problem, min_order, max_order, fixed, small_blocks)
        self._require_room(self.problem.N - fixed, range(min_order - fixed, max_order - fixed + 1))
        width = self._ranks_per_lane(max_order)
        return planner.direct_plan(self.problem.N, min_order, max_order, fixed, width)

    def _ranks_per_lane(self, order: int) -> int:
        """Consecutive ranks may share work, but threads and Ctrl-C need units that are short."""
        fitting = _UNIT_SECONDS / (UNIT_LANES * self.problem.ranked_cost(order))
        return max(1, min(_RANKS_PER_LANE, int(fitting)))

    def sweep_cost(self, job: Job) -> float:
        return job.plan.total_cost * self.problem.D * job.weight * self._cost_factor(job.plan)

    def shard_budget(self, job: Job) -> float:
        """A reduction that holds a block of every dataset has large units, and much to set up."""
        longer = _LONGER_CALLS if any(reduction.holds_block for reduction in job.reductions) else 1
        return super().shard_budget(job) * longer / self._cost_factor(job.plan)

    def move_cost(self, order: int, metric: Metric) -> float:
        return self.problem.N * self.problem.cost(order + 1) * self.problem.D

    def start(self, state: State) -> Run:
        return CpuRun(self, state)

    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        """Return this shard's state, less what cannot matter beside the `known` state."""
        state, mixed = job.empty(), self.why_not_mixed(job) is None
        parts = job.split(state, known)
        requests = [(r.kernel, arguments) for r, arguments in parts if not isinstance(r, OnHost)]
        if others := [(r, arguments) for r, arguments in parts if isinstance(r, OnHost)]:
            self._reduce_with_rows(job.plan, shard, requests, others)
            return state
        work, team = self._work(job.plan, shard, mixed)
        in_float32 = self._engine_for(job.plan, shard).sweep(work, requests, mixed, team)
        if job.mixed:
            state[IN_FLOAT32] += in_float32
        return state

    def _reduce_with_rows(
        self,
        plan: Plan,
        shard: Shard,
        requests: list[tuple[str, Arrays]],
        others: list[tuple[OnHost, Arrays]],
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
                    # Each may change its rows, so all but the last get copies.
                    for reduction, arguments in others:
                        is_last = reduction is others[-1][0]
                        reduction.take_rows(
                            arguments, index, batch[0] if is_last else batch[0].copy(), batch[1]
                        )

    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, meter: Progress
    ) -> np.ndarray:
        D, _, T = series.shape
        if T % UNIT_LANES:
            series = np.pad(series, ((0, 0), (0, 0), (0, -T % UNIT_LANES)))
        engine = self._open({"samples": np.ascontiguousarray(series)})
        out = np.empty((nplets.size, D, T, 4), dtype)
        cost = 4 * self.problem.cost(nplets.width) + T * (5 + 0.1 * nplets.width**2) * 1e-9
        for first, count in spans(0, nplets.size, self._rows_per_call(cost)):
            rows = slice(first, first + count)
            engine.local(*nplets.rows(rows), out[rows], self._team(cost * count))
            meter.advance(count)
        return out

    def array(self, values: np.ndarray) -> np.ndarray:
        return values

    def evaluate(self, indices: np.ndarray) -> np.ndarray:
        cost = self.problem.cost(indices.shape[1]) * len(indices)
        if cost > self.call_budget:
            return self.listed(Nplets(indices), _DOUBLE, False)
        out = np.empty((len(indices), self.problem.D, 4))
        if self._engine.listed(indices, None, out, self._team(cost)) >= 0:
            check_indices(Nplets(indices), self.problem.N)
        return out

    def evaluate_masks(self, masks: np.ndarray, widest: int | None = None) -> np.ndarray:
        return self.listed(from_masks(masks), _DOUBLE, False)


class CpuRun(Run):
    """A run that reduces each shard by itself, and merges the result into its state."""

    def __init__(self, backend: CpuBackend, state: State) -> None:
        self._backend, self._state = backend, state

    def shards(self, gaps: Iterable[Shard]) -> Generator[Shard, None, None]:
        backend, job = self._backend, self._state.job
        yield from job.plan.shards(backend.shard_budget(job), gaps, backend.fewest_units)

    def add(self, shard: Shard) -> None:
        state = self._state
        arrays = self._backend.reduce(state.job, shard, state.arrays)
        self._state = state.with_shards([shard], arrays)

    def snapshot(self) -> State:
        return self._state
