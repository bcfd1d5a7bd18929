"""What every format is read into."""

from dataclasses import dataclass, field

import numpy as np

IF_LABELS = "If the variables are labels, pass --discrete labels (labels= in Python)."


class ReadError(ValueError):
    """A file that cannot be read as asked, with the cause and the way out."""


def option(name: str) -> str:
    return f"--{name.replace('_', '-')} ({name}= in Python)"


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
