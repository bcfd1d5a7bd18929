"""Simulated annealing within one order."""

import logging
from typing import Any, Literal

import numpy as np
import torch

from thoi_fast.engine.runtime import Runtime
from thoi_fast.heuristics._results import as_tensors
from thoi_fast.inputs.datasets import Data, Datasets, require_samples
from thoi_fast.inputs.nplets import as_nplets, check_indices
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.registry import MetricLike
from thoi_fast.searching.annealing import Schedule, anneal
from thoi_fast.searching.moves import Swaps
from thoi_fast.searching.objective import Objective, chain_count, default_order
from thoi_fast.support.limits import MAX_VARIABLES, integer
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, permutations
from thoi_fast.support.types import BackendName, Lengths, NpletsLike, Seed

__all__ = ["random_sampler", "simulated_annealing"]

_CPU = torch.device("cpu")


@public
def random_sampler(
    N: int,
    order: int,
    repeat: int,
    device: torch.device | str | None = None,
    *,
    seed: Seed = None,
) -> torch.Tensor:
    """Draw random n-plets.

    Parameters
    ----------
    N : int
        The number of variables.
    order : int
        The number of variables in each n-plet.
    repeat : int
        The number of n-plets.
    device : str or torch.device, optional
        Where the result is put.
    %(seed)s

    Returns
    -------
    torch.Tensor
        The (repeat, order) indices.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.random_sampler(10, 3, repeat=5, seed=0).shape
    torch.Size([5, 3])
    """
    variables = integer("N", N, 1, MAX_VARIABLES)
    rows = permutations(generator(seed), chain_count(repeat, variables), variables)
    return torch.tensor(rows[:, : integer("order", order, 1, variables)], device=device)


def _given_start(data: Datasets, initial_solution: Any, order: int | None) -> np.ndarray:
    start = as_nplets(initial_solution, data)
    check_indices(start, data.N)
    if start.orders is not None or start.size == 0 or order not in (None, start.width):
        raise ValueError(
            f"initial_solution must have the shape (repeat, {order or 'order'}): one n-plet of "
            "that order for each chain."
        )
    return start.indices


@public
def simulated_annealing(
    X: Data,
    order: int | None = None,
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
    metric: MetricLike = "o",
    largest: bool = False,
    verbose: int = logging.INFO,
    seed: Seed = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Search one order by simulated annealing, swapping one variable at a time.

    `search` usually finds better n-plets.

    Parameters
    ----------
    %(X)s
    order : int, optional
        The number of variables in each n-plet. By default it is all of them.
    %(covmat_precomputed)s
    %(T)s
    initial_solution : array of shape (chains, order), optional
        The n-plets to start from. They set the number of chains.
    %(repeat)s
    %(batch_size)s
    %(batch_size_D)s
    %(device)s
    %(max_iterations)s
    %(early_stop)s
    %(initial_temp)s
    %(cooling_rate)s
    %(metric)s
    %(largest)s
    %(verbose)s
    %(seed)s
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    nplets : torch.Tensor
        Each chain's best n-plet, of shape (repeat, order).
    scores : torch.Tensor
        Its score, of shape (repeat,).

    Examples
    --------
    %(one_dataset)s
    >>> nplets, scores = tf.simulated_annealing(X, 3, initial_temp="auto", seed=0)
    >>> sorted(nplets[scores.argmin()].tolist())
    [3, 4, 5]
    """
    data = as_datasets(X, covmat_precomputed, T)
    schedule = Schedule.of(max_iterations, early_stop, initial_temp, cooling_rate)
    objective = Objective.of(data, metric, largest, Runtime.of(backend, device, threads, progress))
    random = generator(seed)
    if order is not None:
        order = integer("order", order, 1, data.N)
        require_samples(data, order)
    if initial_solution is not None:
        start = _given_start(data, initial_solution, order)
    else:
        start = permutations(random, chain_count(repeat, data.N), data.N)
        start = start[:, : order or default_order(data)]
    objective.caution(start.shape[1])
    if start.shape[1] == data.N:
        best = objective.backend.array(np.sort(start, axis=1))
    else:
        best = anneal(objective, Swaps(objective, start), schedule, random, progress)
    return as_tensors(objective, best, objective.fresh_scores(best))
