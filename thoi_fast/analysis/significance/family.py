"""What a test looks at, and rows of that with their scores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.runtime import Runtime
from thoi_fast.estimators.contract import Problem
from thoi_fast.inputs.datasets import Datasets, problem_of, with_dtype
from thoi_fast.inputs.metadata import split_by
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import MAX_TOP, choice, integer
from thoi_fast.support.machine import default_threads
from thoi_fast.support.types import Arrays, Executor

MAX_RESAMPLES = 1_000_000
_DIRECTIONS = {"two-sided": (False, True), "less": (False,), "greater": (True,)}

Directions = tuple[bool, ...]  # those that are tested: False for low scores, and True for high ones


def extremity(scores: np.ndarray, directions: Directions) -> np.ndarray:
    """Sign the scores so that larger is more extreme."""
    return np.max([scores if is_high else -scores for is_high in directions], axis=0)


def extremity_of_ranges(ranges: np.ndarray, directions: Directions) -> np.ndarray:
    """Return that of the more extreme end. The last axis has the lowest and the highest score."""
    return np.max([ranges[..., 1] if is_high else -ranges[..., 0] for is_high in directions], 0)


class Rows(NamedTuple):
    """Members of a family with their scores. Each array has an entry for each."""

    parts: np.ndarray  # the number of its value of `over`
    orders: np.ndarray
    members: (
        np.ndarray
    )  # its variables, padded with -1. If it is no n-plet, its number in its level
    scores: np.ndarray

    @classmethod
    def joined(cls, pieces: Iterable["Rows"]) -> "Rows":
        parts, orders, members, scores = zip(*pieces, strict=True)
        wide = np.full((sum(map(len, members)), max(m.shape[1] for m in members)), -1, np.int32)
        for end, piece in zip(np.cumsum(list(map(len, members))), members, strict=True):
            wide[end - len(piece) : end, : piece.shape[1]] = piece
        return cls(np.concatenate(parts), np.concatenate(orders), wide, np.concatenate(scores))

    @classmethod
    def of_lists(cls, job: Job, state: Arrays, directions: Directions, part: int = 0) -> "Rows":
        """Return the distinct n-plets of a sweep's top lists. Each list is of one part."""
        pieces, wanted = [], list(map(int, directions))
        for index, order in enumerate(job.plan.orders):
            ranks = state["ranks"][:, index, wanted]
            scores = state["keys"][:, index, wanted] * np.where(directions, -1, 1)[:, None]
            lists, ranks, scores = np.nonzero(ranks >= 0)[0], ranks[ranks >= 0], scores[ranks >= 0]
            by_rank = np.lexsort((ranks, lists))
            is_repeat = (np.diff(ranks[by_rank]) == 0) & (np.diff(lists[by_rank]) == 0)
            kept = np.delete(np.arange(len(ranks)), by_rank[1:][is_repeat])
            members = job.plan.nplets(order, ranks[kept])
            pieces.append(cls(part + lists[kept], np.full(len(kept), order), members, scores[kept]))
        return cls.joined(pieces)

    @classmethod
    def of_nplets(cls, nplets: Sequence[Any], scores: Any, part: int = 0) -> "Rows":
        orders = np.array(list(map(len, nplets)), np.int64)
        members = np.full((len(orders), orders.max(initial=1)), -1, np.int32)
        members[np.arange(members.shape[1]) < orders[:, None]] = [
            v for n in nplets for v in sorted(n)
        ]
        return cls(np.full(len(orders), part), orders, members, np.asarray(scores, np.float64))

    @property
    def size(self) -> int:
        return len(self.scores)

    def at(self, selection: np.ndarray | slice) -> "Rows":
        return Rows(*(array[selection] for array in self))

    def by(self, keys: np.ndarray) -> Iterable[tuple[int, np.ndarray]]:
        """Yield each distinct key, and the places that have it."""
        order = np.argsort(keys, kind="stable")
        values, starts = np.unique(keys[order], return_index=True)
        return zip(values.tolist(), np.split(order, starts[1:]), strict=False)

    def nplets(self) -> pd.Series:
        """Return the members as tuples."""
        tuples = np.empty(self.size, object)
        for order, places in self.by(self.orders):
            columns = self.members[places, :order].T.tolist()
            tuples[places] = np.fromiter(zip(*columns, strict=True), object, len(places))
        return pd.Series(tuples, dtype=object)


@dataclass(frozen=True, eq=False)
class Family:
    """All that is corrected together. Each value of `over` is one part of it."""

    data: Datasets
    orders: range
    values: pd.DataFrame  # of `over`, with a row for each part
    parts: list[list[int]]  # the datasets of each
    directions: Directions
    top: int
    runtime: Runtime
    executor: Executor | None = None

    @classmethod
    def of(
        cls,
        data: Datasets,
        orders: range,
        over: Any,
        alternative: str,
        top: int,
        runtime: Runtime,
        executor: Executor | None = None,
    ) -> "Family":
        """The data are marked as float64, since a null in float32 would miss its ties."""
        directions = _DIRECTIONS[choice("alternative", alternative, _DIRECTIONS)]
        parts, top = split_by(data.metadata, over), integer("top", top, 1, MAX_TOP)
        return cls(with_dtype(data, False), orders, *parts, directions, top, runtime, executor)

    @property
    def over(self) -> list[str]:
        return list(self.values.columns)

    @property
    def tie(self) -> float:
        """How near a score counts as a tie. On a device that has only float32, ties are wide."""
        return 1e-3 if self.runtime.device.startswith("mps") else 1e-9

    @cached_property
    def threads(self) -> int:
        return self.runtime.threads or default_threads()

    @cached_property
    def part_runtime(self) -> Runtime:
        """The runtime for one part. If there are several parts, it shows no progress."""
        return self.runtime if len(self.parts) == 1 else replace(self.runtime, progress=False)

    def datasets(self, part: int) -> Datasets:
        datasets = self.parts[part]
        return self.data if len(datasets) == self.data.D else self.data.select(datasets)

    def problem(self, part: int) -> Problem:
        problem, datasets = problem_of(self.data), self.parts[part]
        return problem if len(datasets) == problem.D else problem.only(datasets)

    def measures(self, part: int, rows: Rows) -> np.ndarray:
        """Return the (rows, datasets, 4) measures of these n-plets in one part."""
        members = rows.members[:, : rows.orders.max(initial=1)].clip(0).astype(np.int64)
        nplets = Nplets(members, rows.orders if len(set(rows.orders.tolist())) > 1 else None)
        backend = exact_backend(self.problem(part), self.threads)
        return backend.listed(nplets, np.dtype(np.float64), False)

    def extremity(self, scores: np.ndarray) -> np.ndarray:
        return extremity(scores, self.directions)

    def cells(self, rows: Rows) -> np.ndarray:
        """Number each row's part and order together."""
        return rows.parts * len(self.orders) + rows.orders - self.orders[0]
