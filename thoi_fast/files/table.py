"""What every format is read into."""

from dataclasses import dataclass, field

import numpy as np

from thoi_fast.support.wording import setting


class ReadError(ValueError):
    """A file that cannot be read as asked. The message gives the cause and the way out.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> _ = open("empty.csv", "w").write("")
    >>> tf.read("empty.csv")
    Traceback (most recent call last):
    thoi_fast.files.table.ReadError: empty.csv: It is empty.
    """


def if_labels() -> str:
    return f"If the variables are labels, pass {setting(labels=True)}."


def header_or_not() -> str:
    return f"Say which with {setting(header=True)} or {setting(header=False)}."


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read` that a format's reader may need."""

    variable: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    transpose: bool = False
    labels: bool = False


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
