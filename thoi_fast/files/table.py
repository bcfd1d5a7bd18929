"""What every format is read into."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, option, setting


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


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Errors say which file they are about."""
    if file.is_dir() or not file.exists():
        fault = "is a folder. List the files in it" if file.is_dir() else "does not exist"
        raise (IsADirectoryError if file.is_dir() else FileNotFoundError)(f"{file} {fault}.")
    try:
        yield
    except (ReadError, MemoryError) as error:
        kind = ReadError if isinstance(error, ValueError) else MemoryError
        raise kind(f"{file}: {error}") from None
    except (ImportError, PermissionError, Warning):
        raise
    except Exception as error:  # each format's parser meets damage with errors of its own
        message = f"{file} is truncated or damaged ({error}). Save or copy it again."
        raise ReadError(message) from error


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
    trials: bool = False  # whether each epoch is to be a table
    epochs: bool = False  # the same, but only of mne's epochs, which know their times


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
    run_starts: tuple[int, ...] = ()  # the times at which a further run begins
    aside: dict[int, str] = field(default_factory=dict)  # the kind of those that count if named
    clock: dict[str, Any] = field(
        default_factory=dict
    )  # sfreq, tmin; of an epoch, its trial's facts

    def without_aside(self, kept: list[int], named: Collection[int]) -> list[int]:
        """Leave out of these columns those that were set aside and not named, and say so."""
        gone = [column for column in kept if column in self.aside and column not in named]
        if gone and self.names:
            kinds = " and ".join(dict.fromkeys(self.aside[column] for column in gone))
            warn(
                f"The {kinds} channels were left out: {listing([self.names[c] for c in gone])}. To "
                f"regress them out, name them in {keyword('confounds')}. To keep them, give them "
                f"another type in mne, or list them in {option('columns')} when reading the file.",
                "channels",
            )
        return [column for column in kept if column not in gone]

    def frame(self, kept: list[int], names: list[str]) -> pd.DataFrame:
        """Return these columns. The index skips where time does, and `attrs` has the runs."""
        is_whole = kept == list(range(self.values.shape[1]))
        values = self.values if is_whole else self.values[:, kept]
        frame = pd.DataFrame(values, self.times, [names[column] for column in kept], copy=False)
        notes = {"origin": self.origin, "run_starts": self.run_starts} | self.clock
        frame.attrs = {key: value for key, value in notes.items() if value}
        return frame


Content = Table | np.ndarray | list[np.ndarray] | list[Table]
