"""The backend of the Triton kernels."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import torch

from thoi_fast.backends import screen
from thoi_fast.backends.batch import Reducer
from thoi_fast.backends.job import IN_FLOAT32, Arrays, Job
from thoi_fast.backends.pytorch import Planner
from thoi_fast.inputs.problem import Problem
from thoi_fast.kernels import launch
from thoi_fast.planning import planner
from thoi_fast.planning.plan import TREE, Plan, Shard, Stage
from thoi_fast.planning.tails import LARGEST_HEAD, TAIL, nplets_per_head
from thoi_fast.support.progress import say

_STORED_BYTES = 48  # of a value that torch reduces: TC, S and temporaries
_FIRST_VALUES, _GROWTH = 2**15, 16  # launches start small, so that bars fall before most is seen
_PAUSE = 8  # shards, for which a way that has overflowed is not tried


@cache
def _say_compiling() -> None:
    say("Compiling the GPU kernels, which can take half a minute. Triton keeps them for next time.")


class TritonBackend(Planner):
    batch_values = launch.SCRATCH_BYTES // _STORED_BYTES
    working_bytes = 3 * launch.SCRATCH_BYTES + screen.BYTES

    def __init__(
        self, problem: Problem, device: torch.device, threads: int, progress: bool | None
    ) -> None:
        super().__init__(problem, device, threads)
        compiles = device.type != "cpu" and progress is not False
        launch.when_compiling = _say_compiling if compiles else None
        self._pauses = {True: 0, False: 0}  # by whether the way is mixed
        self._longest_pause = _PAUSE

    @cached_property
    def _system(self) -> launch.System:
        limits = self.array(np.array([self.threshold, 1 / self.threshold]))
        return launch.System(self.matrices, self.bias, limits)

    @cached_property
    def _wholes(self) -> torch.Tensor:
        wholes = self.problem.inverses()[1]
        wholes[:, -1] = np.nanmax(np.abs(self.problem.bias), (1, 2))
        return self.array(wholes)

    def _per_launch(self, each: int) -> int:
        """Items of so many bytes in each dataset."""
        fitting = launch.SCRATCH_BYTES // (each * self.problem.D)
        return max(1, fitting - fitting % launch.THREADS if fitting > launch.THREADS else fitting)

    def batch_rows(self, order: int) -> int:
        scratch = launch.scratch_bytes(order, 0, self.dtype.itemsize) * (order <= LARGEST_HEAD)
        return min(super().batch_rows(order), self._per_launch(scratch + _STORED_BYTES))

    def heads_at_once(self, order: int, stored: bool = True) -> int:
        scratch = launch.scratch_bytes(order, TAIL, self.dtype.itemsize)
        return self._per_launch(max(scratch, stored * _STORED_BYTES << TAIL))

    def _ranks(self, pool: int, size: int, fixed: int, first: int, count: int) -> launch.Source:
        """Table rows are padded to one of a few lengths, since each length is another kernel."""
        steps = next(steps for steps in (5, 8, 12, 16) if pool - size + 2 <= 1 << steps)
        table = self.binomials(pool, size, 1 << steps)
        last = math.comb(pool, size) - 1 - first
        return launch.Source(table, fixed + size, count, steps, fixed, last)

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> launch.Pair:
        count, order = indices.shape
        if order > LARGEST_HEAD:
            return super().listed_pair(indices, padded)
        return launch.direct(self._system, launch.Source(indices.contiguous(), order, count))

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
        return self.single or not safe

    def walked_pair(self, plan: Plan, stage: Stage, first: int, count: int) -> launch.Pair:
        heads = self._ranks(plan.free - TAIL, stage.head, plan.fixed, first, count)
        return launch.walk_tails(self._system, heads, self._guarded(plan), store=True)[:2]

    def timed_cost(self, job: Job) -> float:
        """A trial starts without cut-offs, so its overflows say nothing about the sweep."""
        self._longest_pause = 0
        try:
            return super().timed_cost(job)
        finally:
            self._longest_pause = _PAUSE

    def reducer(self, job: Job) -> Reducer:
        return Reducer(job, self.device, triton=True)

    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        """In mixed precision, else in the usual one, else by sorting, which has no buffer."""
        watch, others = job.watched(job.empty() if known is None else known)
        ways = [True, False] if self.why_not_mixed(job) is None else [False]
        for mixed in ways if len(others) < len(job.reductions) else ():
            if self._pauses[mixed]:
                self._pauses[mixed] -= 1
                continue
            self.require_room(job)
            margin = 1e-6 if self.single else 1e-10
            sifting = screen.Screen(watch, job.plan, self.self_check, self.device, margin)
            rest = self.reducer(replace(job, reductions=others))
            in_float32 = self.sift(sifting, rest, shard, mixed)
            if (findings := sifting.findings()) is None:
                self._pauses[mixed] = self._longest_pause * bool(
                    shard.start
                )  # the first has no bars
                continue
            state = job.empty() | rest.result()
            rest.verify(state, self.self_check)
            for reduction, own in job.split(state, known):
                if reduction not in others:
                    reduction.settle(own, findings)
            if job.mixed:
                state[IN_FLOAT32] += in_float32
            return state
        return super().reduce(job, shard, known)

    def sift(self, sifting: screen.Screen, rest: Reducer, shard: Shard, mixed: bool) -> int:
        """Enqueues a shard. Returns how many n-plets, times datasets, float32 takes."""
        plan, in_float32 = rest.job.plan, 0
        store = sifting.spans_datasets or bool(rest.job.reductions)
        for stage, start, stop in plan.parts(shard):
            # Small heads are few, and leave their tails the worst conditioned.
            rough = mixed and stage.kind == TREE and 4 * stage.head >= plan.free - TAIL
            for first, count in self._launches(plan, stage, start, stop, store):
                sieve = sifting.sieve(stage, first, count, torch.float32 if rough else self.dtype)
                if stage.kind == TREE:
                    stored = self._sift_heads(plan, stage, count, sieve, store, rough)
                else:
                    stored = self._sift_ranks(plan, stage, count, sieve)
                sifting.finish_launch(stored, sieve)
                if rest.job.reductions:
                    self.hand_over(rest, stage, first, count, stored[:2])
                if rough:
                    in_float32 += count * self.problem.D * nplets_per_head(stage)
        return in_float32

    def _sift_heads(
        self, plan: Plan, stage: Stage, count: int, sieve: launch.Sieve, store: bool, rough: bool
    ) -> launch.Stored:
        heads = self._ranks(plan.free - TAIL, stage.head, plan.fixed, sieve.first, count)
        if rough:
            return launch.walk_tails(self._system, heads, False, store, sieve, self._wholes)
        return launch.walk_tails(self._system, heads, self._guarded(plan), store, sieve)

    def _sift_ranks(
        self, plan: Plan, stage: Stage, count: int, sieve: launch.Sieve
    ) -> launch.Stored:
        tc, s = self.direct_pair(plan, stage, sieve.first, count)
        stored = launch.Stored(tc.contiguous(), s.contiguous(), plan.fixed + stage.lowest, False)
        launch.summarise(stored, sieve)
        return stored

    def _launches(
        self, plan: Plan, stage: Stage, start: int, stop: int, stored: bool
    ) -> Iterator[tuple[int, int]]:
        (first, end), most = self.extent(plan, stage, start, stop)
        if stage.kind == TREE:
            most = self.heads_at_once(plan.fixed + stage.head, stored or self._guarded(plan))
        count = max(1, _FIRST_VALUES // (self.problem.D << TAIL * (stage.kind == TREE)))
        while first < end:
            count = min(count, most, end - first)
            yield first, count
            first, count = first + count, count * _GROWTH
