"""Counts of O between edges. As in NumPy, only the last bin includes its right edge."""

import hashlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import (
    Field,
    Outcome,
    Published,
    Reduction,
    Resumable,
    TwoPass,
)
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.support.limits import MAX_BINS, expect, integer
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors


@public
class Histogram(NamedTuple):
    """Counts of the O-information, as `SweepResult.histogram` holds them.

    Attributes
    ----------
    counts : numpy.ndarray
        The (datasets, orders, bins) numbers of n-plets.
    edges : numpy.ndarray
        The bins + 1 edges, in nats. Only the last bin includes its right edge.

    Examples
    --------
    %(one_dataset)s
    >>> counts, edges = tf.sweep(X, 3, 4, bins=5).histogram
    >>> counts.sum(2)
    array([[20, 15]])
    """

    counts: np.ndarray
    edges: np.ndarray


def _rise(edges: np.ndarray) -> bool:
    return edges.ndim == 1 and len(edges) > 1 and bool((edges[1:] > edges[:-1]).all())


@dataclass(frozen=True, eq=False)
class HistogramCounts(TwoPass, Resumable, Published):
    name = "histogram"

    bins: int
    edges: np.ndarray | None  # None until the range of O is known
    # Edges that span all values lose none, though another device may round an extreme beyond them.
    spans_all: bool = False

    @classmethod
    def of(cls, bins: int | ArrayLike) -> "HistogramCounts":
        if to_numpy(bins).ndim == 0:
            return cls(integer("bins", bins, 1, MAX_BINS), None, spans_all=True)
        if not _rise(edges := np.array(to_numpy(bins), np.float64)):
            raise ValueError(
                "bins must be a number of bins, or at least two strictly rising edges."
            )
        return cls(integer("The number of bins", len(edges) - 1, 1, MAX_BINS), edges)

    @staticmethod
    def label(histogram: "HistogramCounts | None") -> int | str:
        """Return what a checkpoint knows the option `bins` by."""
        if histogram is not None and histogram.edges is None:
            return histogram.bins
        edges = b"" if histogram is None else histogram.stored()["edges"].tobytes()
        return hashlib.sha256(edges).hexdigest()[:16]

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"histogram": Field((datasets, len(plan.orders), self.bins), np.int64)}

    def stored(self) -> Arrays:
        return {} if self.edges is None else {"edges": self.edges}

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        return self.stored() | {"spans_all": np.array(self.spans_all, np.int64)}

    def prerequisite(self) -> Reduction | None:
        return Extremes("o") if self.edges is None else None

    def after(self, first_pass: Arrays) -> "HistogramCounts":
        if self.edges is not None:
            return self
        low, high = first_pass["extremes"][..., 0].min(), first_pass["extremes"][..., 1].max()
        if low > high:
            low = high = 0.0
        if not _rise(edges := np.linspace(low, high, self.bins + 1)):
            edges = np.linspace(low - 0.5, high + 0.5, self.bins + 1)
        return replace(self, edges=edges)

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"histogram": a["histogram"] + b["histogram"]}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        import torch

        edges, counts = state["edges"], state["histogram"][:, batch.index]
        o = batch.values[:, 2].contiguous()
        inside = ~o.isnan() if self.spans_all else (o >= edges[0]) & (o <= edges[-1])
        bins = (torch.searchsorted(edges, o, right=True) - 1).clamp_(0, self.bins - 1)
        found = batch.zero_counts(counts)
        counts += found.scatter_add_(1, bins, inside.to(found.dtype)).long()

    def resumed(self, stored: Arrays, plan: Plan) -> "HistogramCounts":
        edges = expect(stored, "edges", (self.bins + 1,), np.float64)
        if not _rise(edges) or (self.edges is not None and not np.array_equal(edges, self.edges)):
            raise ValueError("its histogram has wrong edges")
        return replace(self, edges=edges)

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        return {"histogram": state["histogram"], "edges": self.stored()["edges"]}

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        if "edges" in arrays:
            edges = len(expect(arrays, "edges", (len(arrays["edges"]),), np.float64))
            cells = (header["datasets"], header["max_order"] - header["min_order"] + 1)
            expect(arrays, "histogram", (*cells, max(edges - 1, 0)), np.int64)


def stored_histogram(arrays: Arrays) -> Histogram | None:
    return Histogram(arrays["histogram"], arrays["edges"]) if len(arrays.get("edges", ())) else None
