"""The moves of the two annealers."""

import math

import numpy as np

from thoi_fast.inputs.datasets import highest_order
from thoi_fast.searching.objective import Objective
from thoi_fast.support.frames import masks_of
from thoi_fast.support.tensors import Array

LOWEST = 3  # the order below which flips do not go
_SLACK = 16


class Swaps:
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


class Flips:
    """Each move toggles `step` distinct variables, unless that leaves the allowed orders."""

    def __init__(self, objective: Objective, masks: np.ndarray, step: int) -> None:
        self._objective, self._step = objective, step
        self._masks = objective.backend.array(masks)
        self._highest = highest_order(objective.data)
        self._widest = self._counted = int(masks.sum(1).max())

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
        allowed = (orders >= LOWEST) & (orders <= self._highest)
        self._proposed = where(allowed[:, None], flipped, self._masks)
        # The host knows only a bound on the orders, and counts them when that has grown loose.
        if self._widest - self._counted >= _SLACK:
            self._widest = self._counted = int(self._masks.sum(1).max())
        self._widest = min(self._widest + self._step, max(self._highest, self._counted))
        return where(allowed, self._objective.of_masks(self._proposed, self._widest), math.inf)

    def commit(self, accepted: Array) -> None:
        self._masks = self._objective.xp.where(accepted[:, None], self._proposed, self._masks)
