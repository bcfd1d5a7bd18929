"""Whether the processor would finish a piece of work before the card, for `backend="auto"`."""

from functools import cached_property

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.estimators.contract import Problem

# What the host spends on the card however small the work is: for a call, and for a whole sweep.
CALL_SECONDS, SWEEP_SECONDS = 1e-3, 15e-3
_BUS_SPEED = 8e9  # bytes in a second, from memory that is not pinned


class Router:
    def __init__(self, problem: Problem, threads: int) -> None:
        self.host: Backend = exact_backend(problem, threads)
        self._forgone = 0.0  # the seconds that the card would have saved, had it held the data

    @cached_property
    def _upload_seconds(self) -> float:
        return sum(array.nbytes for array in self.host.problem.arrays().values()) / _BUS_SPEED

    def prefers_host(self, cost: float, overhead: float, moved: float = 0) -> bool:
        """Judge work of so many seconds on one thread. The card would move so many more bytes.

        The data goes to the card once that would have paid for itself.
        """
        if (saved := cost / self.host.threads - overhead - moved / _BUS_SPEED) < 0:
            return True
        self._forgone += saved
        return self._forgone < self._upload_seconds
