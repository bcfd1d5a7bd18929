"""Which figures a test has."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.findings import Findings
from thoi_fast.analysis.significance.nulls import threshold
from thoi_fast.metrics.contract import Scatter
from thoi_fast.plot.courses import axes_of, draw_courses
from thoi_fast.plot.findings import draw_null, draw_points, draw_variables
from thoi_fast.plot.summaries import draw_cells, draw_pooled
from thoi_fast.support.methods import Notes
from thoi_fast.support.types import MEASURE_NAMES


def level_of(notes: Notes, table: pd.DataFrame) -> str:
    """Tests of format 1 do not state it."""
    return notes.get("level", "nplets" if "nplet" in table else "variables")


def points_of(findings: Findings, index: int) -> Scatter:
    """Return the points of the leading row of one direction."""
    points = findings.points.query(f"finding == {index}")
    pairs = points["pair"].to_numpy() if "pair" in points else None
    effect, values = points["effect"].to_numpy(), points["value"].to_numpy()
    return Scatter(effect, values, points["label"].iloc[0], pairs)


def _points(findings: Findings, notes: Notes, index: int, ax: Any = None) -> Any:
    row = findings.leading.iloc[index]
    quantity = row["kind"].capitalize() if "kind" in row else MEASURE_NAMES[notes["measure"]]
    where = "".join(f"{name} {row[name]}, " for name in notes["over"])
    score = "d" if notes["score"]["compares_groups"] else "score"
    note = f"Order {row['order']}, {where}{score} = {row['score']:.2f}, p = {row['p_value']:.3g}"
    names = [row["name"]] if "name" in row else row["names" if "names" in row else "networks"]
    labels = notes["comparison"]["groups"]
    return draw_points(ax, points_of(findings, index), labels, quantity, names, note)


def _courses(findings: Findings, notes: Notes, ax: Any = None) -> Any:
    """Draw time courses. The caller's axes get only the best n-plet, or the maps' difference."""
    values, quantity = findings.courses, f"{MEASURE_NAMES[notes['measure']]} (nats)"
    if ax is not None:
        values = values[values["nplet"].isin(values["nplet"][:1])]
    if ax is not None and "side" in values and len(axes_of(values)) > 1:
        keys = [name for name in values if name not in ("unit", "value", "side")]
        means = values.groupby([*keys, "side", "unit"], sort=False)["value"].mean()
        a, b = (means.xs(side, level="side").groupby(keys, sort=False).mean() for side in (0, 1))
        values = (b - a.reindex(b.index)).reset_index().assign(unit=0)
        quantity = "{0}, {2} less {1}".format(quantity, *notes["comparison"]["groups"])
    elif "side" in values:
        values = values.sort_values("side", kind="stable")
        values = values.assign(side=np.array(notes["comparison"]["groups"])[values["side"]])
    elif "comparison" in notes:
        quantity = notes["score"]["axis"]
    return draw_courses(ax and [ax], values, findings.marks, quantity)[0]


def _null(null: np.ndarray, findings: Findings, notes: Notes, ax: Any = None) -> Any:
    row = findings.leading.iloc[0]
    if not findings.rivals.empty:
        null = findings.rivals["extremity"].to_numpy()
    elif null.ndim > 1:  # a file of version 1, with a column for each order and value of `over`
        null = null.reshape(len(null), -1, null.shape[-1])[..., row["order"] - notes["orders"][0]]
        null = null.max(1)
    return draw_null(ax, null, abs(row["score"]), notes["score"]["axis"], f"{notes['draw']}s")


def figures(
    table: pd.DataFrame, null: np.ndarray, findings: Findings, notes: Notes
) -> dict[str, Callable[..., Any]]:
    """Return each figure's function, which may be given axes. The most telling comes first."""
    found, level = dict[str, Callable[..., Any]](), level_of(notes, table)
    limit, axis = float(threshold(null, 0)) if null.ndim == 1 else math.inf, notes["score"]["axis"]
    limits = [limit if up else -limit for up in notes["sides"] if math.isfinite(limit)]
    if level == "variables":
        found[level] = lambda ax=None: draw_variables(ax, table, limits, axis)
    elif level == "networks":
        found[level] = lambda ax=None: draw_cells(ax, table, "score", axis, limits)
    elif level == "orders":
        found[level] = lambda ax=None: draw_pooled(ax, table)
    if not findings.courses.empty:
        found["courses"] = partial(_courses, findings, notes)
    for index in range(0 if findings.points.empty else len(findings.leading)):
        found[("strongest", "opposite")[index]] = partial(_points, findings, notes, index)
    return found | {"null": partial(_null, null, findings, notes)}
