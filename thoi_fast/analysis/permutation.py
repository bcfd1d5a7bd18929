"""Family-wise permutation tests of an effect, on n-plets or on the maps of the variables."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack, cast

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.discoveries import Family
from thoi_fast.analysis.significance import MAX_RESAMPLES, Significance
from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.engine.reductions.participation import Participation
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.reductions.top import top_frame
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.sweep import Request, count_beyond, run_sweep
from thoi_fast.inputs.datasets import Data, Datasets, caution, order_range, problem_of
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort, Metric, Relabellings
from thoi_fast.metrics.registry import Effect, as_metric
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.blas import one_thread
from thoi_fast.support.limits import MAX_TOP, choice, integer, real, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, permutations, seed_number
from thoi_fast.support.types import MEASURES, Alternative, Executor, Lengths, Seed
from thoi_fast.support.wording import keyword, setting

_KINDS = ("redundancy", "synergy")
_PROBES, _PROBE_SECONDS = 200, 0.01  # of the n-plets that show whether the subjects vary alike


@public(keywords=RUNNING)
def permutation_test(
    X: Data,
    effect: Effect,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    n_permutations: int = 999,
    alternative: Alternative = "two-sided",
    level: Literal["nplets", "variables"] = "nplets",
    method: Literal["sweep", "search"] = "sweep",
    effort: float = 0.02,
    top: int = 10,
    seed: Seed = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    **running: Unpack[Running],
) -> Significance:
    """Test where datasets differ, allowing for having looked at every n-plet.

    The whole sweep or search is repeated for each relabelling of the datasets. An n-plet's p-value
    is the share of relabellings whose most extreme score, at any order, is at least as extreme as
    its own. So the p-values are family-wise.

    Parameters
    ----------
    %(X)s
    effect : EffectSize or Regression
        What is tested. Labels of a paired `EffectSize` are swapped only within pairs.
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    n_permutations : int
        The number of relabellings. If there are no more than that, all are used and the test is
        exact.
    %(alternative)s
    level : {"nplets", "variables"}
        What the family holds. "variables" tests each variable's redundancy and synergy at each
        order, as `sweep` maps them, with 0 for a variable that is in no such n-plet. The table
        then has all of those, with `order`, `variable`, `name` and `kind`.
    method : {"sweep", "search"}
        Whether to visit every n-plet, or to search once for each relabelling and direction.
    effort : float
        The effort of each search.
    top : int
        The most n-plets of each order that the table has.
    %(seed)s
    %(checkpoint)s
    %(executor)s
    %(running)s

    Returns
    -------
    Significance
        The most extreme n-plets with their `p_value`, the null, and the number of findings.
        `q_value` needs a sweep, and a `Regression` or an unpaired `EffectSize`.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12), paired=False)
    >>> best = tf.permutation_test(people, effect, max_order=3).table.iloc[0]
    >>> best["nplet"], bool(best["p_value"] < 0.01)
    ((3, 4, 5), True)
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    sides = significance.directions(alternative)
    top, effort = integer("top", top, 1, MAX_TOP), real("effort", effort, 1e-6)
    count, random = integer("n_permutations", n_permutations, 1, MAX_RESAMPLES), generator(seed)
    require_memory(
        48 * count * data.D, f"{count:,} relabellings", f"Lower {keyword('n_permutations')}."
    )
    runtime = Runtime.of(**running)
    data, tie = significance.in_float64(data, runtime)
    metric = as_metric(effect, Cohort.of(data, runtime.device))
    relabellings = metric.relabellings(count, random)
    of_maps = choice("level", level, ("nplets", "variables")) == "variables"
    searches = choice("method", method, ("sweep", "search")) == "search"
    if searches and (of_maps or checkpoint is not None or executor is not None):
        what = (
            setting(level=level)
            if of_maps
            else f"{keyword('checkpoint')} and {keyword('executor')}"
        )
        raise ValueError(f"{what} need{'s' * of_maps} {setting(method='sweep')}.")
    if of_maps and metric.measure != MEASURES.index("o"):
        raise ValueError(
            f"The maps are of the O-information, so {setting(level=level)} needs that measure."
        )
    test = _Test(data, Request(lowest, highest, metric, top), relabellings, sides, tie, runtime)
    with one_thread():  # BLAS's threads would go on spinning during the sweep
        metric.caution_for_test(test.some_measures())
        relabellings.arrays()
    if searches:
        return test.by_search(effort, random)
    if of_maps:
        return test.of_maps(checkpoint, executor)
    return test.by_sweep({"n_permutations": count, "seed": seed_number(seed)}, checkpoint, executor)


@dataclass(frozen=True)
class _Test:
    data: Datasets
    request: Request
    relabellings: Relabellings
    sides: tuple[bool, ...]
    tie: float
    runtime: Runtime

    def _measures(self, nplets: Any) -> np.ndarray:
        return exact_measures(self.data, nplets, self.runtime.threads)

    def _null(self, extremes: np.ndarray) -> np.ndarray:
        return significance.extremity(extremes[:, 0], extremes[:, 1], self.sides)

    def some_measures(self) -> np.ndarray:
        """Return those of some random n-plets of a low order."""
        order = min(max(self.request.lowest, 3), self.request.highest)
        count = max(
            4, min(_PROBES, int(_PROBE_SECONDS / (problem_of(self.data).cost(order) * self.data.D)))
        )
        return self._measures(permutations(np.random.default_rng(0), count, self.data.N)[:, :order])

    def _result(
        self, table: pd.DataFrame, measures: np.ndarray, null: np.ndarray, family: Family | None
    ) -> Significance:
        metric, scores = self.request.metric, table["score"].to_numpy()
        p = significance.p_values(scores, null, self.sides, self.tie)
        table = table.assign(**metric.columns(measures), p_value=p)
        if family is not None and metric.student is not None and metric.student.holds:
            table["q_value"] = family.q_values(scores, metric.student, self.sides) if len(p) else p
        return Significance(table, null, int((p <= significance.LEVEL).sum()))

    def _of_nplets(
        self, frames: list[pd.DataFrame], null: np.ndarray, family: Family | None
    ) -> Significance:
        table = significance.most_extreme(frames, self.sides, self.request.top)
        measures = (
            self._measures(table["nplet"].tolist()) if len(table) else np.empty((0, self.data.D, 4))
        )
        return self._result(table, measures, null, family)

    def by_sweep(
        self, identity: dict[str, Any], checkpoint: PathLike | None, executor: Executor | None
    ) -> Significance:
        metric, sides = self.request.metric, self.sides
        counting = (ScoreCounts(metric),) if metric.student else ()
        others = (RelabelledExtremes.of(self.relabellings), *counting)
        request = replace(self.request, others=others, identity=identity, summarised=False)
        header, arrays = run_sweep(self.data, request, self.runtime, checkpoint, executor)
        null, family = self._null(arrays["relabelled"]), None
        if "score_counts" in arrays:  # a checkpoint of an earlier release has none
            family = Family.of_bins(arrays["score_counts"], arrays["score_ranges"], sides)
        orders = [slice(index, index + 1) for index in range(request.highest - request.lowest + 1)]
        frames = [top_frame(header, arrays, own, largest) for largest in sides for own in orders]
        result = self._of_nplets(frames, null, family)
        passed = result.table[result.table["p_value"] <= significance.LEVEL]
        if not (passed["order"].value_counts() >= request.top).any():
            return result
        limit = significance.threshold(null, self.tie)
        if (count := family.beyond(limit) if family else None) is None:
            limits = (-limit if False in sides else -math.inf, limit if True in sides else math.inf)
            count = count_beyond(self.data, request, limits, self.runtime, executor)
        return replace(result, significant=count)

    def by_search(self, effort: float, random: np.random.Generator) -> Significance:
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
        return self._of_nplets(frames, null, None)

    def of_maps(self, checkpoint: PathLike | None, executor: Executor | None) -> Significance:
        """The maps take the place of n-plets' O-information."""
        request = replace(
            self.request,
            top=0,
            others=(Participation(False),),
            identity={"participation": "variables"},
        )
        result = SweepResult(*run_sweep(self.data, request, self.runtime, checkpoint, executor))
        maps, D = cast(pd.DataFrame, result.participation), self.data.D
        values = maps[list(_KINDS)].fillna(0).to_numpy().reshape(D, -1).T
        measures = np.broadcast_to(values[..., None], (*values.shape, 4))
        keys = maps.iloc[np.repeat(np.arange(len(maps) // D), 2)][["order", "variable", "name"]]
        table = keys.assign(
            kind=np.resize(_KINDS, len(keys)), score=request.metric.scores(measures)
        )
        scores = table["score"].to_numpy()
        rows = np.argsort(-significance.extremity(scores, scores, self.sides), kind="stable")
        rows = rows[~np.isnan(scores[rows])]
        extremes = RelabelledExtremes(self.relabellings).of_measures(measures)
        null, family = (
            self._null(extremes),
            Family.of_scores(scores, self.sides),
        )
        return self._result(table.iloc[rows].reset_index(drop=True), measures[rows], null, family)
