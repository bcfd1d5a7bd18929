"""Numbers as people and spreadsheets write them."""

import math
import re

from thoi_fast.files.table import ReadError
from thoi_fast.support.wording import option

MISSING = {"", "na", "n/a", "nan", "-nan", "+nan", "null", "none", "#n/a", "<na>"}
_SPACES = " '’\u00a0\u2009\u202f"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{re.escape(grouping + _SPACES)}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r" *[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)? *", re.ASCII)
_INTEGER = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", "," + _SPACES),
    ",": str.maketrans("dD,", "ee.", "." + _SPACES),
}


def parse(cell: str, decimal: str) -> float | None:
    """Return the value, NaN for a missing one, or None for text."""
    cell = cell.strip().replace("\u2212", "-")
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if cell.lower() in MISSING:
        return math.nan
    return float(cell) if re.fullmatch(r"[+-]?inf(inity)?", cell, re.I | re.ASCII) else None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number, with either decimal mark."""
    if _PLAIN.fullmatch(cell):
        return True
    return not is_missing(cell) and any(parse(cell, decimal) is not None for decimal in ".,")


def is_integer(cell: str) -> bool:
    return _INTEGER.fullmatch(cell.strip()) is not None


def detect_decimal(cells: list[str], delimiter: str | None) -> str:
    """Return the decimal mark that these cells prove. 1,234 alone proves nothing."""
    proof: dict[str, str] = {}
    open_cases: dict[str, str] = {}
    plain, text = False, "".join(cells)
    marks = {mark for mark in ".," if mark in text}
    for cell in cells if marks else ():
        if proof.keys() == marks and len(marks) == 1:
            break
        point, comma = parse(cell, "."), parse(cell, ",")
        if (point is None) != (comma is None):
            proof.setdefault("." if comma is None else ",", cell)
        elif point is not None and point == point and point != comma:
            open_cases.setdefault("," if "," in cell else ".", cell)
        plain = plain or is_integer(cell)
    if len(proof) == 1:
        return next(iter(proof))
    if proof:
        raise ReadError(
            f"It has both {proof['.']!r} and {proof[',']!r}. Use one decimal mark throughout, or "
            f"name it with {option('decimal')}."
        )
    doubtful = open_cases.get(",") or (delimiter == ";" and plain and open_cases.get("."))
    if doubtful:
        raise ReadError(
            f"In {doubtful!r} the mark could set off decimals or thousands. Name the decimal mark "
            f"with {option('decimal')}."
        )
    return "."
