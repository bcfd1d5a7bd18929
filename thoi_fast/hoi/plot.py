"""hoi's figure."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.hoi.utils import landscape, one_variable
from thoi_fast.plot.style import order_axis
from thoi_fast.support.limits import choice
from thoi_fast.support.public import public
from thoi_fast.support.warnings import optional

__all__ = ["plot_landscape"]


@public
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
    """Draw the values by order on the current axes.

    Parameters
    ----------
    hoi : array
        What `fit` returned, for one variable.
    model : fitted model, optional
        The model that it came from.
    orders : array of int, optional
        The size of each multiplet, if there is no model.
    %(minsize)s
    %(maxsize)s
    kind : {"hist", "scatter"}
        Whether to draw a histogram or each value.
    undersampling : bool
        Whether to mark the order from which the samples are too few.
    cbar : bool
        Whether to add a colour bar.
    hist_kwargs : dict, optional
        Arguments of `thoi_fast.hoi.utils.landscape`.
    plt_kwargs : dict, optional
        Arguments of matplotlib's `pcolormesh` or `scatter`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    %(one_dataset)s
    >>> model = tf.hoi.Oinfo(X)
    >>> values = model.fit(minsize=3)
    >>> tf.hoi.plot.plot_landscape(values, model).get_xlabel()
    'Order'
    """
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
