"""Tables whose cells may be text labels, for discrete data."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from thoi_fast.files import numbers
from thoi_fast.files.delimited import Lines, Row, as_lines, filled, is_comment
from thoi_fast.files.table import Fault, ReadError, Table, option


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
    codes = np.array([pd.factorize(frame.iloc[:, c])[0] for c in range(frame.shape[1])]).T
    return np.where(codes < 0, np.nan, codes)


def of_frame(frame: pd.DataFrame, names: list[str] | None) -> Table:
    """A column in which no label repeats is no variable."""
    codes = label_codes(frame)
    faults = {
        column: Fault("a column where no label repeats", str(frame.iloc[0, column]))
        for column in np.flatnonzero((codes == len(codes) - 1).any(0)).tolist()
    }
    return Table(codes, names, faults=faults if len(codes) > 4 else {})


def read_labels(rows: Iterable[Row], header: bool | None, skip_rows: int) -> Table:
    """The first row is the header unless half its cells come again in their columns."""
    kept = [
        row for row in rows if row[0] > skip_rows and filled(row[1]) and not is_comment(row[1][0])
    ]
    if len(kept) < 2:
        raise ReadError("It has no rows of labels.")
    width = max(filled(cells) for _, cells in kept)
    for line, cells in kept:
        if len(cells) < width:
            raise ReadError(
                f"Line {line} has {len(cells)} values, but the table has {width} columns. Correct "
                f"it, or pass over a title with {option('skip_rows')}."
            )
    frame = pd.DataFrame(
        [[cell.strip() for cell in cells[:width]] for _, cells in kept], dtype=object
    )
    first = frame.iloc[0].tolist()
    if header is None:
        header = 2 * (frame.iloc[1:] == first).any().sum() < width
    frame = frame.iloc[int(header) :]
    frame = frame.mask(frame.map(_is_missing))
    if header and not first[0]:  # the index column of pandas or R
        frame, first = frame.iloc[:, 1:], first[1:]
    return of_frame(frame, first if header else None)


def _is_missing(cell: object) -> bool:
    """The word "none" is a usual label."""
    return numbers.is_missing(str(cell)) and str(cell).lower() != "none"
