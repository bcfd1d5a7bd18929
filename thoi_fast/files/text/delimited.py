"""From lines of text to rows of cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from thoi_fast.files.table import ReadError
from thoi_fast.files.text import numbers
from thoi_fast.support.wording import option

WHITESPACE = " "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 16, 2000

Row = tuple[int, list[str]]  # with its line number


class Lines(NamedTuple):
    """A text file, and how its lines are split."""

    lines: list[str]
    delimiter: str

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[Row]:
        """Of the lines with these positions; a row's number is that of its last line, from 1."""
        lines = (self.lines[i] for i in range(start, len(self.lines) if stop is None else stop))
        if self.delimiter == WHITESPACE:
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(
            (line + "\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                yield start + reader.line_num, cells
        except csv.Error as error:
            raise ReadError(
                f"Line {start + reader.line_num} cannot be split ({error}). Look for an unclosed "
                f"quote, or name the separator with {option('delimiter')}."
            ) from None


def _numeric_share(lines: list[str], delimiter: str) -> float:
    """Return how much of a table of numbers the lines make, if split like this."""
    if not any(delimiter in line for line in lines) and delimiter != WHITESPACE:
        return 0
    text = Lines(lines, delimiter)
    rows = [cells for index in range(len(lines)) for _, cells in text.rows(index, index + 1)]
    if Counter(map(len, rows)).most_common(1)[0][0] < 2:
        return 0
    cells = [cell for row in rows if len(row) > 1 for cell in row[:: 1 + len(row) // 12]]
    cells = [cell for cell in cells if not numbers.is_missing(cell)]
    return sum(map(numbers.is_number, cells)) / max(len(cells), 1)


def _detect(lines: list[str]) -> str | None:
    """Detect the separator. Return None if no separator gives a table of numbers."""
    filled = (
        line for line in lines[:2000][::-1] if re.search(r"\d", line) and not is_comment(line)
    )
    sample = [line[:_SAMPLED_CHARACTERS] for line in itertools.islice(filled, _SAMPLED_LINES + 1)]
    if not (sample := sample[: max(1, len(sample) - 1)]):  # the first may be a header
        return ","
    shares = {delimiter: _numeric_share(sample, delimiter) for delimiter in "\t;|,"}
    best = max(shares, key=lambda delimiter: shares[delimiter])
    # Spaces also occur inside text and around other separators, so they have to do better.
    if shares[best] < (1 if best == "," else 0.5) and (
        _numeric_share(sample, WHITESPACE) > shares[best]
    ):
        return WHITESPACE
    return best if shares[best] else None


def is_comment(text: str) -> bool:
    """A spreadsheet's error value, such as #DIV/0! or #N/A, is a cell and not a comment."""
    text = text.strip()
    return text.startswith(("#", "%")) and not re.match(r"#([\w/]+[!?]|N/?[AV]\b|#+$)", text, re.I)


def as_lines(lines: list[str], delimiter: str | None) -> Lines:
    """Return the lines with the delimiter that was given, declared (Excel's sep=) or detected."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        lines, delimiter = ["", *lines[1:]], delimiter or declared[1]
    delimiter = _detect(lines) if delimiter is None else _SPELLED.get(delimiter, delimiter)
    if delimiter is None:  # one column, or a table copied from a page that has other spaces
        spaced = [line if line.isascii() else " ".join(line.split()) for line in lines]
        grouped = all(map(numbers.is_number, filter(str.strip, lines[-_SAMPLED_LINES:][1:])))
        if not grouped and _detect(spaced) == WHITESPACE:
            return Lines(spaced, WHITESPACE)
        delimiter = "\t"
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ReadError(
            f"{option('delimiter')} must be one character, 'tab' or 'space', not {delimiter!r}."
        )
    return Lines(lines, delimiter)


def filled(cells: list[str]) -> int:
    """Return the width of a row without its empty last cells."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width
