"""The best n-plet of each order that a search has met."""

import math

import numpy as np

from thoi_fast._metrics import Array
from thoi_fast.heuristics._objective import Objective


class Records:
    """Row k of `masks` and `energies` is order k. An infinite energy means none yet."""

    def __init__(self, objective: Objective) -> None:
        N, array = objective.data.N, objective.backend.array
        self._objective, self._orders = objective, objective.arange(N + 1)
        self._variables = objective.arange(N)
        self.masks = array(np.arange(N) < np.arange(N + 1)[:, None])
        self.energies = array(np.full(N + 1, math.inf))

    def offer(self, masks: Array, energies: Array) -> None:
        where = self._objective.xp.where
        by_order = where(masks.sum(1)[:, None] == self._orders, energies[:, None], math.inf)
        rows = by_order.argmin(0)
        lowest = by_order[rows, self._orders]
        better = lowest < self.energies
        self.energies = where(better, lowest, self.energies)
        self.masks = where(better[:, None], masks[rows], self.masks)

    def offer_neighbours(self, masks: Array, energies: Array) -> None:
        """The best addition to and the best removal from each mask."""
        xp = self._objective.xp
        moves = xp.concatenate([xp.where(side, energies, math.inf) for side in (masks, ~masks)])
        toggled = xp.concatenate([masks, masks]) ^ (moves.argmin(1)[:, None] == self._variables)
        self.offer(toggled, xp.amin(moves, 1))
