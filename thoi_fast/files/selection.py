"""From a table as read to the variables that were asked for."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from thoi_fast.files.alignment import is_matrix
from thoi_fast.files.table import ReadError, Table, if_labels
from thoi_fast.support.frames import default_names
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, option

Selector = str | int | Iterable[str | int] | None

_TIME_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d:\d\d")
_FEWEST_EVEN, _FEWEST_RISING = 5, 20


def positions(
    selector: Selector, names: list[str], what: str, unknown: dict[str, ReadError] | None = None
) -> list[int]:
    """Names, positions from 0, and ranges such as 3-7; a string may list several, with commas.
    A name that has a comma itself then stands in double quotes.

    An item that matches nothing is an error, which is put into `unknown` if that is given.
    """
    if selector is None:
        return []
    items = [selector] if isinstance(selector, str | int) else list(selector)
    folded, found = [name.casefold() for name in names], []
    for item in items:
        text = str(item).strip()
        by_name = isinstance(item, str)
        if text not in names and text.removeprefix("#") in names:  # as it stands in the file
            text = text.removeprefix("#")
        if by_name and text in names:
            found += [index for index, name in enumerate(names) if name == text]
        elif by_name and folded.count(text.casefold()) == 1:
            found.append(folded.index(text.casefold()))
        elif (parts := next(csv.reader([text], skipinitialspace=True), [])) not in ([text], []):
            found += positions([part for part in parts if part.strip()], names, what, unknown)
        elif (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)) and (
            int(span[1]) <= int(span[2] or span[1]) < len(names)
        ):
            found += range(int(span[1]), int(span[2] or span[1]) + 1)
        else:
            error = ReadError(
                f"{what} has {text!r}, which is neither a name ({listing(names)}) nor a position "
                f"or range from 0 to {len(names) - 1}."
            )
            if unknown is None:
                raise error
            unknown[text] = error
    return list(dict.fromkeys(found))


def _transposed(table: Table) -> Table:
    for fault in table.faults.values():
        raise ReadError(f"In {fault.place}, {fault.text!r} is not a number. Correct or remove it.")
    return Table(table.values.T, table.row_names, origin=table.origin)


def _check_counters(values: np.ndarray, names: list[str], source: str) -> None:
    if len(values) < _FEWEST_EVEN:
        return
    with np.errstate(invalid="ignore", over="ignore"):
        first = values[:_FEWEST_RISING]
        rising = np.flatnonzero((first[1:] > first[:-1]).all(0))
        for column in rising[(values[1:, rising] > values[:-1, rising]).all(0)]:
            steps = np.diff(values[:, column].astype(np.float64))
            if np.ptp(steps) <= 0.01 * steps.mean():
                raise ReadError(
                    f"Column {names[column]!r} rises in even steps, like a row counter or a time "
                    f"stamp. Leave it out with {option('exclude')}, or keep it by listing it "
                    f"in {option('columns')}."
                )
            if len(values) >= _FEWEST_RISING:
                warn(
                    f"Column {names[column]!r} of {source} only rises, like a row counter or a "
                    f"time stamp. If it is no variable, leave it out with {option('exclude')}."
                )


def _may_be_labels(table: Table, kept: list[int], faulty: int) -> bool:
    """Tell whether the faulty column has no numbers, and the others only whole ones."""
    values = table.values[:, kept]
    return bool(np.isnan(table.values[:, faulty]).all() and not (values > np.floor(values)).any())


def _refuse_faults(table: Table, kept: list[int], names: list[str]) -> None:
    if faulty := [column for column in kept if column in table.faults]:
        fault = table.faults[faulty[0]]
        kind = "a date or time stamp" if _TIME_STAMP.search(fault.text) else "text"
        others = f" So do {listing([names[c] for c in faulty[1:]])}." if faulty[1:] else ""
        raise ReadError(
            f"Column {names[faulty[0]]!r} has {kind}, {fault.text[:40]!r} in "
            f"{fault.place}.{others} Leave it out with {option('exclude')}, or correct the value."
            + (
                f" {if_labels()}"
                if kind == "text" and _may_be_labels(table, kept, faulty[0])
                else ""
            )
        )


def _matrix_rows(table: Table) -> dict[int, int] | None:
    """If the columns of numbers make a covariance matrix, the row of each."""
    count, width = table.values.shape
    if width - len(table.faults) != count:
        return None
    numeric = [column for column in range(width) if column not in table.faults]
    if not is_matrix(table.values[:, numeric]):
        return None
    return {column: row for row, column in enumerate(numeric)}


class Selection:
    """The same choice of variables in many tables. What is excluded need not be in all of them."""

    def __init__(
        self, columns: Selector, exclude: Selector, transpose: bool, covariates: Sequence[str] = ()
    ) -> None:
        """The columns that `covariates` names may be set aside, hold text, or count the rows."""
        self._columns, self._exclude = (
            s if s is None or isinstance(s, str | int) else list(s) for s in (columns, exclude)
        )
        self._transpose, self._covariates = transpose, covariates
        self._never_found: dict[str, ReadError] | None = None

    def apply(self, table: Table, source: str, as_labels: Callable[[], Table]) -> pd.DataFrame:
        """Return the chosen columns. `as_labels` reads the table again, with its text as labels."""
        table = _transposed(table) if self._transpose and not table.upright else table
        names = list(table.names or default_names(table.values.shape[1]))
        extra = positions(self._covariates, names, "", {})
        kept = list(dict.fromkeys([*self._kept(names), *extra]))
        kept = table.without_aside(kept, extra if self._columns is None else kept)
        texts = [c for c in extra if c in table.faults and np.isnan(table.values[:, c]).all()]
        _refuse_faults(table, [column for column in kept if column not in texts], names)
        for column in filter(table.doubts.__contains__, kept):
            warn(f"Column {names[column]!r} of {source} {table.doubts[column]}.", "doubts")
        frame = table.frame(kept, names)
        if (rows := _matrix_rows(table)) is not None and not texts:
            return frame.iloc[[rows[column] for column in kept]].reset_index(drop=True)
        if self._columns is None:
            variable_places = [place for place, column in enumerate(kept) if column not in extra]
            variables = frame.iloc[:, variable_places] if extra else frame
            _check_counters(variables.to_numpy(), list(variables.columns), source)
        if texts:
            labelled = as_labels()
            for column in texts:
                place = (labelled.names or names).index(names[column])
                frame.isetitem(kept.index(column), pd.Categorical(labelled.values[:, place]))
        return frame

    def require_excluded_found(self, source: str) -> None:
        for error in (self._never_found or {}).values():
            raise ReadError(f"{source}: {error}")

    def _kept(self, names: list[str]) -> list[int]:
        unknown: dict[str, ReadError] = {}
        excluded = set(positions(self._exclude, names, keyword("exclude"), unknown))
        before = unknown if self._never_found is None else self._never_found
        self._never_found = {text: error for text, error in before.items() if text in unknown}
        chosen = (
            range(len(names))
            if self._columns is None
            else positions(self._columns, names, keyword("columns"))
        )
        if not (kept := [column for column in chosen if column not in excluded]):
            raise ReadError("No column of numbers is left.")
        return kept
