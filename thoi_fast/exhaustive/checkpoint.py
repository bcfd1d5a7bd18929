"""Checkpoints: a sweep's state in a file, with enough to refuse the wrong one."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from thoi_fast._atomic import PathLike, require_writable
from thoi_fast.backends.partial import Job, Partial
from thoi_fast.backends.plan import (
    COMPLEMENT,
    DIRECT,
    PAIRS,
    TREE,
    Plan,
    Shard,
    Stage,
    direct_stage,
    pair_stage,
    tree_stages,
)
from thoi_fast.exhaustive import archive
from thoi_fast.exhaustive.state import State
from thoi_fast.inputs.problem import Problem

SAVE_SECONDS = 2.0
_UNSTATED = {"bias": "independent"}  # what a checkpoint that does not state an option had


def _fingerprint(problem: Problem) -> np.ndarray:
    """A few projections of each matrix. Unlike a hash they survive the last-bit differences between
    machines, so a job can resume on another node."""
    N = problem.N
    probes = np.sin(np.arange(1, N + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0, 7.0]))
    projections = problem.matrices[:, :N, :N] @ probes / math.sqrt(N)
    return np.concatenate([projections, np.nan_to_num(problem.bias[:, 1:])], axis=2)


def _close(a: np.ndarray, b: np.ndarray, tolerance: float) -> bool:
    return a.shape == b.shape and np.allclose(a, b, tolerance, tolerance, equal_nan=True)


def _checked_plan(like: Plan, table: np.ndarray) -> Plan:
    """The stored stages, if they cover every order exactly once."""
    stages = [Stage(*row) for row in table.tolist()]
    rebuilt: list[Stage] = []
    size, highest = like.min_order - like.fixed, like.max_order - like.fixed
    while size <= highest:
        stage = stages[len(rebuilt)]
        if stage.kind in (DIRECT, COMPLEMENT) and 1 <= stage.width <= 2**16:
            rebuilt.append(
                direct_stage(size, 0, math.comb(like.free, size), stage.width, stage.kind)
            )
        elif stage.kind == PAIRS and 1 <= stage.width <= 2**16:
            rebuilt.append(pair_stage(like.free, size, stage.width))
        elif stage.kind == TREE and 4 <= stage.width <= 13 and size <= stage.highest <= highest:
            rebuilt += tree_stages(like.free, size, stage.highest, stage.width)
        else:
            break
        size = stage.highest + 1
    if rebuilt != stages or size != highest + 1:
        raise ValueError("its plan does not cover the orders")
    return replace(like, stages=tuple(stages))


class Checkpoint:
    """Holds one state per pass; a histogram that finds its own range needs a second."""

    def __init__(
        self, path: PathLike, problem: Problem, options: dict[str, Any], probe: np.ndarray
    ) -> None:
        require_writable(path)
        self._path, self._options, self._datasets = path, options, problem.D
        self._fingerprint, self._probe = _fingerprint(problem), probe
        self._due = time.monotonic() + SAVE_SECONDS

    def load(self, job: Job) -> list[State]:
        if not os.path.exists(self._path):
            return []
        with archive.opened(self._path, "checkpoint") as (header, arrays):
            self._require_same(_UNSTATED | header["options"], arrays)
            if header["passes"] not in (1, 2):
                raise ValueError("it has no state")
            return [self._state(job, arrays, index) for index in range(header["passes"])]

    def _require_same(self, options: dict[str, Any], arrays: archive.Arrays) -> None:
        def refuse(what: str) -> NoReturn:
            raise archive.ArchiveError(
                f"{self._path} is a checkpoint of {what}. It is untouched. Repeat the original "
                "call, or give another checkpoint path."
            )

        for name, value in self._options.items():
            if options[name] != value:
                refuse(f"other options: {name} was {options[name]!r:.80} and is now {value!r:.80}")
        if not _close(arrays["fingerprint"], self._fingerprint, 1e-11):
            refuse("other data")
        if not _close(arrays["probe"], self._probe, 1e-6):
            refuse("other options: its metric gave other scores")

    def _state(self, job: Job, arrays: archive.Arrays, index: int) -> State:
        own = {name[2:]: array for name, array in arrays.items() if name.startswith(f"{index}.")}
        edges = archive.expect(own, "edges", (len(own["edges"]),), np.float64)
        if not (edges[1:] > edges[:-1]).all() or (
            index == 0 and not np.array_equal(edges, job.edges)
        ):
            raise ValueError("its histogram has wrong edges")
        job = replace(job, plan=_checked_plan(job.plan, own["stages"]), edges=edges)
        job = replace(job, top=own["keys"].shape[-1])
        empty = Partial.empty(job, self._datasets).arrays()
        partial = Partial(*(archive.expect(own, n, a.shape, a.dtype) for n, a in empty.items()))
        bounds = archive.expect(own, "done", (len(own["done"]), 2), np.int64)
        if (np.diff([0, *bounds.ravel().tolist(), job.plan.units]) < 0).any():
            raise ValueError("its finished shards overlap")
        listed = (partial.ranks >= 0) & (partial.ranks < np.array(job.plan.counts)[:, None, None])
        valid = np.where(
            listed, np.isfinite(partial.keys), (partial.ranks == -1) & (partial.keys == np.inf)
        )
        if not valid.all() or partial.counts.min() < 0:
            raise ValueError("a rank or a count is out of range")
        return State(job, partial, tuple(Shard(*pair) for pair in bounds.tolist()))

    def save(self, states: list[State]) -> None:
        arrays, started = {"fingerprint": self._fingerprint, "probe": self._probe}, time.monotonic()
        for index, state in enumerate(states):
            own = state.partial.arrays() | {
                "stages": state.job.plan.table,
                "edges": state.job.edges,
                "done": np.array(state.done, np.int64).reshape(-1, 2),
            }
            arrays |= {f"{index}.{name}": array for name, array in own.items()}
        header = {"options": self._options, "passes": len(states)}
        archive.write(self._path, "checkpoint", header, arrays)
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, 10 * (now - started))

    def save_if_due(self, states: list[State]) -> None:
        if time.monotonic() >= self._due:
            self.save(states)


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into SystemExit, so that clean-up runs. A program's own handler stays."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, _: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a repeat may not cut the clean-up short
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
