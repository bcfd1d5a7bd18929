"""What the figures need of a result. Results can draw themselves, so they are not imported here."""

from typing import Protocol

import numpy as np
import pandas as pd

from thoi_fast.engine.reductions.histogram import Histogram


class Swept(Protocol):
    """A `SweepResult`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def orders(self) -> range: ...
    @property
    def sampled(self) -> tuple[int, ...]: ...
    @property
    def metadata(self) -> pd.DataFrame: ...
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def participation(self) -> pd.DataFrame | None: ...
    @property
    def histogram(self) -> Histogram | None: ...
    def top(self, largest: bool = False, order: int | None = None) -> pd.DataFrame: ...
    def pairs(self, dataset: int = 0, order: int | None = None) -> pd.DataFrame: ...


class Tested(Protocol):
    """A `Significance`."""

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def findings(self) -> pd.DataFrame: ...
    @property
    def null(self) -> np.ndarray: ...
