"""The landscape of a sweep, the members of the best n-plets, and a contrast of groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from thoi_fast.backends.choose import Runtime
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.cautions import warn_if_ungrouped
from thoi_fast.inputs.datasets import Data, variable_indices
from thoi_fast.inputs.metrics import EffectSize, as_metric
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.plot.style import HIGH, LOW, NEUTRAL, name_ticks, order_axis, own_axes
from thoi_fast.support.limits import integer
from thoi_fast.support.types import MEASURES, Variables
from thoi_fast.support.warnings import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from thoi_fast.exhaustive.result import SweepResult

_LABELS = {
    "tc": "Total correlation",
    "dtc": "Dual total correlation",
    "o": "O-information",
    "s": "S-information",
}


def landscape(
    result: "SweepResult", ax: "Axes | None" = None, dataset: int | None = None
) -> "Axes":
    """The O-information by order: its extremes, its mean, and its histogram or else its spread.

    The n-plets of all datasets are pooled unless `dataset` picks one.
    """
    ax, orders = own_axes(ax, (7, 4.2)), np.array(result.orders)
    D = len(result.summary) // len(orders)
    rows = slice(None) if dataset is None else [integer("dataset", dataset, 0, D - 1)]

    def column(name: str) -> np.ma.MaskedArray:
        return np.ma.masked_invalid(result.summary[name].to_numpy(float).reshape(D, -1)[rows])

    weights = column("count") - column("singular")
    mean = (column("o_mean") * weights).sum(0) / weights.sum(0)
    if (histogram := result.histogram) is not None:
        colors = optional("matplotlib.colors", "plot", "Plotting")
        counts = np.ma.masked_equal(histogram.counts[rows].sum(0).T, 0)
        span = np.nan_to_num(
            histogram.edges, neginf=column("o_min").min(), posinf=column("o_max").max()
        )
        shades = colors.LinearSegmentedColormap.from_list("counts", ["#ececec", "#555555"])
        norm = colors.LogNorm(1, max(counts.filled(0).max(), 10))
        mesh = ax.pcolormesh(
            np.append(orders, orders[-1] + 1) - 0.5, span, counts, norm=norm, cmap=shades
        )
        ax.figure.colorbar(mesh, ax=ax, label="N-plets")
        ax.use_sticky_edges = False
    else:
        squares = column("o_std") ** 2 + (column("o_mean") - mean) ** 2
        std = np.ma.sqrt((squares * weights).sum(0) / weights.sum(0))
        ax.fill_between(orders, mean - std, mean + std, color="#dddddd", label="± 1 std")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(orders, column("o_max").max(0), "o-", color=HIGH, ms=3.5, label="Highest (redundancy)")
    ax.plot(orders, mean, "--", color="black", marker=".", ms=3, linewidth=1, label="Mean")
    ax.plot(orders, column("o_min").min(0), "o-", color=LOW, ms=3.5, label="Lowest (synergy)")
    ax.set_ylabel("O-information (nats)")
    ax.legend(frameon=False)
    order_axis(ax)
    return ax


def membership(
    best: "SweepResult | pd.DataFrame",
    ax: "Axes | None" = None,
    largest: bool = False,
    names: Sequence[str] | None = None,
) -> "Axes":
    """Which variables are in the best n-plet of each order.

    `best` is a sweep's result, or a table like that of `search`, whose first row of each order is
    drawn. Variables that never appear are left out unless `names` lists all of them.
    """
    if not isinstance(best, pd.DataFrame):
        best = pd.concat([best.top(largest, order) for order in best.orders])
    if best.empty or ("dataset" in best and best["dataset"].nunique() > 1):
        raise ValueError(
            "membership needs the best n-plets of one ranking. Select one dataset's rows, or "
            "keep top above 0."
        )
    best = best.drop_duplicates("order")
    labels = dict(enumerate(names or ()))
    for nplet, own in zip(best["nplet"], best["names"], strict=True):
        labels.update(zip(nplet, own, strict=True))
    variables = sorted(labels)
    ax = own_axes(ax, (7, min(12, 1.5 + 0.16 * len(variables))))
    points = [(len(nplet), variables.index(v)) for nplet in best["nplet"] for v in nplet]
    size = min(36, (330 / max(len(best), len(variables) / 1.5)) ** 2)
    ax.scatter(*zip(*points, strict=True), marker="s", s=size, lw=0, color=HIGH if largest else LOW)
    name_ticks(ax.yaxis, [labels[variable] for variable in variables])
    ax.set_ylim(len(variables) - 0.3, -0.7)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    order_axis(ax)
    return ax


def contrast(
    X: Data,
    nplet: Variables,
    effect: EffectSize,
    ax: "Axes | None" = None,
    labels: tuple[str, str] = ("a", "b"),
) -> "Axes":
    """One n-plet's measure in the two groups of `effect`, with a line for each pair."""
    data = as_datasets(X)
    members = variable_indices(data, nplet, "nplet")
    measures = listed_measures(data, as_nplets([members], data), Runtime.of().open(data), False)
    measures = measures.astype(np.float64)
    d = as_metric(effect, data.D).scores(measures)[0]
    warn_if_ungrouped(data, effect)
    groups = [
        measures[0, list(group), MEASURES.index(effect.measure)] for group in (effect.a, effect.b)
    ]
    ax = own_axes(ax, (3.6, 4.2))
    if effect.paired and len(effect.a) == len(effect.b):
        ax.plot([0, 1], groups, color="#bbbbbb", linewidth=0.8, zorder=1)
    for place, (values, color) in enumerate(zip(groups, (LOW, HIGH), strict=True)):
        ax.scatter(np.full(len(values), place), values, s=20, color=color, zorder=2)
        ax.hlines(values.mean(), place - 0.18, place + 0.18, color=NEUTRAL, zorder=3)
    ax.set_xticks([0, 1], labels)
    ax.set(xlim=(-0.5, 1.5), ylabel=f"{_LABELS[effect.measure]} (nats)")
    ax.set_title(f"Order {len(members)}, d = {d:.2f}")
    return ax
