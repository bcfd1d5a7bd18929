"""Chosen n-plets against time, frequency or both."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.inputs.datasets import Datasets, caution
from thoi_fast.inputs.metadata import AXES, split_by, subject_codes
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.plot.fonts import set_fonts
from thoi_fast.plot.results import Tested
from thoi_fast.plot.style import LINES, grid, nplet_title, short, styled_axes
from thoi_fast.support.limits import choice
from thoi_fast.support.public import public
from thoi_fast.support.types import MEASURE_NAMES, MEASURES, Measure, NpletsLike
from thoi_fast.support.wording import function, keyword

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _FROM_A_TEST = 12, 3


def axes_of(metadata: pd.DataFrame) -> list[str]:
    """Return the columns that a course runs along: one, or time and another."""
    known = [name for name in AXES if name in metadata]
    return ([name for name in known if metadata[name].nunique() > 1] or known[:1])[:2]


def _label(axis: str, metadata: pd.DataFrame) -> str:
    if axis == "time":
        if metadata[axis].dtype.kind in "iu":
            return "Time (samples)"
        # The middles of windows are halves, in samples and perhaps in seconds too.
        return "Time" if (metadata[axis] % 1 == 0.5).all() else "Time (s)"
    return "Frequency (Hz)" if axis == "frequency" else "Band"


def _places(metadata: pd.DataFrame, axis: str) -> tuple[pd.Index, np.ndarray]:
    """Return the values along an axis, and where each is drawn. Bands stay in their order."""
    values = pd.Index(metadata[axis].unique())
    if values.dtype.kind in "iuf":
        return values.sort_values(), values.sort_values().to_numpy()
    return values, np.arange(len(values))


def _passed(table: pd.DataFrame | None, nplet: Any, keys: dict[Any, Any]) -> pd.DataFrame:
    """Return the rows in which the test found this n-plet, in this condition if it tells them."""
    if table is None or "nplet" not in table:
        return pd.DataFrame()
    chosen = table["nplet"].isin([nplet])
    for name in keys.keys() & set(table.columns):
        chosen &= table[name] == keys[name]
    return table[chosen]


def _draw_line(
    ax: "Axes", values: pd.DataFrame, axis: str, passed: pd.DataFrame, index: int, label: str
) -> None:
    """The band is one standard error over the subjects."""
    along, places = _places(values, axis)
    each = values.groupby([axis, "unit"])["value"].mean().groupby(axis)
    mean, error = each.mean().reindex(along), each.sem().reindex(along)
    look: dict[str, Any] = {"color": LINES[index % len(LINES)]}
    ax.plot(places, mean, marker="." if len(along) < 40 else "", label=label, **look)
    ax.fill_between(places, mean - error, mean + error, alpha=0.2, lw=0, **look)
    marked = along.isin(passed.get(axis, ()))
    ax.plot(places[marked], mean[marked], "o", ms=6, mec="black", mew=0.8, **look)
    if along.dtype.kind not in "iuf":
        ax.set_xticks(places, list(map(short, along)))


def _draw_map(ax: "Axes", values: pd.DataFrame, axes: list[str], passed: pd.DataFrame) -> Any:
    (across, x), (up, y) = (_places(values, axis) for axis in axes)
    means = values.groupby(axes[::-1])["value"].mean().unstack().reindex(index=up, columns=across)
    mesh = ax.pcolormesh(x, y, means, shading="nearest", cmap="RdBu_r", rasterized=True)
    if set(axes) <= set(passed):
        rows, columns = (
            ticks.get_indexer(pd.Index(passed[a]))
            for ticks, a in ((up, axes[1]), (across, axes[0]))
        )
        shown = (rows >= 0) & (columns >= 0)
        ax.plot(x[columns[shown]], y[rows[shown]], "o", ms=3.5, mfc="white", mec="black", mew=0.6)
    if up.dtype.kind not in "iuf":
        ax.set_yticks(y, list(map(short, up)))
    return mesh


@public
def course(
    X: Datasets,
    nplets: NpletsLike | None = None,
    test: Tested | None = None,
    axes: "Sequence[Axes] | None" = None,
    *,
    by: str | Sequence[str] | None = None,
    measure: Measure = "o",
) -> "list[Axes]":
    """Draw n-plets against time, frequency or both, and mark what a test found significant.

    Sources are averaged, with a band of one standard error over the subjects.

    Parameters
    ----------
    X : Datasets
        What `windows`, `across_trials` or `spectra` returned.
    nplets : sequence of sequences of int or str, optional
        The n-plets to draw. By default they are the test's first three, or else the whole system.
    test : Significance, optional
        A test over the same columns. Each of its findings gets a dot.
    axes : sequence of matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    by : str or sequence of str, optional
        Columns of the metadata, such as a condition, whose values are drawn apart.
    %(measure)s

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each n-plet, and against both time and frequency also for each value of `by`.

    Examples
    --------
    %(one_dataset)s
    >>> tf.plot.course(tf.windows(X, 1.0, sfreq=100), [[3, 4, 5]])[0].get_xlabel()
    'Time (s)'
    """
    if not isinstance(X, Datasets) or not (along := axes_of(metadata := X.metadata)):
        makers = ", ".join(map(function, ("windows", "across_trials", "spectra")))
        raise ValueError(f"A course needs times or frequencies. Pass what one of {makers} made.")
    if nplets is None and test is not None and len(test.table) and "nplet" in test.table:
        nplets = test.table["nplet"].drop_duplicates()[:_FROM_A_TEST].tolist()
    listed, column = as_nplets(nplets, X), MEASURES.index(choice("measure", measure, MEASURES))
    members = [tuple(sorted(listed.row(row))) for row in range(listed.size)]
    caution(X, max(map(len, members), default=1))
    keys = [by] if isinstance(by, str) else list(by or ())
    split_by(metadata, by)  # it refuses unknown columns
    rows = metadata[along + keys].assign(unit=subject_codes(metadata))
    values = courses_of(rows, members, X.names, exact_measures(X, members)[..., column])
    findings = None if test is None else test.findings
    return draw_courses(axes, values, findings, f"{MEASURE_NAMES[column]} (nats)")


def courses_of(
    rows: pd.DataFrame, nplets: list[tuple[int, ...]], names: Sequence[str], values: np.ndarray
) -> pd.DataFrame:
    """Return what `draw_courses` takes, from the (n-plet, row) values of rows that have their
    times or frequencies, their `unit`, and any columns whose values are drawn apart."""
    named = [tuple(names[variable] for variable in nplet) for nplet in nplets]
    each = pd.DataFrame({"nplet": nplets, "names": named}).merge(rows, "cross")
    return each.assign(value=np.ravel(values))


def draw_courses(
    axes: Any, values: pd.DataFrame, passed: pd.DataFrame | None, quantity: str
) -> "list[Axes]":
    along = axes_of(values)
    by = [name for name in values if name not in (*along, "unit", "value", "nplet", "names")]
    nplets = values.groupby("nplet", sort=False)
    count = len(split_by(values, by or None)[1])
    panels = len(nplets) * (count if len(along) == 2 else 1)
    if not 0 < panels <= (_MOST_PANELS if axes is None else len(axes)):
        raise ValueError(
            f"That makes {panels} panels. Draw at most {_MOST_PANELS} n-plets and values of "
            f"{keyword('by')}, or give {keyword('axes')} one for each."
        )
    if axes is None:
        axes = grid((5.6, 1 + 2.1 * panels), panels, 1, sharex=True, sharey=True)[:, 0]
    drawn, meshes = list(axes)[:panels], []
    for row, (nplet, of_nplet) in enumerate(nplets):
        conditions, groups = split_by(of_nplet, by or None)
        for index, rows in enumerate(groups):
            keys, part = conditions.iloc[index].to_dict(), of_nplet.iloc[rows]
            name, found = short(", ".join(map(str, keys.values()))), _passed(passed, nplet, keys)
            if len(along) == 1:
                _draw_line(ax := drawn[row], part, along[0], found, index, name)
            else:
                meshes.append(_draw_map(ax := drawn[row * count + index], part, along, found))
            title = nplet_title(of_nplet["names"].iloc[0], 52, 2)
            ax.set_title(f"{title}: {name}" if name and meshes else title, fontsize=10)
    quantity = textwrap.fill(short(quantity, 60), 24 if panels > 1 and not meshes else 32)
    for ax in drawn:
        styled_axes(ax, (0, 0)).set_ylabel(_label(along[1], values) if meshes else quantity)
        if not meshes:
            ax.axhline(0, color="black", linewidth=0.6)
    drawn[-1].set_xlabel(_label(along[0], values))
    if meshes:
        largest = max(np.ma.abs(mesh.get_array()).filled(0).max() for mesh in meshes) or 1
        for mesh in meshes:
            mesh.set_clim(-largest, largest)
        set_fonts(drawn[0].figure.colorbar(meshes[0], ax=drawn, label=quantity).ax)
    elif by:
        drawn[0].legend(frameon=False)
    set_fonts(*drawn)
    return drawn
