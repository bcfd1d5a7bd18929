"""What hoi's classes share: their data, their multiplets, and fitting."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.analysis.entropies import SetsOfSize, TotalCorrelations, levels
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.hoi._methods import HoiWording, Lag, Method
from thoi_fast.inputs.datasets import (
    Datasets,
    caution,
    problem_of,
    require_samples,
    warn_singular,
)
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.support import extension
from thoi_fast.support.limits import count_nplets, integer, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.wording import worded


def _as_cube(values: Any, name: str, smallest: int) -> np.ndarray:
    if isinstance(values, Datasets):
        raise ValueError(
            f"{name} is already prepared, but hoi's classes take the samples themselves. Pass the "
            "array, or give these datasets to thoi_fast.evaluate or thoi_fast.sweep."
        )
    array = to_numpy(values)
    if np.ma.is_masked(values):
        array = np.where(values.mask, np.nan, array)
    if not smallest <= array.ndim <= 3:
        raise ValueError(
            f"{name} must have the shape (samples, features) or (samples, features, variables), "
            f"not {array.shape}."
        )
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


class Options(Running, total=False):
    """What every `fit` takes by keyword."""

    biascorrect: bool | Literal["spectrum"]
    copnorm: bool
    n_bins: int
    base: float
    k: int
    bw_method: str | float | None


OPTIONS = {"biascorrect": None, "copnorm": True, "n_bins": 8, "base": 2, "k": 3, "bw_method": None}
OPTIONS |= RUNNING
MethodName = Literal["gc", "gauss", "binning", "histogram", "knn", "kernel"]


class Fitting(NamedTuple):
    data: Datasets
    runtime: Runtime
    entropies: np.ndarray  # (variables, features)
    summed: TotalCorrelations | None  # if no kernel computes the method

    def correlations(self) -> TotalCorrelations:
        return self.summed or TotalCorrelations(self.runtime.open(self.data))


class Model(ABC):
    """What hoi's classes have in common."""

    __name__: str
    _positive = _negative = "null"
    _encoding, _symmetric = False, True
    _corrected = True  # whether "gc" corrects the bias by default
    _smallest = 1  # a lower minsize is raised to it
    _dtype: type = np.float32
    _joins_y = False  # y is in every multiplet, though not in its order

    @public
    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        multiplets: Iterable[Sequence[int]] | None = None,
        verbose: bool | int | str | None = None,
    ) -> None:
        self._x = _as_cube(x, "x", 2)
        self.n_samples, self._feature_count, self.n_variables = self._x.shape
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

    @public(keywords=OPTIONS)
    def fit(
        self,
        minsize: int | None = 2,
        maxsize: int | None = None,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> np.ndarray:
        """Compute the metric for each multiplet.

        Parameters
        ----------
        %(minsize)s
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
        >>> tf.hoi.metrics.Oinfo(X).fit(3, 4).shape
        (35, 1)
        """
        return self._fit(minsize, maxsize, method, samples, None, **options)

    def _fit(
        self,
        minsize: int | None,
        maxsize: int | None,
        name: str,
        samples: ArrayLike | None,
        lag: Lag | None,
        biascorrect: bool | Literal["spectrum"] | None = None,
        copnorm: bool = True,
        n_bins: int = 8,
        base: float = 2,
        k: int = 3,
        bw_method: str | float | None = None,
        **running: Unpack[Running],
    ) -> np.ndarray:
        corrected = self._corrected if biascorrect is None else biascorrect
        method = Method(name, corrected, n_bins, base, k, bw_method)
        runtime = Runtime.of(**running)
        tables = (self._x if samples is None else self._x[to_numpy(samples)]).transpose(2, 0, 1)
        data, entropies = method.estimate(tables, lag)
        widest = self._choose(minsize, maxsize, data) + len(self._targets) + (lag is not None)
        require_samples(data, widest)
        if lag is None:
            with worded(HoiWording()):
                caution(data, widest)
        else:  # a lagged measure models the autocorrelation
            problem_of(data).caution(widest)
        values = self._compute(Fitting(data, runtime, entropies, method.summed(tables, lag)))
        if (singular := np.isnan(values)).any():
            row, variable = np.argwhere(singular)[0]
            members = self.multiplets[row]
            warn_singular(data, int(singular.sum()), int(variable), members[members >= 0])
        return (values / method.unit).astype(self._dtype)

    def _choose(self, minsize: int | None, maxsize: int | None, data: Datasets) -> int:
        """Choose the multiplets, and return the size of the largest."""
        self.minsize = max(self._smallest, 1 if minsize is None else integer("minsize", minsize, 1))
        self.maxsize = self.n_features
        if maxsize is not None:
            self.maxsize = min(integer("maxsize", maxsize, 1), self.n_features)
        self._sizes, self._multiplets = (
            range(self.minsize, min(self.maxsize, self._feature_count) + 1),
            None,
        )
        if self._given is not None:
            self._listed = as_nplets(self._given, data)
            check_indices(self._listed, self._feature_count)
            return self._listed.width
        if not self._sizes:
            raise ValueError(
                f"minsize is {self.minsize}, but multiplets have at most {self._sizes.stop - 1} "
                "features."
            )
        count = sum(count_nplets(self._feature_count, self._sizes[0], self._sizes[-1]))
        require_memory(count * data.D * 48, f"{count:,} multiplets", "Lower maxsize.")
        return self._sizes[-1]

    @abstractmethod
    def _compute(self, fitting: Fitting) -> np.ndarray:
        """Return the (multiplets, variables) values, in nats."""

    @property
    def _targets(self) -> list[int]:
        return list(range(self._feature_count, self._x.shape[1]))

    def _rows(self) -> dict[int, np.ndarray]:
        """Return the multiplets by size, without y."""
        if (listed := self._listed) is not None:
            if (order := listed.orders) is None:
                return {listed.width: listed.indices}
            return {k: listed.indices[order == k, :k] for k in np.unique(order).tolist()}
        counts = {size: math.comb(self._feature_count, size) for size in self._fitted_sizes()}
        require_memory(
            24 * sum(size * count for size, count in counts.items()),
            "The multiplets",
            "Lower maxsize.",
        )
        return {
            k: extension.list_nplets(self._feature_count, k, 0, count)
            for k, count in counts.items()
        }

    def _levels(self, closed: bool = False) -> Iterator[SetsOfSize]:
        return levels(self._rows(), self._feature_count, closed)

    def _fitted_sizes(self) -> range:
        if self._sizes is None:
            raise AttributeError("There are no multiplets yet. Call fit() first.")
        return self._sizes

    @property
    def order(self) -> np.ndarray:
        """The number of features of x in each multiplet."""
        sizes, listed = self._fitted_sizes(), self._listed
        if listed is None:
            return np.repeat(sizes, [math.comb(self._feature_count, size) for size in sizes])
        return np.full(listed.size, listed.width) if listed.orders is None else listed.orders

    @property
    def multiplets(self) -> np.ndarray:
        """A row of features for each result, padded with -1."""
        if self._multiplets is None:
            order, targets, listed = (
                self.order,
                self._targets if self._joins_y else [],
                self._listed,
            )
            width = (self.maxsize if listed is None else listed.width) + len(targets)
            rows = np.full((len(order), width), -1, np.int32)
            if listed is not None:
                rows[:, : listed.width] = listed.padded(-1)
            for size in self._fitted_sizes() if listed is None else ():
                rows[order == size, :size] = extension.list_nplets(
                    self._feature_count, size, 0, math.comb(self._feature_count, size)
                )
            for place, target in enumerate(targets):
                rows[np.arange(len(rows)), order + place] = target
            self._multiplets = rows
        return self._multiplets

    @property
    def undersampling(self) -> float:
        """The order from which hoi's plots mark too few samples."""
        return float(np.floor(np.log2(self.n_samples)))


@public(keywords=OPTIONS)
def from_size_one(
    self: Model,
    minsize: int | None = 1,
    maxsize: int | None = None,
    method: MethodName = "gc",
    samples: ArrayLike | None = None,
    **options: Unpack[Options],
) -> np.ndarray:
    """Compute the metric for each multiplet.

    Parameters
    ----------
    %(minsize)s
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
    >>> tf.hoi.metrics.InfoTopo(X).fit(maxsize=2).shape
    (21, 1)
    """
    return Model.fit(self, minsize, maxsize, method, samples, **options)
