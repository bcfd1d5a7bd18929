"""Tables and histograms of results, and rescaling of data."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thoi_fast.support.limits import choice, integer
from thoi_fast.support.tensors import to_numpy

__all__ = ["digitize", "get_nbest_mult", "landscape", "normalize"]


def one_variable(
    hoi: ArrayLike, orders: ArrayLike | None, minsize: int | None, maxsize: int | None
) -> pd.DataFrame:
    """The columns index, order and hoi, of the multiplets within these sizes."""
    values = to_numpy(hoi)
    if orders is None or values.size != np.size(orders):
        raise ValueError(
            "This needs the model or the orders, and one value for each multiplet. Of several "
            "variables pick one, as in hoi[:, 0]."
        )
    frame = pd.DataFrame({"order": to_numpy(orders), "hoi": values.ravel()}).reset_index()
    return frame[frame["order"].between(minsize or 0, maxsize or np.inf)]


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
    """The `n_best` highest values above zero, and the lowest below, in falling order."""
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


def landscape(
    x: ArrayLike,
    mult_size: ArrayLike,
    n_bins: int = 100,
    centered: bool = False,
    stat: str = "probability",
    output: str = "numpy",
) -> Any:
    """A (bins, orders) histogram, NaN where it is empty, with the orders and the bins' centres. As
    "pandas" or "xarray" output it carries those as labels."""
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


def digitize(
    x: ArrayLike, n_bins: int, axis: int = 0, use_sklearn: bool = False, **options: Any
) -> np.ndarray:
    """Bins of equal width along an axis, or those of scikit-learn's KBinsDiscretizer."""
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


def normalize(x: ArrayLike, to_min: float = 0.0, to_max: float = 1.0) -> np.ndarray:
    """The whole array, stretched to this range."""
    values = to_numpy(x).astype(np.float64)
    return (to_min + (to_max - to_min) * (values - values.min()) / np.ptp(values)).astype(
        np.float32
    )
