"""What the figures share."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

from thoi_fast.plot.fonts import drawable
from thoi_fast.support.warnings import optional

HIGH, LOW, NEUTRAL = "#c0392b", "#2166ac", "#444444"
LINES = (LOW, HIGH, "#1b7837", "#762a83", "#d98e04", NEUTRAL)
_MOST_NAMES = 60


def grid(size: tuple[float, float], rows: int, columns: int, **sharing: bool) -> Any:
    pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
    options = {"figsize": size, "layout": "constrained", "squeeze": False}
    return pyplot.subplots(rows, columns, **options, **sharing)[1]


def styled_axes(ax: Any, size: tuple[float, float]) -> Any:
    ax = grid(size, 1, 1)[0, 0] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def order_axis(ax: Any) -> None:
    ax.set_xlabel("Order")
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def short(name: str, most: int = 28) -> str:
    name = " ".join(name.split())
    return drawable(name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}")


def told_apart(names: Sequence[str], most: int = 28) -> list[str]:
    """Shorten long names, first by the words at either end that all of them have."""
    words = [re.findall(r"[\W_]*[^\W_]+|.+", name) for name in names]
    for end in (-1, 0):
        while max(map(len, map("".join, words)), default=0) > most and min(map(len, words)) > 1:
            if len({parts[end] for parts in words}) > 1 or len(words) == 1:
                break
            words = [parts[:-1] if end else parts[1:] for parts in words]
    kept = ("".join(parts) for parts in words)
    return [
        short(short_name if name.startswith(short_name) else f"…{short_name[1:]}", most + 1)
        for short_name, name in zip(kept, names, strict=True)
    ]


def nplet_title(names: Sequence[str], width: int, lines: int = 3) -> str:
    listed = ", ".join(told_apart(names, min(28, width // 2 - 2)))
    return textwrap.fill(listed, width, max_lines=lines, placeholder=" …", break_on_hyphens=False)


def name_ticks(axis: Any, names: Sequence[str], most: int = _MOST_NAMES, **text: Any) -> None:
    """Label the ticks with names, and thin them out if there are too many to read."""
    ticks = range(0, len(names), 1 + (len(names) - 1) // most)
    axis.set_ticks(ticks, told_apart([names[i] for i in ticks]), fontsize=8, **text)
