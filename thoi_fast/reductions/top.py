"""The n-plets with the lowest and the highest scores of each order.

A list holds keys, ascending: the scores for the lowest, and their negatives for the highest. Equal
keys go by rank. An empty place has an infinite key and the rank -1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.backends.counting import exact_backend
from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.backends.job import Arrays, Field, Findings, Outcome, Reduction, Watch, expect
from thoi_fast.backends.protocol import spans
from thoi_fast.inputs.metrics import Metric
from thoi_fast.planning.plan import Plan
from thoi_fast.support.frames import best_frame
from thoi_fast.support.tensors import Array

if TYPE_CHECKING:
    from thoi_fast.backends.batch import Batch, Tensors
    from thoi_fast.backends.selfcheck import SelfCheck

_SIGNS = np.array([[1.0], [-1.0]])
_TILE = 256


@dataclass(frozen=True, eq=False)
class TopLists(Reduction):
    name, in_float32 = "top", "exact"

    metric: Metric
    top: int
    per_dataset: bool = False
    rescore: bool = False  # the backend works in float32, which may misplace near-ties

    def _places(self, plan: Plan) -> int:
        return min(2 * self.top + 16 if self.rescore and self.top else self.top, max(plan.counts))

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        shape = (datasets if self.per_dataset else 1, len(plan.orders), 2, self._places(plan))
        return {"keys": Field(shape, np.float64, np.inf), "ranks": Field(shape, np.int64, -1)}

    @property
    def fused(self) -> bool:
        return self.metric.measure is not None or self.top == 0

    def weight(self, datasets: int) -> float:
        return 0 if self.fused else 5

    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        parts = np.split(measures, measures.shape[1], 1) if self.per_dataset else [measures]
        for part, keys, listed in zip(
            parts, state["keys"][:, index], state["ranks"][:, index], strict=True
        ):
            scores = self.metric.scores(part, copy=self.per_dataset)
            _offer(keys[0], listed[0], scores, ranks)
            _offer(keys[1], listed[1], -scores, ranks)

    def settings(self) -> Arrays:
        groups = {} if self.metric.groups is None else {"groups": self.metric.groups}
        return {"metric": np.array([self.metric.measure or 0, self.per_dataset], np.int64)} | groups

    def hints(self, known: Arrays) -> Arrays:
        return {"bars": np.ascontiguousarray(known["keys"][..., -1])} if self.top else {}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        keys, ranks = (np.concatenate([a[name], b[name]], -1) for name in ("keys", "ranks"))
        keys, ranks = _best_first(keys, ranks, a["keys"].shape[-1])
        return {"keys": keys, "ranks": ranks}

    def watch(self, watch: Watch, known: Arrays) -> bool:
        if self.fused and self.top:
            watch.metric, watch.ceilings = self.metric, known["keys"][..., -1]
            watch.places = known["keys"].shape[-1]
        return self.fused

    def settle(self, state: Arrays, findings: Findings) -> None:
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

    def verify(self, state: Arrays, plan: Plan, check: "SelfCheck") -> None:
        if not (self.fused and self.top):
            return
        for index, order in enumerate(plan.orders):
            ranks, scores = state["ranks"][:, index, :, 0], state["keys"][:, index, :, 0] * _SIGNS.T
            rows, found = np.nonzero(ranks >= 0)[0], ranks >= 0
            nplets = plan.nplets(order, ranks[found])
            check.scores(
                nplets, self.metric, scores[found], rows=rows if self.per_dataset else None
            )

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        keys, ranks = state["keys"][:, batch.index], state["ranks"][:, batch.index]
        if places := keys.shape[-1]:
            new_keys, positions = _best_of_batch(self._scores(batch), places)
            new_ranks = batch.ranks(positions).where(new_keys < math.inf, -1)
            keys[:], ranks[:] = _joined((keys, new_keys.to(keys.dtype)), (ranks, new_ranks), places)

    def _scores(self, batch: "Batch") -> Array:
        """(lists, n)."""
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
        problem, plan, originals = outcome
        top = min(self.top, self._places(plan))
        shape = (*state["keys"].shape[:3], top)
        scores, measures = np.full(shape, np.nan), np.full((*shape, 4), np.nan)
        nplets = np.full((*shape, plan.max_order), -1, np.int32)
        for group in range(shape[0] if top else 0):
            backend = exact_backend(problem.only([group]) if self.per_dataset else problem)
            for index, order in enumerate(plan.orders):
                keys, ranks = state["keys"][group, index].copy(), state["ranks"][group, index]
                if self.rescore:
                    members = plan.nplets(order, ranks[ranks >= 0])
                    keys[ranks >= 0] = self._evaluate(backend, members)[1]
                    keys = np.where((ranks >= 0) & ~np.isnan(keys), keys * _SIGNS, np.inf)
                keys, ranks = _best_first(keys, ranks, top)
                found = np.isfinite(keys)
                members = plan.nplets(order, ranks[found])
                scores[group, index][found] = (keys * _SIGNS)[found]
                measures[group, index][found] = self._evaluate(backend, members)[0]
                nplets[group, index][found, :order] = np.sort(originals[members], axis=1)
        return {"scores": scores, "measures": measures, "nplets": nplets}

    def _evaluate(self, backend: CpuBackend, nplets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measures averaged over the regular datasets, and scores if they are computed again."""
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


def _best_first(keys: np.ndarray, ranks: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((ranks, keys), axis=-1)[..., :top]
    return np.take_along_axis(keys, order, -1), np.take_along_axis(ranks, order, -1)


def _offer(
    keys: np.ndarray, ranks: np.ndarray, new_keys: np.ndarray, new_ranks: np.ndarray
) -> None:
    """To one list, in place."""
    top, reaching = len(keys), np.flatnonzero(new_keys <= keys[-1])
    if len(reaching) > top:
        reaching = reaching[new_keys[reaching] <= np.partition(new_keys[reaching], top)[top]]
    if len(reaching):
        offered = np.append(keys, new_keys[reaching]), np.append(ranks, new_ranks[reaching])
        keys[:], ranks[:] = _best_first(*offered, top)


def _best_of_batch(scores: Array, top: int) -> tuple[Array, Array]:
    """The best keys of each list, (lists, 2, top), and their positions in the batch.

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
    """`_best_first` of several lists, in torch: a stable sort by key after a sort by rank."""
    import torch

    by_rank = torch.cat(list(ranks), -1).sort(-1)
    by_key = torch.cat(list(keys), -1).gather(-1, by_rank.indices).sort(dim=-1, stable=True)
    return by_key.values[..., :top], by_rank.values.gather(-1, by_key.indices[..., :top])


def top_frame(header: dict[str, Any], arrays: Arrays, orders: slice, largest: bool) -> pd.DataFrame:
    """The best of these orders together. Equal scores are in lexicographic order."""
    scores, nplets, measures = (
        arrays[name][:, orders, int(largest)] for name in ("scores", "nplets", "measures")
    )
    frames = []
    for dataset in range(len(scores)):
        keys = scores[dataset].ravel() * (-1 if largest else 1)
        members = nplets[dataset].reshape(len(keys), nplets.shape[-1])
        best = np.lexsort((*members.T[::-1], keys))[: header["top"]]
        best = best[~np.isnan(keys[best])]
        frame = best_frame(
            [row[row >= 0] for row in members[best]],
            scores[dataset].ravel()[best],
            measures[dataset].reshape(-1, 4)[best],
            header["names"],
        )
        if header["per_dataset"]:
            frame.insert(0, "dataset", dataset)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)
