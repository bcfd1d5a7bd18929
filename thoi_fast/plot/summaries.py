"""Figures of combinations of networks, and of the pooled score of each order."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.plot.fonts import set_fonts
from thoi_fast.plot.style import HIGH, LOW, NEUTRAL, nplet_title, short, styled_axes
from thoi_fast.support.types import LEVEL

_MOST_CELLS = 25


def draw_cells(
    ax: Any, table: pd.DataFrame, column: str, label: str, limits: Sequence[float] = ()
) -> Any:
    """Draw the cells that are furthest from zero in a column, each by its most extreme row.

    After a test, the bars of cells that are not significant are pale.
    """
    rows = table.iloc[np.argsort(-table[column].abs().to_numpy(), kind="stable")]
    rows = rows.drop_duplicates("networks").head(_MOST_CELLS)
    ax = styled_axes(ax, (6.4, 1.3 + 0.24 * len(rows)))
    bars = ax.barh(range(len(rows)), rows[column], color=np.where(rows[column] > 0, HIGH, LOW))
    for bar, p in zip(bars, rows.get("p_value", ()), strict=False):
        bar.set_alpha(1 if p <= LEVEL else 0.3)
    for limit in limits:
        ax.axvline(limit, color=NEUTRAL, linestyle=":", linewidth=1)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(rows)), [nplet_title(n, 48, 1) for n in rows["networks"]], fontsize=8)
    ax.set(xlabel=textwrap.fill(short(label, 70), 40), ylim=(len(rows) - 0.4, -0.6))
    ax.locator_params("x", nbins=5)
    set_fonts(ax)
    return ax


def draw_pooled(ax: Any, table: pd.DataFrame) -> Any:
    """Draw each order's pooled score beside that of the pairs. With `over`, each is the highest.

    The bars of those that are not significant are pale.
    """
    orders = table.loc[table.groupby("order")["score"].idxmax()]
    pairs = table.sort_values("pair_score", ascending=False).iloc[0]
    scores, p = [pairs["pair_score"], *orders["score"]], [pairs["pair_p_value"], *orders["p_value"]]
    ax = styled_axes(ax, (min(3 + 0.4 * len(scores), 9), 3.4))
    bars = ax.bar(range(len(scores)), scores, color=[NEUTRAL, *[HIGH] * len(orders)], width=0.6)
    for bar, value in zip(bars, p, strict=True):
        bar.set_alpha(1 if value <= LEVEL else 0.3)
    ax.axhline(1, color="black", linestyle=":", linewidth=1)
    ax.set_xticks(range(len(scores)), ["Pairs", *map(str, orders["order"])])
    ax.set(xlabel="Order", ylabel="Pooled score")
    return ax
