"""Drives a job's shards to the end: here or on an executor, with or without a checkpoint."""

from contextlib import closing
from dataclasses import dataclass, field, replace

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.reductions.contract import TwoPass, prerequisite_of
from thoi_fast.engine.run import Run, State
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.executors import RemoteRun
from thoi_fast.exhaustive.worker import Payload
from thoi_fast.support.progress import Progress
from thoi_fast.support.signals import exit_on_signals
from thoi_fast.support.types import Arrays, Executor


@dataclass
class Runner:
    backend: Backend
    progress: bool | None = False
    runtime: Runtime | None = None  # what workers open
    executor: Executor | None = None
    checkpoint: Checkpoint | None = None
    _states: list[State] = field(default_factory=list)

    def run(self, job: Job) -> tuple[Job, Arrays]:
        """Return the job as it was done, and its state. Prerequisites get a pass of their own.

        A checkpoint and workers follow the backend's own plan, so only other jobs may move.
        """
        if self.checkpoint is None and self.executor is None:
            self.backend, job = self.backend.soonest(job)
        needed = tuple(filter(None, map(prerequisite_of, job.reductions)))
        if self.checkpoint is not None:
            self._states = self.checkpoint.load(replace(job, reductions=job.reductions + needed))
        first = self._pass(replace(job, reductions=needed or job.reductions), 0)
        if not needed:
            return first.job, first.arrays
        wanted = {reduction.name for reduction in job.reductions}
        done = tuple(r for r in first.job.reductions if r.name in wanted)
        wanted -= {reduction.name for reduction in done}
        waiting = tuple(
            r.after(first.arrays) if isinstance(r, TwoPass) else r
            for r in job.reductions
            if r.name in wanted
        )
        second = self._pass(replace(first.job, reductions=waiting), 1)
        reductions = done + second.job.reductions
        return replace(second.job, reductions=reductions), first.arrays | second.arrays

    def _pass(self, job: Job, index: int) -> State:
        """Finish a pass, starting it if the checkpoint did not hold it."""
        if index == len(self._states):
            self._states.append(State.of(job))
        if not (state := self._states[index]).gaps():
            return state
        run = self._start(state)
        if self.checkpoint is None:
            self._finish(run, index)
            return run.snapshot()
        with exit_on_signals():
            try:
                self._finish(run, index)
            finally:
                self._save(self.checkpoint, run, index)
        return self._states[index]

    def _start(self, state: State) -> Run:
        if self.executor is None or self.runtime is None:
            return self.backend.start(state)
        payload = Payload(self.backend.problem, state.job, self.runtime)
        return RemoteRun(self.executor, payload, state, self.backend)

    def _finish(self, run: Run, index: int) -> None:
        state = self._states[index]
        plan = state.job.plan
        done = sum(map(plan.cost, state.done))
        meter = Progress(self.progress, plan.total_cost, "Second pass" if index else "Sweep", done)
        with meter, closing(run.shards(state.gaps())) as shards:
            for shard in shards:
                run.add(shard)
                if self.progress is not False:
                    meter.advance(plan.cost(shard))
                if self.checkpoint is not None and self.checkpoint.is_due:
                    self._save(self.checkpoint, run, index)

    def _save(self, checkpoint: Checkpoint, run: Run, index: int) -> None:
        self._states[index] = run.snapshot()
        checkpoint.save(self._states)
