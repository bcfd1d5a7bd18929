"""hoi's classes for the four measures."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Runtime
from thoi_fast.inputs.cautions import warn_if_autocorrelated
from thoi_fast.inputs.datasets import (
    Datasets,
    problem_of,
    require_samples,
    warn_singular,
    with_problem,
)
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.problem import Problem
from thoi_fast.support import extension
from thoi_fast.support.limits import count_nplets, integer, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES, BackendName, Device
from thoi_fast.support.warnings import warn


def _as_cube(values: Any, name: str, smallest: int) -> np.ndarray:
    array = to_numpy(values)
    if not smallest <= array.ndim <= 3:
        raise ValueError(
            f"{name} must have the shape (samples, features) or (samples, features, variables), "
            f"not {array.shape}."
        )
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


def _gaussian(tables: np.ndarray) -> Datasets:
    """hoi's "gauss" takes the data to have mean zero, and corrects no bias."""
    data = prepare(tables, copula=False, bias="none")
    samples, means = tables.shape[1], tables.mean(1, dtype=np.float64)
    variances = np.diagonal(data.covariances, axis1=1, axis2=2)
    if (means**2 > variances * max(0.01, 25 / samples)).any():
        warn('method="gauss" takes the data to have mean zero, and this does not. Centre it.')
    moments = data.covariances * (1 - 1 / samples) + means[:, :, None] * means[:, None, :]
    return with_problem(data, Problem.of(moments, None))


class _Estimator:
    """x is (samples, features) or (samples, features, variables). The features of y join every
    multiplet and do not count in its order. `verbose` is accepted and has no effect."""

    __name__: str
    _measure: str
    _positive = _negative = "null"
    _encoding, _symmetric = False, True

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        multiplets: Iterable[Sequence[int]] | None = None,
        verbose: bool | int | str | None = None,
    ) -> None:
        self._x = _as_cube(x, "x", 2)
        self.n_samples, self._own, self.n_variables = self._x.shape
        if y is not None:
            target = _as_cube(y, "y", 1)
            if len(target) != self.n_samples or target.shape[2] not in (1, self.n_variables):
                raise ValueError(
                    f"y has the shape {target.shape}, which does not fit x, {self._x.shape}."
                )
            target = np.broadcast_to(target, (*target.shape[:2], self.n_variables))
            self._x = np.concatenate([self._x, target], axis=1)
        self.n_features = self._x.shape[1]
        self._given = (
            None if multiplets is None else sorted(multiplets, key=np.size)
        )  # as hoi's rows
        self._listed: Nplets | None = None
        self._sizes: range | None = None
        self._multiplets: np.ndarray | None = None

    def fit(
        self,
        minsize: int | None = 2,
        maxsize: int | None = None,
        method: Literal["gc", "gauss"] = "gc",
        samples: ArrayLike | None = None,
        *,
        biascorrect: bool | Literal["spectrum"] = True,
        copnorm: bool = True,
        backend: BackendName = "auto",
        device: Device = "cpu",
        threads: int | None = None,
        progress: bool | None = None,
    ) -> np.ndarray:
        """The metric in bits, as a float32 (multiplets, variables) array.

        `method` is "gc" (Gaussian copula) or "gauss", and `samples` selects rows. As in hoi, "gc"
        applies the copula whatever `copnorm` is. `biascorrect="spectrum"` corrects "gc" for
        autocorrelated samples.
        """
        data = self._prepare(method, samples, biascorrect)
        self.minsize = 1 if minsize is None else integer("minsize", minsize, 1)
        self.maxsize = (
            self.n_features
            if maxsize is None
            else min(integer("maxsize", maxsize, 1), self.n_features)
        )
        self._sizes, self._multiplets = range(self.minsize, min(self.maxsize, self._own) + 1), None
        if self._given is not None:
            self._listed = as_nplets(self._given, data)
            check_indices(self._listed, self._own)
        elif not self._sizes:
            raise ValueError(
                f"minsize is {minsize}, but multiplets have at most {self._sizes.stop - 1} "
                "features."
            )
        widest = self._sizes[-1] if self._listed is None else self._listed.width
        warn_if_autocorrelated(data, widest + data.N - self._own, 'biascorrect="spectrum"')
        values = self._compute(data, Runtime.of(backend, device, threads, progress))
        if (singular := np.isnan(values)).any():
            row, variable = np.argwhere(singular)[0]
            members = self.multiplets[row]
            warn_singular(data, int(singular.sum()), int(variable), members[members >= 0])
        return (values / math.log(2)).astype(np.float32)

    def _prepare(
        self, method: Any, samples: Any, biascorrect: bool | Literal["spectrum"]
    ) -> Datasets:
        if method not in ("gc", "gauss"):
            raise ValueError(
                f'The method {method!r} is not supported: thoi_fast.hoi has "gc" and "gauss". Use '
                "the hoi package for the others."
            )
        tables = (self._x if samples is None else self._x[to_numpy(samples)]).transpose(2, 0, 1)
        tables = tables.astype(np.float64) if tables.dtype.kind == "f" else tables
        if method == "gauss":
            if biascorrect == "spectrum":
                raise ValueError('"gauss" corrects no bias. Use method="gc".')
            return _gaussian(tables)
        if isinstance(biascorrect, str):
            return prepare(tables, bias=biascorrect)
        return prepare(tables, bias="independent" if biascorrect else "none")

    def _compute(self, data: Datasets, runtime: Runtime) -> np.ndarray:
        return self._values(data, self._x.shape[1] - self._own, runtime)

    def _values(self, data: Datasets, targets: int, runtime: Runtime) -> np.ndarray:
        """With `targets` features of y, which are moved to the front."""
        problem, column = problem_of(data), MEASURES.index(self._measure)
        if targets:
            problem, _ = problem.with_first(range(self._own, self._own + targets))
        elif self._own < problem.N:
            problem = problem.of_variables(range(self._own))
        engine = runtime.open(problem)
        if (listed := self._listed) is not None:
            require_samples(data, listed.width + targets)
            first = np.broadcast_to(np.arange(targets), (listed.size, targets))
            orders = None if listed.orders is None else listed.orders + targets
            nplets = Nplets(np.hstack([first, listed.indices + targets]), orders)
            return to_numpy(engine.listed(nplets, problem.dtype, runtime.progress)[..., column])
        sizes = self._fitted_sizes()
        require_samples(data, sizes[-1] + targets)
        counts = count_nplets(self._own, sizes[0], sizes[-1])
        require_memory(sum(counts) * data.D * 48, f"{sum(counts):,} multiplets", "Lower maxsize.")
        parts = []
        with Progress(runtime.progress, sum(counts), self.__name__) as bar:
            for size, count in zip(sizes, counts, strict=True):
                parts.append(
                    to_numpy(engine.ranked(size + targets, 0, count, targets)[..., column]).copy()
                )
                bar.advance(count)
        return np.concatenate(parts)

    def _fitted_sizes(self) -> range:
        if self._sizes is None:
            raise AttributeError("There are no multiplets yet. Call fit() first.")
        return self._sizes

    @property
    def order(self) -> np.ndarray:
        """The number of features of x in each multiplet."""
        sizes, listed = self._fitted_sizes(), self._listed
        if listed is None:
            return np.repeat(sizes, [math.comb(self._own, size) for size in sizes])
        return np.full(listed.size, listed.width) if listed.orders is None else listed.orders

    @property
    def multiplets(self) -> np.ndarray:
        """A row of features for each result, padded with -1."""
        if self._multiplets is None:
            order, targets, listed = self.order, range(self._own, self.n_features), self._listed
            width = (self.maxsize if listed is None else listed.width) + len(targets)
            rows = np.full((len(order), width), -1, np.int32)
            if listed is not None:
                rows[:, : listed.width] = listed.padded(-1)
            for size in self._fitted_sizes() if listed is None else ():
                rows[order == size, :size] = extension.list_nplets(
                    self._own, size, 0, math.comb(self._own, size)
                )
            for place, target in enumerate(targets):
                rows[np.arange(len(rows)), order + place] = target
            self._multiplets = rows
        return self._multiplets

    @property
    def undersampling(self) -> float:
        """The order from which hoi's plots mark too few samples."""
        return float(np.floor(np.log2(self.n_samples)))


class Oinfo(_Estimator):
    """O-information."""

    __name__, _measure = "O-Information", "o"
    _positive, _negative = "redundancy", "synergy"


class TC(_Estimator):
    """Total correlation."""

    __name__, _measure = "Total correlation", "tc"


class DTC(_Estimator):
    """Dual total correlation."""

    __name__, _measure = "Dual Total Correlation", "dtc"


class Sinfo(_Estimator):
    """S-information."""

    __name__, _measure = "S-Information", "s"


class GradientOinfo(Oinfo):
    """The O-information (or `base_model`'s metric) with y, minus that without it."""

    _encoding = True

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        multiplets: Iterable[Sequence[int]] | None = None,
        base_model: type[_Estimator] = Oinfo,
        verbose: bool | int | str | None = None,
    ) -> None:
        if y is None or base_model not in (Oinfo, TC, DTC, Sinfo):
            raise ValueError(
                "GradientOinfo needs y, and Oinfo, TC, DTC or Sinfo of thoi_fast.hoi as base_model."
            )
        super().__init__(x, y, multiplets, verbose)
        self._measure, self.n_features = base_model._measure, self._own  # y is in no multiplet
        self.__name__ = f"Gradient O-Information({base_model.__name__})"

    def _compute(self, data: Datasets, runtime: Runtime) -> np.ndarray:
        return super()._compute(data, runtime) - self._values(data, 0, runtime)
