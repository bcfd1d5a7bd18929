"""What the Triton kernels add for correlation matrices: unranking, the walk and mixed precision."""

import math
from functools import cached_property

import numpy as np
import torch

from thoi_fast.engine.planning import planner
from thoi_fast.engine.planning.plan import TREE, Plan, Stage
from thoi_fast.engine.planning.tails import LARGEST_HEAD, TAIL
from thoi_fast.engine.triton.backend import STORED_BYTES, TritonBackend
from thoi_fast.engine.triton.plans import ListPlanning, WalkPlanning
from thoi_fast.kernels import launch
from thoi_fast.kernels.estimators.matrices import system_of


class TritonWalks(WalkPlanning, TritonBackend):
    @cached_property
    def arrays(self) -> dict[str, torch.Tensor]:
        limits = self.array(np.array([self.threshold, 1 / self.threshold]))
        return super().arrays | {"limits": limits}

    @cached_property
    def _system(self) -> launch.System:
        return system_of(self.arrays)

    @cached_property
    def _wholes(self) -> torch.Tensor:
        wholes = self.problem.inverses()["scales"]
        wholes[:, -1] = np.nanmax(np.abs(self.problem.bias), (1, 2))
        return self.array(wholes)

    def batch_rows(self, order: int) -> int:
        scratch = launch.scratch_bytes(order, 0, self.dtype.itemsize) * (order <= LARGEST_HEAD)
        return min(super().batch_rows(order), self._per_launch(scratch + STORED_BYTES))

    def heads_at_once(self, order: int, stored: bool = True) -> int:
        scratch = launch.scratch_bytes(order, TAIL, self.dtype.itemsize)
        return self._per_launch(max(scratch, stored * STORED_BYTES << TAIL))

    def _ranks(self, pool: int, size: int, fixed: int, first: int, count: int) -> launch.Source:
        """Table rows are padded to one of a few lengths, since each length is another kernel."""
        steps = next(steps for steps in (5, 8, 12, 16) if pool - size + 2 <= 1 << steps)
        table = self.binomials(pool, size, 1 << steps)
        last = math.comb(pool, size) - 1 - first
        return launch.Source(table, fixed + size, count, steps, fixed, last)

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> launch.Pair:
        if indices.shape[1] > LARGEST_HEAD:
            return super().listed_pair(indices, padded)
        return ListPlanning.listed_pair(self, indices, padded)

    def ranked_pair(self, order: int, first: int, count: int, fixed: int) -> launch.Pair:
        if order > LARGEST_HEAD:
            return super().ranked_pair(order, first, count, fixed)
        source = self._ranks(self.problem.N - fixed, order - fixed, fixed, first, count)
        return launch.direct(self._system, source)

    def _guarded(self, plan: Plan) -> bool:
        safe = (
            self.problem.regular
            and planner.walk_limit(self.problem, plan.max_order) >= plan.max_order
        )
        return self.float32 or not safe

    def walked_pair(self, plan: Plan, stage: Stage, first: int, count: int) -> launch.Pair:
        heads = self._ranks(plan.free - TAIL, stage.head, plan.fixed, first, count)
        return launch.walk_tails(self._system, heads, self._guarded(plan), store=True)[:2]

    def screen_heads(
        self,
        plan: Plan,
        stage: Stage,
        count: int,
        screening: launch.Screening,
        store: bool,
        mixed: bool,
    ) -> launch.Stored:
        heads = self._ranks(plan.free - TAIL, stage.head, plan.fixed, screening.first, count)
        if mixed:
            return launch.walk_tails(self._system, heads, False, store, screening, self._wholes)
        return launch.walk_tails(self._system, heads, self._guarded(plan), store, screening)

    def _largest_launch(self, plan: Plan, stage: Stage, usual: int, stored: bool) -> int:
        if stage.kind != TREE:
            return usual
        return self.heads_at_once(plan.fixed + stage.head, stored or self._guarded(plan))
