"""One step of a beam search."""

import math

import numpy as np

from thoi_fast.searching.objective import Objective
from thoi_fast.support.tensors import Array


class Beam:
    """Tells sets apart by the sum of a random 56-bit number per member."""

    def __init__(self, objective: Objective, width: int) -> None:
        self._objective, self._width = objective, width
        codes = np.random.default_rng(0).integers(2**56, size=objective.free)
        self._codes = objective.backend.array(codes)

    def moves(self, masks: Array, grow: bool) -> tuple[Array, Array, Array]:
        """Return (row, variable, energy) for the best moves that lead to distinct sets, best first.

        Singular sets come last. They are not left out, so that the beam keeps its width.
        """
        objective, xp, N = self._objective, self._objective.xp, masks.shape[1]
        allowed = ~masks if grow else masks
        members = int(masks[0].sum())
        energies = objective.of_toggles(masks, None if grow else members)
        energies = xp.where(allowed, energies, math.nan).reshape(-1)
        choices, routes = (N - members, members + 1) if grow else (members, N - members + 1)
        best = xp.argsort(energies, stable=True)[: min(len(masks) * choices, self._width * routes)]
        step = self._codes[best % N]
        codes = (masks * self._codes).sum(1)[best // N] + (step if grow else -step)
        by_code = xp.argsort(codes, stable=True)
        is_first = xp.ones_like(best, dtype=bool)
        is_first[by_code[1:]] = codes[by_code[1:]] != codes[by_code[:-1]]
        best = best[is_first][: self._width]
        return best // N, best % N, energies[best]
