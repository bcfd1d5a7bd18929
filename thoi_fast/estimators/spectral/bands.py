"""Bands of frequencies, as users state them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thoi_fast.support.wording import keyword

Bands = dict[str, tuple[float, float]]


def named_bands(bands: Any, nyquist: float) -> Bands:
    """Return the bands by their names, from a dict, a list of pairs or one pair."""
    try:
        ends = np.array(list(bands.values()) if isinstance(bands, Mapping) else bands, float)
        low, high = np.atleast_2d(ends).T if ends.ndim <= 2 else []
    except (TypeError, ValueError, IndexError):
        raise ValueError(
            f"{keyword('bands')} must give each band its lowest and highest frequency in Hz, as in "
            "{'alpha': (8, 12)}."
        ) from None
    pairs = list(zip(low.tolist(), high.tolist(), strict=True))
    names = map(str, bands) if isinstance(bands, Mapping) else (f"{a:g}-{b:g}" for a, b in pairs)
    for name, (first, last) in (found := dict(zip(names, pairs, strict=True))).items():
        if not 0 <= first <= last <= nyquist * (1 + 1e-9):
            limit = (
                f" the Nyquist frequency, {nyquist:g} Hz" if np.isfinite(nyquist) else " its end"
            )
            raise ValueError(
                f"Band {name!r} runs from {first:g} to {last:g} Hz. It must rise from 0 or more to "
                f"no more than{limit}. Change it, or check {keyword('sfreq')}."
            )
    return found


def within(bands: Bands, frequencies: np.ndarray, remedy: str) -> list[np.ndarray]:
    """Return the positions of each band's frequencies. Both of its ends belong to it."""
    found = []
    for name, (low, high) in bands.items():
        found.append(np.flatnonzero((frequencies >= low - 1e-9) & (frequencies <= high + 1e-9)))
        if not len(found[-1]):
            raise ValueError(
                f"Band {name!r}, from {low:g} to {high:g} Hz, has no frequency in it. There are "
                f"{len(frequencies):,} from {frequencies[0]:g} to {frequencies[-1]:g} Hz. Widen it"
                f"{remedy}."
            )
    return found
