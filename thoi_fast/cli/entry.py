"""Runs a command, and shows its warnings and errors."""

import os
import sys
import warnings
from typing import Any

from thoi_fast.cli.running import load_quickly, told, warned
from thoi_fast.cli.wording import WORDING
from thoi_fast.support.progress import say
from thoi_fast.support.warnings import noting
from thoi_fast.support.wording import worded


def _tell(text: str) -> None:
    if text not in told:
        told.append(text)
        say(f"{text}.")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    warned.append(str(message))
    print(f"Warning: {warned[-1]}", file=sys.stderr)


def main() -> None:
    """Set THOI_FAST_TRACEBACK=1 to see where an error came from."""
    app = load_quickly("thoi_fast.cli.commands").app
    if hasattr(sys.stdout, "reconfigure"):
        # Windows would write files and pipes in a code page that lacks most names.
        is_file = os.name == "nt" and not (sys.stdout.isatty() or os.getenv("PYTHONIOENCODING"))
        sys.stdout.reconfigure(encoding="utf-8" if is_file else None, errors="backslashreplace")
    warned.clear()
    told.clear()
    WORDING.files = []
    with warnings.catch_warnings(), worded(WORDING), noting(_tell):
        warnings.showwarning = _show_warning
        try:
            # We expand patterns ourselves, and those of groups must arrive whole.
            app(prog_name="thoi-fast", windows_expand_args=False)
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            if os.environ.get("THOI_FAST_TRACEBACK"):
                raise
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            place = f": {error.filename}" if isinstance(error, OSError) and error.filename else ""
            print(f"Error: {reason}{place}", file=sys.stderr)
            sys.exit(1)
