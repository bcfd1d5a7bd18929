"""The names of the columns, from the rows above the data."""

import itertools
import re
from collections import Counter

from thoi_fast.files.text.delimited import WHITESPACE, Row, filled, is_comment
from thoi_fast.support.warnings import warn


def _without_comment_marks(cells: list[str], delimiter: str | None) -> list[str]:
    if re.match(r"[#%] ", cells[0]) or (cells[0] in ("#", "%") and delimiter == WHITESPACE):
        return [cells[0][1:].strip(), *cells[1:]][not cells[0][1:].strip() :]  # NumPy's savetxt
    if all(re.match(r"#[^#]", cell) for cell in cells if cell):  # AFNI
        return [cell[1:] for cell in cells]
    if re.match(r"#[^\W\d]", cells[0]) and not any("#" in cell for cell in cells[1:]):
        return [cells[0][1:], *cells[1:]]
    return cells


def names_in(row: Row, width: int, delimiter: str | None) -> list[str] | None:
    """The row as a header, if it can be one. R leaves out the name of its index column."""
    cells = [cell.strip() for cell in row[1]]
    if delimiter == WHITESPACE and len(cells) < width:
        words = re.split(r"[^\S ]+", "\n".join(cells))  # at no-break and other unusual spaces
        if len(words) == width or (len(words) == width - 1 > len(cells)):
            cells = words
    cells = _without_comment_marks(cells, delimiter)
    cells = ["" if re.fullmatch(r"Unnamed: \d+", cell, re.I) else cell for cell in cells]
    if sum(map(bool, cells)) < min(2, width) or filled(cells) < width - 1:
        return None
    if len(cells) == width - 1:
        return ["", *cells]
    if filled(cells) > width and delimiter == WHITESPACE:  # a name with a space, or a title
        return None
    return cells[: max(width, filled(cells))]


def joined_levels(rows: list[Row], width: int) -> list[str] | None:
    """Return the names of a header of several levels, such as hemisphere above region, joined by
    "_".

    It is told by an upper level that repeats its names, or leaves them out as merged cells do, and
    that needs the lowest one to tell the columns apart.
    """
    if len(rows) < 2 or any(len(cells) < width or is_comment(cells[0]) for _, cells in rows):
        return None
    *upper, lowest = ([cell.strip() for cell in cells[:width]] for _, cells in rows)
    if not all(lowest[1:]) or any(sum(map(bool, level)) < 2 for level in upper):
        return None
    for level, column in itertools.product(upper, range(1, width)):
        level[column] = level[column] or level[column - 1]
    groups = list(zip(*upper, strict=True))
    names = [
        "_".join(filter(None, [*group, name])) if name else ""
        for group, name in zip(groups, lowest, strict=True)
    ]
    sizes = Counter(groups[not (groups[0][0] and lowest[0]) :]).values()
    grouped = 2 * len(sizes) <= sum(sizes) and (len(sizes) > 1 or all(rows[0][1][1:width]))
    return names if grouped and len(set(names)) == width else None


def header_names(
    above: list[Row], width: int, delimiter: str | None, source: str
) -> list[str] | None:
    if len(above) > 1 and all(cell.startswith('{"ImportId"') for cell in above[-1][1][:width]):
        above = [above[-3:][0]]  # a survey's export has the names, the questions, and these keys
    if joined := joined_levels(above[-3:], width) or joined_levels(above[-2:], width):
        return joined
    candidates = [(row[0], names_in(row, width, delimiter)) for row in above[-2:]]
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
