"""The metrics of what a multiplet tells about y."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.analysis.entropies import TotalCorrelations
from thoi_fast.hoi.metrics._base import Fitting, Model, from_size_one
from thoi_fast.support.public import public


class _Encoding(Model):
    _encoding, _symmetric, _corrected, _smallest = True, False, False, 2

    @public
    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        multiplets: Iterable[Sequence[int]] | None = None,
        verbose: bool | int | str | None = None,
    ) -> None:
        if y is None:
            raise ValueError(f"{type(self).__name__} measures information about y. Pass y.")
        super().__init__(x, y, multiplets, verbose)

    def _singles(self, correlations: TotalCorrelations) -> np.ndarray:
        return correlations.mutual(np.arange(self._feature_count)[:, None], self._targets)


@public
class InfoTot(_Encoding):
    """The mutual information of the multiplet and y.

    Parameters
    ----------
    %(x)s
    %(y)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.InfoTot(X[:, :5], X[:, 5]).fit(minsize=3, maxsize=3).shape
    (10, 1)
    """

    __name__, _positive, _smallest = "Total information", "info", 1

    fit = from_size_one

    def _compute(self, fitting: Fitting) -> np.ndarray:
        mutual = fitting.correlations().mutual
        return np.concatenate([mutual(rows, self._targets) for rows in self._rows().values()])


@public
class RSI(InfoTot):
    """What a multiplet tells about y, less the sum of what each feature tells on its own.

    Parameters
    ----------
    %(x)s
    %(y)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.RSI(X[:, :5], X[:, 5]).fit(minsize=3, maxsize=3).shape
    (10, 1)
    """

    __name__, _positive, _negative = "Redundancy-Synergy Index", "synergy", "redundancy"
    _symmetric, _smallest = True, 2

    fit = Model.fit

    def _compute(self, fitting: Fitting) -> np.ndarray:
        singles = self._singles(fitting.correlations())
        apart = [sum(singles[column] for column in rows.T) for rows in self._rows().values()]
        return super()._compute(fitting) - np.concatenate(apart)


@public
class RedundancyMMI(_Encoding):
    """The least that any of the features tells about y.

    Parameters
    ----------
    %(x)s
    %(y)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.RedundancyMMI(X[:, :5], X[:, 5]).fit(minsize=3, maxsize=3).shape
    (10, 1)
    """

    __name__, _positive = "Redundancy MMI", "redundancy"

    def _compute(self, fitting: Fitting) -> np.ndarray:
        singles = self._singles(fitting.correlations())
        return np.concatenate([singles.take(rows.T, 0).min(0) for rows in self._rows().values()])


@public
class SynergyMMI(_Encoding):
    """What the multiplet tells about y beyond its best part with one feature less.

    Parameters
    ----------
    %(x)s
    %(y)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.SynergyMMI(X[:, :5], X[:, 5]).fit(minsize=3, maxsize=3).shape
    (10, 1)
    """

    __name__, _positive = "Synergy MMI", "synergy"

    def _compute(self, fitting: Fitting) -> np.ndarray:
        correlations, parts, below = fitting.correlations(), [], np.empty(0)
        for level in self._levels():
            told = correlations.mutual(level.sets, self._targets)
            if len(level.wanted):
                parts.append(told[level.wanted] - below[level.without[level.wanted]].max(1))
            below = told
        return np.concatenate(parts)
