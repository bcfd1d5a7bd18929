"""Simulated annealing across orders."""

import logging
from typing import Literal

import numpy as np
import torch
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Runtime
from thoi_fast.heuristics._results import as_tensors
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Data, highest_order, order_range, require_samples
from thoi_fast.inputs.metrics import MetricLike
from thoi_fast.inputs.nplets import as_masks
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.searching.annealing import Schedule, anneal
from thoi_fast.searching.moves import LOWEST, Flips
from thoi_fast.searching.objective import Objective, chain_count
from thoi_fast.support.limits import integer
from thoi_fast.support.random import generator, random_masks
from thoi_fast.support.types import BackendName, Lengths, NpletsLike

__all__ = ["hot_encode_to_indexes", "simulated_annealing_multi_order"]

_CPU = torch.device("cpu")


def hot_encode_to_indexes(nplets: ArrayLike) -> torch.Tensor:
    """(n-plets, order) indices from (n-plets, variables) masks of one order."""
    masks = torch.as_tensor(nplets) != 0
    if masks.ndim != 2 or len(masks.sum(1).unique()) != 1:
        raise ValueError(
            "hot_encode_to_indexes needs (n-plets, variables) masks that all have the same order. "
            "For mixed orders, convert one row at a time."
        )
    return masks.nonzero()[:, 1].view(len(masks), -1)


def simulated_annealing_multi_order(
    X: Data,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    initial_solution: NpletsLike | None = None,
    repeat: int = 10,
    batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    max_iterations: int = 1000,
    early_stop: int = 100,
    initial_temp: float | Literal["auto"] = 100.0,
    cooling_rate: float = 0.99,
    step_size: int = 1,
    metric: MetricLike = "o",
    largest: bool = False,
    verbose: int = logging.INFO,
    seed: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """As `simulated_annealing`, but each move toggles `step_size` variables, never going below
    order 3. Returns each chain's best n-plet as a mask, (repeat, N), and its score, (repeat,)."""
    data = as_datasets(X, covmat_precomputed, T)
    order_range(data, LOWEST, LOWEST)
    schedule = Schedule.of(max_iterations, early_stop, initial_temp, cooling_rate)
    step = integer("step_size", step_size, 1, data.N)
    objective = Objective.of(data, metric, largest, Runtime.of(backend, device, threads))
    random = generator(seed)
    if initial_solution is None:
        orders = random.binomial(highest_order(data), 0.5, chain_count(repeat, data.N))
        start = random_masks(random, np.maximum(orders, LOWEST), data.N)
    else:
        start = as_masks(initial_solution, data.N)
        if len(start) == 0 or start.sum(1).min() < LOWEST:
            raise ValueError("Each row of initial_solution must select at least 3 variables.")
        require_samples(data, int(start.sum(1).max()))
    caution(data, highest_order(data), metric)
    best = anneal(objective, Flips(objective, start, step), schedule, random, progress)
    return as_tensors(objective, best, objective.fresh_scores(best, masks=True))
