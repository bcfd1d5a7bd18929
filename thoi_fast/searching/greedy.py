"""Greedy growth of n-plets, one variable at a time."""

import math

import numpy as np

from thoi_fast.engine.planning import costs
from thoi_fast.searching.beam import Beam
from thoi_fast.searching.objective import Objective
from thoi_fast.support.frames import masks_of
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import Array, namespace


def grow(
    objective: Objective, first: int, last: int, repeat: int, beam: bool, progress: bool | None
) -> tuple[Array, Array]:
    """Grow the best n-plets from order `first` to `last`. Return them, and each prefix's score."""
    seeds = objective.best_of_orders(first, first, repeat, progress)[0]
    if len(seeds) == 0 and first < 3:
        raise ValueError(
            f"No n-plet of order {first} has a score. The O-information of fewer than three "
            "variables is 0 in every dataset, so it has no effect size. Pass initial_order=3."
        )
    if len(seeds) == 0:
        raise ValueError(
            f"No n-plet of order {first} has a score: all are singular, or the metric is undefined "
            "there. Change initial_order, or pass prepare(X, shrinkage=0.01)."
        )
    xp, array = objective.xp, objective.backend.array
    nplets, masks = array(seeds), array(masks_of(seeds, objective.free))
    pool = Beam(objective, repeat) if beam else None
    work = np.array([costs.toggles(size, objective.free) for size in range(first, last + 1)])
    with Progress(progress, 2 * work.sum() - work[-1], "Greedy") as meter:
        for cost in work[:-1]:
            rows, variables = pool.moves(masks, True)[:2] if pool else _own_best(objective, masks)
            nplets, masks = xp.concatenate([nplets[rows], variables[:, None]], 1), masks[rows]
            masks[objective.arange(len(masks)), variables] = True
            meter.advance(cost)
        scores = []
        for size, cost in enumerate(work, first):
            scores.append(objective.fresh_scores(nplets[:, :size]))
            meter.advance(cost)
    return nplets, namespace(scores[0]).stack(scores, 1)


def _own_best(objective: Objective, masks: Array) -> tuple[Array, Array]:
    """A chain with no regular extension takes its first unused variable."""
    energies = objective.of_toggles(masks).clip(max=objective.xp.finfo(objective.xp.float32).max)
    return objective.arange(len(masks)), objective.xp.where(masks, math.inf, energies).argmin(1)
