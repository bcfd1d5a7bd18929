"""Drives a job's shards to the end: here or on an executor, with or without a checkpoint."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from thoi_fast._progress import Progress
from thoi_fast.backends.choose import Runtime
from thoi_fast.backends.partial import Job, Partial
from thoi_fast.backends.plan import Shard
from thoi_fast.backends.protocol import Backend
from thoi_fast.exhaustive.checkpoint import Checkpoint, exit_on_sigterm
from thoi_fast.exhaustive.executors import remote_results
from thoi_fast.exhaustive.state import State
from thoi_fast.exhaustive.worker import Payload

_REMOTE_CALLS = 4  # a remote shard is worth this many local ones, to pay for its round trip


@dataclass
class Runner:
    backend: Backend
    runtime: Runtime | None = None  # what workers open
    executor: Any = None
    checkpoint: Checkpoint | None = None
    progress: bool | None = False
    states: list[State] = field(default_factory=list)

    def run(self, job: Job, index: int = 0) -> State:
        """Finish pass `index`, starting it if the checkpoint did not hold it."""
        if index == len(self.states):
            self.states.append(State(job, Partial.empty(job, self.backend.problem.D)))
        if not self.states[index].gaps():
            return self.states[index]
        if self.checkpoint is None:
            return self._finish(index)
        with exit_on_sigterm():
            try:
                return self._finish(index)
            finally:
                self.checkpoint.save(self.states)

    def _finish(self, index: int) -> State:
        state = self.states[index]
        plan = state.job.plan
        done = sum(map(plan.cost, state.done))
        bar = Progress(self.progress, plan.total_cost, "Histogram" if index else "Sweep", done)
        with bar, closing(self._results(state)) as results:
            for shard, partial in results:
                self.states[index] = self.states[index].with_shard(shard, partial)
                if self.progress is not False:
                    bar.advance(plan.cost(shard))
                if self.checkpoint is not None:
                    self.checkpoint.save_if_due(self.states)
        return self.states[index]

    def _results(self, state: State) -> Generator[tuple[Shard, Partial], None, None]:
        job, backend = state.job, self.backend
        budget = backend.shard_budget(job)
        if self.executor is None or self.runtime is None:
            return ((s, backend.reduce(job, s)) for s in job.plan.shards(budget, state.gaps()))
        shards = job.plan.shards(budget * _REMOTE_CALLS, state.gaps())
        return remote_results(self.executor, Payload(backend.problem, job, self.runtime), shards)
