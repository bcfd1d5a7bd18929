"""Simulated annealing across orders."""

import logging
import math
from typing import Any

import numpy as np
import torch

from thoi_fast._limits import integer
from thoi_fast._metrics import Array, MetricLike
from thoi_fast._random import generator, random_masks
from thoi_fast.backends.choose import CPU, Device
from thoi_fast.heuristics._annealing import Schedule, anneal
from thoi_fast.heuristics._objective import Objective, chain_count
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import highest_order, order_range, require_samples
from thoi_fast.inputs.nplets import as_masks
from thoi_fast.inputs.prepare import as_datasets

__all__ = ["hot_encode_to_indexes", "simulated_annealing_multi_order"]

_LOWEST = 3


def hot_encode_to_indexes(nplets: Any) -> torch.Tensor:
    """(n-plets, order) indices from (n-plets, variables) masks of one order."""
    masks = torch.as_tensor(nplets) != 0
    if masks.ndim != 2 or len(masks.sum(1).unique()) != 1:
        raise ValueError(
            "hot_encode_to_indexes needs (n-plets, variables) masks that all have the same order. "
            "For mixed orders, convert one row at a time."
        )
    return masks.nonzero()[:, 1].view(len(masks), -1)


class _Flips:
    """Each move toggles `step` distinct variables, unless that leaves the allowed orders."""

    def __init__(self, objective: Objective, masks: np.ndarray, step: int) -> None:
        self._objective, self._step = objective, step
        self._masks = objective.backend.array(masks)
        self._highest = highest_order(objective.data)

    def state(self) -> Array:
        return self._masks

    def energies(self) -> Array:
        return self._objective.of_masks(self._masks)

    def draw(self, random: np.random.Generator, iterations: int) -> Array:
        chains, N = self._masks.shape
        rows = np.arange(iterations * chains)
        flips = np.zeros((len(rows), N), bool)
        for last in range(N - self._step, N):  # Floyd's sampling without replacement
            picks = random.integers(last + 1, size=len(rows))
            flips[rows, np.where(flips[rows, picks], last, picks)] = True
        return self._objective.backend.array(flips.reshape(iterations, chains, N))

    def propose(self, move: Array) -> Array:
        where, flipped = self._objective.xp.where, self._masks ^ move
        orders = flipped.sum(1)
        allowed = (orders >= _LOWEST) & (orders <= self._highest)
        self._proposed = where(allowed[:, None], flipped, self._masks)
        return where(allowed, self._objective.of_masks(self._proposed), math.inf)

    def commit(self, accepted: Array) -> None:
        self._masks = self._objective.xp.where(accepted[:, None], self._proposed, self._masks)


def simulated_annealing_multi_order(
    X: Any,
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
    step_size: int = 1,
    metric: MetricLike = "o",
    largest: bool = False,
    verbose: int = logging.INFO,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """As `simulated_annealing`, but each move toggles `step_size` variables, never going below
    order 3. Returns each chain's best n-plet as a mask, (repeat, N), and its score, (repeat,)."""
    data = as_datasets(X, covmat_precomputed, T)
    order_range(data, _LOWEST, _LOWEST)
    schedule = Schedule.of(max_iterations, early_stop, initial_temp, cooling_rate)
    step = integer("step_size", step_size, 1, data.N)
    objective = Objective.of(data, metric, largest, backend, device, threads)
    random = generator(seed)
    if initial_solution is None:
        orders = random.binomial(highest_order(data), 0.5, chain_count(repeat, data.N))
        start = random_masks(random, np.maximum(orders, _LOWEST), data.N)
    else:
        start = as_masks(initial_solution, data.N)
        if len(start) == 0 or start.sum(1).min() < _LOWEST:
            raise ValueError("Each row of initial_solution must select at least 3 variables.")
        require_samples(data, int(start.sum(1).max()))
    caution(data, highest_order(data), metric)
    best = anneal(objective, _Flips(objective, start, step), schedule, random, progress)
    return objective.result(best, objective.fresh_scores(best, masks=True))
