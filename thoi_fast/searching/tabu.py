"""Tabu search: always take the best move, but do not undo a recent one."""

import math

import numpy as np

from thoi_fast.searching.objective import Objective
from thoi_fast.searching.records import Records
from thoi_fast.support.random import random_masks
from thoi_fast.support.tensors import to_numpy

_TIE_NOISE = 1e-9


def tabu_round(
    objective: Objective,
    records: Records,
    orders: np.ndarray,
    highest: int,
    chains: int,
    steps: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Restart `chains` chains and run them. Returns the orders that they visited.

    Half roam over `orders` in pursuit of the best score overall. The others stay within one step
    of an order of their own, which makes their moves swaps. Of each kind, half start at random and
    half from a record with some variables toggled. No record above the order `highest` is needed.
    """
    xp, array, N = objective.xp, objective.backend.array, objective.free
    roaming, targets = np.arange(chains) % 2 == 0, random.choice(orders, chains)
    best = orders[to_numpy(records.energies)[orders].argmin()]
    near = best * random.uniform(0.4, 1.6, chains)
    targets = np.where(roaming, near.round().clip(orders[0], orders[-1]).astype(int), targets)
    floor = np.maximum(np.where(roaming, orders[0], targets) - 1, 1)
    ceiling = np.minimum(np.where(roaming, orders[-1], targets) + 1, N)

    kicks = random.integers(1, 2 + np.minimum(targets, N - targets) // 2)
    kicked = records.masks[array(targets)] ^ array(random_masks(random, kicks, N))
    fresh = array(random.random(chains) < 0.5) | (kicked.sum(1) == 0)
    masks = xp.where(fresh[:, None], array(random_masks(random, targets, N)), kicked)

    floor, ceiling = array(floor), array(ceiling)
    rows, free_at = objective.arange(chains), array(np.zeros((chains, N), np.int64))
    tenures = array(random.integers(3, 8 + N // 8, (steps, chains)))
    visited = []
    for step in range(steps):
        energies = objective.of_toggles(masks, highest)
        records.offer_toggles(masks, energies)
        sizes = masks.sum(1)
        allowed = xp.where(masks, (sizes > floor)[:, None], (sizes < ceiling)[:, None])
        # A chain with only singular or tabu moves takes a random one, and leaves a singular set by
        # removals. Members wait less than outsiders where they are few, and the other way round.
        noise = array(random.random((chains, N)))
        open_moves = (free_at <= step) & (energies < math.inf)
        keys = xp.where(open_moves, energies + noise * _TIE_NOISE, 1e30 * (2 + noise - 1.0 * masks))
        moves = xp.where(allowed, keys, math.inf).argmin(1)
        masks[rows, moves] ^= True
        peers = xp.where(masks[rows, moves], sizes, N - sizes)
        free_at[rows, moves] = step + 1 + xp.minimum(tenures[step], 2 + peers // 2)
        visited.append(sizes)
    return to_numpy(xp.concatenate(visited))
