"""Simulated annealing within one order."""

import logging
from typing import Any

import numpy as np
import torch

from thoi_fast._frames import masks_of
from thoi_fast._limits import MAX_VARIABLES, integer
from thoi_fast._metrics import Array, MetricLike
from thoi_fast._random import generator, permutations
from thoi_fast.backends.choose import CPU, Device
from thoi_fast.heuristics._annealing import Schedule, anneal
from thoi_fast.heuristics._objective import Objective, chain_count, default_order
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Datasets, require_samples
from thoi_fast.inputs.nplets import as_nplets, check_indices
from thoi_fast.inputs.prepare import as_datasets

__all__ = ["random_sampler", "simulated_annealing"]


def random_sampler(
    N: int, order: int, repeat: int, device: Device = None, *, seed: int | None = None
) -> torch.Tensor:
    """`repeat` random n-plets, as a (repeat, order) tensor."""
    variables = integer("N", N, 1, MAX_VARIABLES)
    rows = permutations(generator(seed), chain_count(repeat, variables), variables)
    return torch.tensor(rows[:, : integer("order", order, 1, variables)], device=device)


class _Swaps:
    """Each move exchanges a member for an outsider."""

    def __init__(self, objective: Objective, members: np.ndarray) -> None:
        chains, order = members.shape
        outsiders = np.nonzero(~masks_of(members, objective.data.N))[1].reshape(chains, -1)
        self._objective, self._sizes = objective, (order, outsiders.shape[1])
        self._members = objective.backend.array(members.copy())
        self._outsiders = objective.backend.array(outsiders.ravel())

    def state(self) -> Array:
        return self._members

    def energies(self) -> Array:
        return self._objective.of_indices(self._members)

    def draw(self, random: np.random.Generator, iterations: int) -> Array:
        chains = np.arange(len(self._members))
        shape = (iterations, len(chains))
        places = [chains * size + random.integers(size, size=shape) for size in self._sizes]
        return self._objective.backend.array(np.stack(places, 1))

    def propose(self, move: Array) -> Array:
        inside, outside = move[0], move[1]
        members = self._members.reshape(-1)
        leaving, entering = members[inside], self._outsiders[outside]
        self._last = inside, outside, leaving, entering
        members[inside] = entering
        energies = self.energies()
        members[inside] = leaving
        return energies

    def commit(self, accepted: Array) -> None:
        inside, outside, leaving, entering = self._last
        where = self._objective.xp.where
        self._members.reshape(-1)[inside] = where(accepted, entering, leaving)
        self._outsiders[outside] = where(accepted, leaving, entering)


def _given_start(data: Datasets, initial_solution: Any, order: int | None) -> np.ndarray:
    start = as_nplets(initial_solution, data)
    check_indices(start, data.N)
    if start.orders is not None or start.size == 0 or order not in (None, start.width):
        raise ValueError(
            f"initial_solution must have the shape (repeat, {order or 'order'}): one n-plet of "
            "that order for each chain."
        )
    return start.indices


def simulated_annealing(
    X: Any,
    order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Any = None,
    initial_solution: Any = None,
    repeat: int = 10,
    batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    device: Device = CPU,
    max_iterations: int = 1000,
    early_stop: int = 100,
    initial_temp: float | str = 100.0,
    cooling_rate: float = 0.99,
    metric: MetricLike = "o",
    largest: bool = False,
    verbose: int = logging.INFO,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Anneal `repeat` chains by swapping one variable at a time.

    Returns each chain's best n-plet, (repeat, order), and its score, (repeat,). The temperature is
    multiplied by `cooling_rate` at each iteration, and the run ends after `early_stop` iterations
    in which no chain beats its own best. The default temperature is far above most scores:
    prefer `initial_temp="auto"`, or `search`. `initial_solution` sets the number of chains.
    `verbose` and the batch sizes are accepted and have no effect.
    """
    data = as_datasets(X, covmat_precomputed, T)
    schedule = Schedule.of(max_iterations, early_stop, initial_temp, cooling_rate)
    objective = Objective.of(data, metric, largest, backend, device, threads)
    random = generator(seed)
    if order is not None:
        order = integer("order", order, 1, data.N)
        require_samples(data, order)
    if initial_solution is not None:
        start = _given_start(data, initial_solution, order)
    else:
        start = permutations(random, chain_count(repeat, data.N), data.N)
        start = start[:, : order or default_order(data)]
    caution(data, start.shape[1], metric)
    if start.shape[1] == data.N:
        best = objective.backend.array(np.sort(start, axis=1))
    else:
        best = anneal(objective, _Swaps(objective, start), schedule, random, progress)
    return objective.result(best, objective.fresh_scores(best))
