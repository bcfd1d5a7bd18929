"""A progress bar, or lines in a log, that cost nothing until work has proved to be long."""

import sys
import time
from contextlib import suppress
from typing import Any, Self

HOUR, YEAR = 3600, 365.25 * 86400
_DELAY_SECONDS = 1.0
_FIRST_LINE, _LONGEST_SILENCE = 30.0, 600.0  # in a log; the silences double in between


def say(text: str) -> None:
    """Work goes on if nobody listens any more."""
    with suppress(OSError, ValueError):
        if sys.stderr is not None:
            print(text, file=sys.stderr, flush=True)


def time_text(seconds: float) -> str:
    units = {"years": YEAR, "days": 24 * HOUR, "hours": HOUR, "minutes": 60, "seconds": 1}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{float(f'{seconds / units[name]:.2g}'):,.0f} {name}"


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """`show` is True (always), False (never) or None (long work)."""

    def __init__(self, show: bool | None, total: float, label: str, done: float = 0) -> None:
        self._show, self._total, self._label, self._done = show, total, label, done
        self._due = time.monotonic() + (0 if show else _DELAY_SECONDS)
        self._bar: Any = None
        self._started, self._at_start = time.monotonic(), done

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
            return self._log()
        from tqdm import tqdm

        self._bar = tqdm(
            desc=self._label,
            total=self._total * (1 + 1e-9),  # rounding may not carry the count past the total
            initial=self._done,
            leave=bool(self._show),
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
        )
        return None

    def _log(self) -> None:
        gone = time.monotonic() - self._started
        self._due = self._started + max(_FIRST_LINE, gone + min(gone, _LONGEST_SILENCE))
        if gone >= _FIRST_LINE and self._at_start < self._done < self._total:
            left = gone * (self._total - self._done) / (self._done - self._at_start)
            share = f"{self._done / self._total:.1%}"
            say(f"{self._label}: {share} after {time_text(gone)}, about {time_text(left)} left.")
