"""How far a sweep has come."""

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

    def with_shard(self, shard: Shard, arrays: Arrays) -> "State":
        joined: list[Shard] = []
        for start, stop in sorted([*self.done, shard]):
            if joined and joined[-1].stop == start:
                start = joined.pop().start
            joined.append(Shard(start, stop))
        merged = self.job.merge(self.arrays, arrays) if self.done else arrays
        return replace(self, arrays=merged, done=tuple(joined))

    def gaps(self) -> list[Shard]:
        starts = [0, *(shard.stop for shard in self.done)]
        stops = [*(shard.start for shard in self.done), self.job.plan.units]
        return [Shard(a, b) for a, b in zip(starts, stops, strict=True) if a < b]
