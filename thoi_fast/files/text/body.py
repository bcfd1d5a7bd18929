"""From the rows below the header to numbers."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from thoi_fast.files.table import Fault, ReadError
from thoi_fast.files.text import numbers
from thoi_fast.files.text.delimited import Lines, Row, filled, is_comment
from thoi_fast.files.text.layout import TextLayout
from thoi_fast.support import extension
from thoi_fast.support.limits import require_memory
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import option

_CELLS_AT_ONCE = 2**17
LEADING = 4  # columns that may hold the label of a row


class Body:
    """Collects the values, each column's first fault, and if asked each row's first cells."""

    def __init__(self, layout: TextLayout, decimal: str, keep_leading: bool) -> None:
        self._layout, self._decimal, self._keep_leading = layout, decimal, keep_leading
        self._parts: list[np.ndarray] = []
        self._note: Row | None = None
        self.faults: dict[int, Fault] = {}
        self.leading: list[list[str]] = []

    def add_rows(self, rows: Iterable[Row], padded: bool) -> None:
        """`padded` rows, those of a sheet, may end early."""
        data = self._data_rows(rows, padded)
        while chunk := list(itertools.islice(data, max(64, _CELLS_AT_ONCE // self._layout.width))):
            self._append(self._convert(chunk))
            self.leading += [cells[:LEADING] for _, cells in chunk if self._keep_leading]

    def add_lines(self, text: Lines, start: int) -> None:
        """Do as `add_rows` does, but let the extension parse the plain lines."""
        width, size = self._layout.width, 4  # the first few lines show which columns hold text
        while start < len(text.lines):
            lines = text.lines[start : start + size]
            values, plain = self._parse_plain(lines, text.delimiter)
            odd = np.flatnonzero(~plain).tolist()
            if any(lines[i].count('"') % 2 for i in odd):  # a cell goes on in the next line
                return self.add_rows(text.rows(start), False)
            if 2 * len(odd) > len(lines):
                self.add_rows(text.rows(start, start + len(lines)), False)
            else:
                for first, last in zip([0, *(i + 1 for i in odd)], [*odd, len(lines)], strict=True):
                    self._add_plain(values[first:last], lines[first:last], text.delimiter)
                    if last < len(lines) and lines[last]:
                        self.add_rows(text.rows(start + last, start + last + 1), False)
            start, size = start + size, min(4 * size, max(64, _CELLS_AT_ONCE // width))
        return None

    def values(self, source: str) -> np.ndarray:
        if not self._parts:
            raise ReadError("It has a header but no rows of numbers.")
        if self._note:
            line, cells = self._note
            warn(
                f"Line {line} of {source}, {cells[0][:40]!r}, was taken as a note below the table."
            )
        return np.concatenate(self._parts)

    def _parse_plain(self, lines: list[str], delimiter: str) -> tuple[np.ndarray, np.ndarray]:
        layout = self._layout
        values, ignored = np.empty((len(lines), layout.width)), np.zeros(layout.width, bool)
        if not delimiter.isascii():
            return values, np.zeros(len(lines), bool)
        ignored[list(self.faults)] = True
        dialect = (delimiter, self._decimal, list(numbers.MISSING), ignored, layout.fewest)
        return values, extension.load().parse_lines(lines, *dialect, values)

    def _add_plain(self, values: np.ndarray, lines: list[str], delimiter: str) -> None:
        if not lines:
            return
        if self._note:
            raise self._ragged(self._note)
        self._append(values)
        for line in lines if self._keep_leading else ():
            self.leading.append(next(Lines([line[:1000]], delimiter).rows())[1][:LEADING])

    def _append(self, values: np.ndarray) -> None:
        self._parts.append(values)
        if values.size >= _CELLS_AT_ONCE // 2 and len(self._parts) % 8 == 0:
            size = 16 * sum(part.size for part in self._parts)
            require_memory(size, "The table", "Save fewer samples or variables.")

    def _ragged(self, row: Row) -> ReadError:
        return ReadError(
            f"Line {row[0]} has {max(filled(row[1]), 1)} values, but the table has "
            f"{self._layout.width} columns. Correct that line, or name the separator with "
            f"{option('delimiter')}."
        )

    def _data_rows(self, rows: Iterable[Row], padded: bool) -> Iterator[Row]:
        """Yield rows that have the table's width. Comments are left out, and so are notes below the
        last row and rows that have nothing but an event in the last columns."""
        width, fewest = self._layout.width, self._layout.fewest
        for line, cells in rows:
            is_event = not filled(cells[:fewest]) and not any(map(numbers.is_number, cells))
            if is_event and filled(cells) <= width:
                continue
            if is_comment(cells[0]) and not (
                len(cells) >= width and numbers.is_number(cells[width - 1])
            ):
                continue
            alone = filled(cells) == 1 and width > 1 and numbers.parse(cells[0], ".") is None
            if alone and not numbers.is_number(cells[0]):
                self._note = self._note or (line, cells)
                continue
            if self._note or filled(cells) > width or (len(cells) < fewest and not padded):
                raise self._ragged(self._note or (line, cells))
            yield line, cells if len(cells) == width else (cells + [""] * width)[:width]

    def _convert(self, rows: list[Row]) -> np.ndarray:
        values, decimal = np.empty((len(rows), self._layout.width)), self._decimal
        for index, (line, cells) in enumerate(rows):
            parsed = [numbers.parse(cell, decimal) for cell in cells]
            values[index] = [np.nan if value is None else value for value in parsed]
            for column in (c for c, value in enumerate(parsed) if value is None):
                self.faults.setdefault(column, Fault(f"line {line}", cells[column].strip()))
        return values
