"""What a sweep returns."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast._atomic import PathLike
from thoi_fast._frames import best_frame
from thoi_fast._limits import MAX_COUNT, integer
from thoi_fast._metrics import MEASURES
from thoi_fast.backends.partial import DEVIATIONS, MAX, MEAN, MIN
from thoi_fast.exhaustive import archive


class Histogram(NamedTuple):
    counts: np.ndarray  # (datasets, orders, bins)
    edges: np.ndarray  # (bins + 1,)


class SweepResult:
    """Summaries and best n-plets of a sweep. Get one from `sweep` or `SweepResult.load`."""

    def __init__(self, header: dict[str, Any], arrays: archive.Arrays) -> None:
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

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per dataset and order. Only `count` includes the `singular` n-plets."""
        counts, moments = self._arrays["counts"], self._arrays["moments"].reshape(-1, 4, 4)
        datasets, fixed = len(counts), len(self._header["include"])
        totals = [math.comb(len(self.names) - fixed, order - fixed) for order in self.orders]
        total, regular = np.tile(totals, datasets), counts[..., 0].ravel()
        columns = {
            "dataset": np.repeat(np.arange(datasets), len(totals)),
            "order": np.tile(self.orders, datasets),
            "count": total,
            "singular": total - regular,
            "synergistic": counts[..., 1].ravel(),
        }
        moments = np.where(regular[:, None, None] > 0, moments, np.nan)
        std = np.sqrt(moments[:, DEVIATIONS] / regular[:, None])
        kinds = {
            "min": moments[:, MIN],
            "max": moments[:, MAX],
            "mean": moments[:, MEAN],
            "std": std,
        }
        for index, measure in enumerate(MEASURES):
            columns |= {f"{measure}_{kind}": values[:, index] for kind, values in kinds.items()}
        return pd.DataFrame(columns)

    @property
    def histogram(self) -> Histogram | None:
        """Counts of the O-information with their edges, if the sweep was given `bins`."""
        edges = self._arrays["edges"]
        return Histogram(self._arrays["histogram"], edges) if len(edges) else None

    def top(self, largest: bool = False, order: int | None = None) -> pd.DataFrame:
        """The `top` best n-plets of one order, or of all together, best first.

        Equal scores are in lexicographic order. The measures are means over the datasets; after
        `per_dataset=True` each dataset has its own rows, and a `dataset` column comes first.
        """
        orders = self.orders
        if order is not None:
            order = integer("order", order, orders[0], orders[-1])
        chosen = slice(None) if order is None else slice(order - orders[0], order - orders[0] + 1)
        scores, nplets, measures = (
            self._arrays[name][:, chosen, int(bool(largest))]
            for name in ("scores", "nplets", "measures")
        )
        frames = []
        for dataset in range(len(scores)):
            keys = scores[dataset].ravel() * (-1 if largest else 1)
            members = nplets[dataset].reshape(len(keys), nplets.shape[-1])
            best = np.lexsort((*members.T[::-1], keys))[: self._header["top"]]
            best = best[~np.isnan(keys[best])]
            frame = best_frame(
                [row[row >= 0] for row in members[best]],
                scores[dataset].ravel()[best],
                measures[dataset].reshape(-1, 4)[best],
                self.names,
            )
            if self._header["per_dataset"]:
                frame.insert(0, "dataset", dataset)
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def save(self, path: PathLike) -> None:
        """Write one file, under exactly this name. It appears whole or not at all."""
        archive.write(path, "result", self._header, self._arrays)

    @classmethod
    def load(cls, path: PathLike) -> "SweepResult":
        with archive.opened(path, "result") as (header, arrays):
            result = cls({key: header[key] for key in _HEADER_TYPES}, arrays)
            result._validate()
        return result

    def plot(self, ax: Any = None, dataset: int | None = None) -> Any:
        """Draw `thoi_fast.plot.landscape`, and return its axes."""
        from thoi_fast.plot import landscape

        return landscape(self, ax, dataset)

    def __repr__(self) -> str:
        return (
            f"SweepResult(datasets={len(self._arrays['counts'])}, variables={len(self.names)}, "
            f"orders={self.orders[0]}..{self.orders[-1]}, metric={self.metric!r})"
        )

    def _validate(self) -> None:
        header, arrays = self._header, self._arrays
        for key, kind in _HEADER_TYPES.items():
            if type(header[key]) is not kind:
                raise ValueError(f"its {key} has the wrong type")
        N, fixed, top = len(self.names), len(header["include"]), header["top"]
        in_range = max(1, fixed) <= header["min_order"] <= header["max_order"] <= N and top >= 0
        if not in_range or not all(isinstance(name, str) for name in self.names):
            raise ValueError("its header contradicts itself")
        cells, edges = (len(arrays["counts"]), len(self.orders)), len(arrays["edges"])
        lists = (cells[0] if header["per_dataset"] else 1, cells[1], 2, arrays["scores"].shape[-1])
        archive.expect(arrays, "moments", (*cells, 4, 4), np.float64)
        archive.expect(arrays, "edges", (edges,), np.float64)
        archive.expect(arrays, "histogram", (*cells, max(edges - 1, 0)), np.int64)
        archive.expect(arrays, "scores", lists, np.float64)
        archive.expect(arrays, "measures", (*lists, 4), np.float64)
        counts = archive.expect(arrays, "counts", (*cells, 2), np.int64)
        nplets = archive.expect(arrays, "nplets", (*lists, header["max_order"]), np.int32)
        if not cells[0] or counts.min() < 0 or nplets.max(initial=0) >= N:
            raise ValueError("a count or an index is out of range")
        if any(math.comb(N - fixed, order - fixed) > MAX_COUNT for order in self.orders):
            raise ValueError("it claims more n-plets than a sweep can count")


_HEADER_TYPES = {
    "names": list,
    "include": list,
    "min_order": int,
    "max_order": int,
    "metric": str,
    "top": int,
    "per_dataset": bool,
}
