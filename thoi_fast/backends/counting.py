"""The backend for discrete data. The extension counts states where it would factorise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.backends.job import Job
from thoi_fast.backends.protocol import spans
from thoi_fast.inputs.labels import Labels
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.problem import Problem
from thoi_fast.planning.plan import DIRECT, Plan, Shard, direct_stage
from thoi_fast.support.limits import integer, require_memory
from thoi_fast.support.machine import default_threads
from thoi_fast.support.wording import keyword, option

_SECONDS_PER_SAMPLE = 1e-9  # of one pass
_MOST_BITS = 6  # of csrc/algebra/bitsets.hpp, where each one doubles the cost
_RANKS_PER_LANE = 16


class CountingBackend(CpuBackend):
    def __init__(self, problem: Labels, threads: int) -> None:
        super().__init__(problem, threads)
        integer(
            "For discrete data, the number of samples",
            max(c.shape[1] for c in problem.codes),
            1,
            2**28 - 1,
        )
        digits = problem.digits
        self._engine = self._engine.with_labels(*digits)
        self._samples = float(digits.lengths.mean())
        self._binary = bool((digits.table[:, 1] == 2).all())
        self._tables: dict[tuple[int, int], np.ndarray] = {}
        size = self.threads * 8 * int(digits.lengths.max()) * (24 + min(problem.N, 64))
        require_memory(size, "Counting states", "Use fewer threads or samples.")

    def _pass(self, order: int) -> float:
        """Of one entropy, when that of its prefix is in hand."""
        share = 2.0 ** (order - _MOST_BITS - 1) if self._binary and order <= _MOST_BITS else 1
        return 5e-8 + _SECONDS_PER_SAMPLE * self._samples * share

    def _direct_cost(self, order: int) -> float:
        """Of an n-plet on its own. Once all samples are alone in their states, a pass is free."""
        return self._pass(order) * order * (1 + min(order, 16) / 4)

    def _slowness(self, plan: Plan) -> float:
        """Beside the plan's own costs, which are those of factorising."""
        each = [(self._direct_cost if k in plan.sampled else self._pass)(k) for k in plan.orders]
        return float(np.dot(each, np.array(plan.counts, float))) / plan.total_cost

    def _require_room(self, free: int, sizes: Sequence[int]) -> None:
        below = [math.comb(free, size - 1) if size else 0 for size in sizes]
        require_memory(
            16 * self.problem.D * max(below),
            "The entropies of the order below",
            f"Lower {keyword('max_order')}, or pass {option('sample')}.",
        )

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        sizes, free = range(min_order - fixed, max_order - fixed + 1), self.problem.N - fixed
        self._require_room(free, sizes)
        stages = (direct_stage(size, 0, math.comb(free, size), _RANKS_PER_LANE) for size in sizes)
        return Plan(self.problem.N, fixed, min_order, max_order, tuple(stages))

    def _engine_for(self, plan: Plan, shard: Shard) -> Any:
        """With the tables that the shard reads or fills. Those of earlier orders are dropped."""
        sizes = {stage.lowest for stage, _, _ in plan.parts(shard) if stage.kind == DIRECT}
        read = {stage.lowest - 1 for stage in plan.stages if stage.kind == DIRECT}
        wanted = (read & sizes) | {size - 1 for size in sizes if size}
        D, fixed, known = self.problem.D, plan.fixed, self._tables
        tables = {size: known[fixed, size] for size in wanted if (fixed, size) in known}
        self._tables = known = {}  # frees the others first
        for size in wanted - tables.keys():
            tables[size] = np.zeros((D, math.comb(plan.free, size)))
        self._tables = {(fixed, size): table for size, table in tables.items()}
        return self._engine.with_entropies(tables)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> np.ndarray:
        self._require_room(self.problem.N - fixed, [order - fixed])
        out = np.empty((count, self.problem.D, 4))
        stage = direct_stage(order - fixed, first, count, _RANKS_PER_LANE)
        self._fill(Plan(self.problem.N, fixed, order, order, (stage,)), [-first], out, False)
        return out

    def why_not_mixed(self, job: Job) -> str | None:
        return "discrete data is counted"

    def move_cost(self, order: int, metric: Metric) -> float:
        return self.problem.N * self._direct_cost(order + 1) * self.problem.D

    def neighbours(self, masks: np.ndarray, metric: Metric) -> np.ndarray:
        N, scores = self.problem.N, np.full(masks.size, np.nan)
        for first, count in spans(
            0, len(masks), max(1, self.batch_values // (N * (N + self.problem.D)))
        ):
            toggled = (masks[first : first + count, None] ^ np.eye(N, dtype=bool)).reshape(-1, N)
            rows = np.flatnonzero(toggled.any(1))
            scores[first * N + rows] = metric.scores(self.evaluate_masks(toggled[rows]))
        return scores.reshape(masks.shape)

    def _by_lapack(self, nplets: Nplets) -> bool:
        return False

    def prefixes(self, sequence: np.ndarray, shortest: int = 1) -> np.ndarray:
        orders = np.arange(shortest, len(sequence) + 1)
        return self.listed(
            Nplets(np.tile(sequence, (len(orders), 1)), orders), np.dtype(float), False
        )


def exact_backend(problem: Problem, threads: int | None = None) -> CpuBackend:
    """float64 on the processor, for the few n-plets that a result reports."""
    kind = CountingBackend if isinstance(problem, Labels) else CpuBackend
    return kind(problem, threads or default_threads())
