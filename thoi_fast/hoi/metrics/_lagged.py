"""The metrics of how features carry information from their past to their present.

Of N features, column i is the past of feature i and column N + i its present.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.hoi._methods import Lag
from thoi_fast.hoi.metrics._base import Fitting, MethodName, Model, Options


class Lagged(Model):
    _symmetric = False

    def __init__(
        self,
        x: ArrayLike,
        multiplets: Iterable[Sequence[int]] | None = None,
        verbose: bool | int | str | None = None,
    ) -> None:
        super().__init__(x, None, multiplets, verbose)


class DOtot(Lagged):
    """The dynamic O-information, summed over each feature of the multiplet as the target."""

    __name__, _positive, _negative = "Dynamic O-information total", "redundancy", "synergy"

    def fit(  # type: ignore[override]
        self,
        minsize: int | None = 3,
        tau: int = 1,
        direction_axis: int = 0,
        maxsize: int | None = None,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> np.ndarray:
        """As `Oinfo.fit`. The past is `tau` steps back along the samples (0) or variables (2)."""
        return self._fit(minsize, maxsize, method, samples, Lag(tau, direction_axis), **options)

    def _compute(self, fitting: Fitting) -> np.ndarray:
        """With G the sum of the transfer entropies into each member from all the others, it is
        (2 - size) G plus the G of each part with one member less."""
        total, N = fitting.correlations().total, self._own
        kept, parts, below = total(np.arange(N)[:, None] + [0, N]), [], np.empty(0)
        for size, level in enumerate(self._levels()):
            transfer = -size * total(level.sets)
            for target in level.sets.T:
                transfer += total(level.sets, N + target[:, None]) - kept[target]
            if len(rows := level.wanted):
                parts.append((2 - size) * transfer[rows] + below[level.without[rows]].sum(1))
            below = transfer
        return np.concatenate(parts)


class RedundancyphiID(Lagged):
    """The least that the past of any feature tells about the present of any."""

    __name__, _positive = "Redundancy phiID MMI", "redundancy"
    _corrected, _smallest = False, 2

    def fit(  # type: ignore[override]
        self,
        minsize: int | None = 2,
        tau: int = 1,
        direction_axis: int = 0,
        maxsize: int | None = None,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> np.ndarray:
        """As `DOtot.fit`."""
        return self._fit(minsize, maxsize, method, samples, Lag(tau, direction_axis), **options)

    def _compute(self, fitting: Fitting) -> np.ndarray:
        N = self._own
        pairs = np.indices((N, N)).reshape(2, -1).T + [0, N]
        told = fitting.correlations().total(pairs).reshape(N, N, -1)
        least = (
            reduce(np.minimum, (told[past[:, None], rows].min(1) for past in rows.T))
            for rows in self._rows().values()
        )
        return np.concatenate(list(least))
