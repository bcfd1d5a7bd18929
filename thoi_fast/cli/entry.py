"""Runs a command, and shows its warnings and errors."""

import os
import sys
import warnings
from typing import Any

from thoi_fast.cli.running import load_quickly, warned
from thoi_fast.cli.wording import WORDING
from thoi_fast.support.wording import worded


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    warned.append(str(message))
    print(f"Warning: {warned[-1]}", file=sys.stderr)


def main() -> None:
    """Set THOI_FAST_TRACEBACK=1 to see where an error came from."""
    app = load_quickly("thoi_fast.cli.commands").app
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    warned.clear()
    WORDING.files = []
    with warnings.catch_warnings(), worded(WORDING):
        warnings.showwarning = _show_warning
        try:
            app(prog_name="thoi-fast")
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            if os.environ.get("THOI_FAST_TRACEBACK"):
                raise
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            place = f": {error.filename}" if isinstance(error, OSError) and error.filename else ""
            print(f"Error: {reason}{place}", file=sys.stderr)
            sys.exit(1)
