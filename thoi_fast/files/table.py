"""What every format is read into."""

from dataclasses import dataclass, field

import numpy as np

from thoi_fast.support.wording import setting


class ReadError(ValueError):
    """A file that cannot be read as asked, with the cause and the way out."""


def if_labels() -> str:
    return f"If the variables are labels, pass {setting(labels=True)}."


def header_or_not() -> str:
    return f"Say which with {setting(header=True)} or {setting(header=False)}."


@dataclass(frozen=True)
class Fault:
    """A cell that is not a number. It is an error only if its column is used."""

    place: str
    text: str


@dataclass
class Table:
    values: np.ndarray  # NaN for a missing or faulty cell
    names: list[str] | None = None
    row_names: list[str] | None = None  # from an index column, which is not in `values`
    faults: dict[int, Fault] = field(default_factory=dict)  # the first of each column
    origin: str = ""  # how it was cut from a 3-D array
    times: np.ndarray | None = None  # of the rows, if they skip
    doubts: dict[int, str] = field(default_factory=dict)  # a warning, if that column is used
    upright: bool = False  # the variables are its columns, even if they were the file's rows


Content = Table | np.ndarray | list[np.ndarray]
