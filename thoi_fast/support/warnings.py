"""The package's warning, notes for reports, and the import of optional dependencies."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, wraps
from importlib import import_module
from types import FrameType
from typing import Any, TypeVar, cast

_OURS = (os.path.dirname(os.path.dirname(__file__)) + os.sep, contextmanager.__code__.co_filename)

Function = TypeVar("Function", bound=Callable[..., Any])


class ThoiFastWarning(UserWarning):
    """Something about the data or the set-up that may change how results should be read.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> import warnings
    >>> warnings.simplefilter("error", tf.ThoiFastWarning)  # so that none can be overlooked
    """


@dataclass
class Gathering:
    """Warnings about items that are prepared one by one. Set `item` to the one in hand."""

    item: str = ""
    topics: dict[str, list[tuple[str, str]]] = field(default_factory=dict)


_gathering: ContextVar[Gathering | None] = ContextVar("gathering", default=None)
_answered: ContextVar[tuple[str, ...]] = ContextVar("answered", default=())
_given: ContextVar[set[object] | None] = ContextVar("given", default=None)
_noted: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("noted", default=())
_heard: ContextVar[tuple[list[str], ...] | None] = ContextVar("heard", default=())  # None: muted


def keeps_warnings(keep: Callable[[Any, list[str]], Any]) -> Callable[[Function], Function]:
    """Have a function's result remember the warnings that it gave, for a report.

    `keep` takes the result and the warnings, and returns the result that has them.
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            heard: list[str] = []
            token = _heard.set(None if (outer := _heard.get()) is None else (*outer, heard))
            try:
                result = function(*arguments, **named)
            finally:
                _heard.reset(token)
            return keep(result, heard) if heard else result

        return cast(Function, call)

    return decorate


@contextmanager
def gathered() -> Iterator[Gathering]:
    """Hold back warnings that have a topic, and give one for each topic at the end."""
    if (outer := _gathering.get()) is not None:
        yield outer
        return
    token = _gathering.set(gathering := Gathering())
    try:
        yield gathering
    finally:
        _gathering.reset(token)
        for (item, message), *others in gathering.topics.values():
            likewise = f" Likewise in {len(others):,} more." if others else ""
            warn(f"In {item}: {message}{likewise}" if item else message)


@contextmanager
def answered(*topics: str) -> Iterator[None]:
    """Drop the warnings of these topics, because the caller is their remedy."""
    token = _answered.set((*_answered.get(), *topics))
    try:
        yield
    finally:
        _answered.reset(token)


@contextmanager
def once_each() -> Iterator[None]:
    """Give only the first warning from each place in the code, while a step is repeated."""
    token = _given.set(set())
    try:
        yield
    finally:
        _given.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop all warnings, while a step that has given them is done again."""
    token = _heard.set(None)
    try:
        yield
    finally:
        _heard.reset(token)


def warn(message: str, topic: str | None = None) -> None:
    """Warn at the first caller outside this package."""
    if topic in _answered.get() or (listeners := _heard.get()) is None:
        return
    if (given := _given.get()) is not None:
        if (place := (sys._getframe(1).f_code, sys._getframe(1).f_lineno)) in given:
            return
        given.add(place)
    if topic is not None and (gathering := _gathering.get()) is not None:
        gathering.topics.setdefault(topic, []).append((gathering.item, message))
        return
    for heard in listeners:
        heard.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ThoiFastWarning, stacklevel=level)


@contextmanager
def noting(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass on what `note` says meanwhile. An outer listener gets it too."""
    token = _noted.set((*_noted.get(), listener))
    try:
        yield
    finally:
        _noted.reset(token)


def note(text: str) -> None:
    """Say for the terminal and a report what was picked or left out, without a full stop."""
    for listener in _noted.get() if _heard.get() is not None else ():
        listener(text)


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install it with the `{extra}` extra: "
            f'pip install ".[{extra}]" in the thoi-fast folder.'
        ) from error


@cache
def warn_once(message: str) -> None:
    """Warn about the set-up, which is the same for every call of a process."""
    warn(message)
