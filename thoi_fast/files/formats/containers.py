"""What the formats that hold several arrays share."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from thoi_fast.files.table import ReadError
from thoi_fast.support.limits import MAX_FILE_BYTES, require_memory, size_text
from thoi_fast.support.warnings import note, warn
from thoi_fast.support.wording import listing, option

Item = TypeVar("Item")

_NO_SERIES = re.compile(r"(?i)waveform|template|(image|pixel)_mask|intervals|chanpos|elecpos")


def require_room(size: int, copies: int = 3) -> None:
    if size > MAX_FILE_BYTES:
        raise ReadError(
            f"It holds {size_text(size)}, and the limit is {size_text(MAX_FILE_BYTES)}. Split it."
        )
    require_memory(copies * size, "Reading it", "Save fewer samples or variables.")


def chosen_name(
    items: Mapping[str, Item], name: str | None, fits: Callable[[Item], bool], kind: str
) -> str:
    if name is not None:
        matches = [key for key in items if key == name] or [
            k for k in items if k.lower() == name.lower()
        ]
        if len(matches) != 1:
            raise ReadError(
                f"It has no {kind} {name!r}. For {option('variable')}, choose from "
                f"{listing(list(items))}."
            )
        return matches[0]
    usable = [key for key, item in items.items() if fits(item)]
    if not usable:
        raise ReadError(
            f"It has no {kind} with a table of numbers; it holds "
            f"{listing(list(items)) or 'nothing'}."
        )
    if len(usable) > 1:
        raise ReadError(
            f"It has several {kind}s: {listing(usable)}. Choose one with {option('variable')}."
        )
    if _NO_SERIES.search(usable[0]):
        warn(
            f"The only table of numbers in the file is {usable[0]!r}, which by its name holds no "
            "samples, but is taken for them. Spike times must first be counted in bins. If it is "
            f"what you meant, name it in {option('variable')}.",
            "array",
        )
    if len(items) > 1:
        note(f"The {kind} {usable[0]!r} was read, as the only table of numbers in its file")
    return usable[0]


def choose(
    items: Mapping[str, Item], name: str | None, fits: Callable[[Item], bool], kind: str
) -> Item:
    return items[chosen_name(items, name, fits, kind)]


def holds_samples(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(holds_samples(item) and np.ndim(item) == 2 for item in value)
    is_numeric = hasattr(value, "ndim") and value.dtype.kind in "biufc"
    return is_numeric and value.ndim in (2, 3) and min(value.shape[-2:]) > 1
