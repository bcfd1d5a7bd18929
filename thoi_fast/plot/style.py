"""What the figures share."""

from collections.abc import Sequence
from typing import Any

from thoi_fast.support.warnings import optional

HIGH, LOW, NEUTRAL = "#c0392b", "#2166ac", "#444444"
LINES = (LOW, HIGH, "#1b7837", "#762a83", "#d98e04", NEUTRAL)
_MOST_NAMES = 60


def subplots(size: tuple[float, float], columns: int = 1) -> Any:
    pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(1, columns, figsize=size, layout="constrained", sharey=True)[1]


def stacked(rows: int) -> Any:
    """Return panels above each other, with the same axes."""
    pyplot, size = optional("matplotlib.pyplot", "plot", "Plotting"), (7, 1.2 + 2.1 * rows)
    shared = {"sharex": True, "sharey": True, "squeeze": False}
    return pyplot.subplots(rows, figsize=size, layout="constrained", **shared)[1][:, 0]


def own_axes(ax: Any, size: tuple[float, float]) -> Any:
    ax = subplots(size) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def order_axis(ax: Any) -> None:
    ax.set_xlabel("Order")
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def short(name: str, most: int = 28) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def name_ticks(axis: Any, names: Sequence[str], **text: Any) -> None:
    """Of many names, only so many as can be read."""
    ticks = range(0, len(names), 1 + len(names) // _MOST_NAMES)
    axis.set_ticks(ticks, [short(names[i]) for i in ticks], fontsize=8, parse_math=False, **text)
