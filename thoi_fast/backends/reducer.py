"""A sweep's reductions on any torch device. Nothing waits for the device until `partial`."""

import math
from collections.abc import Callable

import torch

from thoi_fast.backends.partial import DEVIATIONS, MAX, MEAN, MIN, Job, Partial

TILE = 256

Ranks = Callable[[torch.Tensor], torch.Tensor]


def four_measures(tc: torch.Tensor, s: torch.Tensor, dim: int = -1) -> torch.Tensor:
    dtc = s - tc
    return torch.stack([tc, dtc, tc - dtc, s], dim)


class Reducer:
    """Takes batches of one order, as (D, n) tensors of TC and S in rising order of rank."""

    def __init__(self, job: Job, datasets: int, device: torch.device, dtype: torch.dtype) -> None:
        self.job = job
        empty = Partial.empty(job, datasets)
        self.counts = torch.as_tensor(empty.counts, device=device)
        self.moments = torch.as_tensor(empty.moments, dtype=dtype, device=device)
        self.keys = torch.as_tensor(empty.keys, dtype=dtype, device=device)
        self.ranks = torch.as_tensor(empty.ranks, device=device)
        self.histogram = torch.as_tensor(empty.histogram, device=device)
        self.edges = torch.tensor(job.edges, dtype=dtype, device=device)

    def add(self, order: int, tc: torch.Tensor, s: torch.Tensor, ranks: Ranks) -> None:
        """`ranks` maps positions in the batch to ranks."""
        index = order - self.job.plan.min_order
        counts, moments, scores = self.summarise(index, tc, s)
        self._merge_moments(index, counts, moments)
        if not self.job.top:
            return
        if scores is None:
            measures = four_measures(tc.T, s.T)
            parts = measures.split(1, 1) if self.job.per_dataset else [measures]
            scores = torch.stack([self.job.metric.scores(part) for part in parts])
        self._merge_top(index, scores, ranks)

    def summarise(
        self, index: int, tc: torch.Tensor, s: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        """Add to the histogram. Return counts (D, pieces, 2) and moments (D, pieces, 4, 4) of some
        partition of the batch, and its (lists, n) scores if they came at no extra cost."""
        values = four_measures(tc, s, 1).to(self.moments.dtype)
        counts = torch.stack([(tc == tc).sum(1), (values[:, 2] < 0).sum(1)], -1)
        mean = values.nansum(2) / counts[:, :1].clamp(min=1)
        moments = [
            values.nan_to_num(math.inf).amin(2),
            values.nan_to_num(-math.inf).amax(2),
            mean,
            (values - mean[..., None]).square_().nansum(2),
        ]
        if self.job.bins:
            o = values[:, 2].contiguous()
            inside = (o >= self.edges[0]) & (o <= self.edges[-1])
            bins = (torch.searchsorted(self.edges, o, right=True) - 1).clamp_(0, self.job.bins - 1)
            self.histogram[:, index].scatter_add_(1, bins, inside.long())
        return counts[:, None], torch.stack(moments, 1)[:, None], None

    def _merge_moments(self, index: int, counts: torch.Tensor, moments: torch.Tensor) -> None:
        counts = torch.cat([self.counts[:, index, None], counts], 1)
        moments = torch.cat([self.moments[:, index, None], moments], 1)
        self.counts[:, index] = total = counts.sum(1)
        weights = counts[..., :1].to(moments.dtype)
        mean = (moments[:, :, MEAN] * (weights / total[:, None, :1].clamp(min=1))).sum(1)
        between = (moments[:, :, MEAN] - mean[:, None]).square_() * weights
        deviations = (moments[:, :, DEVIATIONS] + between).sum(1)
        extremes = [moments[:, :, MIN].amin(1), moments[:, :, MAX].amax(1)]
        self.moments[:, index] = torch.stack([*extremes, mean, deviations], 1)

    def _merge_top(self, index: int, scores: torch.Tensor, ranks: Ranks) -> None:
        top, (lists, count) = self.job.top, scores.shape
        keys = scores.new_full((lists, 2, count + -count % TILE), math.inf)
        keys[:, 0, :count], keys[:, 1, :count] = scores, -scores
        keys.nan_to_num_(math.inf, math.inf, math.inf)
        # The best n-plets lie in the tiles with the best minima, and stable sorts settle ties.
        minima = keys.view(lists, 2, -1, TILE).amin(-1)
        tiles = minima.argsort(dim=-1, stable=True)[..., :top].sort(-1).values
        positions = (tiles[..., None] * TILE + torch.arange(TILE, device=keys.device)).flatten(-2)
        keys, chosen = keys.gather(-1, positions).sort(dim=-1, stable=True)
        keys, positions = keys[..., :top], positions.gather(-1, chosen[..., :top])
        found = ranks(positions.clamp_(max=count - 1)).where(keys < math.inf, -1)

        found, by_rank = torch.cat([self.ranks[:, index], found], -1).sort(-1)
        keys = torch.cat([self.keys[:, index], keys.to(self.keys.dtype)], -1).gather(-1, by_rank)
        keys, by_key = keys.sort(dim=-1, stable=True)
        self.keys[:, index] = keys[..., :top]
        self.ranks[:, index] = found.gather(-1, by_key[..., :top])

    def partial(self) -> Partial:
        return Partial(
            self.counts.cpu().numpy(),
            self.moments.cpu().double().numpy(),
            self.keys.cpu().double().numpy(),
            self.ranks.cpu().numpy(),
            self.histogram.cpu().numpy(),
        )
