"""The `thoi-fast` command. Its modules import the library only once a command runs."""

import gc
import os
import sys
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

from thoi_fast.cli.wording import WORDING
from thoi_fast.support.wording import worded

__all__ = ["main"]

warned: list[str] = []  # by the running command, for its report


def load_quickly(name: str) -> ModuleType:
    """What an import makes is there to stay. Searching it for garbage, meanwhile and again at exit,
    would take a fifth of a short command's time."""
    if name not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return import_module(name)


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
