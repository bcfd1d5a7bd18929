"""Family-wise permutation tests of an effect size."""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.significance import MAX_RESAMPLES, Significance
from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.backends.job import Reduction
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.sweep import Request, run_sweep
from thoi_fast.inputs.cautions import caution, warn_if_unequal
from thoi_fast.inputs.datasets import Data, order_range
from thoi_fast.inputs.metrics import EffectSize, as_metric
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.reductions.permutation import PermutationExtremes, ScoreExtremes
from thoi_fast.reductions.top import TopLists
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_TOP, choice, integer, real, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.random import generator, permutations
from thoi_fast.support.types import Alternative, Executor, Lengths
from thoi_fast.support.wording import keyword, passed_to, setting


def _relabellings(effect: EffectSize, count: int, random: np.random.Generator) -> np.ndarray:
    """Rows say which of the datasets a + b are in group b. If there are no more than `count`
    besides the true labelling, these are all of them."""
    first, second = len(effect.a), len(effect.b)
    if effect.paired:
        if first != second:
            raise ValueError(
                f"Paired groups must be equally large, not {first} and {second}. For independent "
                f"groups, pass {passed_to('EffectSize(a, b', paired=False)}."
            )
        if 2**first - 1 <= count:
            swapped = np.array(list(itertools.product([False, True], repeat=first))[1:])
        else:
            swapped = random.random((count, first)) < 0.5
        return np.hstack([swapped, ~swapped])
    if math.comb(first + second, first) - 1 > count:
        return permutations(random, count, first + second) < second
    subsets = list(itertools.combinations(range(first + second), first))[1:]
    labels = np.ones((len(subsets), first + second), bool)
    np.put_along_axis(labels, np.array(subsets), False, axis=1)
    return labels


def _effects(effect: EffectSize, labels: np.ndarray) -> Iterator[EffectSize]:
    """Yield copies with other groups. A pair keeps its place, and a subclass its formula."""
    datasets, size = np.array([*effect.a, *effect.b]), len(effect.a)
    for row in labels:
        groups = [datasets[~row], datasets[row]]
        if effect.paired:
            groups = [
                np.where(row[:size], *sides)
                for sides in [(effect.b, effect.a), (effect.a, effect.b)]
            ]
        other = copy.copy(effect)
        for name, group in zip("ab", groups, strict=True):
            object.__setattr__(other, name, tuple(group.tolist()))
        yield other


@shows_running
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
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    **running: Unpack[Running],
) -> Significance:
    """Test where two groups or conditions differ, allowing for having looked at every n-plet.

    The whole sweep, or with `method="search"` a search of this `effort`, is repeated for each
    relabelling. An n-plet's p-value is the share of them whose most extreme d, at any order, is
    at least as extreme as its own. `effect.paired` swaps labels only within pairs. `alternative`
    is "two-sided", "greater" or "less". The table has up to `top` n-plets of each order.
    `checkpoint` and `executor` are those of `sweep`.
    """
    data = as_datasets(X, covmat_precomputed, T)
    if not isinstance(effect, EffectSize):
        raise ValueError("effect must be an EffectSize(a, b), which says what is compared.")
    as_metric(effect, data.D)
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
    labels = _relabellings(effect, count, random)
    warn_if_unequal(data, effect)

    if choice("method", method, ("sweep", "search")) == "sweep":
        lists = TopLists(as_metric(effect, data.D), top)
        identity = {"n_permutations": count, "seed": seed if seed is None else int(seed)}
        relabelled: Reduction = PermutationExtremes.of(effect, labels)
        if lists.metric.measure is None:
            metrics = (as_metric(other, data.D) for other in _effects(effect, labels))
            relabelled = ScoreExtremes(tuple(metrics), labels.astype(np.int64))
        request = Request(lowest, highest, lists, others=(relabelled,), identity=identity)
        header, arrays = run_sweep(data, request, runtime, checkpoint, executor)
        frames = significance.top_frames(SweepResult(header, arrays), sides)
        low, high = arrays["relabelled"].T
        null = significance.extremity(low, high, sides)
    elif checkpoint is not None or executor is not None:
        raise ValueError(
            f"{keyword('checkpoint')} and {keyword('executor')} need {setting(method='sweep')}."
        )
    else:
        caution(data, highest, effect)

        def run(metric: EffectSize) -> list[pd.DataFrame]:
            objectives = (Objective.of(data, metric, up, runtime) for up in sides)
            return [
                search_orders(objective, lowest, highest, effort, random, False)
                for objective in objectives
            ]

        frames, null = run(effect), np.empty(len(labels))
        with Progress(runtime.progress, len(labels), "Permutations") as bar:
            for index, other in enumerate(_effects(effect, labels)):
                scores = np.concatenate([frame["score"] for frame in run(other)])
                null[index] = significance.extremity(scores, scores, sides).max(initial=-math.inf)
                bar.advance(1)
    table = significance.most_extreme(frames, sides, top)
    table["p_value"] = significance.p_values(table["score"].to_numpy(), null, sides, tie)
    return Significance(table, null)
