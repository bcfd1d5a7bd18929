"""A job that has been opened on a backend, and how far it has come."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace

from thoi_fast.engine.job import Job
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.support.types import Arrays


@dataclass(frozen=True, eq=False)
class State:
    """The merged result of the `done` ranges of units. It is replaced, never changed, so an
    interrupt always finds one that is consistent."""

    job: Job
    arrays: Arrays
    done: tuple[Shard, ...] = ()

    @classmethod
    def of(cls, job: Job) -> "State":
        """Return the state before any shard."""
        return cls(job, job.empty())

    def with_shards(self, shards: Sequence[Shard], arrays: Arrays) -> "State":
        """Return the state with the joint result of further shards."""
        joined: list[Shard] = []
        for start, stop in sorted([*self.done, *shards]):
            if joined and joined[-1].stop == start:
                start = joined.pop().start
            joined.append(Shard(start, stop))
        merged = self.job.merge(self.arrays, arrays) if self.done else arrays
        return replace(self, arrays=merged, done=tuple(joined))

    def gaps(self) -> list[Shard]:
        starts = [0, *(shard.stop for shard in self.done)]
        stops = [*(shard.start for shard in self.done), self.job.plan.units]
        return [Shard(a, b) for a, b in zip(starts, stops, strict=True) if a < b]


class Run(ABC):
    """An open job, with its state on the device that computes. An interrupted `add` is undone."""

    @abstractmethod
    def shards(self, gaps: Iterable[Shard]) -> Generator[Shard, None, None]:
        """Cut these ranges of units into shards that are short enough for Ctrl-C to get through.

        Each may be sized by the time that the earlier ones took to add.
        """

    @abstractmethod
    def add(self, shard: Shard) -> None:
        """Visit a shard's n-plets."""

    @abstractmethod
    def snapshot(self) -> State:
        """Return the state that it started with, and all shards added since."""
