"""Maps of the variables and pairs that take part in redundancy and synergy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from thoi_fast.plot.fonts import set_fonts
from thoi_fast.plot.results import Swept
from thoi_fast.plot.style import grid, name_ticks, order_axis, short
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = (("redundancy", "Reds", "mean Ω where Ω > 0"), ("synergy", "Blues", "mean −Ω where Ω < 0"))
_NONE, _RELATIVE = "#d0d0d0", ",\nrelative to its order"
_MOST_NAMES, _MOST_GROUPS = 36, 8


def _chosen(result: Swept, dataset: int | Iterable[int] | None) -> list[int]:
    D = int(result.summary["dataset"].max()) + 1
    listed = (
        range(D) if dataset is None else dataset if isinstance(dataset, Iterable) else [dataset]
    )
    return [integer("dataset", each, 0, D - 1) for each in listed]


def _means(table: pd.DataFrame, rows: str, columns: str, N: int, across: range) -> np.ndarray:
    """Return the (kind, row, column) means over the datasets."""
    means = table.groupby([rows, columns])[[kind for kind, *_ in _KINDS]].mean()
    means = means.reindex(pd.MultiIndex.from_product([range(N), across]))
    return means.to_numpy(float).T.reshape(len(_KINDS), N, len(across))


def _draw(
    axes: np.ndarray, maps: np.ndarray, names: Sequence[str], across: range, relative: bool
) -> None:
    """Draw (group, kind, row, column) values, with one colour scale for each kind. Grey marks where
    there is no n-plet of the kind."""
    extent = (across[0] - 0.5, across[-1] + 0.5, len(names) - 0.5, -0.5)
    for index, (kind, colours, meaning) in enumerate(_KINDS):
        values = np.ma.masked_invalid(maps[:, index])
        values = values / values.mean((0, 1)) if relative else values
        # A few values rest on a few n-plets, and may not take the colours from all the others.
        low, high = np.percentile(values.compressed(), [1, 99]) if values.count() else (0, 1)
        for ax, of_group in zip(axes[:, index], values, strict=True):
            look = {"extent": extent, "aspect": "auto", "interpolation": "nearest"}
            image = ax.imshow(of_group, colours, vmin=low, vmax=high, **look)
            if not of_group.count():
                ax.text(0.5, 0.5, "No such n-plets", ha="center", transform=ax.transAxes)
            ax.set(title=kind.capitalize(), facecolor=_NONE)
            name_ticks(ax.yaxis, names, _MOST_NAMES)
        if values.count():
            label = f"{meaning}{_RELATIVE if relative else ' (nats)'}"
            ax.figure.colorbar(image, ax=list(axes[:, index]), label=label, extend="both")


def _groups(result: Swept, by: Any, datasets: list[int]) -> dict[str, list[int]]:
    if by is None:
        return {"": datasets}
    if isinstance(by, str):
        if by not in result.metadata:
            raise ValueError(f"The metadata has no column {by!r}, but {list(result.metadata)}.")
        by = result.metadata.groupby(by, observed=True).indices
    if not 0 < len(by) <= _MOST_GROUPS:
        raise ValueError(f"by makes {len(by)} groups. Make 1 to {_MOST_GROUPS}.")
    return {str(n): sorted({*_chosen(result, chosen)} & {*datasets}) for n, chosen in by.items()}


def panels(names: int, groups: int, of_pairs: bool = False) -> np.ndarray:
    """Return (group, kind) axes for a narrow page, with redundancy above synergy."""
    height = min(5.6, 2.6 + 0.07 * names) if of_pairs else min(6, 1.9 + 0.12 * names)
    return grid((4.2 + 1.6 * groups, 2 * height), 2, groups, sharey=True).T


@public
def participation(
    result: Swept,
    axes: "Sequence[Axes] | None" = None,
    dataset: int | Iterable[int] | None = None,
    *,
    by: str | Mapping[str, Iterable[int]] | None = None,
    relative: bool = True,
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
    by : str or mapping, optional
        A column of the metadata, or each group's name and datasets. Every group gets a pair of
        maps, and all share their colour scales. `axes` then has a pair for each.
    relative : bool
        Whether each value is divided by the mean of its order, over all variables and groups. In
        nats, the growth with the order hides how the variables differ.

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
    groups, N = _groups(result, by, _chosen(result, dataset)), len(result.names)
    if axes is None:
        axes = grid((10, len(groups) * min(7, 2.2 + 0.13 * N)), len(groups), 2, sharey=True)
    drawn = np.reshape(np.array(axes, object), (len(groups), 2))
    tables = (table[table["dataset"].isin(members)] for members in groups.values())
    maps = np.array([_means(rows, "variable", "order", N, result.orders) for rows in tables])
    _draw(drawn, maps, result.names, result.orders, relative)
    for name, pair in zip(groups, drawn, strict=True):
        for ax in pair:
            ax.set_title(f"{ax.get_title()}\n{short(name, 20)}" if name else ax.get_title())
            order_axis(ax)
    set_fonts(*drawn.flat)
    return cast("Sequence[Axes]", drawn.ravel())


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
    axes = grid((2.1 * side + 1, side), 1, 2, sharey=True)[0] if axes is None else axes
    across = range(len(result.names))
    maps = _means(table, "first", "second", len(across), across)[None]
    _draw(np.array([axes], object), maps, result.names, across, False)
    for ax in axes:
        name_ticks(ax.xaxis, result.names, _MOST_NAMES, rotation=90)
        ax.set_title(f"{ax.get_title()}, {'all orders' if order is None else f'order {order}'}")
    set_fonts(*axes)
    return axes
