"""One part of a permutation test: the scores of some datasets, and their extremes when relabelled.

A test has one part, or with `over` one for each value. No part knows its p-values.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.engine.reductions.participation import Participation
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.reductions.top import top_frame
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.sweep import Request, count_beyond, run_sweep
from thoi_fast.inputs.datasets import Datasets, caution, problem_of
from thoi_fast.metrics.contract import Metric, Relabellings
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.blas import one_thread
from thoi_fast.support.progress import Progress
from thoi_fast.support.random import permutations
from thoi_fast.support.types import Arrays, Executor

_KINDS = ("redundancy", "synergy")
_PROBES, _PROBE_SECONDS = 200, 0.01  # of the n-plets that show whether the subjects vary alike


class Found(NamedTuple):
    table: pd.DataFrame
    null: np.ndarray
    lists: list[pd.DataFrame]  # the best of each direction, from which the table was chosen
    counts: Arrays | None = None  # of all scores, as `ScoreCounts` keeps them
    maps: np.ndarray | None = None  # (rows of the table, datasets)


@dataclass(frozen=True)
class Part:
    data: Datasets
    request: Request
    relabellings: Relabellings
    sides: tuple[bool, ...]
    runtime: Runtime
    executor: Executor | None

    def measures(self, nplets: list | np.ndarray) -> np.ndarray:
        if not len(nplets):
            return np.empty((0, self.data.D, 4))
        return exact_measures(self.data, nplets, self.runtime.threads)

    def _null(self, extremes: np.ndarray) -> np.ndarray:
        return significance.extremity(extremes[:, 0], extremes[:, 1], self.sides)

    def caution(self) -> None:
        """Let the metric judge its null by some random n-plets of a low order."""
        order = min(max(self.request.lowest, 3), self.request.highest)
        seconds = problem_of(self.data).cost(order) * self.data.D
        count = max(4, min(_PROBES, int(_PROBE_SECONDS / seconds)))
        nplets = permutations(np.random.default_rng(0), count, self.data.N)[:, :order]
        with one_thread():  # BLAS's threads would go on spinning during the sweep
            self.request.metric.caution_for_test(self.measures(nplets))
            self.relabellings.arrays()

    def _table(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = significance.most_extreme(frames, self.sides, self.request.top)
        return table.assign(**self.request.metric.columns(self.measures(table["nplet"].tolist())))

    def _lists(self, header: dict[str, Any], arrays: Arrays) -> list[pd.DataFrame]:
        count = self.request.highest - self.request.lowest + 1
        orders = [slice(index, index + 1) for index in range(count)]
        return [top_frame(header, arrays, own, up) for up in self.sides for own in orders]

    def longer_lists(self, top: int) -> list[pd.DataFrame]:
        """Sweep again, only for the best n-plets."""
        request = replace(self.request, top=top, summarised=False)
        return self._lists(*run_sweep(self.data, request, self.runtime))

    def by_sweep(self, checkpoint: PathLike | None) -> Found:
        metric = self.request.metric
        counting = (ScoreCounts(metric),) if metric.student else ()
        others = (RelabelledExtremes.of(self.relabellings), *counting)
        request = replace(self.request, others=others, summarised=False)
        header, arrays = run_sweep(self.data, request, self.runtime, checkpoint, self.executor)
        frames = self._lists(header, arrays)
        # A checkpoint of an earlier release has no counts.
        counts = {name: arrays[name] for name in arrays.keys() & {"score_counts", "score_ranges"}}
        return Found(self._table(frames), self._null(arrays["relabelled"]), frames, counts or None)

    def count_beyond(self, limit: float) -> int:
        """Sweep again, to count the scores that are more extreme than this."""
        low, high = (
            -limit if False in self.sides else -math.inf,
            limit if True in self.sides else math.inf,
        )
        return count_beyond(self.data, self.request, (low, high), self.runtime, self.executor)

    def by_search(self, effort: float, random: np.random.Generator) -> Found:
        request, runtime = self.request, self.runtime
        caution(self.data, request.highest)
        request.metric.caution()

        def run(metric: Metric) -> list[pd.DataFrame]:
            objectives = (Objective.of(self.data, metric, up, runtime) for up in self.sides)
            return [
                search_orders(objective, request.lowest, request.highest, effort, random, False)
                for objective in objectives
            ]

        frames, null = run(request.metric), np.empty(len(self.relabellings))
        with Progress(runtime.progress, len(null), "Permutations") as meter:
            for index, other in enumerate(self.relabellings.metrics):
                scores = np.concatenate([frame["score"] for frame in run(other)])
                null[index] = significance.extremity(scores, scores, self.sides).max(
                    initial=-math.inf
                )
                meter.advance(1)
        return Found(self._table(frames), null, frames)

    def of_maps(self, checkpoint: PathLike | None) -> Found:
        """The maps take the place of n-plets' O-information."""
        identity, others = {"participation": "variables"}, (Participation(False),)
        request = replace(self.request, top=0, others=others, identity=identity)
        result = SweepResult(
            *run_sweep(self.data, request, self.runtime, checkpoint, self.executor)
        )
        maps, D = cast(pd.DataFrame, result.participation), self.data.D
        values = maps[list(_KINDS)].fillna(0).to_numpy().reshape(D, -1).T
        measures = np.broadcast_to(values[..., None], (*values.shape, 4))
        keys = maps.iloc[np.repeat(np.arange(len(maps) // D), 2)][["order", "variable", "name"]]
        table = keys.assign(
            kind=np.resize(_KINDS, len(keys)), score=request.metric.scores(measures)
        )
        has_score = table["score"].notna().to_numpy()
        table = table.assign(**request.metric.columns(measures))[has_score].reset_index(drop=True)
        null = self._null(RelabelledExtremes(self.relabellings).of_measures(measures))
        return Found(table, null, [table], maps=values[has_score])
