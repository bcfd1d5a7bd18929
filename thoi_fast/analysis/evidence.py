"""What a test keeps beside its table, for its figures, its report and its file.

    extremes   the most extreme rows of both directions, with the columns of the table
    findings   the significant n-plets, also beyond the table, with their scores
    points     each subject's value of the first row of each direction
    courses    the first rows' n-plets at every time or frequency
    held_out   what the best of half the data scores in the other half, or why that is unknown

Each is computed when it is first needed, since some take a further sweep or several searches.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import from_stored, to_stored
from thoi_fast.support.methods import Notes
from thoi_fast.support.types import LEVEL
from thoi_fast.support.warnings import silenced

LISTED, DRAWN, SPLITS = 10, 3, 10  # rows of each direction; n-plets in `courses`; of `held_out`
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
            tables["findings"] = self["extremes"][corrected(self["extremes"]) <= LEVEL]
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


def corrected(table: pd.DataFrame) -> pd.Series:
    """Return the p-values that allow for the whole family."""
    return table["p_corrected" if "p_corrected" in table else "p_value"]


def of_both_directions(table: pd.DataFrame, sides: tuple[bool, ...]) -> pd.DataFrame:
    """Return the first rows above zero and the first below, of a table in order of extremity."""
    table = table[np.isin(table["score"] > 0, sides)]
    return table.groupby(table["score"].to_numpy() > 0).head(LISTED)


def leading(extremes: pd.DataFrame) -> pd.DataFrame:
    """Return the first row of each direction, the more extreme one first."""
    return extremes.groupby(extremes["score"].to_numpy() > 0).head(1) if len(extremes) else extremes


def held_out(replicate: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A study may be too small to be halved, which must not cost its report."""
    try:
        return pd.DataFrame(replicate())
    except ValueError as error:
        return pd.DataFrame({"reason": [str(error)]})
