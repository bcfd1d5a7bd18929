"""What a test keeps beside its table, for its figures, its report and its file.

    extremes   the most extreme rows of both directions, with the columns of the table
    findings   the significant n-plets, also beyond the table, with their scores
    points     each subject's value of the first row of each direction
    courses    the first rows' n-plets at every time or frequency
    held_out   what the best of half the data scores in the other half, or why that is unknown

Each is computed when it is first needed, since some take a further sweep or several searches.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.analysis.replication import replicated
from thoi_fast.engine.runtime import Runtime
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.inputs.metadata import AXES, from_stored, to_stored
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.frames import passed
from thoi_fast.support.methods import Notes
from thoi_fast.support.random import generator
from thoi_fast.support.types import MEASURES
from thoi_fast.support.warnings import silenced

LISTED, DRAWN, SPLITS = 10, 3, 10  # rows of each direction; n-plets in `courses`; of `held_out`
_EFFORT = 0.1  # of a search in half of the data
_COSTLY = ("findings", "held_out")


class Evidence:
    def __init__(self, notes: Notes, **makers: Callable[[], pd.DataFrame]) -> None:
        self.notes, self._makers = notes, makers
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        """Return a table, which is empty if this kind of test has none such."""
        if name in self._makers:
            with silenced():
                self._tables[name] = self._makers[name]().reset_index(drop=True)
            del self._makers[name]
        return self._tables.get(name, pd.DataFrame())

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the data behind, and with it the costly tables that nobody asked for."""
        tables = {name: self[name] for name in list(self._makers) if name not in _COSTLY}
        if "findings" in self._makers:
            tables["findings"] = passed(self["extremes"])
        if "held_out" in self._makers:
            tables["held_out"] = pd.DataFrame({"reason": ["The test was pickled, and not saved."]})
        return {"notes": self.notes, "_makers": {}, "_tables": self._tables | tables}

    def stored(self) -> dict[str, Any]:
        names = [*self._tables, *self._makers]
        return {"notes": self.notes, "evidence": {n: stored_table(self[n]) for n in names}}

    @classmethod
    def restored(cls, header: dict[str, Any]) -> "Evidence":
        evidence = cls(dict(header["notes"]))
        evidence._tables = {name: restored_table(own) for name, own in header["evidence"].items()}
        return evidence


def stored_table(table: pd.DataFrame) -> dict[str, Any]:
    return {"rows": len(table), "columns": to_stored(table)}


def restored_table(stored: dict[str, Any]) -> pd.DataFrame:
    rows = stored["rows"] if stored["columns"] else 0
    return from_stored(stored["columns"], rows).rename_axis(None)


def of_both_directions(table: pd.DataFrame, sides: tuple[bool, ...]) -> pd.DataFrame:
    """Return the first rows above zero and the first below, of a table in order of extremity."""
    table = table[np.isin(table["score"] > 0, sides)]
    return table.groupby(table["score"].to_numpy() > 0).head(LISTED)


def leading(extremes: pd.DataFrame) -> pd.DataFrame:
    """Return the first row of each direction, the more extreme one first."""
    return extremes.groupby(extremes["score"].to_numpy() > 0).head(1) if len(extremes) else extremes


def notes_on_family(
    data: Datasets,
    metric: Metric,
    orders: range,
    over: list[str],
    sides: tuple[bool, ...],
    seed: int | None,
) -> Notes:
    """Return what the figures and the report of either test need to know of its family."""
    return {
        "seed": seed,
        "names": list(data.names),
        "orders": [orders[0], orders[-1]],
        "over": over,
        "sides": list(sides),
        "measure": MEASURES.index("o") if metric.measure is None else metric.measure,
        "score": metric.score._asdict(),
    }


def followed(extremes: pd.DataFrame, over: Iterable[str]) -> list[tuple[int, ...]]:
    """Return the n-plets that get a course: significant ones, if there are any."""
    if extremes.empty or "nplet" not in extremes or not set(AXES) & set(over):
        return []
    rows = passed(extremes)
    return list(dict.fromkeys((rows if len(rows) else extremes)["nplet"]))[:DRAWN]


def chosen_again(
    best: pd.Series, data: Datasets, metric: Metric, runtime: Runtime, seed: int | None
) -> pd.DataFrame:
    """Repeat the choice in halves of the data, at the order and in the direction of this row."""
    orders, largest = range(best["order"], best["order"] + 1), bool(best["score"] > 0)
    random = generator(seed or 0)
    return replicated(data, metric, orders, largest, SPLITS, _EFFORT, runtime, random)


def held_out(extremes: pd.DataFrame, replicate: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A study may be too small to be halved, which must not cost its report."""
    try:
        return pd.DataFrame(replicate() if len(extremes) else None)
    except ValueError as error:
        return pd.DataFrame({"reason": [str(error)]})
