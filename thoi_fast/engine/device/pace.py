"""How much work a device does in a second, as measured on earlier shards in this process."""

from collections.abc import Hashable

_MOST_GAIN, _MOST_LOSS = 32, 4  # from one shard to the next. A long one may have been compiling
_LEAST_SHARE = 1 / 64  # of the guess, so that a fixed cost cannot shrink the shards to nothing

_measured: dict[Hashable, float] = {}


class Pace:
    """The speed of one kind of work on one device, in the planner's seconds for each real one."""

    def __init__(self, work: Hashable, guess: float) -> None:
        self._work, self._guess = work, guess

    @property
    def speed(self) -> float:
        return _measured.get(self._work, self._guess)

    def note(self, cost: float, seconds: float, target: float) -> None:
        """Take a shard's time. One that is short of the target may be mostly fixed costs."""
        before = self.speed
        least = max(before / _MOST_LOSS, self._guess * _LEAST_SHARE) if seconds > target else before
        _measured[self._work] = min(max(cost / max(seconds, 1e-9), least), before * _MOST_GAIN)
