"""The entropy and mutual information of single (features, samples) arrays, in bits."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.hoi._densities import neighbour_information
from thoi_fast.hoi._methods import Method, about_zero
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import prepare
from thoi_fast.support.limits import choice
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy

__all__ = [
    "combinations",
    "entropy_bin",
    "entropy_gauss",
    "entropy_gc",
    "entropy_hist",
    "entropy_kernel",
    "entropy_knn",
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
    if (summed := method.summed(tables)) is not None:
        return np.float32(
            (entropies.sum() - summed.total(list(range(data.N))).item()) / method.unit
        )
    measures = listed_measures(data, as_nplets(None, data), Runtime.of().open(data), False)
    return np.float32((entropies.sum() - measures[0, 0, 0]) / method.unit)


def _information(method: Method, x: ArrayLike, y: ArrayLike) -> np.float32:
    a, b = (np.atleast_2d(to_numpy(values)).T.astype(np.float64) for values in (x, y))
    return np.float32(neighbour_information(a, b, method.k) / method.unit)


@public
def get_entropy(method: str = "gc", **options: Any) -> Callable[..., np.float32]:
    """Choose an estimator of entropy.

    Parameters
    ----------
    %(method)s
    **options : dict
        Further arguments of the estimator: `biascorrect`, `copnorm`, `base`, `n_bins` or `k`.

    Returns
    -------
    callable
        A function of one (features, samples) array.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> bits = [[0, 0, 1, 1], [0, 1, 0, 1]]
    >>> float(tf.hoi.core.get_entropy("binning")(bits))
    2.0
    """
    return partial(_entropy, Method(method).name, **options)


@public
def get_mi(method: str = "gc", **options: Any) -> Callable[..., np.float32]:
    """Choose an estimator of mutual information.

    As in hoi, "gc" here needs `copnorm` and `biascorrect` to be asked for.

    Parameters
    ----------
    %(method)s
    **options : dict
        Further arguments of the estimator: `biascorrect`, `copnorm`, `base`, `n_bins` or `k`.

    Returns
    -------
    callable
        A function of two (features, samples) arrays.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> bits = [[0, 0, 1, 1], [0, 1, 0, 1]]
    >>> float(tf.hoi.core.get_mi("binning")(bits[:1], bits[:1]))
    1.0
    """
    if method == "knn":
        return partial(_information, Method(method, **options))
    entropy = get_entropy(method, **{"biascorrect": False, "copnorm": False} | options)
    return lambda x, y: entropy(x) + entropy(y) - entropy(np.vstack([x, y]))


@public
def entropy_gc(x: ArrayLike, biascorrect: bool = True, copnorm: bool = True) -> np.float32:
    """Estimate the entropy by the Gaussian copula.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.
    biascorrect : bool
        Whether to correct the finite-sample bias.
    copnorm : bool
        Whether to apply the copula.

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits.

    Examples
    --------
    %(one_dataset)s
    >>> round(float(tf.hoi.core.entropy_gc(X.T[:1])), 1)
    2.0
    """
    return _entropy("gc", x, biascorrect, copnorm)


@public
def entropy_gauss(x: ArrayLike) -> np.float32:
    """Estimate the entropy of a Gaussian whose mean is zero.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits.

    Examples
    --------
    %(one_dataset)s
    >>> round(float(tf.hoi.core.entropy_gauss(X.T[2:3])))
    2
    """
    return _entropy("gauss", x)


@public
def entropy_bin(x: ArrayLike, base: float = 2) -> np.float32:
    """Estimate the entropy of integers by counting them.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.
    %(base)s

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits unless `base` says otherwise.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> bits = [[0, 0, 1, 1], [0, 1, 0, 1]]
    >>> float(tf.hoi.core.entropy_bin(bits))
    2.0
    """
    return _entropy("binning", x, base=base)


@public
def entropy_hist(x: ArrayLike, base: float = 2, n_bins: int = 8) -> np.float32:
    """Estimate the differential entropy from a histogram.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.
    %(base)s
    %(n_bins)s

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits unless `base` says otherwise.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> float(tf.hoi.core.entropy_hist([[0.0, 1.0, 3.0, 4.0]], n_bins=2))
    2.0
    """
    return _entropy("histogram", x, base=base, n_bins=n_bins)


@public
def entropy_knn(x: ArrayLike, k: int = 3) -> np.float32:
    """Estimate the differential entropy from the distances to the nearest neighbours.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.
    %(k)s

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits.

    Examples
    --------
    %(one_dataset)s
    >>> round(float(tf.hoi.core.entropy_knn(X.T[2:3])))
    2
    """
    return _entropy("knn", x, k=k)


@public
def entropy_kernel(x: ArrayLike, bw_method: str | float | None = None) -> np.float32:
    """Estimate the differential entropy from a Gaussian kernel density.

    Parameters
    ----------
    x : array of shape (features, samples)
        The data.
    %(bw_method)s

    Returns
    -------
    numpy.float32
        The joint entropy of the features, in bits.

    Examples
    --------
    %(one_dataset)s
    >>> round(float(tf.hoi.core.entropy_kernel(X.T[2:3])))
    2
    """
    return _entropy("kernel", x, bw_method=bw_method)


@public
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
    """List multiplets, or their sizes.

    Parameters
    ----------
    n : int
        The number of features.
    %(minsize)s
    %(maxsize)s
    astype : {"iterator", "numpy", "jax"}
        The form of the result. "jax" gives a NumPy array too.
    order : bool
        Whether to give the sizes in place of the multiplets.
    fill_value : int
        What pads short rows.
    target : list of int, optional
        Features that are appended to each multiplet.
    directed : bool
        Whether each order of the features counts as a multiplet of its own.

    Returns
    -------
    iterator or numpy.ndarray
        The multiplets or their sizes. An array is padded with `fill_value`.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> list(tf.hoi.core.combinations(3, 2))
    [[0, 1], [0, 2], [1, 2]]
    """
    arrange: Any = itertools.permutations if directed else itertools.combinations
    sizes, added = range(minsize, (maxsize or minsize) + 1), list(target or ())
    rows = ([*row, *added] for size in sizes for row in arrange(range(n), size))
    if choice("astype", astype, ("iterator", "numpy", "jax")) == "iterator":
        return map(len, rows) if order else rows
    width = sizes[-1] + len(added)
    return np.array(
        [len(row) if order else row + [fill_value] * (width - len(row)) for row in rows]
    )
