"""What public signatures take."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike


class TorchDevice(Protocol):
    @property
    def type(self) -> str: ...


class Recording(Protocol):
    """mne's Raw, Epochs or Evoked."""

    @property
    def ch_names(self) -> list[str]: ...


class Executor(Protocol):
    """A dask Client, a pool of concurrent.futures, or the like."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


Arrays = dict[str, np.ndarray]
Seed = int | np.random.Generator | None
Device = str | TorchDevice | None
BackendName = Literal["auto", "cpu", "triton", "torch"]
Measure = Literal["tc", "dtc", "o", "s"]
MEASURES = ("tc", "dtc", "o", "s")
Alternative = Literal["two-sided", "greater", "less"]
MEASURE_NAMES = ("Total correlation", "Dual total correlation", "O-information", "S-information")
Lengths = int | ArrayLike | None  # of samples: one for all datasets, or one for each
Variables = int | str | Iterable[int | str]  # by index or by name
NpletsLike = ArrayLike | Iterable[Iterable[int | str]]
LEVEL = 0.05  # the corrected p-value up to which a finding is significant


def in_sentence(measure: int) -> str:
    """Return a measure's name as it stands within a sentence."""
    name = MEASURE_NAMES[measure]
    return name if name[1] == "-" else name.lower()
