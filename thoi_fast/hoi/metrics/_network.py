"""The metrics of a multiplet's features among themselves."""

import inspect
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.analysis.entropies import TotalCorrelations, side_by_side
from thoi_fast.hoi.metrics._base import OPTIONS, Fitting, Model, from_size_one
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import count_nplets
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES
from thoi_fast.support.warnings import warn


class _Measure(Model):
    """One of the four measures. The features of y join every multiplet."""

    _measure: str
    _joins_y = True

    fit = public(keywords=OPTIONS | {"biascorrect": True})(inspect.unwrap(Model.fit))

    def _compute(self, fitting: Fitting) -> np.ndarray:
        return self._values(fitting, len(self._targets))

    def _from_totals(self, correlations: TotalCorrelations, targets: int) -> np.ndarray:
        parts = []
        for of_order in self._rows().values():
            rows = side_by_side([of_order, self._targets[:targets]])
            tc, size = correlations.total(rows), rows.shape[1]
            if self._measure != "tc":
                dtc = (size - 1) * tc - sum(
                    correlations.total(np.delete(rows, j, 1)) for j in range(size)
                )
                tc = {"dtc": dtc, "o": tc - dtc, "s": tc + dtc}[self._measure]
            parts.append(tc)
        return np.concatenate(parts)

    def _values(self, fitting: Fitting, targets: int) -> np.ndarray:
        """Return the measure with `targets` features of y, which are moved to the front."""
        if fitting.summed is not None:
            return self._from_totals(fitting.summed, targets)
        problem, runtime = problem_of(fitting.data), fitting.runtime
        column = MEASURES.index(self._measure)
        if targets:
            problem, _ = problem.with_first(
                range(self._feature_count, self._feature_count + targets)
            )
        elif self._feature_count < problem.N:
            problem = problem.of_variables(range(self._feature_count))
        engine = runtime.open(problem)
        if (listed := self._listed) is not None:
            first = np.broadcast_to(np.arange(targets), (listed.size, targets))
            orders = None if listed.orders is None else listed.orders + targets
            nplets = Nplets(np.hstack([first, listed.indices + targets]), orders)
            return to_numpy(engine.listed(nplets, problem.dtype, runtime.progress)[..., column])
        sizes = self._fitted_sizes()
        counts = count_nplets(self._feature_count, sizes[0], sizes[-1])
        parts = []
        with Progress(runtime.progress, sum(counts), self.__name__) as meter:
            for size, count in zip(sizes, counts, strict=True):
                parts.append(
                    to_numpy(engine.ranked(size + targets, 0, count, targets)[..., column]).copy()
                )
                meter.advance(count)
        return np.concatenate(parts)


@public
class Oinfo(_Measure):
    """The O-information: redundancy above zero, and synergy below.

    Parameters
    ----------
    %(x)s
    y : array, optional
        Features that join every multiplet, and do not count in its size.
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.Oinfo(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _measure = "O-Information", "o"
    _positive, _negative = "redundancy", "synergy"


@public
class TC(_Measure):
    """The total correlation.

    Parameters
    ----------
    %(x)s
    y : array, optional
        Features that join every multiplet, and do not count in its size.
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.TC(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _measure = "Total correlation", "tc"


@public
class DTC(_Measure):
    """The dual total correlation.

    Parameters
    ----------
    %(x)s
    y : array, optional
        Features that join every multiplet, and do not count in its size.
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.DTC(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _measure = "Dual Total Correlation", "dtc"


@public
class Sinfo(_Measure):
    """The S-information.

    Parameters
    ----------
    %(x)s
    y : array, optional
        Features that join every multiplet, and do not count in its size.
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.Sinfo(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _measure = "S-Information", "s"


@public
class GradientOinfo(Oinfo):
    """The O-information (or `base_model`'s metric) with y, minus that without it.

    Parameters
    ----------
    %(x)s
    %(y)s
    %(multiplets)s
    base_model : class
        Oinfo, TC, DTC or Sinfo.
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.GradientOinfo(X[:, :5], X[:, 5]).fit(minsize=3, maxsize=3).shape
    (10, 1)
    """

    _encoding, _joins_y = True, False

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        multiplets: Iterable[Sequence[int]] | None = None,
        base_model: type[_Measure] = Oinfo,
        verbose: bool | int | str | None = None,
    ) -> None:
        if y is None or base_model not in (Oinfo, TC, DTC, Sinfo):
            raise ValueError(
                "GradientOinfo needs y, and Oinfo, TC, DTC or Sinfo of thoi_fast.hoi as base_model."
            )
        super().__init__(x, y, multiplets, verbose)
        self._measure, self.n_features = (
            base_model._measure,
            self._feature_count,
        )  # y is in no multiplet
        self.__name__ = f"Gradient O-Information({base_model.__name__})"

    def _compute(self, fitting: Fitting) -> np.ndarray:
        return super()._compute(fitting) - self._values(fitting, 0)


@public
class InfoTopo(Model):
    """Co-information: the alternating sum of the entropies of all subsets.

    y is not used.

    Parameters
    ----------
    %(x)s
    y : array, optional
        It is not used.
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.InfoTopo(X).fit(minsize=3, maxsize=3).shape
    (20, 1)
    """

    __name__, _positive, _negative = "Topological Information", "redundancy", "synergy"

    def __init__(
        self, x: ArrayLike, y: ArrayLike | None = None, verbose: bool | int | str | None = None
    ) -> None:
        if y is not None:
            warn("InfoTopo does not use y. To include it, add it to the features of x.")
        super().__init__(x, None, None, verbose)

    fit = from_size_one

    def _compute(self, fitting: Fitting) -> np.ndarray:
        """Step m of a set is the alternating sum over the subsets that lack only some of its first
        m members: step m - 1, less that of the set without member m."""
        correlations, parts = fitting.correlations(), []
        below: list[np.ndarray] = []
        for size, level in enumerate(self._levels(closed=True)):
            steps = [correlations.total(level.sets)]
            for m in range(size):
                steps.append(steps[m] - below[m][level.without[:, m]])
            values = fitting.entropies.T if size == 1 else (-1) ** size * steps[-1]
            parts.append(values[level.wanted])
            below = steps
        return np.concatenate(parts)
