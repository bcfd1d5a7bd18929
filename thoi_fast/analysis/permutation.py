"""Family-wise permutation tests of an effect size."""

import math
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.significance import MAX_RESAMPLES, Significance
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.sweep import Request, run_sweep
from thoi_fast.inputs.datasets import Data, caution, order_range
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort, Metric
from thoi_fast.metrics.effect_size import EffectSize
from thoi_fast.metrics.registry import as_metric
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_TOP, choice, integer, real, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, seed_number
from thoi_fast.support.types import Alternative, Executor, Lengths, Seed
from thoi_fast.support.wording import keyword, setting


@public(keywords=RUNNING)
def permutation_test(
    X: Data,
    effect: EffectSize,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    n_permutations: int = 999,
    alternative: Alternative = "two-sided",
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
    effect : EffectSize
        What is compared. If it is paired, labels are swapped only within pairs.
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    n_permutations : int
        The number of relabellings. If there are no more than that, all are used and the test is
        exact.
    %(alternative)s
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
        The most extreme n-plets with their `p_value`, and the null.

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
    top, effort, random = (
        integer("top", top, 1, MAX_TOP),
        real("effort", effort, 1e-6),
        generator(seed),
    )
    count = integer("n_permutations", n_permutations, 1, MAX_RESAMPLES)
    require_memory(
        32 * count * data.D, f"{count:,} relabellings", f"Lower {keyword('n_permutations')}."
    )
    runtime = Runtime.of(**running)
    data, tie = significance.in_float64(data, runtime)
    metric = as_metric(effect, Cohort.of(data, runtime.device))
    relabellings = metric.relabellings(count, random)

    if choice("method", method, ("sweep", "search")) == "sweep":
        identity = {"n_permutations": count, "seed": seed_number(seed)}
        others = (RelabelledExtremes.of(relabellings),)
        request = Request(lowest, highest, metric, top, others=others, identity=identity)
        header, arrays = run_sweep(data, request, runtime, checkpoint, executor)
        frames = significance.top_frames(SweepResult(header, arrays), sides)
        low, high = arrays["relabelled"].T
        null = significance.extremity(low, high, sides)
    elif checkpoint is not None or executor is not None:
        raise ValueError(
            f"{keyword('checkpoint')} and {keyword('executor')} need {setting(method='sweep')}."
        )
    else:
        caution(data, highest)
        metric.caution()

        def run(metric: Metric) -> list[pd.DataFrame]:
            objectives = (Objective.of(data, metric, up, runtime) for up in sides)
            return [
                search_orders(objective, lowest, highest, effort, random, False)
                for objective in objectives
            ]

        frames, null = run(metric), np.empty(len(relabellings))
        with Progress(runtime.progress, len(relabellings), "Permutations") as meter:
            for index, other in enumerate(relabellings.metrics):
                scores = np.concatenate([frame["score"] for frame in run(other)])
                null[index] = significance.extremity(scores, scores, sides).max(initial=-math.inf)
                meter.advance(1)
    table = significance.most_extreme(frames, sides, top)
    table["p_value"] = significance.p_values(table["score"].to_numpy(), null, sides, tie)
    return Significance(table, null)
