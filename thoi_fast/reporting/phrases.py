"""Numbers, n-plets and places as they stand in a report's sentences."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from thoi_fast.support.methods import Notes, in_words
from thoi_fast.support.types import in_sentence

_UNITS = {"frequency": " Hz"}


def number(value: float, digits: int = 2, signed: bool = False) -> str:
    """Round an estimate. Its last zeros stay, so that 3.00 is not taken for exactly 3."""
    style = ".0f" if abs(value) >= 10**digits - 0.5 or value == 0 else f"#.{digits}g"
    return f"{value:{'+' * signed}{style}}".removesuffix(".").replace("-", "−")


def brief_number(value: float, digits: int = 2) -> str:
    """Round a p-value, a time or the like, and leave out its last zeros."""
    return f"{value:.{digits}g}".replace("-", "−")


def with_error(value: float, error: float) -> str:
    """Return "1.112 ± 0.021", with as many decimals as two digits of the error need."""
    if not 1e-6 < error < 10:
        return f"{number(value)} ± {number(error)}"
    decimals = 1 - math.floor(math.log10(error))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")


def p_text(p: float) -> str:
    return f"corrected p = {brief_number(p)}"


def measure_of(notes: Notes) -> str:
    return in_sentence(notes["measure"])


def members(names: Sequence[str]) -> str:
    return in_words(names, 9)


def sizes(lowest: int, highest: int) -> str:
    return str(lowest) if lowest == highest else f"{lowest} to {highest}"


def _value(column: str, value: Any) -> str:
    text = brief_number(value, 7) if isinstance(value, float) else str(value)
    return text + _UNITS.get(column, "")


def _at(column: str) -> str:
    return f"{'in' if column == 'band' else 'at'} {column}"


def place(row: pd.Series, over: Sequence[str]) -> str:
    """Return " at time 0.3 in band alpha", or nothing."""
    return "".join(f" {_at(column)} {_value(column, row[column])}" for column in over)


def extent(rows: pd.DataFrame, over: Sequence[str]) -> str:
    """Return "at time 0.2 to 0.4 and in band alpha or beta"."""
    parts = []
    for column in over:
        values = rows[column].drop_duplicates()
        if values.dtype.kind in "iuf" and len(values) > 1:
            low, high = (_value(column, value) for value in (values.min(), values.max()))
            parts.append(f"{_at(column)} {low} to {high}")
        else:
            named = in_words((_value(column, value) for value in values), conjunction="or")
            parts.append(f"{_at(column)} {named}")
    return in_words(parts)


def halved(notes: Notes) -> str:
    """Name what a replication splits in two."""
    return (
        f"the {notes['comparison'].get('units', 'subjects')}"
        if "comparison" in notes
        else "the samples"
    )


def held_out_text(
    row: pd.Series, chosen: str, score: str, notes: Notes, largest: bool, splits: int
) -> str:
    """Say what the best of one half was worth in the other, and what follows from that."""
    side, beyond = (1, "above") if largest else (-1, "below")
    text = (
        f"The best of many is partly the luckiest, so {chosen} was chosen anew in random halves of "
        f"{halved(notes)}. Its {score} was {number(row['found'])} there on average, and "
        f"{with_error(row['held_out'], row['se'])} in the other half. "
    )
    if side * row["found"] <= 0:
        text += f"So not even the chosen one lies {beyond} zero. "
    elif side * row["held_out"] > 2 * row["se"]:
        kept = row["held_out"] / row["found"]
        text += f"So the choice holds up in other data, at {kept:.0%} of its size. "
    else:
        text += (
            f"That is not two standard errors {beyond} zero, so this study does not show that the "
            "best one will replicate. "
        )
    choice = members(row["names"]) if "names" in row else row["name"]
    if round(row["share"] * splits) == 1:
        return text + "No two halves made the same choice."
    return text + f"The commonest choice, in {row['share']:.0%} of the halves, was {choice}."
