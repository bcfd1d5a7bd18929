"""What runs on an executor's workers."""

import threading
from collections import OrderedDict
from dataclasses import dataclass

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.run import State
from thoi_fast.engine.runtime import Runtime
from thoi_fast.estimators.contract import Problem
from thoi_fast.support.types import Arrays

_KEPT = 2
_opened: OrderedDict[str, tuple[Backend, Job]] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Payload:
    """All that the shards of one job share."""

    problem: Problem
    job: Job
    runtime: Runtime


def run_shard(token: str, shard: tuple[int, int], payload: Payload | None) -> Arrays | None:
    """The shard's result, or None if this worker has not seen the job and needs its payload."""
    with _lock:
        if token not in _opened:
            if payload is None:
                return None
            _opened[token] = payload.runtime.open(payload.problem), payload.job
            if len(_opened) > _KEPT:
                _opened.popitem(last=False)
        _opened.move_to_end(token)
        backend, job = _opened[token]
    run = backend.start(State.of(job))
    for part in run.shards([Shard(*shard)]):
        run.add(part)
    return run.snapshot().arrays
