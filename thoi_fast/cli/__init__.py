"""The `thoi-fast` command. Its modules import the library only once a command runs."""

import gc
import os
import re
import sys
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

__all__ = ["main"]

_KEYWORDS = "min_order|max_order|covmat_precomputed|n_permutations|n_surrogates|dataset_axis"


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


def _in_flags(message: object) -> str:
    """The library's advice, in terms of this command's options."""
    text = re.sub(r" \(\w+=( and \w+=)? in Python\)", "", str(message))
    text = text.replace("discrete=True", "discrete=labels")
    text = re.sub(r'prepare\(X, (\w+)="?([\w.-]+)"?\)', r"--\1 \2", text)
    text = text.replace("covmat_precomputed=True", "covmat_precomputed")
    text = re.sub(r"\b(as|Leave) T\b|^T(?= is ignored)", lambda m: m[0][:-1] + "-T", text)
    text = re.sub(r'\b(backend|device|threads|bias)="?(\w+)"?', r"--\1 \2", text)
    text = re.sub(r"\bmax_order=(\d+)", r"max_order \1", text).replace("sample=", "--sample")
    text = text.replace("a checkpoint or an executor", "--checkpoint or --scheduler")
    text = re.sub(rf"\b({_KEYWORDS})\b", lambda match: "--" + match[1].replace("_", "-"), text)
    text = text.replace("EffectSize(a, b, paired=False)", "--unpaired")
    text = text.replace("transpose the data", "pass --transpose")
    return re.sub(r"\b(search|sweep)\(\)", r"`thoi-fast \1`", text)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    warned.append(_in_flags(message))
    print(f"Warning: {warned[-1]}", file=sys.stderr)


def main() -> None:
    """Set THOI_FAST_TRACEBACK=1 to see where an error came from."""
    app = load_quickly("thoi_fast.cli.commands").app
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    warned.clear()
    with warnings.catch_warnings():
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
            print(f"Error: {_in_flags(reason)}{place}", file=sys.stderr)
            sys.exit(1)
