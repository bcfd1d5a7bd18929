"""The metrics of how features carry information from their past to their present.

Of N features, column i is the past of feature i and column N + i its present.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.hoi._methods import Lag
from thoi_fast.hoi.metrics._base import OPTIONS, Fitting, MethodName, Model, Options
from thoi_fast.support.public import public


class Lagged(Model):
    _symmetric = False

    @public
    def __init__(
        self,
        x: ArrayLike,
        multiplets: Iterable[Sequence[int]] | None = None,
        verbose: bool | int | str | None = None,
    ) -> None:
        super().__init__(x, None, multiplets, verbose)


@public
class DOtot(Lagged):
    """The dynamic O-information, summed over each feature of the multiplet as the target.

    Parameters
    ----------
    %(x)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.DOtot(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _positive, _negative = "Dynamic O-information total", "redundancy", "synergy"

    @public(keywords=OPTIONS)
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
        """Compute the metric for each multiplet.

        Parameters
        ----------
        %(minsize)s
        %(tau)s
        %(direction_axis)s
        %(maxsize)s
        %(method)s
        %(samples)s
        %(biascorrect)s
        %(copnorm)s
        %(n_bins)s
        %(base)s
        %(k)s
        %(bw_method)s
        %(running)s

        Returns
        -------
        numpy.ndarray
            The (multiplets, variables) values in bits, as float32. `multiplets` and `order` of the
            model describe its rows.

        Examples
        --------
        %(one_dataset)s
        >>> tf.hoi.metrics.DOtot(X).fit(maxsize=3).shape
        (20, 1)
        """
        return self._fit(minsize, maxsize, method, samples, Lag(tau, direction_axis), **options)

    def _compute(self, fitting: Fitting) -> np.ndarray:
        """With G the sum of the transfer entropies into each member from all the others, it is
        (2 - size) G plus the G of each part with one member less."""
        total, N = fitting.correlations().total, self._feature_count
        kept, parts, below = total(np.arange(N)[:, None] + [0, N]), [], np.empty(0)
        for size, level in enumerate(self._levels()):
            transfer = -size * total(level.sets)
            for target in level.sets.T:
                transfer += total(level.sets, N + target[:, None]) - kept[target]
            if len(rows := level.wanted):
                parts.append((2 - size) * transfer[rows] + below[level.without[rows]].sum(1))
            below = transfer
        return np.concatenate(parts)


@public
class RedundancyphiID(Lagged):
    """The least that the past of any feature tells about the present of any.

    Parameters
    ----------
    %(x)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.RedundancyphiID(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _positive = "Redundancy phiID MMI", "redundancy"
    _corrected, _smallest = False, 2

    @public(keywords=OPTIONS)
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
        """Compute the metric for each multiplet.

        Parameters
        ----------
        %(minsize)s
        %(tau)s
        %(direction_axis)s
        %(maxsize)s
        %(method)s
        %(samples)s
        %(biascorrect)s
        %(copnorm)s
        %(n_bins)s
        %(base)s
        %(k)s
        %(bw_method)s
        %(running)s

        Returns
        -------
        numpy.ndarray
            The (multiplets, variables) values in bits, as float32. `multiplets` and `order` of the
            model describe its rows.

        Examples
        --------
        %(one_dataset)s
        >>> tf.hoi.metrics.RedundancyphiID(X).fit(maxsize=2).shape
        (15, 1)
        """
        return self._fit(minsize, maxsize, method, samples, Lag(tau, direction_axis), **options)

    def _compute(self, fitting: Fitting) -> np.ndarray:
        N = self._feature_count
        pairs = np.indices((N, N)).reshape(2, -1).T + [0, N]
        told = fitting.correlations().mutual(pairs[:, :1], pairs[:, 1:], 0).reshape(N, N, -1)
        least = (
            reduce(np.minimum, (told[past[:, None], rows].min(1) for past in rows.T))
            for rows in self._rows().values()
        )
        return np.concatenate(list(least))
