"""Simulated annealing across orders."""

import logging
from typing import Literal

import numpy as np
import torch
from numpy.typing import ArrayLike

from thoi_fast.engine.runtime import Runtime
from thoi_fast.heuristics._results import as_tensors
from thoi_fast.inputs.datasets import Data, highest_order, order_range, require_samples
from thoi_fast.inputs.nplets import as_masks
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.registry import MetricLike
from thoi_fast.searching.annealing import Schedule, anneal
from thoi_fast.searching.moves import LOWEST, Flips
from thoi_fast.searching.objective import Objective, chain_count
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, random_masks
from thoi_fast.support.types import BackendName, Lengths, NpletsLike, Seed

__all__ = ["hot_encode_to_indexes", "simulated_annealing_multi_order"]

_CPU = torch.device("cpu")


@public
def hot_encode_to_indexes(nplets: ArrayLike) -> torch.Tensor:
    """Turn masks of one order into indices.

    Parameters
    ----------
    nplets : array of shape (n-plets, variables)
        Ones for the members of each n-plet, and otherwise zeros.

    Returns
    -------
    torch.Tensor
        The (n-plets, order) indices.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.hot_encode_to_indexes([[1, 0, 1], [0, 1, 1]]).tolist()
    [[0, 2], [1, 2]]
    """
    masks = torch.as_tensor(nplets) != 0
    if masks.ndim != 2 or len(masks.sum(1).unique()) != 1:
        raise ValueError(
            "hot_encode_to_indexes needs (n-plets, variables) masks that all have the same order. "
            "For mixed orders, convert one row at a time."
        )
    return masks.nonzero()[:, 1].view(len(masks), -1)


@public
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
    seed: Seed = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Search all orders from 3 by simulated annealing, adding and removing variables.

    Parameters
    ----------
    %(X)s
    %(covmat_precomputed)s
    %(T)s
    initial_solution : array of shape (chains, variables), optional
        The masks to start from. They set the number of chains.
    %(repeat)s
    %(batch_size)s
    %(batch_size_D)s
    %(device)s
    %(max_iterations)s
    %(early_stop)s
    %(initial_temp)s
    %(cooling_rate)s
    step_size : int
        The number of variables that each move toggles.
    %(metric)s
    %(largest)s
    %(verbose)s
    %(seed)s
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    masks : torch.Tensor
        Each chain's best n-plet, of shape (repeat, variables).
    scores : torch.Tensor
        Its score, of shape (repeat,).

    Examples
    --------
    %(one_dataset)s
    >>> masks, scores = tf.simulated_annealing_multi_order(X, initial_temp="auto", seed=0)
    >>> masks[scores.argmin()][3:].tolist()
    [1, 1, 1]
    """
    data = as_datasets(X, covmat_precomputed, T)
    order_range(data, LOWEST, LOWEST)
    schedule = Schedule.of(max_iterations, early_stop, initial_temp, cooling_rate)
    step = integer("step_size", step_size, 1, data.N)
    objective = Objective.of(data, metric, largest, Runtime.of(backend, device, threads, progress))
    random = generator(seed)
    if initial_solution is None:
        orders = random.binomial(highest_order(data), 0.5, chain_count(repeat, data.N))
        start = random_masks(random, np.maximum(orders, LOWEST), data.N)
    else:
        start = as_masks(initial_solution, data.N)
        if len(start) == 0 or start.sum(1).min() < LOWEST:
            raise ValueError("Each row of initial_solution must select at least 3 variables.")
        require_samples(data, int(start.sum(1).max()))
    objective.caution(highest_order(data))
    best = anneal(objective, Flips(objective, start, step), schedule, random, progress)
    return as_tensors(objective, best, objective.fresh_scores(best, masks=True))
