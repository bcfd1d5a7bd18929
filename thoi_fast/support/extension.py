"""The compiled extension and the Triton modules, and the helpers that need no data."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

Call = tuple[str, dict[str, Any]]  # a job's name, and the arrays that it reads and writes

_WIDTHS = {"baseline": 0, "portable": 0, "sse2": 0, "neon": 0, "avx2": 1, "avx512": 2}


@cache
def load() -> Any:
    try:
        return import_module("thoi_fast._native")
    except ModuleNotFoundError as error:
        folder = Path(__file__).parents[2]
        raise ImportError(
            f"Python imported thoi_fast from the source folder {folder}, where its extension is "
            "not built. Start Python in another folder to use an installed copy, or build it in "
            "this one with `pip install -e .`."
        ) from error


def instruction_set() -> str:
    """Return the widest instruction set that the processor runs and THOI_FAST_SIMD allows."""
    available = load().instruction_sets
    if not (cap := os.environ.get("THOI_FAST_SIMD", "").strip().lower()):
        return available[-1]
    if cap not in _WIDTHS:
        raise ValueError(
            f"THOI_FAST_SIMD is {cap!r}. Unset it, or use one of {', '.join(_WIDTHS)}."
        )
    return [name for name in available if _WIDTHS[name] <= _WIDTHS[cap]][-1]


def run(calls: list[Call]) -> None:
    """Run jobs that need no estimator, one after another and without the GIL."""
    load().run(calls, instruction_set())


def list_nplets(variables: int, order: int, first: int, count: int) -> np.ndarray:
    """Return the (count, order) n-plets from lexicographic rank `first` on."""
    nplets = np.empty((count, order), np.int64)
    load().list_nplets(variables, first, nplets)
    return nplets


def mark_nplets(order: int, first: int, masks: np.ndarray) -> None:
    """Set the members of the n-plets from rank `first` on, in a zeroed (count, N) view."""
    step = max(1, 2**24 // order)  # short calls let Ctrl-C through
    for start in range(0, len(masks), step):
        load().mark_nplets(order, first + start, masks[start : start + step])


def unrank(
    variables: int, order: int, ranks: np.ndarray, fixed: int = 0, key: int | None = None
) -> np.ndarray:
    """Return the n-plets with these ranks, among those that contain the first `fixed` variables.

    With a key, they are the draws with these numbers.
    """
    free = np.empty((len(ranks), order - fixed), np.int64)
    if key is None:
        load().unrank_nplets(variables - fixed, ranks, free)
    else:
        load().draw_nplets(variables - fixed, key, ranks, free)
    return np.hstack([np.broadcast_to(np.arange(fixed), (len(ranks), fixed)), free + fixed])


@cache
def has_triton_module(*path: str | None) -> bool:
    """Tell whether the folder of Triton kernels has this module. Asking needs no Triton."""
    return (
        None not in path and find_spec(".".join(["thoi_fast.kernels", *map(str, path)])) is not None
    )


def triton_module(*path: str | None) -> Any:
    """Import a module of the folder of Triton kernels, or return None if there is none."""
    name = ".".join(["thoi_fast.kernels", *map(str, path)])
    return import_module(name) if has_triton_module(*path) else None
