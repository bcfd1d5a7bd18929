"""From lines of text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from thoi_fast.inputs.files import numbers
from thoi_fast.inputs.files.table import ReadError, option

WHITESPACE = " "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 2000

Row = tuple[int, list[str]]  # with its line number


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        cleaned = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        cleaned = (line + "\n" for line in lines)
    reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise ReadError(
            f"Line {reader.line_num} cannot be split ({error}). Look for an unclosed quote, or "
            f"name the separator with {option('delimiter')}."
        ) from None


def _numeric_share(lines: list[str], delimiter: str) -> float:
    """How much of a table of numbers the lines make, if split like this."""
    rows = [cells for line in lines for _, cells in _split([line], delimiter)]
    if Counter(map(len, rows)).most_common(1)[0][0] < 2:
        return 0
    cells = [cell for row in rows if len(row) > 1 for cell in row if not numbers.is_missing(cell)]
    return sum(map(numbers.is_number, cells)) / max(len(cells), 1)


def _detect(lines: list[str]) -> str:
    filled = [line for line in lines[:2000] if re.search(r"\d", line) and not is_comment(line)]
    sample = [line[:_SAMPLED_CHARACTERS] for line in filled[len(filled) > 1 :][-_SAMPLED_LINES:]]
    if not sample:
        return ","
    shares = {delimiter: _numeric_share(sample, delimiter) for delimiter in "\t;|,"}
    best = max(shares, key=lambda delimiter: shares[delimiter])
    # Spaces also occur inside text and around other separators, so they have to do better.
    spaces = _numeric_share(sample, WHITESPACE)
    return WHITESPACE if spaces > shares[best] and (shares[best] < 0.5 or best == ",") else best


def is_comment(text: str) -> bool:
    """A spreadsheet's error value, such as #DIV/0! or #N/A, is a cell and not a comment."""
    text = text.strip()
    return text.startswith(("#", "%")) and not re.match(r"#([\w/]+[!?]|N/?[AV]\b|#+$)", text, re.I)


def split_rows(lines: list[str], delimiter: str | None) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter that was given, declared (Excel's sep=) or detected."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        lines, delimiter = ["", *lines[1:]], delimiter or declared[1]
    delimiter = _detect(lines) if delimiter is None else _SPELLED.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ReadError(
            f"{option('delimiter')} must be one character, 'tab' or 'space', not {delimiter!r}."
        )
    return _split(lines, delimiter), delimiter
