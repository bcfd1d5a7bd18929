"""From rows of cells, of a text file or a sheet, to a table of numbers."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from thoi_fast._limits import require_memory
from thoi_fast._warnings import warn
from thoi_fast.inputs.files import numbers
from thoi_fast.inputs.files.delimited import Row, is_comment
from thoi_fast.inputs.files.layout import filled, find_layout
from thoi_fast.inputs.files.table import Fault, ReadError, Table, option

_SAMPLED_ROWS, _SAMPLED_CELLS, _CELLS_AT_ONCE = 400, 20_000, 2**17


@dataclass(frozen=True)
class GridOptions:
    header: bool | None
    decimal: str | None
    skip_rows: int
    transpose: bool


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample, cells = [], 0
    for row in rows:
        sample.append(row)
        cells += len(row[1])
        if len(sample) >= _SAMPLED_ROWS or (cells > _SAMPLED_CELLS and len(sample) >= 8):
            break
    return sample


def _data_rows(rows: Iterable[Row], width: int, padded: bool, source: str) -> Iterator[Row]:
    """Rows of the table's width. Comments are left out, and so are notes below the last row."""
    note = None
    for line, cells in rows:
        alone = filled(cells) == 1 and width > 1 and numbers.parse(cells[0], ".") is None
        if is_comment(cells[0]) and not (
            len(cells) >= width and numbers.is_number(cells[width - 1])
        ):
            continue
        if alone and not numbers.is_number(cells[0]):
            note = note or (line, cells)
            continue
        if note or filled(cells) > width or (len(cells) < width and not padded):
            line, cells = note or (line, cells)
            raise ReadError(
                f"Line {line} has {max(filled(cells), 1)} values, but the table has {width} "
                f"columns. Correct that line, or name the separator with {option('delimiter')}."
            )
        yield line, cells if len(cells) == width else (cells + [""] * width)[:width]
    if note:
        warn(
            f"Line {note[0]} of {source}, {note[1][0][:40]!r}, was taken as a note below the table."
        )


def _convert(rows: list[Row], decimal: str, first_row: int, faults: dict[int, Fault]) -> np.ndarray:
    values = np.empty((len(rows), len(rows[0][1])))
    for column, cells in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        joined = "\0".join(cells)
        # Python's float() is the quick way, where it cannot read more than `numbers.parse` does.
        if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
            try:
                values[:, column] = list(map(float, joined.replace(decimal, ".").split("\0")))
                continue
            except ValueError:
                pass
        parsed = [numbers.parse(cell, decimal) for cell in cells]
        values[:, column] = [np.nan if value is None else value for value in parsed]
        if None in parsed:
            row = parsed.index(None)
            faults.setdefault(
                column, Fault(first_row + row, f"line {rows[row][0]}", cells[row].strip())
            )
    return values


def read_grid(
    rows: Iterable[Row], options: GridOptions, delimiter: str | None, source: str
) -> Table:
    """`delimiter` is None for a sheet, whose rows may end early."""
    remaining = (row for row in rows if row[0] > options.skip_rows and filled(row[1]))
    if not (sample := _sample(remaining)):
        raise ReadError("It is empty.")
    layout = find_layout(sample, options.header, delimiter, source)
    body, width = sample[layout.start :], layout.width
    decimal = options.decimal or numbers.detect_decimal(
        (cell for _, cells in body if not is_comment(cells[0]) for cell in cells[:2000]), delimiter
    )
    data = _data_rows(itertools.chain(body, remaining), width, delimiter is None, source)
    faults: dict[int, Fault] = {}
    parts, labels, count = [], [], 0
    margin = min(
        (next(i for i, cell in enumerate(cells) if cell.strip()) for _, cells in body), default=0
    )
    while chunk := list(itertools.islice(data, max(64, _CELLS_AT_ONCE // width))):
        parts.append(_convert(chunk, decimal, count, faults))
        labels += (
            [cells[min(margin, width - 1)].strip() for _, cells in chunk]
            if options.transpose
            else []
        )
        count += len(chunk)
        require_memory(16 * count * width, "The table", "Save fewer samples or variables.")
    if not parts:
        raise ReadError("It has a header but no rows of numbers.")
    values, names = np.concatenate(parts), layout.names

    blank = np.isnan(values).all(0)
    keep = [c for c in range(width) if c in faults or not blank[c] or (names and names[c])]
    is_index = bool(keep) and names is not None and not names[keep[0]]
    if keep and options.transpose and keep[0] in faults and blank[keep[0]]:
        is_index = True  # variables are in rows, each led by its name
    keep = keep[is_index:]
    return Table(
        values[:, keep],
        None if names is None else [names[c] or f"var_{i}" for i, c in enumerate(keep)],
        labels if is_index and options.transpose else None,
        {i: faults[c] for i, c in enumerate(keep) if c in faults},
    )
