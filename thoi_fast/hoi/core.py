"""The entropy and mutual information of single (features, samples) arrays, in bits."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Runtime
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.hoi._methods import Method, about_zero
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import prepare
from thoi_fast.support.limits import choice
from thoi_fast.support.tensors import to_numpy

__all__ = [
    "combinations",
    "entropy_bin",
    "entropy_gauss",
    "entropy_gc",
    "entropy_hist",
    "get_entropy",
    "get_mi",
]


def _entropy(
    name: str, x: ArrayLike, biascorrect: bool = True, copnorm: bool = True, **options: Any
) -> np.float32:
    method, tables = Method(name, biascorrect, **options), np.atleast_2d(to_numpy(x)).T[None]
    if name == "gauss" or (name == "gc" and not copnorm):
        data = prepare(tables := tables.astype(np.float64), copula=False, bias="none")
        data, entropies = about_zero(data, tables, name == "gc" and biascorrect)
    else:
        data, entropies = method.estimate(tables)
    measures = listed_measures(data, as_nplets(None, data), Runtime.of().open(data), False)
    return np.float32((entropies.sum() - measures[0, 0, 0]) / method.unit)


def get_entropy(method: str = "gc", **options: Any) -> Callable[..., np.float32]:
    """A function of one array, for "gc", "gauss", "binning" or "histogram"."""
    return partial(_entropy, Method(method).name, **options)


def get_mi(method: str = "gc", **options: Any) -> Callable[..., np.float32]:
    """A function of two. As in hoi, "gc" here needs `copnorm` and `biascorrect` to be asked for."""
    entropy = get_entropy(method, **{"biascorrect": False, "copnorm": False} | options)
    return lambda x, y: entropy(x) + entropy(y) - entropy(np.vstack([x, y]))


def entropy_gc(x: ArrayLike, biascorrect: bool = True, copnorm: bool = True) -> np.float32:
    return _entropy("gc", x, biascorrect, copnorm)


def entropy_gauss(x: ArrayLike) -> np.float32:
    return _entropy("gauss", x)


def entropy_bin(x: ArrayLike, base: float = 2) -> np.float32:
    return _entropy("binning", x, base=base)


def entropy_hist(x: ArrayLike, base: float = 2, n_bins: int = 8) -> np.float32:
    return _entropy("histogram", x, base=base, n_bins=n_bins)


def combinations(
    n: int,
    minsize: int,
    maxsize: int | None = None,
    astype: str = "iterator",
    order: bool = False,
    fill_value: int = -1,
    target: list[int] | None = None,
    directed: bool = False,
) -> Any:
    """Multiplets with the `target` appended, or their sizes: an iterator or a padded array."""
    arrange: Any = itertools.permutations if directed else itertools.combinations
    sizes, added = range(minsize, (maxsize or minsize) + 1), list(target or ())
    rows = ([*row, *added] for size in sizes for row in arrange(range(n), size))
    if choice("astype", astype, ("iterator", "numpy", "jax")) == "iterator":
        return map(len, rows) if order else rows
    width = sizes[-1] + len(added)
    return np.array(
        [len(row) if order else row + [fill_value] * (width - len(row)) for row in rows]
    )
