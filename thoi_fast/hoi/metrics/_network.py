"""The metrics of a multiplet's features among themselves."""

from collections.abc import Iterable, Sequence
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.hoi.metrics._base import Fitting, MethodName, Model, from_size_one
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import count_nplets
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES
from thoi_fast.support.warnings import warn


class _Measure(Model):
    """The features of y join every multiplet, and do not count in its order."""

    _measure: str
    _joins_y = True

    @shows_running
    def fit(
        self,
        minsize: int | None = 2,
        maxsize: int | None = None,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        *,
        biascorrect: bool | Literal["spectrum"] = True,
        copnorm: bool = True,
        n_bins: int = 8,
        base: float = 2,
        **running: Unpack[Running],
    ) -> np.ndarray:
        options = (biascorrect, copnorm, n_bins, base)
        return self._fit(minsize, maxsize, method, samples, None, *options, **running)

    def _compute(self, fitting: Fitting) -> np.ndarray:
        return self._values(fitting.data, len(self._targets), fitting.runtime)

    def _values(self, data: Datasets, targets: int, runtime: Runtime) -> np.ndarray:
        """With `targets` features of y, which are moved to the front."""
        problem, column = problem_of(data), MEASURES.index(self._measure)
        if targets:
            problem, _ = problem.with_first(range(self._own, self._own + targets))
        elif self._own < problem.N:
            problem = problem.of_variables(range(self._own))
        engine = runtime.open(problem)
        if (listed := self._listed) is not None:
            first = np.broadcast_to(np.arange(targets), (listed.size, targets))
            orders = None if listed.orders is None else listed.orders + targets
            nplets = Nplets(np.hstack([first, listed.indices + targets]), orders)
            return to_numpy(engine.listed(nplets, problem.dtype, runtime.progress)[..., column])
        sizes = self._fitted_sizes()
        counts = count_nplets(self._own, sizes[0], sizes[-1])
        parts = []
        with Progress(runtime.progress, sum(counts), self.__name__) as bar:
            for size, count in zip(sizes, counts, strict=True):
                parts.append(
                    to_numpy(engine.ranked(size + targets, 0, count, targets)[..., column]).copy()
                )
                bar.advance(count)
        return np.concatenate(parts)


class Oinfo(_Measure):
    """O-information."""

    __name__, _measure = "O-Information", "o"
    _positive, _negative = "redundancy", "synergy"


class TC(_Measure):
    """Total correlation."""

    __name__, _measure = "Total correlation", "tc"


class DTC(_Measure):
    """Dual total correlation."""

    __name__, _measure = "Dual Total Correlation", "dtc"


class Sinfo(_Measure):
    """S-information."""

    __name__, _measure = "S-Information", "s"


class GradientOinfo(Oinfo):
    """The O-information (or `base_model`'s metric) with y, minus that without it."""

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
        self._measure, self.n_features = base_model._measure, self._own  # y is in no multiplet
        self.__name__ = f"Gradient O-Information({base_model.__name__})"

    def _compute(self, fitting: Fitting) -> np.ndarray:
        return super()._compute(fitting) - self._values(fitting.data, 0, fitting.runtime)


class InfoTopo(Model):
    """Co-information: the alternating sum of the entropies of all subsets. y is not used."""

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
