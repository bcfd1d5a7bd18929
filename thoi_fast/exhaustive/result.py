"""What a sweep returns."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from thoi_fast.backends.job import Arrays
from thoi_fast.exhaustive import archive, migrations
from thoi_fast.reductions import PUBLISHED
from thoi_fast.reductions.histogram import Histogram, stored_histogram
from thoi_fast.reductions.moments import summary_frame
from thoi_fast.reductions.top import top_frame
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_COUNT, integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SweepResult:
    """Summaries and best n-plets of a sweep. Get one from `sweep` or `SweepResult.load`."""

    def __init__(self, header: dict[str, Any], arrays: Arrays) -> None:
        self._header, self._arrays = header, arrays

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._header["names"])

    @property
    def orders(self) -> range:
        return range(self._header["min_order"], self._header["max_order"] + 1)

    @property
    def metric(self) -> str:
        """A description of the metric that ranked the n-plets."""
        return self._header["metric"]

    @property
    def precision(self) -> str:
        """What ran: "mixed" if any sum was taken in float32, and otherwise "double"."""
        return self._header["precision"]

    @property
    def precision_note(self) -> str:
        """After `precision="mixed"`, how much ran in float32, or why nothing did."""
        return self._header["precision_note"]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per dataset and order. Only `count` includes the `singular` n-plets."""
        return summary_frame(self._arrays, self.orders, self._totals())

    def _totals(self) -> list[int]:
        fixed = len(self._header["include"])
        return [math.comb(len(self.names) - fixed, order - fixed) for order in self.orders]

    @property
    def histogram(self) -> Histogram | None:
        """Counts of the O-information with their edges, if the sweep was given `bins`."""
        return stored_histogram(self._arrays)

    def top(self, largest: bool = False, order: int | None = None) -> pd.DataFrame:
        """The `top` best n-plets of one order, or of all together, best first.

        Equal scores are in lexicographic order. The measures are means over the datasets; after
        `per_dataset=True` each dataset has its own rows, and a `dataset` column comes first.
        """
        orders = self.orders
        if order is not None:
            order = integer("order", order, orders[0], orders[-1])
        chosen = slice(None) if order is None else slice(order - orders[0], order - orders[0] + 1)
        return top_frame(self._header, self._arrays, chosen, bool(largest))

    def save(self, path: PathLike) -> None:
        """Write one file, under exactly this name. It appears whole or not at all."""
        archive.write(path, "result", self._header, self._arrays)

    @classmethod
    def load(cls, path: PathLike) -> "SweepResult":
        with archive.opened(path, "result") as (header, arrays):
            header = migrations.result(header, arrays)
            result = cls({key: header[key] for key in _HEADER_TYPES}, arrays)
            result._validate()
        return result

    def plot(self, ax: "Axes | None" = None, dataset: int | None = None) -> "Axes":
        """Draw `thoi_fast.plot.landscape`, and return its axes."""
        from thoi_fast.plot import landscape

        return landscape(self, ax, dataset)

    def __repr__(self) -> str:
        return (
            f"SweepResult(datasets={self._header['datasets']}, variables={len(self.names)}, "
            f"orders={self.orders[0]}..{self.orders[-1]}, metric={self.metric!r})"
        )

    def _validate(self) -> None:
        header, arrays = self._header, self._arrays
        for key, kind in _HEADER_TYPES.items():
            if type(header[key]) is not kind:
                raise ValueError(f"its {key} has the wrong type")
        N, fixed = len(self.names), len(header["include"])
        in_range = max(1, fixed) <= header["min_order"] <= header["max_order"] <= N
        named = all(isinstance(name, str) for name in self.names)
        if not (in_range and named and header["top"] >= 0 and header["datasets"] > 0):
            raise ValueError("its header contradicts itself")
        for reduction in PUBLISHED:
            reduction.check_published(header, arrays)
        if max(self._totals()) > MAX_COUNT:
            raise ValueError("it claims more n-plets than a sweep can count")


_HEADER_TYPES = {
    "names": list,
    "datasets": int,
    "include": list,
    "min_order": int,
    "max_order": int,
    "metric": str,
    "top": int,
    "per_dataset": bool,
    "precision": str,
    "precision_note": str,
}
