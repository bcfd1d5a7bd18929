"""Tables that go with datasets, such as BIDS's participants.tsv and fMRIPrep's confounds.

Their columns may hold text or numbers.
"""

import re
import zipfile
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from thoi_fast.files.formats.binary import workbook_rows
from thoi_fast.files.table import ReadOptions, naming
from thoi_fast.files.text import numbers
from thoi_fast.files.text.decoding import decode_lines, load_bytes
from thoi_fast.files.text.delimited import is_comment
from thoi_fast.files.text.labelled import split_lines
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing

_QUANTITY = re.compile(r"(?i)(?<![a-z])(age|years?|months?|score|iq)(?![a-z])")
_LABEL = re.compile(
    r"(?i)id$|sub|participant|site|cent(er|re)|scanner|code|fam|ses|run|label|batch"
)


def _rows(path: Path) -> list[list[str]]:
    """Return the cells of a text file or a workbook, without blank rows and comments."""
    with naming(path):
        if zipfile.is_zipfile(path):
            with workbook_rows(path, ReadOptions(labels=True)) as numbered:
                rows = list(numbered)
        else:
            lines = decode_lines(load_bytes(path), None, str(path))
            rows = list(split_lines(lines or [""], None).rows())
    cells = ([normalize("NFC", cell).strip() for cell in row] for _, row in rows)
    return [row for row in cells if any(row) and not is_comment(row[0])]


def _width(row: list[str]) -> int:
    """Count the filled cells, and the first, which is empty above an index that pandas wrote."""
    return 1 + sum(map(bool, row[1:]))


def read_sheet(path: Path, column: str = "", as_text: bool = False) -> pd.DataFrame:
    """Return the table below the header, which is the first row that names `column`, or the widest.

    Unless `as_text`, missing cells become NaN, and columns that have only numbers become numeric.
    """
    rows = _rows(path)
    named = (row for row in rows if column and column.casefold() in map(str.casefold, row))
    header = next(named, None) or max(rows, key=_width, default=[])
    start = rows.index(header) + 1 if rows else 0
    if start == 2 and len(rows[0]) == len(header) - 1 > 1 and header[0] == "1":
        header, start = rows[0], 1
    if len(header) > 1 and {len(row) for row in rows[start:]} == {len(header) + 1}:
        header = ["", *header] if all(row[-1] for row in rows[start:]) else header  # as R writes it
    if not (body := rows[start:]):
        raise ValueError(f"{path} has no rows. It needs a header, and rows below that.")
    table = pd.DataFrame(
        [(row + [""] * len(header))[: len(header)] for row in body], columns=header, dtype=object
    )
    table = table.loc[:, ~table.columns.duplicated()]
    return table if as_text else typed(table)


def read_columns(path: Path) -> pd.DataFrame:
    """Return a table of signals, which may lack a header, as motion parameters often do."""
    rows = _rows(path)
    if rows and all(numbers.is_number(cell) or numbers.is_missing(cell) for cell in rows[0]):
        table = pd.DataFrame(rows).rename(columns=str).fillna("").astype(object)
        while table.shape[1] > 1 and (table.iloc[:, -1] == "").all():  # after a last separator
            table = table.iloc[:, :-1]
        return typed(table)
    return read_sheet(path).drop(columns="", errors="ignore")  # likewise, or an index


def in_one_case(column: pd.Series) -> pd.Series:
    """Return a column of text with the commonest spelling of each value."""
    counts = column[~column.map(numbers.is_missing)].value_counts()
    usual = {text.casefold(): text for text in counts.index[::-1]}
    if rare := [text for text in counts.index if usual[text.casefold()] != text]:
        warn(
            f"In {column.name!r}, {listing(rare)} was taken for "
            f"{listing([usual[text.casefold()] for text in rare])}. If they differ, rename one."
        )
    return column.map(lambda text: usual.get(text.casefold(), text))


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of text with its missing cells as NaN, and its numbers as numbers."""
    return table.apply(_typed)


def _are_labels(name: str, cells: list[str]) -> bool:
    """A padded number such as 007 is a label, unless it is one of many values of a quantity."""
    if not any(re.match(r"0\d", cell) for cell in cells) or _QUANTITY.search(name):
        return False
    return bool(_LABEL.search(name)) or len(set(cells)) <= 8 or all(c[0] == "0" for c in cells)


def _typed(column: pd.Series) -> pd.Series:
    known = [cell for cell in column if not numbers.is_missing(cell)]
    if not all(map(numbers.is_number, known)) or _are_labels(str(column.name), known):
        return column.mask(column.map(numbers.is_missing)).infer_objects()
    if len(known) == len(column) and all(map(numbers.is_integer, known)):
        return column.astype(np.int64)
    decimal = numbers.detect_decimal(known, None)
    return column.map(lambda cell: numbers.parse(cell, decimal)).astype(float)
