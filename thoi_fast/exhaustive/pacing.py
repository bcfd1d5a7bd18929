"""How large the shards for an executor are, and how many are in flight.

Work is counted in calls, the size of a local shard, which is about a tenth of a second.
"""

from dataclasses import dataclass

_LEAST = 4.0  # pays for a round trip
_DISPATCH = 0.13  # what one shard costs a dask client and its scheduler together
_HEADROOM = 3  # they are busy a third of the time at most
_PER_WORKER = 2  # shards in flight: one running and one waiting
# An adaptive cluster asks for a worker for each 5 s of work that it sees, but for no more workers
# than tasks. This is 60 s, which a fast processor does in 15, in many tasks.
_BACKLOG, _BACKLOG_SHARDS = 600.0, 24


@dataclass
class Pacing:
    workers: int
    left: float  # work that has not been handed out
    adaptive: bool  # the executor may grow when it sees work waiting

    def _share(self) -> float:
        """Shards shrink with what is left, so that the workers end together."""
        return self.left / (4 * self.workers)

    def shard_size(self) -> float:
        feeding = _DISPATCH * self.workers  # with less, workers would wait for the client
        wanted = max(_HEADROOM * feeding, self.adaptive * _BACKLOG / _BACKLOG_SHARDS)
        return max(min(wanted, self._share()), feeding, _LEAST)

    def wants_more(self, shards: int, work: float) -> bool:
        """Return whether to submit another shard, given those that are running."""
        backlog = self.adaptive * self.workers * min(_BACKLOG, self._share())
        return shards < _PER_WORKER * self.workers or work < backlog
