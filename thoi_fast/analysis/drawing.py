"""Which figures a test has."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.evidence import Evidence, leading
from thoi_fast.metrics.contract import Scatter, Score
from thoi_fast.plot.courses import axes_of, draw_courses
from thoi_fast.plot.findings import draw_null, draw_points, draw_variables
from thoi_fast.support.types import MEASURE_NAMES


def points_of(evidence: Evidence, index: int) -> Scatter:
    """Return the points of the leading row of one direction."""
    own = evidence["points"].query(f"finding == {index}")
    pairs = own["pair"].to_numpy() if "pair" in own else None
    return Scatter(own["effect"].to_numpy(), own["value"].to_numpy(), own["label"].iloc[0], pairs)


def _points(evidence: Evidence, index: int, ax: Any = None) -> Any:
    notes, row = evidence.notes, leading(evidence["extremes"]).iloc[index]
    quantity = row["kind"].capitalize() if "kind" in row else MEASURE_NAMES[notes["measure"]]
    where = "".join(f"{name} {row[name]}, " for name in notes["over"])
    score = "d" if notes["score"]["compares_groups"] else "score"
    note = f"Order {row['order']}, {where}{score} = {row['score']:.2f}, p = {row['p_value']:.3g}"
    names = row["names"] if "names" in row else [row["name"]]
    labels = notes["comparison"]["groups"]
    return draw_points(ax, points_of(evidence, index), labels, quantity, names, note)


def _courses(evidence: Evidence, ax: Any = None) -> Any:
    """Given axes get the best n-plet alone, and of two groups' maps the difference."""
    notes, values = evidence.notes, evidence["courses"]
    quantity = f"{MEASURE_NAMES[notes['measure']]} (nats)"
    if ax is not None:
        values = values[values["nplet"].isin(evidence["extremes"]["nplet"][:1])]
    if ax is not None and "side" in values and len(axes_of(values)) > 1:
        keys = [name for name in values if name not in ("unit", "value", "side")]
        means = values.groupby([*keys, "side", "unit"], sort=False)["value"].mean()
        a, b = (means.xs(side, level="side").groupby(keys, sort=False).mean() for side in (0, 1))
        values = (b - a).reset_index().assign(unit=0)
        quantity = "{0}, {2} less {1}".format(quantity, *notes["comparison"]["groups"])
    elif "side" in values:
        names = np.array(notes["comparison"]["groups"])
        values = values.assign(side=names[values["side"].to_numpy()]).iloc[values["side"].argsort()]
    elif "comparison" in notes:
        quantity = notes["score"]["axis"]
    return draw_courses(ax and [ax], values, evidence["findings"], quantity)[0]


def _null(null: np.ndarray, evidence: Evidence, ax: Any = None) -> Any:
    notes, row = evidence.notes, evidence["extremes"].iloc[0]
    if null.ndim > 1:  # surrogates have a null for each order, and for each value of `over`
        null = null.reshape(len(null), -1, null.shape[-1])[..., row["order"] - notes["orders"][0]]
        null = null.max(1)
    return draw_null(ax, null, abs(row["score"]), notes["score"]["axis"], f"{notes['draw']}s")


def figures(
    table: pd.DataFrame, null: np.ndarray, evidence: Evidence
) -> dict[str, Callable[..., Any]]:
    """Return each figure's function, which may be given axes. The most telling comes first."""
    notes, found = evidence.notes, dict[str, Callable[..., Any]]()
    if "nplet" not in table:
        limit = significance.threshold(null, 0)
        limits = [limit if up else -limit for up in notes["sides"] if math.isfinite(limit)]
        axis = Score(**notes["score"]).axis
        found["variables"] = lambda ax=None: draw_variables(ax, table, limits, axis)
    if not evidence["courses"].empty:
        found["courses"] = partial(_courses, evidence)
    for index in range(len(leading(evidence["extremes"])) * ("comparison" in notes)):
        found[("strongest", "opposite")[index]] = partial(_points, evidence, index)
    return found | {"null": partial(_null, null, evidence)}
