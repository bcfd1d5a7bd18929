"""The Metropolis loop that both annealers run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from thoi_fast.searching.objective import Objective
from thoi_fast.support.limits import integer, real
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import Array, to_numpy

_DRAWS_AT_ONCE = 2**13
_TRIAL_MOVES = 512
_WAIT_EVERY = 32  # iterations, on a device


class Moves(Protocol):
    """The state of all chains, and a way to change it."""

    def state(self) -> Array:
        """Return the state, with a row for each chain."""

    def energies(self) -> Array:
        """Return the energies of the current state."""

    def draw(self, random: np.random.Generator, iterations: int) -> Array:
        """Return one move per iteration and chain."""

    def propose(self, move: Array) -> Array:
        """The energies that the move would give. The state stays as it is."""

    def commit(self, accepted: Array) -> None:
        """Make the last proposed move in these chains."""


@dataclass(frozen=True)
class Schedule:
    max_iterations: int
    early_stop: int
    initial_temp: float | None  # None scales it to the problem
    cooling_rate: float

    @classmethod
    def of(
        cls, max_iterations: Any, early_stop: Any, initial_temp: Any, cooling_rate: Any
    ) -> "Schedule":
        automatic = isinstance(initial_temp, str) and initial_temp == "auto"
        return cls(
            integer("max_iterations", max_iterations, 0),
            integer("early_stop", early_stop, 0),
            None if automatic else real('initial_temp, unless it is "auto",', initial_temp, 0),
            real("cooling_rate", cooling_rate, 0, 1),
        )


def _typical_temperature(moves: Moves, energies: Array, random: np.random.Generator) -> float:
    """The temperature at which a move of average size is accepted about one time in twenty."""
    trials = moves.draw(random, -(-_TRIAL_MOVES // len(energies)))
    with np.errstate(invalid="ignore"):
        changes = np.abs([to_numpy(moves.propose(move) - energies) for move in trials])
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) / 3 if len(changes) else 0.0


def _steps(
    objective: Objective,
    moves: Moves,
    schedule: Schedule,
    start: float,
    random: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Each iteration's move, and how much worse it may be. That is the temperature times an
    exponential variate, so a worse move passes with probability exp(-change / temperature)."""
    chains = len(moves.state())
    block = max(1, _DRAWS_AT_ONCE // chains)
    for first in range(0, schedule.max_iterations, block):
        count = min(block, schedule.max_iterations - first)
        temperatures = start * schedule.cooling_rate ** np.arange(first, first + count)
        slack = temperatures[:, None] * random.standard_exponential((count, chains))
        yield from zip(moves.draw(random, count), objective.backend.array(slack), strict=True)


def anneal(
    objective: Objective,
    moves: Moves,
    schedule: Schedule,
    random: np.random.Generator,
    progress: bool | None,
) -> Array:
    """The best state that each chain has seen. A chain that starts singular takes any move."""
    xp, energies = objective.xp, moves.energies()
    best, lowest, idle = xp.asarray(moves.state(), copy=True), energies, 0
    start = schedule.initial_temp
    if start is None:
        start = _typical_temperature(moves, energies, random)
    stride, patience = 1 if xp is np else _WAIT_EVERY, max(schedule.early_stop, 1)
    steps = _steps(objective, moves, schedule, start, random)
    with Progress(progress, schedule.max_iterations, "Annealing") as meter:
        for iteration, (move, slack) in enumerate(steps, 1):
            proposed = moves.propose(move)
            accepted = proposed <= energies + slack
            moves.commit(accepted)
            energies = xp.where(accepted, proposed, energies)
            improved = energies < lowest
            if xp is np:
                idle = 0 if np.count_nonzero(improved) else idle + 1
            else:  # the host looks only now and then, so later finds may not count
                improved &= idle < patience
                idle = (idle + 1) * ~improved.any()
            if xp is not np or not idle:
                best = xp.where(improved[:, None], moves.state(), best)
                lowest = xp.where(improved, energies, lowest)
            if iteration % stride == 0 and idle >= patience:
                break
            meter.advance(1)
    return best
