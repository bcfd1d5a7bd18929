"""What the C++ extension adds for real matrices: mixed precision, complements and toggles."""

from functools import cached_property
from typing import Any

import numpy as np

from thoi_fast.engine.cpu.backend import CpuBackend
from thoi_fast.engine.cpu.lapack import prefix_measures
from thoi_fast.engine.job import Job
from thoi_fast.engine.planning import costs, planner
from thoi_fast.engine.planning.plan import COMPLEMENT, Plan, Shard
from thoi_fast.engine.planning.ranges import Branch, branches
from thoi_fast.estimators.contract import Problem
from thoi_fast.estimators.matrices import MatrixProblem, direct_cost
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.limits import spans
from thoi_fast.support.machine import default_threads
from thoi_fast.support.progress import Progress

_FAMILY_SECONDS = 1e-3  # of direct work, from which a part of a range is worth a walk of its own
_MIXED_SECONDS, _MIXED_GAIN = 5e-4, 2  # the least work that is worth it, and what it gains
_LARGEST_LANE_ORDER = 256  # above it, a vector of matrices has left the cache and LAPACK is faster


class MatrixBackend(CpuBackend):
    problem: MatrixProblem

    @cached_property
    def _inverting_engine(self) -> Any:
        return self._open(self.problem.inverses())

    def _engine_for(self, plan: Plan, shard: Shard) -> Any:
        inverts = any(stage.kind == COMPLEMENT for stage in plan.stages)
        return self._inverting_engine if inverts else self._engine

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> np.ndarray:
        if nplets.width <= _LARGEST_LANE_ORDER or nplets.orders is not None:
            return super().listed(nplets, dtype, progress)
        out = np.empty((nplets.size, self.problem.D, 4), dtype)
        check_indices(nplets, self.problem.N)
        with Progress(progress, nplets.size, "Measures") as meter:
            for row, nplet in enumerate(nplets.indices):
                out[row] = self.prefixes(nplet, len(nplet))[0]
                meter.advance(1)
        return out

    def prefixes(self, sequence: np.ndarray, shortest: int = 1) -> np.ndarray:
        return prefix_measures(self.problem, sequence, shortest)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> np.ndarray:
        """The large branches of the range are walked, and the rest is computed directly."""
        N, out, done = self.problem.N, np.empty((count, self.problem.D, 4)), first

        def directly(start: int, stop: int) -> None:
            if start < stop:
                stage = planner.ranked_stage(order - fixed, fixed, start, stop - start)
                self._fill(Plan(N, fixed, order, order, (stage,)), [-first], out, False)

        def worthwhile(branch: Branch) -> bool:
            """A branch needs matrices and a plan of its own."""
            variable_count = len(branch.members) + N - branch.start
            setup = _FAMILY_SECONDS / self.problem.D + 1e-8 * variable_count**2
            return (variable_count == N and branch.size == count) or (
                order - len(branch.members) > 1 and branch.size * direct_cost(order) > setup
            )

        for branch in branches(N, order, fixed, range(first, first + count), worthwhile):
            directly(done, branch.first)
            variables = [*branch.members, *range(branch.start, N)]
            part = (
                self
                if len(variables) == N
                else MatrixBackend(self.problem.of_variables(variables), self.threads)
            )
            plan = planner.cpu_plan(part.problem, order, order, len(branch.members))
            part._fill(plan, [branch.first - first], out, False)
            done = branch.first + branch.size
        directly(done, first + count)
        return out

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return planner.cpu_plan(self.problem, min_order, max_order, fixed, small_blocks)

    def why_not_mixed(self, job: Job) -> str | None:
        if job.plan.total_cost * job.datasets < _MIXED_SECONDS:
            return "the sweep is too small to gain from it"
        return job.why_not_mixed(self.problem)

    def shard_budget(self, job: Job) -> float:
        return super().shard_budget(job) * (1 if self.why_not_mixed(job) else _MIXED_GAIN)

    def move_cost(self, order: int, metric: Metric) -> float:
        in_python = 0 if metric.kernel else 3e-8 * self.problem.N
        return (costs.toggles(order, self.problem.N) + in_python) * self.problem.D

    def toggles(self, masks: np.ndarray, metric: Metric, highest: int | None = None) -> np.ndarray:
        N, D = self.problem.N, self.problem.D
        cost = costs.toggles(int(np.count_nonzero(masks, axis=1).max(initial=0)), N)
        kernel = (metric.kernel, metric.arrays()) if metric.kernel else None
        step = self._rows_per_call(cost)
        if kernel is None:
            step = min(step, max(1, self.batch_values // (N * D)))
        scores = np.empty(masks.shape)
        for first, count in spans(0, len(masks), step):
            rows, team = slice(first, first + count), self._team(cost * count)
            out = scores[rows] if kernel else np.empty((count, N, D, 4))
            self._engine.toggles(masks[rows], N if highest is None else highest, kernel, out, team)
            if kernel is None:
                scores[rows] = metric.scores(out.reshape(-1, D, 4)).reshape(count, N)
        return scores


def exact_backend(problem: Problem, threads: int | None = None) -> CpuBackend:
    """Return the processor's backend for a problem. It computes in float64."""
    kind = MatrixBackend if isinstance(problem, MatrixProblem) else CpuBackend
    return kind(problem, threads or default_threads())


def exact_measures(data: Datasets, nplets: Any, threads: int | None = None) -> np.ndarray:
    """Return the (B, D, 4) measures of listed n-plets in float64, without warnings or progress."""
    backend = exact_backend(problem_of(data), threads)
    return backend.listed(as_nplets(nplets, data), np.dtype(np.float64), False)
