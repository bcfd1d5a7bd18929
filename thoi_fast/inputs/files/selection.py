"""From a table as read to the variables that were asked for."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from thoi_fast._frames import default_names
from thoi_fast._warnings import listing, warn
from thoi_fast.inputs.files.table import ReadError, Table, option

Selector = str | int | Iterable[str | int] | None

_TIME_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d:\d\d")
_FEWEST_EVEN, _FEWEST_RISING = 5, 20


def positions(selector: Selector, names: list[str], what: str) -> list[int]:
    """Names, positions from 0, and ranges such as 3-7; a string may list several, with commas."""
    items = (
        [selector]
        if isinstance(selector, str | int)
        else list(selector if selector is not None else ())
    )
    folded, found = [name.casefold() for name in names], []
    for item in items:
        text = str(item).strip()
        by_name = isinstance(item, str)
        if by_name and text in names:
            found += [index for index, name in enumerate(names) if name == text]
        elif by_name and folded.count(text.casefold()) == 1:
            found.append(folded.index(text.casefold()))
        elif "," in text:
            found += positions([part for part in text.split(",") if part.strip()], names, what)
        elif (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)) and (
            int(span[1]) <= int(span[2] or span[1]) < len(names)
        ):
            found += range(int(span[1]), int(span[2] or span[1]) + 1)
        else:
            raise ReadError(
                f"{what} has {text!r}, which is neither a name ({listing(names)}) nor a position "
                f"or range from 0 to {len(names) - 1}."
            )
    return list(dict.fromkeys(found))


def _transposed(table: Table) -> Table:
    for fault in table.faults.values():
        raise ReadError(f"In {fault.place}, {fault.text!r} is not a number. Correct or remove it.")
    return Table(table.values.T, table.row_names)


def _check_counters(values: np.ndarray, names: list[str], source: str) -> None:
    if len(values) < _FEWEST_EVEN:
        return
    with np.errstate(invalid="ignore", over="ignore"):
        for column in np.flatnonzero((values[1:] > values[:-1]).all(0)):
            steps = np.diff(values[:, column].astype(np.float64))
            if np.ptp(steps) <= 0.01 * steps.mean():
                raise ReadError(
                    f"Column {names[column]!r} rises in even steps, like a row counter or a time "
                    f"stamp. Leave it out with {option('exclude')}, or keep it by listing it "
                    "in --columns."
                )
            if len(values) >= _FEWEST_RISING:
                warn(
                    f"Column {names[column]!r} of {source} only rises, like a row counter or a "
                    f"time stamp. If it is no variable, leave it out with {option('exclude')}."
                )


def select(
    table: Table, columns: Selector, exclude: Selector, transpose: bool, source: str
) -> pd.DataFrame:
    table = _transposed(table) if transpose else table
    names = list(table.names or default_names(table.values.shape[1]))
    chosen = range(len(names)) if columns is None else positions(columns, names, option("columns"))
    excluded = set(positions(exclude, names, option("exclude")))
    kept = [column for column in chosen if column not in excluded]
    if not kept:
        raise ReadError("No column of numbers is left.")
    if faulty := [column for column in kept if column in table.faults]:
        fault = table.faults[faulty[0]]
        kind = "a date or time stamp" if _TIME_STAMP.search(fault.text) else "text"
        others = f" So do {listing([names[c] for c in faulty[1:]])}." if faulty[1:] else ""
        raise ReadError(
            f"Column {names[faulty[0]]!r} has {kind}, {fault.text[:40]!r} in "
            f"{fault.place}.{others} Leave it out with {option('exclude')}, or correct the value."
        )
    values = table.values if kept == list(range(len(names))) else table.values[:, kept]
    labels = [names[column] for column in kept]
    if columns is None:
        _check_counters(values, labels, source)
    return pd.DataFrame(values, columns=labels, copy=False)
