"""Maps of the variables and pairs that take part in redundancy and synergy."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.plot.results import Swept
from thoi_fast.plot.style import name_ticks, order_axis, subplots
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = (("redundancy", "Reds", "mean Ω where Ω > 0"), ("synergy", "Blues", "mean −Ω where Ω < 0"))
_NONE = "#e6e6e6"


def _chosen(result: Swept, dataset: int | Iterable[int] | None) -> list[int]:
    D = int(result.summary["dataset"].max()) + 1
    listed = (
        range(D) if dataset is None else dataset if isinstance(dataset, Iterable) else [dataset]
    )
    return [integer("dataset", each, 0, D - 1) for each in listed]


def _draw(
    axes: Any, table: pd.DataFrame, rows: str, columns: str, names: Sequence[str], across: range
) -> None:
    """Datasets are averaged. Grey marks where there is no n-plet of the kind."""
    for ax, (kind, colours, meaning) in zip(axes, _KINDS, strict=True):
        means = table.groupby([rows, columns])[kind].mean().unstack()
        values = means.reindex(index=range(len(names)), columns=across).to_numpy(float)
        extent = (across[0] - 0.5, across[-1] + 0.5, len(names) - 0.5, -0.5)
        image = ax.imshow(values, colours, extent=extent, aspect="auto", interpolation="nearest")
        if np.isnan(values).all():
            ax.text(0.5, 0.5, "No such n-plets", ha="center", transform=ax.transAxes)
        else:
            ax.figure.colorbar(image, ax=ax, label=f"{meaning} (nats)")
        ax.set(title=kind.capitalize(), facecolor=_NONE)
        name_ticks(ax.yaxis, names)


@public
def participation(
    result: Swept,
    axes: "Sequence[Axes] | None" = None,
    dataset: int | Iterable[int] | None = None,
) -> "Sequence[Axes]":
    """Map the variables by order: redundancy beside synergy.

    Parameters
    ----------
    result : SweepResult
        What `sweep` returned.
    axes : pair of matplotlib.axes.Axes, optional
        Where to draw redundancy and synergy. By default a new figure is made.
    dataset : int or iterable of int, optional
        The datasets to average. By default they are all.

    Returns
    -------
    pair of matplotlib.axes.Axes
        The axes of redundancy and of synergy.

    Examples
    --------
    %(one_dataset)s
    >>> axes = tf.plot.participation(tf.sweep(X, participation="variables"))
    >>> axes[1].get_title()
    'Synergy'
    """
    if (table := result.participation) is None:
        raise ValueError('This sweep kept no maps. Run it with participation="variables".')
    table = table[table["dataset"].isin(_chosen(result, dataset))]
    axes = subplots((10, min(9, 2.2 + 0.16 * len(result.names))), 2) if axes is None else axes
    _draw(axes, table, "variable", "order", result.names, result.orders)
    for ax in axes:
        order_axis(ax)
    return axes


@public
def pairs(
    result: Swept,
    axes: "Sequence[Axes] | None" = None,
    dataset: int | Iterable[int] | None = None,
    order: int | None = None,
) -> "Sequence[Axes]":
    """Map the pairs of variables: redundancy beside synergy.

    Parameters
    ----------
    result : SweepResult
        What `sweep` returned.
    axes : pair of matplotlib.axes.Axes, optional
        Where to draw redundancy and synergy. By default a new figure is made.
    dataset : int or iterable of int, optional
        The datasets to average. By default they are all.
    order : int, optional
        The order of the n-plets. By default all orders count together.

    Returns
    -------
    pair of matplotlib.axes.Axes
        The axes of redundancy and of synergy.

    Examples
    --------
    %(one_dataset)s
    >>> tf.plot.pairs(tf.sweep(X, participation="pairs"), order=3)[1].get_title()
    'Synergy, order 3'
    """
    table = pd.concat([result.pairs(each, order) for each in _chosen(result, dataset)])
    table = pd.concat([table, table.rename(columns={"first": "second", "second": "first"})])
    side = min(8, 3.6 + 0.08 * len(result.names))
    axes = subplots((2.1 * side + 1, side), 2) if axes is None else axes
    _draw(axes, table, "first", "second", result.names, range(len(result.names)))
    for ax in axes:
        name_ticks(ax.xaxis, result.names, rotation=90)
        ax.set_title(f"{ax.get_title()}, {'all orders' if order is None else f'order {order}'}")
    return axes
