"""Runs shards through an executor: a dask Client, or anything with `submit`."""

import os
import queue
import time
import uuid
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.run import Run, State
from thoi_fast.exhaustive.pacing import Pacing
from thoi_fast.exhaustive.worker import Payload, run_shard
from thoi_fast.support.progress import say
from thoi_fast.support.types import Arrays

_POLL_SECONDS, _RECOUNT_SECONDS = 0.5, 2.0


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "nthreads")


def worker_count(executor: Any) -> int:
    """Asked again as the sweep runs, since a cluster may grow."""
    if _is_dask(executor):
        return sum(executor.nthreads().values())
    for name in ("num_workers", "_max_workers"):  # mpi4py; concurrent.futures
        if isinstance(count := getattr(executor, name, None), int):
            return max(1, count)
    return os.cpu_count() or 1


class _Flight:
    """The shards in flight. The payload travels only to workers that ask for it."""

    def __init__(self, executor: Any, payload: Payload) -> None:
        self._executor, self._token = executor, uuid.uuid4().hex
        self._payload: Any = payload
        self._options = {"pure": False} if _is_dask(executor) else {}
        if _is_dask(executor):
            # As a task's result, not scattered data, it is restored when its worker dies.
            self._payload = executor.submit(_identity, payload, pure=False)
        self._finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._submitted = 0
        self.pending: dict[int, tuple[Shard, Any]] = {}

    def submit(self, shard: Shard, with_payload: bool) -> None:
        payload = self._payload if with_payload or self._options else None
        future = self._executor.submit(
            run_shard, self._token, tuple(shard), payload, **self._options
        )
        number = self._submitted = self._submitted + 1
        self.pending[number] = shard, future
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(lambda _: self._finished.put(number))
        else:
            self._finished.put(number)  # its `result` will wait

    def take(self) -> tuple[Shard, Arrays] | None:
        """Return the next finished shard, or None after a short wait."""
        try:
            shard, future = self.pending.pop(self._finished.get(timeout=_POLL_SECONDS))
        except queue.Empty:
            return None
        if (arrays := future.result()) is None:
            self.submit(shard, with_payload=True)
            return None
        return shard, arrays


def _identity(payload: Payload) -> Payload:
    return payload


def remote_results(
    executor: Any, payload: Payload, gaps: list[Shard], call: float, fewest_units: int
) -> Generator[tuple[Shard, Arrays], None, None]:
    """Yield the results of shards that cover the gaps. `call` is the cost of a local shard."""
    plan, flight = payload.job.plan, _Flight(executor, payload)
    deserted = False

    def count_workers() -> int:
        nonlocal deserted
        count, said = worker_count(executor), deserted
        if (deserted := count == 0) and not said and payload.runtime.progress is not False:
            say("Waiting for dask workers: the cluster has none at present.")
        return max(1, count)

    pacing = Pacing(count_workers(), sum(map(plan.cost, gaps)) / call, _is_dask(executor))
    waiting = plan.shards(lambda: call * pacing.shard_size(), gaps, fewest_units)
    sizes: dict[Shard, float] = {}
    flying, unserved, counted_at = 0.0, pacing.workers, time.monotonic()
    try:
        while True:
            while pacing.wants_more(len(sizes), flying) and (shard := next(waiting, None)):
                flight.submit(shard, with_payload=unserved > 0)
                sizes[shard] = plan.cost(shard) / call
                flying, pacing.left = flying + sizes[shard], pacing.left - sizes[shard]
                unserved -= 1
            if not sizes:
                return
            if (finished := flight.take()) is not None:
                flying -= sizes.pop(finished[0])
                yield finished
            if time.monotonic() > counted_at + _RECOUNT_SECONDS:
                pacing.workers, counted_at = count_workers(), time.monotonic()
    finally:
        for _, future in flight.pending.values():
            if hasattr(future, "cancel"):
                future.cancel()


class RemoteRun(Run):
    """A run on an executor. Shards come as the workers finish them, and are then merged."""

    def __init__(self, executor: Any, payload: Payload, state: State, backend: Backend) -> None:
        """`backend` has planned the job."""
        self._executor, self._payload, self._state, self._backend = (
            executor,
            payload,
            state,
            backend,
        )
        self._results: dict[Shard, Arrays] = {}

    def shards(self, gaps: Iterable[Shard]) -> Generator[Shard, None, None]:
        sizes = self._backend.shard_budget(self._state.job), self._backend.fewest_units
        with closing(remote_results(self._executor, self._payload, list(gaps), *sizes)) as results:
            for shard, arrays in results:
                self._results[shard] = arrays
                yield shard

    def add(self, shard: Shard) -> None:
        self._state = self._state.with_shards([shard], self._results.pop(shard))

    def snapshot(self) -> State:
        return self._state
