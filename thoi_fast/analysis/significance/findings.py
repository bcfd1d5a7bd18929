"""What a test found, as plain data. Tables, figures, reports and files only format it."""

from dataclasses import dataclass, field, fields
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import from_stored, to_stored
from thoi_fast.support.frames import corrected
from thoi_fast.support.methods import Notes
from thoi_fast.support.types import LEVEL, Arrays


@dataclass(frozen=True, eq=False)
class Findings:
    """A table that a kind of test does not have is empty."""

    rows: pd.DataFrame  # the significant ones, with the columns of the test's table
    below_zero: int  # of all findings, also if they were too many to be listed
    above_zero: int
    extremes: pd.DataFrame  # the first rows of each direction, significant or not
    # For each direction's first row: whether every member is involved in it, if that is known.
    involved: tuple[bool | None, ...] = (None, None)
    points: pd.DataFrame = field(default_factory=pd.DataFrame)  # its value in each subject
    courses: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a few n-plets, over time
    marks: pd.DataFrame = field(default_factory=pd.DataFrame)  # where those are significant
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)  # the pairwise baseline
    # The `extremity` of each draw of the null, on the scale of the leading row.
    rivals: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def count(self) -> int:
        return self.below_zero + self.above_zero

    @property
    def leading(self) -> pd.DataFrame:
        """The first row of each direction, the more extreme first. Its cells keep their types."""
        rows = self.extremes.astype(object)
        return rows.groupby(rows["score"].to_numpy() > 0).head(1) if len(rows) else rows

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Findings":
        """Return what a table alone shows."""
        rows = table[corrected(table) <= LEVEL].reset_index(drop=True)
        above = int((rows["score"] > 0).sum())
        return cls(rows, len(rows) - above, above, table)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header: dict[str, Any] = {}
        arrays: Arrays = {}
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            header[name] = (
                _packed(value, name, arrays) if isinstance(value, pd.DataFrame) else value
            )
        return header, arrays

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays) -> "Findings":
        tables = {n: _unpacked(t, arrays) for n, t in header.items() if isinstance(t, dict)}
        counts = {name: int(header[name]) for name in ("below_zero", "above_zero")}
        return cls(**tables | counts, involved=tuple(header["involved"]))  # type: ignore[arg-type]

    @classmethod
    def of_version_1(
        cls, evidence: dict[str, Any], table: pd.DataFrame, notes: Notes
    ) -> "Findings":
        """Those files listed at most 1,000 findings of each order, direction and value of `over`,
        with fewer columns, and had no baseline."""
        tables = {name: restored_table(stored) for name, stored in evidence.items()}
        rows = tables.get("findings", table[:0])
        if "nplet" in rows:
            rows = rows.assign(names=names_of(rows["nplet"], notes["names"]))
        above = int((rows["score"] > 0).sum())
        extremes, points, courses = (
            tables.get(name, pd.DataFrame()) for name in ("extremes", "points", "courses")
        )
        return cls(rows, len(rows) - above, above, extremes, (None, None), points, courses, rows)


def names_of(nplets: pd.Series, names: Any) -> pd.Series:
    named = [tuple(map(names.__getitem__, nplet)) for nplet in nplets]
    return pd.Series(named, nplets.index, object)


def stored_table(table: pd.DataFrame) -> dict[str, Any]:
    return {"rows": len(table), "columns": to_stored(table)}


def restored_table(stored: dict[str, Any]) -> pd.DataFrame:
    rows = stored["rows"] if stored["columns"] else 0
    return from_stored(stored["columns"], rows).rename_axis(None)


def _packed(table: pd.DataFrame, prefix: str, arrays: Arrays) -> dict[str, Any]:
    """Store a table that may be long. Plain numbers are an array. Any other column is an array of
    places among its distinct values, or if it holds tuples among their distinct items."""
    columns = []
    for index, (name, column) in enumerate(table.items()):
        entry: dict[str, Any] = {"name": name, "array": (key := f"{prefix}.{index}")}
        if column.dtype in (np.float64, np.int64):
            arrays[key] = column.to_numpy()
        elif len(column) and all(isinstance(value, tuple) for value in column):
            sizes = np.fromiter(map(len, column), np.int64, len(column))
            codes, items = pd.factorize(np.fromiter(chain.from_iterable(column), object))
            arrays[key] = np.full((len(column), sizes.max()), -1, np.int32)
            arrays[key][np.arange(sizes.max()) < sizes[:, None]] = codes
            entry["items"] = items.tolist()
        else:
            codes, _ = pd.factorize(column, use_na_sentinel=False)
            distinct = column.iloc[np.unique(codes, return_index=True)[1]]
            arrays[key], entry["values"] = codes.astype(np.int32), stored_table(distinct.to_frame())
        columns.append(entry)
    return {"columns": columns}


def _unpacked(stored: dict[str, Any], arrays: Arrays) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for entry in stored["columns"]:
        columns[entry["name"]] = array = arrays[entry["array"]]
        if "values" in entry:
            distinct = restored_table(entry["values"]).iloc[:, 0]
            columns[entry["name"]] = distinct.iloc[array].reset_index(drop=True)
        elif "items" in entry:
            rows, sizes = np.array([*entry["items"], None], object)[array], (array >= 0).sum(1)
            tuples = [tuple(row[:n]) for row, n in zip(rows.tolist(), sizes.tolist(), strict=True)]
            columns[entry["name"]] = pd.Series(tuples, dtype=object)
    return pd.DataFrame(columns)
