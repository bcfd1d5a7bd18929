"""Tables whose cells may be text labels, for discrete data."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from thoi_fast.files.table import Fault, ReadError, Table, header_or_not
from thoi_fast.files.text import numbers
from thoi_fast.files.text.delimited import Lines, Row, as_lines, filled, is_comment
from thoi_fast.files.text.header import header_names
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import option

_ROWS_PER_TITLE = 10  # in fewer, a row of data is too often unlike all others


def split_lines(lines: list[str], delimiter: str | None) -> Lines:
    """With no numbers to go by, the delimiter is the first that makes the rows equally wide."""
    if delimiter is not None or lines[0].lstrip('"').lower().startswith("sep="):
        return as_lines(lines, delimiter)
    for candidate in "\t;|, ":
        widths = Counter(
            len(cells) for _, cells in Lines(lines[:200], candidate).rows() if filled(cells)
        )
        if (
            widths
            and (usual := widths.most_common(1)[0])[0] > 1
            and usual[1] >= 0.8 * widths.total()
        ):
            return Lines(lines, candidate)
    return Lines(lines, "\t")


def label_codes(frame: pd.DataFrame) -> np.ndarray:
    """Each column's labels as numbers from 0, and NaN where they are missing."""
    codes = np.array([pd.factorize(column)[0] for _, column in frame.items()]).T
    return np.where(codes < 0, np.nan, codes)


def _plain(label: str) -> str | float:
    """Return what spellings of a label share.

    In short ones case counts: Aa is not AA, nor Cm CM.
    """
    text = " ".join(unicodedata.normalize("NFKC", label).split())
    if (number := numbers.parse(text, ".")) is not None:
        return number
    return word if len(word := text.casefold().strip("#. ")) > 2 else text


def _doubt(column: pd.Series) -> str | None:
    """About labels that look like slips."""
    counts = Counter(label for label in column if isinstance(label, str))
    spellings: dict[str | float, str] = {}
    for label in counts:
        if (other := spellings.setdefault(_plain(label), label)) != label:
            return f"has both {other!r} and {label!r}, which count as different labels"
    texts = [label for plain, label in spellings.items() if isinstance(plain, str)]
    if len(texts) == 1 == counts[texts[0]] and len(counts) > 2:
        return f"has {texts[0]!r} once among numbers, and it counts as a label"
    return None


def of_frame(frame: pd.DataFrame, names: list[str] | None) -> Table:
    """The variables are its columns. One in which no label repeats is no variable."""
    codes = label_codes(frame)
    faults = {
        column: Fault("a column where no label repeats", str(frame.iloc[0, column]))
        for column in np.flatnonzero((codes == len(codes) - 1).any(0)).tolist()
        if len(codes) > 4
    }
    found = {c: doubt for c in range(frame.shape[1]) if (doubt := _doubt(frame.iloc[:, c]))}
    doubts = {c: f"{doubt}. If that is a slip, correct the file" for c, doubt in found.items()}
    return Table(codes, names, faults=faults, doubts=doubts, upright=True)


def _without_comments(rows: list[Row]) -> list[Row]:
    """A row of the table's width may start with a label such as #4."""
    width = max((filled(cells) for _, cells in rows if not is_comment(cells[0])), default=0)
    return [
        (line, cells)
        for line, cells in rows
        if not is_comment(cells[0]) or (filled(cells) == width and cells[0][1:2] != " ")
    ]


def _require_width(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) < width:
            raise ReadError(
                f"Line {line} has {len(cells)} values, but the table has {width} columns. Correct "
                f"it, or pass over a title with {option('skip_rows')}."
            )


def _is_header(cells: list[str], recurring: np.ndarray, source: str) -> bool:
    numbered = len(cells) > 2 and cells in (
        [str(first + place) for place in range(len(cells))] for first in (0, 1)
    )
    if numbered and recurring.all():
        warn(
            f"The first row of {source} was taken as data, but may number the columns. "
            + header_or_not(),
            "numbered",
        )
    return bool(2 * recurring.sum() < len(cells) or (numbered and not recurring.all()))


def _head(
    rows: list[Row], frame: pd.DataFrame, header: bool | None, source: str
) -> tuple[int, list[str] | None]:
    """Return how many rows stand above the data, and the names in them.

    Labels come again in their columns, and titles and names do not. That tells several such rows
    from the data only if the data has none.
    """
    if header is False:
        return 0, None
    recurring = (frame.apply(pd.Series.duplicated, keep=False) & (frame != "")).to_numpy()
    foreign = recurring.sum(1) == 0
    above = int(foreign.argmin())
    if foreign[above:].any() or len(rows) < _ROWS_PER_TITLE * above:
        above = 0
    if above and (names := header_names(rows[:above], frame.shape[1], None, source)):
        return above, names
    first = frame.iloc[above].tolist()
    if header or _is_header(first, recurring[above], source):
        _require_width(rows[above : above + 1], len(first))
        return above + 1, first
    return above, None


def read_labels(
    source: Iterable[Row], header: bool | None, skip_rows: int, transpose: bool, name: str
) -> Table:
    """Labels are numbered within a variable, so a file with variables in rows is turned first."""
    rows = _without_comments(
        [
            (line, [unicodedata.normalize("NFC", cell.strip()) for cell in cells])
            for line, cells in source
            if line > skip_rows and filled(cells)
        ]
    )
    if len(rows) < 2:
        raise ReadError("It has no rows of labels.")
    width = max(filled(cells) for _, cells in rows)
    if transpose:
        _require_width(rows, width)
        columns = zip(*(cells[:width] for _, cells in rows), strict=True)
        rows, width = list(enumerate(map(list, columns), 1)), len(rows)
    frame = pd.DataFrame([(cells + [""] * width)[:width] for _, cells in rows], dtype=object)
    above, names = _head(rows, frame, header, name)
    _require_width(rows[above:], width)
    frame = frame.iloc[above:]
    frame = frame.mask(frame.map(_is_missing))
    if names and not names[0]:  # the index column of pandas or R
        frame, names = frame.iloc[:, 1:], names[1:]
    return of_frame(frame, names and [name or f"var_{i}" for i, name in enumerate(names)])


def _is_missing(cell: object) -> bool:
    """The word "none" is a usual label."""
    return numbers.is_missing(str(cell)) and str(cell).lower() != "none"
