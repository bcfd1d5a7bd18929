"""Whatever users pass as trials, as one array for each source."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.files.alignment import align
from thoi_fast.files.recordings import (
    clock_of,
    cube_of,
    is_time_frequency,
    loaded,
    recording_table,
    trial_facts,
)
from thoi_fast.support.limits import real
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, numbered

CLOCK = ("sfreq", "tmin", "is_baselined")  # what a frame of epochs knows of their times
_LAYOUT = "Pass mne's Epochs, a (trials, variables, times) array, or a list of those."


class Trials(NamedTuple):
    values: np.ndarray  # (trials, variables, tapers, frequencies, times)
    names: list[str] | None
    facts: pd.DataFrame  # with a row for each trial
    sfreq: float | None = None
    tmin: float = 0.0
    frequencies: Sequence[float] | None = None
    is_baselined: bool = False

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Trials":
        """Take trials that lie end to end, and whose facts are the frame's `attrs["trials"]`."""
        known, names = frame.attrs, list(map(str, frame.columns))
        facts = pd.DataFrame(known["trials"], range(len(known["trials"])))
        values = frame.to_numpy().reshape(len(facts), -1, len(names)).swapaxes(1, 2)
        clock = {key: known[key] for key in CLOCK if key in known}
        return cls(values[:, :, None, None], names, facts, **clock)

    def time_of(self, places: np.ndarray) -> np.ndarray:
        return clock_times(places, self.sfreq, self.tmin)


def clock_times(places: np.ndarray, sfreq: float | None, tmin: float) -> np.ndarray:
    """Return seconds if the rate is known. Rounding lets a query name them."""
    times = np.round(tmin + places / (sfreq or 1), 9) + 0.0
    return times.astype(np.int64) if sfreq is None and not (times % 1).any() else times


def common_rate(stated: Any, known: Sequence[float | None]) -> float | None:
    """Return the sampling rate that the user stated, or that the sources know."""
    rates = [*filter(None, known), *([] if stated is None else [real("sfreq", stated, 1e-12)])]
    if rates and max(rates) > min(rates) * (1 + 1e-6):
        raise ValueError(
            f"The sampling rates differ: {listing(sorted(set(rates)))} Hz. Resample the recordings "
            f"to one rate, and leave out {keyword('sfreq')} if they know it."
        )
    return rates[0] if rates else None


def has_trials(X: Any) -> bool:
    """Tell whether this is one of mne's objects with more axes than a table, or a list of them."""
    first = X[0] if type(X) in (list, tuple) and X else X
    is_epochs = hasattr(first, "ch_names") and hasattr(first, "events")
    return isinstance(first, Trials) or is_epochs or is_time_frequency(first)


def _one_source(given: Any, named: Collection[str]) -> Trials:
    if isinstance(given, Trials):
        return given
    if hasattr(given, "freqs") and not is_time_frequency(given):
        recording_table(given)  # it refuses a power spectrum
    if has_trials(given):
        values, names = cube_of(given := loaded(given), named)
        facts = trial_facts(given) if hasattr(given, "events") else {}
        return Trials(
            values,
            names,
            pd.DataFrame(facts, range(len(values))),
            frequencies=getattr(given, "freqs", None),
            **clock_of(given),
        )
    try:
        values = np.empty(0) if hasattr(given, "ch_names") else to_numpy(given)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 3 or values.size == 0:
        shape = f"has the shape {values.shape}" if values.size else "has no trials of one shape"
        raise ValueError(f"The data {shape}. {_LAYOUT}")
    values = np.where(given.mask, np.nan, values) if np.ma.is_masked(given) else values
    return Trials(values[:, :, None, None], None, pd.DataFrame(index=range(len(values))))


def as_trials(X: Any, sfreq: Any, tmin: Any, named: Collection[str]) -> list[Trials]:
    """Return the sources, with their variables in one order."""
    is_list = isinstance(X, list | tuple) and not isinstance(X, Trials) and len(X)
    are_several = (is_list and (has_trials(X) or np.ndim(X[0]) == 3)) or getattr(X, "ndim", 0) == 4
    sources = [_one_source(item, named) for item in (X if are_several else [X])]
    clock = {"sfreq": common_rate(sfreq, [source.sfreq for source in sources])}
    if tmin is not None and not sources[0].sfreq:
        clock["tmin"] = real("tmin", tmin, -1e12)
    elif tmin is not None and abs(real("tmin", tmin, -1e12) - sources[0].tmin) > 1e-9:
        warn(
            f"{keyword('tmin')} is ignored: the epochs begin at {sources[0].tmin:g} s. To keep "
            "only later times, crop them in mne."
        )
    first = sources[0]
    for index, source in enumerate(sources):
        if source.names and first.names and source.names != first.names:
            places = align(source.names, first.names, f"dataset {numbered(index)}", "the first")
            source = source._replace(values=source.values[:, places], names=first.names)
        sources[index] = source._replace(**clock)  # type: ignore[arg-type]
    return sources
