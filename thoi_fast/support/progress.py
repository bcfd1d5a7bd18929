"""A progress bar that costs nothing until work has proved to be long."""

import sys
import time
from typing import Any, Self

_DELAY_SECONDS = 1.0


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """`show` is True (always), False (never) or None (long work in a terminal or notebook)."""

    def __init__(self, show: bool | None, total: float, label: str, done: float = 0) -> None:
        self._show, self._total, self._label, self._done = show, total, label, done
        self._due = time.monotonic() + (0 if show else _DELAY_SECONDS)
        self._bar: Any = None

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, amount: float) -> None:
        self._done = min(self._done + amount, self._total)
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)
        elif self._show is not False and time.monotonic() >= self._due:
            self._open()

    def _open(self) -> None:
        if not (self._show or _is_watched()):
            self._show = False
            return
        from tqdm import tqdm

        self._bar = tqdm(
            desc=self._label,
            total=self._total * (1 + 1e-9),  # rounding may not carry the count past the total
            initial=self._done,
            leave=bool(self._show),
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
        )
