"""The best n-plet of each order that a search has met."""

import math

import numpy as np

from thoi_fast.searching.objective import Objective
from thoi_fast.support.tensors import Array


class Records:
    """Row k of `masks` and `energies` is order k. An infinite energy means none yet."""

    def __init__(self, objective: Objective) -> None:
        N, array = objective.free, objective.backend.array
        self._objective, self._orders = objective, objective.arange(N + 1)
        self._variables = objective.arange(N)
        self.masks = array(np.arange(N) < np.arange(N + 1)[:, None])
        self.energies = array(np.full(N + 1, math.inf))

    def offer(self, masks: Array, energies: Array) -> None:
        """Masks of one order all write the same winner, so their order does not matter."""
        where, sizes = self._objective.xp.where, masks.sum(1)
        by_order = where(sizes[:, None] == self._orders, energies[:, None], math.inf)
        winners = by_order.argmin(0)[sizes]
        better = energies[winners] < self.energies[sizes]
        self.energies[sizes] = where(better, energies[winners], self.energies[sizes])
        self.masks[sizes] = where(better[:, None], masks[winners], self.masks[sizes])

    def offer_prefixes(self, sequence: np.ndarray, energies: np.ndarray) -> None:
        """Host arrays; energies[k - 1] is that of the first k variables."""
        array, count = self._objective.backend.array, len(sequence)
        places = np.full(len(self._variables), count)
        places[sequence] = np.arange(count)
        rows, where, offered = slice(1, count + 1), self._objective.xp.where, array(energies)
        better = offered < self.energies[rows]
        self.energies[rows] = where(better, offered, self.energies[rows])
        prefixes = array(places <= np.arange(count)[:, None])
        self.masks[rows] = where(better[:, None], prefixes, self.masks[rows])

    def offer_toggles(self, masks: Array, energies: Array) -> None:
        """Return the best addition to and the best removal from each mask."""
        xp = self._objective.xp
        moves = xp.concatenate([xp.where(side, energies, math.inf) for side in (masks, ~masks)])
        toggled = xp.concatenate([masks, masks]) ^ (moves.argmin(1)[:, None] == self._variables)
        self.offer(toggled, xp.amin(moves, 1))
