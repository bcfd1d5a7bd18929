"""Leaving in order when the job is told to stop, or its terminal goes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # Windows has the last in place of the second


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn those signals into SystemExit, so that clean-up runs. A program's own handlers stay,
    and so does nohup."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _SIGNALS if in_main and hasattr(signal, name)]
    ours = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]

    def handle(handler: Any) -> None:
        for number in ours:
            signal.signal(number, handler)

    def leave(number: int, _: object) -> None:
        handle(signal.SIG_IGN)  # a repeat may not cut the clean-up short
        raise SystemExit(128 + number)

    handle(leave)
    try:
        yield
    finally:
        handle(signal.SIG_DFL)
