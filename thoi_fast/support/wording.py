"""The parts of a message that depend on who reads it.

Advice names an argument, a function or a dataset. A Python program should read `max_order=4`, and
a user of the command line `--max-order 4`. So every message is built from the parts below, and the
command line supplies a `Wording` of its own. Finished text is never rewritten, since it may quote
the user's own file and column names.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar


class Wording:
    """Words the names of arguments and functions for a Python program."""

    def keyword(self, name: str) -> str:
        return name

    def option(self, name: str) -> str:
        return f"{name}="

    def setting(self, name: str, value: object) -> str:
        return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"

    def passed_to(self, function: str, settings: list[str]) -> str:
        return f"{function}, {', '.join(settings)})"

    def function(self, name: str) -> str:
        return f"{name}()"

    def transposing(self) -> str:
        return "transpose the data"

    def as_category(self, column: str) -> str:
        return 'convert that column with astype("category")'

    def selecting(self, query: str) -> str:
        return f'data.select("{query}")'

    def regressing(self) -> str:
        return "a Regression"

    def dataset(self, position: int) -> str:
        return str(position)


_wording: ContextVar[Wording] = ContextVar("wording", default=Wording())  # noqa: B039


@contextmanager
def worded(wording: Wording) -> Iterator[None]:
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)


def keyword(name: str) -> str:
    """Name an argument that the sentence is about, as in "max_order is 9"."""
    return _wording.get().keyword(name)


def option(name: str) -> str:
    """Name an argument that the reader is to pass, as in "Leave it out with exclude="."""
    return _wording.get().option(name)


def setting(**values: object) -> str:
    """Spell out arguments with their values, as in `device="cpu"`."""
    return " and ".join(_wording.get().setting(*pair) for pair in values.items())


def passed_to(start: str, **values: object) -> str:
    """Spell out arguments within the call that takes them, of which `start` is the beginning."""
    wording = _wording.get()
    return wording.passed_to(start, [wording.setting(*pair) for pair in values.items()])


def preparing(**values: object) -> str:
    """Spell out arguments of `prepare`, as in `prepare(X, nan="drop")`."""
    return passed_to("prepare(X", **values)


def function(name: str) -> str:
    """Name a public function, which is also a command."""
    return _wording.get().function(name)


def transposing() -> str:
    """Say how to exchange samples and variables."""
    return _wording.get().transposing()


def as_category(column: str) -> str:
    """Say how to have a column of numbers taken as categories."""
    return _wording.get().as_category(column)


def selecting(query: str) -> str:
    """Say how to keep the datasets that a query picks."""
    return _wording.get().selecting(query)


def regressing() -> str:
    """Name the way to score n-plets by a linear model."""
    return _wording.get().regressing()


def numbered(dataset: int) -> str:
    """Say which dataset is meant: its position, and on the command line its file."""
    return _wording.get().dataset(dataset)


def listing(items: Sequence[object], most: int = 8) -> str:
    """Quote the first items, and count the rest."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
