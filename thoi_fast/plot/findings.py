"""The figures of a test. They take the numbers that it keeps, and need no data."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.metrics.contract import Scatter
from thoi_fast.plot.fonts import set_fonts
from thoi_fast.plot.style import (
    HIGH,
    LOW,
    NEUTRAL,
    name_ticks,
    nplet_title,
    order_axis,
    short,
    styled_axes,
)

_MOST_VARIABLES = 25
_ROWS_OF_POINTS, _POINT_WIDTH, _SWARM_WIDTH = 45, 0.045, 0.7


def swarm(values: np.ndarray, span: float) -> np.ndarray:
    """Return sideways offsets at which points of about the same value lie next to each other."""
    offsets, height = np.zeros(len(values)), (span or 1) / _ROWS_OF_POINTS
    order = np.argsort(values, kind="stable")
    for rank, point in enumerate(order):
        first = np.searchsorted(values[order], values[point] - height, side="left")
        taken = set(offsets[order[first:rank]].tolist())
        places = (side * step for step in range(len(taken) + 1) for side in (1, -1))
        offsets[point] = next(place for place in places if place not in taken)
    return offsets * min(_POINT_WIDTH, _SWARM_WIDTH / 2 / max(1, np.abs(offsets).max(initial=0)))


def _draw_groups(ax: Any, points: Scatter, labels: Sequence[str]) -> None:
    known = np.isfinite(points.values)
    groups, values = points.effect[known], points.values[known]
    places, size = groups.astype(float), 22 if len(values) < 150 else 8
    for group, colour in enumerate((LOW, HIGH)):
        if (in_group := groups == group).any():
            places[in_group] += swarm(values[in_group], float(np.ptp(values)))
            ax.scatter(places[in_group], values[in_group], s=size, color=colour, lw=0, zorder=2)
            ax.hlines(values[in_group].mean(), group - 0.25, group + 0.25, color=NEUTRAL, zorder=3)
    if points.pairs is not None:
        for in_group in pd.Series(values).groupby(points.pairs[known]).indices.values():
            ax.plot(places[in_group], values[in_group], color="#cccccc", linewidth=0.8, zorder=1)
    ax.set_xticks([0, 1], list(map(short, labels)))
    ax.set_xlim(-0.5, 1.5)


def _draw_slope(ax: Any, points: Scatter) -> None:
    ends = np.array([points.effect.min(), points.effect.max()])
    ax.scatter(points.effect, points.values, s=18, color=LOW, alpha=0.55, lw=0)
    if np.isfinite(points.values).all():
        ax.plot(ends, np.polyval(np.polyfit(points.effect, points.values, 1), ends), color=NEUTRAL)
    ax.set_xlabel(textwrap.fill(short(points.label, 150), 50))


def draw_points(
    ax: Any, points: Scatter, labels: Sequence[str], quantity: str, names: Sequence[str], note: str
) -> Any:
    """Draw one finding's value in each subject: in two groups, or along an effect."""
    ax = styled_axes(ax, (4.8, 4.2))
    if points.label:
        _draw_slope(ax, points)
    else:
        _draw_groups(ax, points, labels)
    if np.nanmin(points.values, initial=0) < 0 < np.nanmax(points.values, initial=0):
        ax.axhspan(0, 0, color="black", linewidth=0.5, zorder=0)
    ax.set_ylabel(f"{quantity} (nats)")
    ax.set_title(f"{nplet_title(names, 46)}\n{note}", fontsize=9)
    set_fonts(ax)
    return ax


def draw_null(ax: Any, null: np.ndarray, observed: float, score: str, draws: str) -> Any:
    """Draw the most extreme score of the data among those of the null's draws."""
    ax = styled_axes(ax, (4.8, 3.4))
    edges = np.histogram_bin_edges(np.append(null := null[np.isfinite(null)], observed), 40)
    ax.hist(null, bins=edges, color="#bbbbbb", label=f"The {draws}")
    ax.axvline(observed, color=HIGH, label="The data")
    ax.set(xlabel=textwrap.fill(f"{short(score, 80)}, most extreme size", 50), ylabel="Count")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    set_fonts(ax)
    return ax


def draw_recurrence(counts: pd.DataFrame, labels: Sequence[str]) -> Any:
    """Draw in how many findings of each direction the commonest variables are."""
    shown = counts.head(_MOST_VARIABLES)
    ax, left = styled_axes(None, (4.8, 1.4 + 0.17 * len(shown))), np.zeros(len(shown))
    for column, colour, label in zip(("low", "high"), (LOW, HIGH), labels, strict=True):
        if shown[column].any():
            ax.barh(range(len(shown)), shown[column], left=left, color=colour, label=short(label))
        left = left + shown[column].to_numpy()
    name_ticks(ax.yaxis, shown["name"].tolist())
    ax.set(xlabel="Significant n-plets that contain it", ylim=(len(shown) - 0.4, -0.6))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize=8)
    set_fonts(ax)
    return ax


def draw_ranking(best: pd.DataFrame, largest: bool, score: str) -> Any:
    """Draw the scores of a list of n-plets."""
    ax = styled_axes(None, (5.6, 1 + 0.42 * len(best)))
    ax.barh(range(len(best)), best["score"], color=HIGH if largest else LOW)
    ax.set_yticks(range(len(best)), [nplet_title(names, 42) for names in best["names"]], fontsize=8)
    ax.set(xlabel=textwrap.fill(short(score, 70), 36), ylim=(len(best) - 0.4, -0.6))
    ax.locator_params("x", nbins=4)
    set_fonts(ax)
    return ax


def draw_replication(table: pd.DataFrame, score: str) -> Any:
    """Draw the best score of each order in one half, beside that n-plet's in the other."""
    ax, orders = styled_axes(None, (5.6, 3.6)), table["order"]
    ax.plot(orders, table["found"], "o--", color=NEUTRAL, mfc="white", label="Where it was chosen")
    look = {"fmt": "o-", "color": LOW, "capsize": 3, "label": "Held out"}
    ax.errorbar(orders, table["held_out"], 2 * table["se"], **look)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_ylabel(textwrap.fill(short(score, 70), 36))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    order_axis(ax)
    set_fonts(ax)
    return ax


def draw_variables(ax: Any, table: pd.DataFrame, limits: Sequence[float], score: str) -> Any:
    """Draw the scores of the variables' maps, each at the order where it is most extreme."""
    best = table.iloc[np.argsort(-table["score"].abs().to_numpy(), kind="stable")]
    best = best.drop_duplicates(["variable", "kind"])
    shown = best.drop_duplicates("variable").head(_MOST_VARIABLES)
    ax, rows = styled_axes(ax, (5.6, 1.6 + 0.19 * len(shown))), pd.Index(shown["variable"])
    for kind, colour, shift in (("redundancy", HIGH, -0.14), ("synergy", LOW, 0.14)):
        of_kind = best[(best["kind"] == kind) & best["variable"].isin(rows)]
        places = rows.get_indexer(pd.Index(of_kind["variable"])) + shift
        ax.scatter(of_kind["score"], places, s=22, color=colour, label=kind.capitalize(), zorder=2)
    for index, limit in enumerate(limits):
        label = None if index else "Corrected p = 0.05"
        ax.axvline(limit, color=NEUTRAL, linestyle=":", linewidth=1, label=label)
    ax.axvline(0, color="black", linewidth=0.6)
    name_ticks(ax.yaxis, shown["name"].tolist())
    ax.set(xlabel=short(score, 60), ylim=(len(shown) - 0.4, -0.6))
    ax.grid(axis="y", color="#eeeeee")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=8)
    set_fonts(ax)
    return ax
