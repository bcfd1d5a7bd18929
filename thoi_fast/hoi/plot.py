"""hoi's figure."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.hoi.utils import landscape, one_variable
from thoi_fast.plot.style import order_axis
from thoi_fast.support.limits import choice
from thoi_fast.support.warnings import optional

__all__ = ["plot_landscape"]


def plot_landscape(
    hoi: ArrayLike,
    model: Any = None,
    orders: ArrayLike | None = None,
    minsize: int | None = None,
    maxsize: int | None = None,
    kind: str = "hist",
    undersampling: bool = True,
    cbar: bool = True,
    hist_kwargs: dict[str, Any] | None = None,
    plt_kwargs: dict[str, Any] | None = None,
) -> Any:
    """The values by order on the current axes, which are returned: a "hist" or a "scatter"."""
    pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
    frame = one_variable(hoi, orders if model is None else model.order, minsize, maxsize)
    ax, style = pyplot.gca(), dict(plt_kwargs or {})
    if choice("kind", kind, ("hist", "scatter")) == "hist":
        options: dict[str, Any] = (
            {"stat": "probability"} | (hist_kwargs or {}) | {"output": "numpy"}
        )
        heights, sizes, centres = landscape(frame["hoi"], frame["order"], **options)
        edges = np.append(sizes, sizes[-1] + 1) - 0.5
        half = np.ptp(centres) / max(len(centres) - 1, 1) / 2 or 0.5
        style = {"norm": "log"} | style
        drawn = ax.pcolormesh(
            edges, np.append(centres - half, centres[-1] + half), heights, **style
        )
        label = options["stat"].capitalize()
    else:
        drawn = ax.scatter(frame["order"], frame["hoi"], **{"c": frame["hoi"], "s": 12} | style)
        label = "Bits"
    if cbar:
        ax.figure.colorbar(drawn, ax=ax, label=label)
    if undersampling and model is not None and model.undersampling <= frame["order"].max():
        ax.axvline(model.undersampling, color="black", linestyle="--", linewidth=1)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_ylabel(f"{'HOI' if model is None else model.__name__} (bits)")
    order_axis(ax)
    return ax
