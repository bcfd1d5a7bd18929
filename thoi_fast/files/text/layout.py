"""Finds the header and the first data row among the first rows of a text file or sheet."""

from collections import Counter
from dataclasses import dataclass

from thoi_fast.files.table import ReadError, header_or_not, if_labels
from thoi_fast.files.text import numbers
from thoi_fast.files.text.delimited import Row, filled, is_comment
from thoi_fast.files.text.header import header_names, joined_levels, names_in
from thoi_fast.support.wording import option, setting

_WIDE = 50


@dataclass(frozen=True)
class TextLayout:
    start: int  # the position of the first data row
    width: int
    fewest: int  # cells that a row must have; the later ones hold occasional text
    names: list[str] | None  # an empty name marks an index or a spare column


def _counts_up(cells: list[str]) -> bool:
    values = [int(cell.strip()) for cell in cells]
    return values[0] in (0, 1) and values == list(range(values[0], values[0] + len(values)))


def _is_numeric_header(rows: list[Row], columns: list[int]) -> bool:
    """Tell whether the first row, though it has only numbers, labels the columns."""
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
            f"Line {line} has only whole numbers, which could be column labels or data. "
            + header_or_not()
        )
    return False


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
            f"{option('skip_rows')}, or pass {setting(header=True)} if it holds the names."
        )


def _stands_out(rows: list[Row]) -> bool:
    """Tell whether the first row has only whole numbers, and those below mostly do not."""
    first = [cell for cell in rows[0][1][1:] if cell.strip()]
    if len(first) < 2 or not all(map(numbers.is_integer, first)):
        return False
    below = [cell for _, cells in rows[1:40] for cell in cells[1:50] if numbers.is_number(cell)]
    return sum(map(numbers.is_integer, below)) < 0.2 * len(below)


def _numbered_level(rows: list[Row], start: int, width: int) -> list[str] | None:
    """The names, if the first row of numbers is the lowest level of the header above it."""
    if not 0 < start < len(rows) or not _stands_out(rows[start:]):
        return None
    levels = (rows[max(0, start - depth) : start + 1] for depth in (2, 1))
    return next(filter(None, (joined_levels(level, width) for level in levels)), None)


def _refuse_if_labels(rows: list[Row]) -> None:
    """Atlas numbers below the regions' names must not pass for a sample."""
    line, cells = rows[0]
    if len(set(cells[: filled(cells)])) == filled(cells) > 3 and _stands_out(rows):
        raise ReadError(
            f"Line {line} has only whole numbers, which could be more column labels or data. For "
            f"data pass {setting(header=True)}, and for labels "
            f"{setting(header=True, skip_rows=line - 1)}."
        )


def _layout(rows: list[Row], start: int, width: int, names: list[str] | None) -> TextLayout:
    """`width` is that of most rows. Any may leave out the last columns if those have no numbers."""
    full = len(names) if names else width
    fewest = min(width, full)
    if names and any(len(cells) < fewest for _, cells in rows[start:]):
        while fewest > 1 and not any(
            numbers.is_number(cells[fewest - 1])
            for _, cells in rows[start:]
            if len(cells) >= fewest
        ):
            fewest -= 1
    return TextLayout(start, full, fewest, names)


def find_layout(
    rows: list[Row], header: bool | None, delimiter: str | None, source: str
) -> TextLayout:
    """`rows` has no blank row. `header` says if the first is the header; None finds out."""
    body = [cells for _, cells in rows[len(rows) // 2 :] if any(map(numbers.is_number, cells))]
    body = [cells for cells in body if not is_comment(cells[0])] or [
        cells for _, cells in rows[-1:]
    ]
    if not any(numbers.is_number(cell) for cells in body for cell in cells):
        raise ReadError(
            "It has no rows of numbers. If it should, name the separator with "
            f"{option('delimiter')}. {if_labels()}"
        )
    width = Counter(map(len, body)).most_common(1)[0][0]
    width = max(filled(cells) for _, cells in rows if len(cells) == width)
    if header is not None:
        if header and (names := _numbered_level(rows, 1, width)):
            return TextLayout(2, width, width, names)
        names = names_in(rows[0], width, delimiter) if header else None
        if header and names is None:
            raise ReadError(
                f"Line {rows[0][0]} does not name {width} columns. Skip a title with "
                f"{option('skip_rows')}."
            )
        return _layout(rows, int(header), width, names)

    def is_text(cells: list[str], column: int) -> bool:
        return column < len(cells) and not (
            numbers.is_number(cells[column]) or numbers.is_missing(cells[column])
        )

    last = body[-9:] if width < _WIDE else body[-3:]
    columns = [c for c in range(width) if 2 * sum(is_text(row, c) for row in last) < len(last)]

    def is_data(cells: list[str]) -> bool:
        found = sum(numbers.is_number(cells[c]) for c in columns if c < len(cells))
        all_missing = len(cells) == width and all(map(numbers.is_missing, cells))
        enough = all_missing or found > (1 if len(cells) < width else 0)
        return enough and not is_comment(cells[0]) and not any(is_text(cells, c) for c in columns)

    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    whole = all(numbers.is_integer(c) for cells in last for c in cells if numbers.is_number(c))
    for index, row in enumerate(rows[:start], 1):
        _refuse_if_data(row, width, index == start, whole)
    if names := _numbered_level(rows, start, width):
        return TextLayout(start + 1, width, width, names)
    names = header_names(rows[:start], width, delimiter, source)
    if names is not None:
        _refuse_if_labels(rows[start:])
    elif _is_numeric_header(rows[start:], columns):
        start, names = start + 1, names_in(rows[start], width, delimiter)
    return _layout(rows, start, width, names)
