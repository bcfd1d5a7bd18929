"""Finds the header and the first data row among the first rows of a text file or sheet."""

import re
from collections import Counter
from dataclasses import dataclass

from thoi_fast._warnings import warn
from thoi_fast.inputs.files import numbers
from thoi_fast.inputs.files.delimited import WHITESPACE, Row, is_comment
from thoi_fast.inputs.files.table import ReadError, option

_EITHER = "Say which with --header or --no-header (header= in Python)."


@dataclass(frozen=True)
class Layout:
    start: int  # the position of the first data row
    width: int
    names: list[str] | None  # an empty name marks an index or a spare column


def filled(cells: list[str]) -> int:
    """The width of a row without its empty last cells."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _counts_up(cells: list[str]) -> bool:
    values = [int(cell) for cell in cells]
    return values[0] in (0, 1) and values == list(range(values[0], values[0] + len(values)))


def _is_numeric_header(rows: list[Row], columns: list[int]) -> bool:
    """Whether the first row, though it has only numbers, labels the columns."""
    (line, first), body = rows[0], [cells for _, cells in rows[1:]]
    labels = [first[c] for c in columns if c < len(first) and first[c].strip()]
    if len(labels) < 2 or not all(map(numbers.is_integer, labels)) or not body:
        return False
    if len(set(labels)) < len(labels):
        return False
    has_index = not first[0].strip() and all(cells[0].strip() for cells in body)
    below = [cell for cells in body for cell in cells[1:] if numbers.is_number(cell)]
    stands_out = sum(map(numbers.is_integer, below)) < 0.2 * len(below)
    if _counts_up(labels) and (has_index or stands_out):
        return True
    if stands_out or (_counts_up(labels) and len(labels) > 3):
        raise ReadError(
            f"Line {line} has only whole numbers, which could be column labels or data. {_EITHER}"
        )
    return False


def _names(row: Row, width: int, delimiter: str | None) -> list[str] | None:
    """The row as a header, if it can be one. R leaves out the name of its index column."""
    cells = [cell.strip() for cell in row[1]]
    if re.match(r"[#%] ", cells[0]) or (cells[0] in ("#", "%") and delimiter == WHITESPACE):
        cells = [cells[0][1:].strip(), *cells[1:]][not cells[0][1:].strip() :]  # NumPy's savetxt
    cells = ["" if re.fullmatch(r"Unnamed: \d+", cell, re.I) else cell for cell in cells]
    if sum(map(bool, cells)) < min(2, width) or filled(cells) < width - 1:
        return None
    if len(cells) == width - 1:
        return ["", *cells]
    if filled(cells) > width and delimiter == WHITESPACE:
        return None
    return cells[: max(width, filled(cells))]


def _refuse_if_data(row: Row, width: int, is_last: bool, whole_numbers: bool) -> None:
    """A first data row with a slip in it must not pass for a header or a title."""
    line, cells = row
    values = [cell for cell in cells if numbers.is_number(cell)]
    if not values or is_comment(cells[0]) or len(cells) < width - 1:
        return
    if is_last and all(map(numbers.is_integer, values)):
        doubtful = whole_numbers and not (len(values) > 2 and _counts_up(values))
    elif is_last:
        doubtful = filled(cells) == width or 2 * len(values) >= width
    else:
        doubtful = 2 * len(values) > width
    if doubtful:
        odd = next((cell for cell in cells if cell.strip() and not numbers.is_number(cell)), None)
        raise ReadError(
            f"Line {line} looks like data, but has "
            f"{'too few values' if odd is None else repr(odd)}. Correct it, drop it with "
            f"{option('skip_rows')}, or pass --header if it holds the names."
        )


def _header(above: list[Row], width: int, delimiter: str | None, source: str) -> list[str] | None:
    candidates = [(row[0], _names(row, width, delimiter)) for row in above[-2:]]
    headers = [(line, names) for line, names in candidates if names is not None]
    if not headers:
        if above and filled(above[-1][1]) > 1 and not is_comment(above[-1][1][0]):
            warn(
                f"Line {above[-1][0]} of {source} does not have a name for each of its {width} "
                "columns, and was taken as a title."
            )
        return None
    line, names = headers[-1]
    if (
        len(headers) == 2
        and all(headers[0][1][1:])
        and len(above[-2][1]) == width
        and delimiter != WHITESPACE
    ):
        if len(set(names)) < len(names) or all(
            re.fullmatch(r"[\[(].*[\])]|", name) for name in names
        ):
            line, names = headers[0]  # the lower row holds units
        warn(
            f"{source} has two rows that could be its header. The names were taken from line "
            f"{line}."
        )
    return names


def find_layout(rows: list[Row], header: bool | None, delimiter: str | None, source: str) -> Layout:
    """`rows` has no blank row. `header` says if the first is the header; None finds out."""
    body = [cells for _, cells in rows[len(rows) // 2 :] if any(map(numbers.is_number, cells))]
    body = [cells for cells in body if not is_comment(cells[0])] or [
        cells for _, cells in rows[-1:]
    ]
    if not any(numbers.is_number(cell) for cells in body for cell in cells):
        raise ReadError(
            "It has no rows of numbers. If it should, name the separator with "
            f"{option('delimiter')}."
        )
    width = Counter(map(len, body)).most_common(1)[0][0]
    width = max(filled(cells) for _, cells in rows if len(cells) == width)
    if header is not None:
        names = _names(rows[0], width, delimiter) if header else None
        if header and names is None:
            raise ReadError(
                f"Line {rows[0][0]} does not name {width} columns. Skip a title with "
                f"{option('skip_rows')}."
            )
        return Layout(int(header), len(names) if names else width, names)

    def is_text(cells: list[str], column: int) -> bool:
        return column < len(cells) and not (
            numbers.is_number(cells[column]) or numbers.is_missing(cells[column])
        )

    columns = [
        c
        for c in range(width)
        if 2 * sum(is_text(cells, c) for cells in body[-9:]) < len(body[-9:])
    ]

    def is_data(cells: list[str]) -> bool:
        found = sum(numbers.is_number(cells[c]) for c in columns if c < len(cells))
        all_missing = len(cells) == width and all(map(numbers.is_missing, cells))
        enough = all_missing or found > (1 if len(cells) < width else 0)
        return enough and not is_comment(cells[0]) and not any(is_text(cells, c) for c in columns)

    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    whole = all(numbers.is_integer(c) for cells in body[-9:] for c in cells if numbers.is_number(c))
    for index, row in enumerate(rows[:start], 1):
        _refuse_if_data(row, width, index == start, whole)
    names = _header(rows[:start], width, delimiter, source)
    if names is None and _is_numeric_header(rows[start:], columns):
        start, names = start + 1, _names(rows[start], width, delimiter)
    return Layout(start, len(names) if names else width, names)
