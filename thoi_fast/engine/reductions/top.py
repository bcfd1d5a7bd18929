"""The n-plets with the lowest and the highest scores of each order.

A list holds keys, ascending: the scores for the lowest, and their negatives for the highest. Equal
keys go by rank. An empty place has an infinite key and the rank -1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import (
    Exact,
    Field,
    OnHost,
    Outcome,
    Published,
    Resumable,
)
from thoi_fast.engine.reductions.screened import Criteria, Screened, ScreenResult
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.extension import has_triton_module
from thoi_fast.support.frames import best_frame
from thoi_fast.support.limits import expect, spans
from thoi_fast.support.tensors import Array
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

_SIGNS = np.array([[1.0], [-1.0]])
_TILE = 256


@dataclass(frozen=True, eq=False)
class TopLists(Screened, Resumable, Published):
    name = "top"
    in_float32: ClassVar[Literal["exact", "approximate"] | None] = "exact"

    metric: Metric
    top: int
    per_dataset: bool = False
    rescore: bool = False  # the backend works in float32, which may misplace near-ties

    @staticmethod
    def of(metric: Metric, top: int, datasets: int, per_dataset: bool = False) -> "TopLists":
        """Return lists that the kernels fill if they know the metric, and Python otherwise."""
        per_dataset |= datasets == 1 and metric.plain_measure is not None  # which needs no scorer
        has_kernel = metric.plain_measure is not None if per_dataset else metric.kernel is not None
        return (TopLists if has_kernel or not top else TopListsOnHost)(metric, top, per_dataset)

    @property
    def holds_block(self) -> bool:  # type: ignore[override]
        return self.metric.holds_values

    def weight(self, datasets: int) -> float:
        return 0.3 * self.metric.holds_values

    def _places(self, plan: Plan) -> int:
        return min(2 * self.top + 16 if self.rescore and self.top else self.top, max(plan.counts))

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        shape = (datasets if self.per_dataset else 1, len(plan.orders), 2, self._places(plan))
        return {"keys": Field(shape, np.float64, np.inf), "ranks": Field(shape, np.int64, -1)}

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        """Without a metric, the kernel ranks each dataset by the measure."""
        arrays = self.metric.arrays()
        given: dict[str, Any] = {"measure": arrays.get("measure", np.array(0, np.int64))}
        if self.top and not self.per_dataset:
            given["metric"] = (self.metric.kernel, arrays)
        if self.top and known is not None:
            given["cutoffs"] = np.ascontiguousarray(known["keys"][..., -1])
        return given

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        keys, ranks = (np.concatenate([a[name], b[name]], -1) for name in ("keys", "ranks"))
        keys, ranks = _best_first(keys, ranks, a["keys"].shape[-1])
        return {"keys": keys, "ranks": ranks}

    def add_criteria(self, criteria: Criteria, known: Arrays) -> bool:
        if not self.top:
            return True
        if isinstance(self, OnHost) or not has_triton_module("metrics", self.metric.gpu_kernel):
            return False
        criteria.metric, criteria.cutoffs = self.metric, known["keys"][..., -1]
        criteria.places, criteria.per_dataset = known["keys"].shape[-1], self.per_dataset
        return True

    def settle(self, state: Arrays, findings: ScreenResult) -> None:
        rows, indices, ranks, scores = (
            part[~np.isnan(findings.scored.values)] for part in findings.scored
        )
        _, orders, _, places = state["keys"].shape
        for side, keys in enumerate(scores * _SIGNS):
            best = np.lexsort((ranks, keys, indices, rows))
            cells = (rows * orders + indices)[best]
            place = np.arange(len(best)) - np.searchsorted(cells, cells)
            best, place = best[place < places], place[place < places]
            where = rows[best], indices[best], side, place
            state["keys"][where], state["ranks"][where] = keys[best], ranks[best]

    def verify(self, state: Arrays, plan: Plan, check_scores: Callable[..., Any]) -> None:
        if isinstance(self, OnHost) or not self.top:
            return
        for index, order in enumerate(plan.orders):
            ranks, scores = state["ranks"][:, index, :, 0], state["keys"][:, index, :, 0] * _SIGNS.T
            rows, found = np.nonzero(ranks >= 0)[0], ranks >= 0
            nplets = plan.nplets(order, ranks[found])
            check_scores(
                nplets, self.metric, scores[found], rows=rows if self.per_dataset else None
            )

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        keys, ranks = state["keys"][:, batch.index], state["ranks"][:, batch.index]
        if places := keys.shape[-1]:
            new_keys, positions = _best_of_batch(self._scores(batch), places)
            new_ranks = batch.ranks(positions).where(new_keys < math.inf, -1)
            keys[:], ranks[:] = _joined((keys, new_keys.to(keys.dtype)), (ranks, new_ranks), places)

    def _scores(self, batch: "Batch") -> Array:
        """Return the (lists, n) scores."""
        import torch

        measures = batch.values.permute(2, 0, 1)
        parts = measures.split(1, 1) if self.per_dataset else [measures]
        return torch.stack([self.metric.scores(part) for part in parts])

    def resumed(self, stored: Arrays, plan: Plan) -> "TopLists":
        keys, ranks = stored["keys"], stored["ranks"]
        listed = (ranks >= 0) & (ranks < np.array(plan.counts)[:, None, None])
        if not np.where(listed, np.isfinite(keys), (ranks == -1) & (keys == np.inf)).all():
            raise ValueError("a rank is out of range")
        return self

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        """Ranks become n-plets, with their measures computed in float64."""
        problem, plan, originals, exact = outcome
        top = min(self.top, self._places(plan))
        shape = (*state["keys"].shape[:3], top)
        scores, measures = np.full(shape, np.nan), np.full((*shape, 4), np.nan)
        nplets = np.full((*shape, plan.max_order), -1, np.int32)
        for group in range(shape[0] if top else 0):
            backend = exact(problem.only([group]) if self.per_dataset else problem)
            for index, order in enumerate(plan.orders):
                keys, ranks = state["keys"][group, index].copy(), state["ranks"][group, index]
                if self.rescore:
                    members = plan.nplets(order, ranks[ranks >= 0])
                    keys[ranks >= 0] = self._measured(backend, members)[1]
                    keys = np.where((ranks >= 0) & ~np.isnan(keys), keys * _SIGNS, np.inf)
                keys, ranks = _best_first(keys, ranks, top)
                found = np.isfinite(keys)
                members = plan.nplets(order, ranks[found])
                scores[group, index][found] = (keys * _SIGNS)[found]
                measures[group, index][found] = self._measured(backend, members)[0]
                nplets[group, index][found, :order] = np.sort(originals[members], axis=1)
        return {"scores": scores, "measures": measures, "nplets": nplets}

    def _measured(self, backend: Exact, nplets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the measures' means over the regular datasets, and fresh scores if due."""
        means, scores = np.empty((len(nplets), 4)), np.empty(len(nplets))
        for first, count in spans(0, len(nplets), backend.batch_rows(nplets.shape[1])):
            rows = slice(first, first + count)
            measures = backend.evaluate(nplets[rows])
            means[rows] = np.nansum(measures, 1) / np.maximum((~np.isnan(measures)).sum(1), 1)
            if self.rescore:
                scores[rows] = self.metric.scores(measures)
        return means, scores

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        orders = header["max_order"] - header["min_order"] + 1
        lists = header["datasets"] if header["per_dataset"] else 1
        shape = (lists, orders, 2, arrays["scores"].shape[-1])
        expect(arrays, "scores", shape, np.float64)
        expect(arrays, "measures", (*shape, 4), np.float64)
        nplets = expect(arrays, "nplets", (*shape, header["max_order"]), np.int32)
        if nplets.max(initial=0) >= len(header["names"]):
            raise ValueError("an index is out of range")


class TopListsOnHost(OnHost, TopLists):
    """The lists of a metric that only Python knows."""

    def weight(self, datasets: int) -> float:
        return 5

    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        parts = np.split(measures, measures.shape[1], 1) if self.per_dataset else [measures]
        cutoffs = np.minimum(state.get("cutoffs", np.inf), state["keys"][..., -1])[:, index]
        for part, keys, listed, (low, high) in zip(
            parts, state["keys"][:, index], state["ranks"][:, index], cutoffs, strict=True
        ):
            scores = (
                self.metric.scores(part) if self.per_dataset else self.metric.scores_in_place(part)
            )
            if len(near := np.flatnonzero((scores <= low) | (scores >= -high))):
                _offer(keys[0], listed[0], scores[near], ranks[near])
                _offer(keys[1], listed[1], -scores[near], ranks[near])


def _best_first(keys: np.ndarray, ranks: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((ranks, keys), axis=-1)[..., :top]
    return np.take_along_axis(keys, order, -1), np.take_along_axis(ranks, order, -1)


def _offer(
    keys: np.ndarray, ranks: np.ndarray, new_keys: np.ndarray, new_ranks: np.ndarray
) -> None:
    """Presentation candidates to one list, in place."""
    top, reaching = len(keys), np.flatnonzero(new_keys <= keys[-1])
    if len(reaching) > top:
        reaching = reaching[new_keys[reaching] <= np.partition(new_keys[reaching], top)[top]]
    if len(reaching):
        offered = np.append(keys, new_keys[reaching]), np.append(ranks, new_ranks[reaching])
        keys[:], ranks[:] = _best_first(*offered, top)


def _best_of_batch(scores: Array, top: int) -> tuple[Array, Array]:
    """Return the best keys of each list, (lists, 2, top), and their positions in the batch.

    Sorting everything would be slow. The best `top` keys lie in the `top` tiles with the best
    minima, so only those are sorted. Stable sorts leave ties in the order of position, and so rank.
    """
    import torch

    lists, count = scores.shape
    keys = scores.new_full((lists, 2, count + -count % _TILE), math.inf)
    keys[:, 0, :count], keys[:, 1, :count] = scores, -scores
    keys.nan_to_num_(math.inf, math.inf, math.inf)

    minima = keys.view(lists, 2, -1, _TILE).amin(-1)
    best_tiles = minima.argsort(dim=-1, stable=True)[..., :top].sort(-1).values
    within_tile = torch.arange(_TILE, device=keys.device)
    candidates = (best_tiles[..., None] * _TILE + within_tile).flatten(-2)

    keys, order = keys.gather(-1, candidates).sort(dim=-1, stable=True)
    return keys[..., :top], candidates.gather(-1, order[..., :top]).clamp_(max=count - 1)


def _joined(keys: Sequence[Array], ranks: Sequence[Array], top: int) -> tuple[Array, Array]:
    """Join several lists in torch, by a stable sort by key after a sort by rank."""
    import torch

    by_rank = torch.cat(list(ranks), -1).sort(-1)
    by_key = torch.cat(list(keys), -1).gather(-1, by_rank.indices).sort(dim=-1, stable=True)
    return by_key.values[..., :top], by_rank.values.gather(-1, by_key.indices[..., :top])


def top_frame(header: dict[str, Any], arrays: Arrays, orders: slice, largest: bool) -> pd.DataFrame:
    """Return the best of these orders together. Equal scores are in lexicographic order."""
    scores, nplets, measures = (
        arrays[name][:, orders, int(largest)] for name in ("scores", "nplets", "measures")
    )
    lists, places = len(scores), scores[0].size
    keys, members = (
        scores.ravel() * (-1 if largest else 1),
        nplets.reshape(lists * places, nplets.shape[-1]),
    )
    best = np.lexsort((*members.T[::-1], keys, np.repeat(range(lists), places)))
    best = best.reshape(lists, places)[:, : header["top"]].ravel()
    best = best[~np.isnan(keys[best])]
    rows = [row[row >= 0] for row in members[best]]
    frame = best_frame(rows, scores.ravel()[best], measures.reshape(-1, 4)[best], header["names"])
    if header["per_dataset"]:
        frame.insert(0, "dataset", best // max(places, 1))
    return frame
