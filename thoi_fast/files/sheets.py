"""Tables about datasets, such as BIDS's participants.tsv.

Their columns may hold text or numbers.
"""

import re
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from thoi_fast.files.text import numbers
from thoi_fast.files.text.decoding import decode_lines, load_bytes
from thoi_fast.files.text.delimited import is_comment
from thoi_fast.files.text.labelled import split_lines


def read_sheet(path: Path, column: str = "", as_text: bool = False) -> pd.DataFrame:
    """Return the table below the header, which is the first row that names `column`, or the widest.

    Unless `as_text`, missing cells become NaN, and columns that have only numbers become numeric.
    """
    lines = [normalize("NFC", line) for line in decode_lines(load_bytes(path), None, str(path))]
    rows = [[cell.strip() for cell in row] for _, row in split_lines(lines or [""], None).rows()]
    rows = [row for row in rows if any(row) and not is_comment(row[0])]
    naming = (row for row in rows if column and column.casefold() in map(str.casefold, row))
    header = next(naming, None) or max(rows, key=lambda row: sum(map(bool, row)), default=[])
    if not (body := rows[rows.index(header) + 1 :] if rows else []):
        raise ValueError(f"{path} lists nobody. It needs a header, and a row for each subject.")
    table = pd.DataFrame(
        [(row + [""] * len(header))[: len(header)] for row in body], columns=header, dtype=object
    )
    table = table.loc[:, ~table.columns.duplicated()]
    return table if as_text else table.apply(_typed)


def _typed(column: pd.Series) -> pd.Series:
    """Labels such as 007 stay text."""
    known = [cell for cell in column if not numbers.is_missing(cell)]
    if not all(map(numbers.is_number, known)) or any(re.match(r"0\d", cell) for cell in known):
        return column.mask(column.map(numbers.is_missing)).infer_objects()
    if len(known) == len(column) and all(map(numbers.is_integer, known)):
        return column.astype(np.int64)
    decimal = numbers.detect_decimal(known, None)
    return column.map(lambda cell: numbers.parse(cell, decimal)).astype(float)
