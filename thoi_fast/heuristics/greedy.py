"""Greedy growth of n-plets, one variable at a time."""

import math
from typing import Any

import numpy as np
import torch

from thoi_fast._frames import masks_of
from thoi_fast._limits import integer
from thoi_fast._metrics import Array, MetricLike
from thoi_fast._progress import Progress
from thoi_fast.backends import costs
from thoi_fast.backends.choose import CPU, Device
from thoi_fast.heuristics._beam import Beam
from thoi_fast.heuristics._objective import Objective, chain_count, default_order
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import require_samples
from thoi_fast.inputs.prepare import as_datasets

__all__ = ["greedy"]


def greedy(
    X: Any,
    initial_order: int = 3,
    order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Any = None,
    repeat: int = 10,
    batch_size: int = 1_000_000,
    repeat_batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    device: Device = CPU,
    metric: MetricLike = "o",
    largest: bool = False,
    beam: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Grow the best `repeat` n-plets of `initial_order` up to `order`.

    Each chain adds its own best variable; with `beam`, the best `repeat` distinct extensions of
    all chains go on instead. Returns the n-plets, (repeat, order), with variables in the order
    added, and the scores of their prefixes, (repeat, order - initial_order + 1). There are fewer
    rows if there are fewer such n-plets. The batch sizes are accepted and have no effect.
    """
    data = as_datasets(X, covmat_precomputed, T)
    first = integer("initial_order", initial_order, 1, data.N)
    require_samples(data, first)
    last = default_order(data) if order is None else integer("order", order, first, data.N)
    require_samples(data, last)
    repeat = chain_count(repeat, data.N)
    objective = Objective.of(data, metric, largest, backend, device, threads)
    caution(data, last, metric)
    seeds = objective.best_of_orders(first, first, repeat, progress)[0]
    if len(seeds) == 0:
        raise ValueError(
            f"No n-plet of order {first} has a score: all are singular, or the metric is undefined "
            "there. Change initial_order, or pass prepare(X, shrinkage=0.01)."
        )
    xp, array = objective.xp, objective.backend.array
    nplets, masks = array(seeds), array(masks_of(seeds, data.N))
    pool = Beam(objective, repeat) if beam else None
    work = np.array([costs.neighbours(size, data.N) for size in range(first, last + 1)])
    with Progress(progress, 2 * work.sum() - work[-1], "Greedy") as bar:
        for cost in work[:-1]:
            rows, variables = pool.moves(masks, True)[:2] if pool else _own_best(objective, masks)
            nplets, masks = xp.concatenate([nplets[rows], variables[:, None]], 1), masks[rows]
            masks[objective.arange(len(masks)), variables] = True
            bar.advance(cost)
        scores = []
        for size, cost in enumerate(work, first):
            scores.append(torch.as_tensor(objective.fresh_scores(nplets[:, :size])))
            bar.advance(cost)
    return objective.result(nplets, torch.stack(scores, 1))


def _own_best(objective: Objective, masks: Array) -> tuple[Array, Array]:
    """A chain with no regular extension takes its first unused variable."""
    energies = objective.of_neighbours(masks).clip(max=objective.xp.finfo(objective.xp.float32).max)
    return objective.arange(len(masks)), objective.xp.where(masks, math.inf, energies).argmin(1)
