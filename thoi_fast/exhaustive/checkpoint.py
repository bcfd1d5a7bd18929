"""Checkpoints: a sweep's state in a file, with enough to refuse the wrong one."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from thoi_fast.engine.job import Job
from thoi_fast.engine.planning.plan import (
    COMPLEMENT,
    DIRECT,
    EXTENSION,
    PAIRS,
    SAMPLED,
    TREE,
    Plan,
    Shard,
    Stage,
    direct_stage,
    extension_stage,
    pair_stage,
    tree_stages,
)
from thoi_fast.engine.reductions.contract import Resumable
from thoi_fast.engine.run import State
from thoi_fast.estimators.contract import Estimator, Problem
from thoi_fast.exhaustive import archive, migrations
from thoi_fast.support.atomic import (
    PathLike,
    reachable,
    remove_unfinished,
    require_writable,
    resolved,
)
from thoi_fast.support.limits import expect
from thoi_fast.support.random import seed_number, settled
from thoi_fast.support.types import Arrays, Seed
from thoi_fast.support.warnings import warn

SAVE_SECONDS = 2.0


def _close(a: np.ndarray, b: np.ndarray, tolerance: float) -> bool:
    return a.shape == b.shape and np.allclose(a, b, tolerance, tolerance, equal_nan=True)


def _checked_plan(like: Plan, table: np.ndarray) -> Plan:
    """Return the plan of the stored stages, if they cover every order exactly once."""
    stages = [Stage(*row) for row in table.tolist()]
    rebuilt: list[Stage] = []
    size, highest = like.min_order - like.fixed, like.max_order - like.fixed
    while size <= highest:
        stage = stages[len(rebuilt)]
        if (drawn := like.sampled.get(like.fixed + size)) is not None:
            # Without a seed, the draws go on with the key that they began with.
            rebuilt.append(direct_stage(size, abs(stage.first), drawn.size, drawn.width, SAMPLED))
        elif stage.kind in (DIRECT, COMPLEMENT) and 1 <= stage.width <= 2**16:
            rebuilt.append(
                direct_stage(size, 0, math.comb(like.free, size), stage.width, stage.kind)
            )
        elif stage.kind == PAIRS and 1 <= stage.width <= 2**16:
            rebuilt.append(pair_stage(like.free, size, stage.width))
        elif stage.kind == EXTENSION and size >= 2:
            rebuilt.append(extension_stage(like.free, size))
        elif stage.kind == TREE and 4 <= stage.width <= 13 and size <= stage.highest <= highest:
            rebuilt += tree_stages(like.free, size, stage.highest, stage.width)
        else:
            break
        size = stage.highest + 1
    plan = replace(like, stages=tuple(stages))
    if rebuilt != stages or size != highest + 1 or plan.counts != like.counts:
        raise ValueError("its plan does not cover the orders")
    return plan


def _without_prefix(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _state(job: Job, names: list[str], stored: Arrays) -> State:
    """Restore one pass, which did the reductions of these names."""
    known = {reduction.name: reduction for reduction in job.reductions}
    plan = _checked_plan(job.plan, stored["stages"])
    job = replace(job, plan=plan, reductions=tuple(known[name] for name in names))
    arrays = {name: expect(stored, name, f.shape, f.dtype) for name, f in job.fields.items()}
    job = replace(
        job,
        reductions=tuple(
            r.resumed(stored, plan) if isinstance(r, Resumable) else r for r in job.reductions
        ),
    )
    bounds = expect(stored, "done", (len(stored["done"]), 2), np.int64)
    if (np.diff([0, *bounds.ravel().tolist(), plan.units]) < 0).any():
        raise ValueError("its finished shards overlap")
    return State(job, arrays, tuple(Shard(*pair) for pair in bounds.tolist()))


def as_begun(
    path: PathLike | None, estimator: Estimator, problem: Problem
) -> tuple[Problem, dict[str, Any]]:
    """Return the problem and the estimator's identity, as a checkpoint at this path needs them."""
    if path is None or not reachable(path).is_file():
        return problem, estimator.identity
    with archive.opened(path, "checkpoint") as (header, arrays):
        return estimator.as_begun(problem, dict(header["options"]), arrays["fingerprint"])


def identity_of(path: PathLike | None) -> dict[str, Any] | None:
    """Return the options with which a checkpoint was begun, or the first of a folder of them."""
    if path is not None and reachable(path).is_dir():
        path = reachable(path) / "0.npz"
    if path is None or not reachable(path).is_file():
        return None
    with archive.opened(path, "checkpoint") as (header, _):
        return dict(header["options"]) if header.get("passes") else None


def seed_of(path: PathLike | None, seed: Seed) -> int | None:
    """Return the number behind a job's draws. Without one, it is that with which the checkpoint was
    begun, or None if an earlier release did not keep that."""
    if seed_number(seed) is not None or path is None or not reachable(path).is_file():
        return settled(seed)
    with archive.opened(path, "checkpoint") as (header, _):
        return None if header.get("seed") is None else settled(header["seed"])


class Checkpoint:
    """Holds one state per pass."""

    def __init__(
        self,
        path: PathLike,
        problem: Problem,
        options: dict[str, Any],
        probe: np.ndarray,
        seed: int | None,
    ) -> None:
        require_writable(path)
        self._path, self._options, self._seed = path, options, seed
        self._fingerprint, self._probe = problem.fingerprint(), probe
        self._due = time.monotonic() + SAVE_SECONDS

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system lifts the lock when its process ends, however that happens.

        Its file is removed once the checkpoint is finished or has been refused. A job that slips
        in at that moment has nothing to write, so it does no harm.
        """
        from filelock import FileLock, Timeout

        lock = reachable(f"{resolved(self._path)}.lock")

        def remove() -> None:
            with suppress(OSError):  # Windows keeps a file that another job has opened
                lock.unlink()

        with ExitStack() as afterwards, ExitStack() as stack:
            try:
                stack.enter_context(FileLock(lock, timeout=0))
            except Timeout:
                raise RuntimeError(
                    f"Another job is using the checkpoint {self._path}. Wait for it or stop it, or "
                    f"give another checkpoint path. If that job was killed, delete {lock}: a file "
                    "system without locks cannot tell."
                ) from None
            except NotImplementedError:
                warn(f"The file system of {self._path} has no locks. Run one job at a time on it.")
            remove_unfinished(self._path)
            try:
                yield
            except archive.ArchiveError:
                afterwards.callback(remove)
                raise
            afterwards.callback(remove)

    @contextmanager
    def _opened(self) -> Iterator[tuple[dict[str, Any], Arrays]]:
        with archive.opened(self._path, "checkpoint") as (header, arrays):
            header = migrations.checkpoint(header, arrays)
            options = header["options"]
            if (seed := self._options.get("seed")) is not None and seed == header.get("seed"):
                options = options | {"seed": seed}  # it was drawn then, and is stated now
            self._require_same(options, arrays)
            yield header, arrays

    def load_rows(self, like: np.ndarray) -> np.ndarray:
        """Return the first rows of such an array, for a job that fills one in place of passes."""
        if not reachable(self._path).exists():
            return like[:0]
        with self._opened() as (_, arrays):
            shape = min(len(arrays["rows"]), len(like)), *like.shape[1:]
            return expect(arrays, "rows", shape, like.dtype)

    def save_rows(self, rows: np.ndarray) -> None:
        self._write([], {"rows": rows}, time.monotonic())

    def load(self, job: Job) -> list[State]:
        if not reachable(self._path).exists():
            return []
        with self._opened() as (header, arrays):
            if len(header["passes"]) not in (1, 2):
                raise ValueError("it has no state")
            return [
                _state(job, names, _without_prefix(arrays, f"{index}."))
                for index, names in enumerate(header["passes"])
            ]

    def _require_same(self, options: dict[str, Any], arrays: Arrays) -> None:
        def refuse(what: str) -> NoReturn:
            raise archive.ArchiveError(
                f"{self._path} is a checkpoint of {what}. It is untouched. Repeat the original "
                "call, or give another checkpoint path."
            )

        for name in self._options | options:
            if (was := options.get(name)) != (now := self._options.get(name)):
                refuse(f"other options: {name} was {was!r:.80} and is now {now!r:.80}")
        if not _close(arrays["fingerprint"], self._fingerprint, 1e-11):
            refuse("other data")
        if not _close(arrays["probe"], self._probe, 1e-6):
            refuse("other options: its metric gave other scores")

    def save(self, states: list[State]) -> None:
        arrays, started = dict[str, np.ndarray](), time.monotonic()
        for index, state in enumerate(states):
            named = (
                {
                    k: v
                    for r in state.job.reductions
                    if isinstance(r, Resumable)
                    for k, v in r.stored().items()
                }
                | state.arrays
                | {
                    "stages": state.job.plan.table,
                    "done": np.array(state.done, np.int64).reshape(-1, 2),
                }
            )
            arrays |= {f"{index}.{name}": array for name, array in named.items()}
        passes = [[reduction.name for reduction in state.job.reductions] for state in states]
        self._write(passes, arrays, started)

    def _write(self, passes: list[list[str]], arrays: Arrays, started: float) -> None:
        arrays = {"fingerprint": self._fingerprint, "probe": self._probe} | arrays
        header = {"options": self._options, "passes": passes, "seed": self._seed}
        archive.write(self._path, "checkpoint", header, arrays)
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, 10 * (now - started))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due
