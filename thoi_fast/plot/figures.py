"""The landscape of a sweep, the members of the best n-plets, and contrasts of groups."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.inputs.datasets import Data, caution, problem_of, variable_indices
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import Effect, as_comparing
from thoi_fast.plot.findings import draw_points
from thoi_fast.plot.fonts import set_fonts
from thoi_fast.plot.results import Swept, Tested
from thoi_fast.plot.style import HIGH, LOW, NEUTRAL, name_ticks, order_axis, short, styled_axes
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public
from thoi_fast.support.types import MEASURE_NAMES, MEASURES, Variables
from thoi_fast.support.warnings import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
def landscape(result: Swept, ax: "Axes | None" = None, dataset: int | None = None) -> "Axes":
    """Draw the O-information by order: its extremes, its mean, and its histogram or its spread.

    Parameters
    ----------
    result : SweepResult
        What `sweep` returned.
    %(ax)s
    dataset : int, optional
        The one dataset to draw. By default the n-plets of all are pooled.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    %(one_dataset)s
    >>> tf.plot.landscape(tf.sweep(X, bins=20)).get_ylabel()
    'O-information (nats)'
    """
    ax, orders = styled_axes(ax, (5.6, 3.8)), np.array(result.orders)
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
    highest, lowest = column("o_max").max(0), column("o_min").min(0)
    ax.plot(orders, highest, "o-", color=HIGH, ms=3.5, label="Highest")
    ax.plot(orders, mean, "--", color="black", marker=".", ms=3, linewidth=1, label="Mean")
    ax.plot(orders, lowest, "o-", color=LOW, ms=3.5, label="Lowest")
    for side, word, there in ((1, "redundancy", highest > 0), (-1, "synergy", lowest < 0)):
        if there.any():
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            look = {"ha": "right", "va": "center", "fontsize": 8, "color": NEUTRAL}
            ax.annotate(word, (1, 0), (-3, 7 * side), **place, **look)
    if result.sampled:
        ax.set_title(
            f"Orders {result.sampled[0]} to {result.sampled[-1]} are sampled", fontsize=10, pad=22
        )
    ax.set_ylabel("O-information (nats)")
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4, "borderaxespad": 0}
    ax.legend(frameon=False, fontsize=9, columnspacing=1, **above)
    order_axis(ax)
    return ax


@public
def membership(
    best: Swept | pd.DataFrame,
    ax: "Axes | None" = None,
    largest: bool = False,
    names: Sequence[str] | None = None,
    score: str = "Score",
) -> "Axes":
    """Draw which variables are in the best n-plet of each order, below its score.

    Parameters
    ----------
    best : SweepResult or pandas.DataFrame
        A sweep's result, or a table like that of `search`, whose first row of each order is drawn.
    %(ax)s
    %(largest)s
    names : sequence of str, optional
        The names of all variables. Without them, those that never appear are left out.
    score : str
        The label of the scores' axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    %(one_dataset)s
    >>> tf.plot.membership(tf.search(X)).get_xlabel()
    'Order'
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
    for nplet, its_names in zip(best["nplet"], best["names"], strict=True):
        labels.update(zip(nplet, its_names, strict=True))
    variables = sorted(labels)
    ax = styled_axes(ax, (5.6, min(12, 3 + 0.16 * len(variables))))
    points = [(len(nplet), variables.index(v)) for nplet in best["nplet"] for v in nplet]
    size = min(36, (260 / max(len(best), len(variables) / 1.5)) ** 2)
    ax.scatter(*zip(*points, strict=True), marker="s", s=size, lw=0, color=HIGH if largest else LOW)
    name_ticks(ax.yaxis, [labels[variable] for variable in variables])
    ax.set_ylim(len(variables) - 0.3, -0.7)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    order_axis(ax)
    top = ax
    if "score" in best and (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=[1, min(5, 1 + len(variables) / 8)])
        ax.set_subplotspec(rows[1])
        top = styled_axes(ax.figure.add_subplot(rows[0], sharex=ax), (0, 0))
        top.plot(best["order"], best["score"], ".-", color=HIGH if largest else LOW)
        top.tick_params(labelbottom=False)
        top.set_ylabel(textwrap.fill(short(score, 48), 16), fontsize=9)
    top.set_title(f"The {'highest' if largest else 'lowest'} of each order")
    set_fonts(ax, top)
    return ax


@public
def contrast(
    X: Data,
    nplet: Variables,
    effect: Effect,
    ax: "Axes | None" = None,
    labels: tuple[str, str] = ("a", "b"),
    p: float | None = None,
) -> "Axes":
    """Draw one n-plet's measure in two groups, with a line for each pair, or along an effect.

    Parameters
    ----------
    %(X)s
    nplet : sequence of int or str
        The variables of the n-plet.
    effect : EffectSize or Regression
        The groups, or the effect and what it allows for, and the measure.
    %(ax)s
    labels : pair of str
        The names of the groups a and b. By default they come from the metadata, if it has them.
    p : float, optional
        The n-plet's corrected p-value, for the title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12))
    >>> tf.plot.contrast(people, [3, 4, 5], effect, labels=("before", "after")).get_ylabel()
    'O-information (nats)'
    """
    data = as_datasets(X)
    members = variable_indices(data, nplet, "nplet")
    (metric,) = as_comparing(effect, Cohort.of(data), [list(range(data.D))])
    measures = exact_backend(problem_of(data)).evaluate(as_nplets([members], data).indices)
    score = metric.scores(measures)[0]
    caution(data, len(members))
    metric.caution()
    points, tested = metric.scatter(measures), "" if p is None else f", corrected p = {p:.3g}"
    note = f"Order {len(members)}, {'d' if metric.score.compares_groups else 'score'} = {score:.2f}"
    labels = metric.comparison.groups if tuple(labels) == ("a", "b") else labels  # type: ignore[assignment]
    quantity, names = (
        MEASURE_NAMES[MEASURES.index(effect.measure)],
        [data.names[v] for v in members],
    )
    return draw_points(ax, points, labels, quantity, names, note + tested)


@public
def effects(
    best: Swept | Tested | pd.DataFrame,
    ax: "Axes | None" = None,
    labels: tuple[str, str] = ("a", "b"),
    score: str | None = None,
) -> "Axes":
    """Draw the most extreme effect sizes of each order.

    For a test, it also shows how far those of 95% of the relabellings reach.

    Parameters
    ----------
    best : SweepResult, Significance or pandas.DataFrame
        The result of a sweep, a permutation test or a search.
    %(ax)s
    labels : pair of str
        The names of the groups a and b.
    score : str, optional
        The label of the scores' axis, if they are no effect sizes of two groups.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12))
    >>> tf.plot.effects(tf.permutation_test(people, effect)).get_xlabel()
    'Order'
    """
    ax, null = styled_axes(ax, (5.6, 3.8)), getattr(best, "null", None)
    null = null if getattr(null, "ndim", 0) == 1 else None  # otherwise each order has its own limit
    table: Any = getattr(best, "table", best)
    if not isinstance(table, pd.DataFrame):
        table = pd.concat([table.top(up, order) for up in (False, True) for order in table.orders])
    scores = table.groupby("order")["score"]
    a, b = map(short, labels)
    score = score or ("Score of the effect" if "slope" in table else None)
    up, down = ("Rises", "Falls") if score else (f"Higher in {b}", f"Higher in {a}")
    for extremes, side, color, label in (scores.max(), 1, HIGH, up), (scores.min(), -1, LOW, down):
        if (side * extremes > 0).any():
            ax.plot(
                extremes.where(side * extremes > 0),
                "o-",
                color=color,
                label=label,
            )
            if null is not None and len(null) >= 19:
                limit = side * np.sort(null)[-((len(null) + 1) // 20)]
                ax.axhline(limit, color=color, linestyle=":", linewidth=1)
    if null is not None and len(null) >= 19:
        ax.plot([], ":", color=NEUTRAL, linewidth=1, label="Corrected p = 0.05")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_ylabel(textwrap.fill(short(score, 90) if score else f"Cohen's d, {b} against {a}", 45))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=9)
    order_axis(ax)
    set_fonts(ax)
    return ax
