"""Tables and histograms of results, and rescaling of data."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thoi_fast.support.limits import choice, integer
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy

__all__ = ["digitize", "get_nbest_mult", "landscape", "normalize"]


def one_variable(
    hoi: ArrayLike, orders: ArrayLike | None, minsize: int | None, maxsize: int | None
) -> pd.DataFrame:
    """Return the columns index, order and hoi, of the multiplets within these sizes."""
    values = to_numpy(hoi)
    if orders is None or values.size != np.size(orders):
        raise ValueError(
            "This needs the model or the orders, and one value for each multiplet. Of several "
            "variables pick one, as in hoi[:, 0]."
        )
    frame = pd.DataFrame({"order": to_numpy(orders), "hoi": values.ravel()}).reset_index()
    return frame[frame["order"].between(minsize or 0, maxsize or np.inf)]


@public
def get_nbest_mult(
    hoi: ArrayLike,
    model: Any = None,
    orders: ArrayLike | None = None,
    multiplets: ArrayLike | None = None,
    n_best: int = 5,
    minsize: int | None = None,
    maxsize: int | None = None,
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Tabulate the highest values above zero and the lowest below, in falling order.

    Parameters
    ----------
    hoi : array
        What `fit` returned, for one variable.
    model : fitted model, optional
        The model that it came from.
    orders : array of int, optional
        The size of each multiplet, if there is no model.
    multiplets : array, optional
        The features of each multiplet, padded with -1, if there is no model.
    n_best : int
        How many of each sign to keep.
    %(minsize)s
    %(maxsize)s
    names : sequence of str, optional
        The names of the features.

    Returns
    -------
    pandas.DataFrame
        The columns `index`, `order`, `hoi`, `multiplet`, and with `names` those too.

    Examples
    --------
    %(one_dataset)s
    >>> model = tf.hoi.Oinfo(X)
    >>> values = model.fit(minsize=3)
    >>> tf.hoi.utils.get_nbest_mult(values, model, maxsize=3)["multiplet"][0].tolist()
    [0, 1, 2]
    """
    if model is not None:
        orders, multiplets = model.order, model.multiplets
    frame = one_variable(hoi, orders, minsize, maxsize).sort_values(
        "hoi", ascending=False, kind="stable"
    )
    best = [frame[frame["hoi"] > 0].head(n_best), frame[frame["hoi"] < 0].tail(n_best)]
    frame = pd.concat(best, ignore_index=True)
    members = [row[row >= 0] for row in to_numpy(multiplets)[frame["index"]]]
    frame["multiplet"] = pd.Series(members, dtype=object)
    if names is not None:
        frame["names"] = [" / ".join(np.asarray(names, str)[row]) for row in members]
    return frame


@public
def landscape(
    x: ArrayLike,
    mult_size: ArrayLike,
    n_bins: int = 100,
    centered: bool = False,
    stat: str = "probability",
    output: str = "numpy",
) -> Any:
    """Count the values of each order in a histogram.

    Parameters
    ----------
    x : array
        One value for each multiplet.
    mult_size : array of int
        The size of each multiplet.
    %(n_bins)s
    centered : bool
        Whether the bins lie symmetrically about zero.
    stat : {"probability", "proportion", "percent", "count", "frequency", "density"}
        What the heights are.
    output : {"numpy", "pandas", "xarray"}
        The form of the result.

    Returns
    -------
    tuple of numpy.ndarray, pandas.DataFrame or xarray.DataArray
        The (bins, orders) histogram, NaN where it is empty, with the orders and the bins' centres.
        A frame or a labelled array carries those as its labels.

    Examples
    --------
    %(one_dataset)s
    >>> model = tf.hoi.Oinfo(X)
    >>> values = model.fit(minsize=3)
    >>> tf.hoi.utils.landscape(values, model.order, n_bins=10)[0].shape
    (10, 4)
    """
    values, sizes = to_numpy(x).ravel(), to_numpy(mult_size)
    low, high = np.nanmin(values), np.nanmax(values)
    low, high = (min(low, -high), max(high, -low)) if centered else (low, high)
    edges, orders = np.histogram_bin_edges([], n_bins, (low, high)), np.unique(sizes)
    counts = np.array([np.histogram(values[sizes == order], edges)[0] for order in orders]).T
    width, totals = edges[1] - edges[0], counts.sum(0).clip(1)
    divisors = {"count": 1, "frequency": width, "density": totals * width, "percent": totals / 100}
    divisors |= {"probability": totals, "proportion": totals}
    heights = np.where(counts > 0, counts / divisors[choice("stat", stat, divisors)], np.nan)
    centres = (edges[:-1] + edges[1:]) / 2
    if choice("output", output, ("numpy", "pandas", "xarray")) == "numpy":
        return heights, orders, centres
    if output == "pandas":
        return pd.DataFrame(heights[::-1], centres[::-1], orders)
    labels, facts = {"bins": centres, "order": orders}, {"stat": stat, "n_bins": n_bins}
    return import_module("xarray").DataArray(heights, labels, list(labels), stat, facts)


@public
def digitize(
    x: ArrayLike, n_bins: int, axis: int = 0, use_sklearn: bool = False, **options: Any
) -> np.ndarray:
    """Cut values into bins of equal width.

    Parameters
    ----------
    x : array
        The values.
    %(n_bins)s
    axis : int
        The axis that runs over samples.
    use_sklearn : bool
        Whether scikit-learn's KBinsDiscretizer cuts them.
    **options : dict
        Its arguments.

    Returns
    -------
    numpy.ndarray
        The bin of each value, from 0.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.hoi.utils.digitize([0.0, 0.2, 0.7, 1.0], n_bins=2).tolist()
    [0, 0, 1, 1]
    """
    values = to_numpy(x).astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("x has missing or infinite values, which fit no bin. Remove them.")
    if use_sklearn:
        options = {"encode": "ordinal", "subsample": None} | options
        cutter = import_module("sklearn.preprocessing").KBinsDiscretizer(n_bins, **options)
        return np.apply_along_axis(
            lambda v: cutter.fit_transform(v[:, None])[:, 0], axis, values
        ).astype(int)
    widths = np.ptp(values, axis, keepdims=True) / integer("n_bins", n_bins, 1)
    steps = (values - values.min(axis, keepdims=True)) / np.where(widths > 0, widths, 1)
    return np.minimum(steps.astype(int), n_bins - 1)


@public
def normalize(x: ArrayLike, to_min: float = 0.0, to_max: float = 1.0) -> np.ndarray:
    """Stretch a whole array to a range.

    Parameters
    ----------
    x : array
        The values.
    to_min : float
        What the lowest becomes.
    to_max : float
        What the highest becomes.

    Returns
    -------
    numpy.ndarray
        The stretched values, in float32.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> tf.hoi.utils.normalize([2, 3, 4]).tolist()
    [0.0, 0.5, 1.0]
    """
    values = to_numpy(x).astype(np.float64)
    return (to_min + (to_max - to_min) * (values - values.min()) / np.ptp(values)).astype(
        np.float32
    )
