"""The package's warning, and the wording that messages share."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep


class ThoiFastWarning(UserWarning):
    """Something about the data or the set-up that may change how results should be read."""


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ThoiFastWarning, stacklevel=level)


def listing(items: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install it with the `{extra}` extra: "
            f'pip install ".[{extra}]" in the thoi-fast folder.'
        ) from error
