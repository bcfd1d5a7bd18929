"""The backend of the Triton kernels, for any estimator that has one. It screens what they find."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import torch

from thoi_fast.engine.job import IN_FLOAT32, Job
from thoi_fast.engine.planning.plan import TREE, Plan, Shard, Stage
from thoi_fast.engine.planning.tails import TAIL, nplets_per_head
from thoi_fast.engine.reductions.screened import Screened
from thoi_fast.engine.torch.reducer import Reducer
from thoi_fast.engine.triton.plans import ListPlanning
from thoi_fast.engine.triton.screen import SCREEN_BYTES, Screen
from thoi_fast.estimators.contract import Problem
from thoi_fast.kernels import launch
from thoi_fast.support.progress import say
from thoi_fast.support.types import Arrays

STORED_BYTES = 48  # of a value that torch reduces: TC, S and temporaries
_FIRST_VALUES, _GROWTH = 2**15, 16  # launches start small, so that cutoffs fall before most is seen
_PAUSE = 8  # shards, for which a way that has overflowed is not tried


def announce_compiling(wanted: bool) -> None:
    launch.when_compiling = _say_compiling if wanted else None


@cache
def _say_compiling() -> None:
    say("Compiling the GPU kernels, which can take half a minute. Triton keeps them for next time.")


class TritonBackend(ListPlanning):
    batch_values = launch.SCRATCH_BYTES // STORED_BYTES
    working_bytes = 3 * launch.SCRATCH_BYTES + SCREEN_BYTES

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads)
        self._pauses = {True: 0, False: 0}  # by whether the way is mixed
        self._longest_pause = _PAUSE

    def _per_launch(self, each: int) -> int:
        """Return how many items fit in a launch, if each takes so many bytes in each dataset."""
        fitting = launch.SCRATCH_BYTES // (each * self.problem.D)
        return max(1, fitting - fitting % launch.THREADS if fitting > launch.THREADS else fitting)

    def batch_rows(self, order: int) -> int:
        return min(super().batch_rows(order), self._per_launch(STORED_BYTES))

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
        """Screen in mixed precision, else in the usual one, else sort, which needs no buffer."""
        criteria, others = job.criteria(job.empty() if known is None else known)
        ways = [True, False] if self.why_not_mixed(job) is None else [False]
        for mixed in ways if len(others) < len(job.reductions) else ():
            if self._pauses[mixed]:
                self._pauses[mixed] -= 1
                continue
            self.require_room(job)
            margin = 1e-6 if self.float32 else 1e-10
            screen = Screen(criteria, job.plan, self.self_check, self.device, margin)
            rest = self.reducer(replace(job, reductions=others))
            in_float32 = self.enqueue(screen, rest, shard, mixed)
            if (findings := screen.findings()) is None:
                self._pauses[mixed] = self._longest_pause * bool(
                    shard.start
                )  # the first has no cutoffs
                continue
            state = job.empty() | rest.result()
            rest.verify(state, self.self_check)
            for reduction, own in job.split(state, known):
                if isinstance(reduction, Screened) and reduction not in others:
                    reduction.settle(own, findings)
            if job.mixed:
                state[IN_FLOAT32] += in_float32
            return state
        return super().reduce(job, shard, known)

    def enqueue(self, screen: Screen, rest: Reducer, shard: Shard, mixed: bool) -> int:
        """Enqueue a shard, and return how many n-plets, times datasets, float32 takes."""
        plan, in_float32 = rest.job.plan, 0
        store = screen.spans_datasets or bool(rest.job.reductions)
        for stage, start, stop in plan.parts(shard):
            # Small heads are few, and leave their tails the worst conditioned.
            in_mixed = mixed and stage.kind == TREE and 4 * stage.head >= plan.free - TAIL
            for first, count in self._launches(plan, stage, start, stop, store):
                screening = screen.screening(
                    stage, first, count, torch.float32 if in_mixed else self.dtype
                )
                if stage.kind == TREE:
                    stored = self.screen_heads(plan, stage, count, screening, store, in_mixed)
                else:
                    stored = self._screen_ranks(plan, stage, count, screening)
                screen.finish_launch(stored, screening)
                if rest.job.reductions:
                    self.hand_over(rest, stage, first, count, stored[:2])
                if in_mixed:
                    in_float32 += count * self.problem.D * nplets_per_head(stage)
        return in_float32

    def screen_heads(
        self,
        plan: Plan,
        stage: Stage,
        count: int,
        screening: launch.Screening,
        store: bool,
        mixed: bool,
    ) -> launch.Stored:
        """Screen a launch of a tree stage, which only a backend with a walk plans."""
        raise NotImplementedError

    def _largest_launch(self, plan: Plan, stage: Stage, usual: int, stored: bool) -> int:
        return usual

    def _screen_ranks(
        self, plan: Plan, stage: Stage, count: int, screening: launch.Screening
    ) -> launch.Stored:
        tc, s = self.direct_pair(plan, stage, screening.first, count)
        stored = launch.Stored(tc.contiguous(), s.contiguous(), plan.fixed + stage.lowest, False)
        launch.summarise(stored, screening)
        return stored

    def _launches(
        self, plan: Plan, stage: Stage, start: int, stop: int, stored: bool
    ) -> Iterator[tuple[int, int]]:
        (first, end), most = self.extent(plan, stage, start, stop)
        most = self._largest_launch(plan, stage, most, stored)
        count = max(1, _FIRST_VALUES // (self.problem.D << TAIL * (stage.kind == TREE)))
        while first < end:
            count = min(count, most, end - first)
            yield first, count
            first, count = first + count, count * _GROWTH
