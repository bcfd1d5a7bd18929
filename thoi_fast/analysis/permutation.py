"""Family-wise permutation tests of an effect size."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.significance import MAX_RESAMPLES, Significance
from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.backends.protocol import Backend, spans
from thoi_fast.exhaustive.sweep import sweep
from thoi_fast.inputs.cautions import caution, warn_if_unequal
from thoi_fast.inputs.datasets import Data, order_range
from thoi_fast.inputs.metrics import EffectSize, as_metric
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.limits import MAX_TOP, choice, count_nplets, integer, real, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.random import generator, permutations
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES, Alternative, Lengths

_PRODUCTS_AT_ONCE = 2**19


def _relabellings(effect: EffectSize, count: int, random: np.random.Generator) -> np.ndarray:
    """Rows say which of the datasets a + b are in group b. If there are no more than `count`
    besides the true labelling, these are all of them."""
    first, second = len(effect.a), len(effect.b)
    if effect.paired:
        if first != second:
            raise ValueError(
                f"Paired groups must be equally large, not {first} and {second}. For independent "
                "groups, pass EffectSize(a, b, paired=False)."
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


def _swept_extremes(
    backend: Backend, effect: EffectSize, labels: np.ndarray, orders: range, progress: bool | None
) -> np.ndarray:
    """The lowest and highest d of every relabelling, from one pass over the n-plets.

    Once an n-plet's values are centred and scaled to unit length, d is a rising function of the
    difference of the group means, so a batch takes one matrix product.
    """
    a, b = len(effect.a), len(effect.b)
    xp, weights = backend.xp, backend.array(np.where(labels, 1 / b, -1 / a).T)
    low, high = (xp.full_like(weights[0], bound) for bound in (math.inf, -math.inf))
    total = sum(count_nplets(backend.problem.N, orders[0], orders[-1]))
    with Progress(progress, total, "Permutations") as bar:
        for order in orders:
            for _, count, measures in backend.batches(order, backend.batch_rows(order)):
                values = measures[:, [*effect.a, *effect.b], MEASURES.index(effect.measure)]
                values = values - values[:, :1]
                values -= values.mean(1)[:, None]
                lengths = (values**2).sum(1) ** 0.5
                values = values[lengths > 0] / lengths[lengths > 0][:, None]
                for first, size in spans(0, len(values), max(1, _PRODUCTS_AT_ONCE // len(labels))):
                    differences = values[first : first + size] @ weights
                    low = xp.minimum(low, xp.amin(differences, 0))
                    high = xp.maximum(high, xp.amax(differences, 0))
                bar.advance(count)
    differences = to_numpy(xp.stack([low, high])).astype(np.float64)
    within = np.maximum(1 - differences**2 * a * b / (a + b), 1e-300)
    with np.errstate(over="ignore"):
        return differences / np.sqrt(within / (a + b - 2))


def _effects(effect: EffectSize, labels: np.ndarray) -> Iterator[EffectSize]:
    datasets = np.array([*effect.a, *effect.b])
    return (EffectSize(datasets[~row], datasets[row], effect.measure) for row in labels)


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
    **running: Unpack[Running],
) -> Significance:
    """Test where two groups or conditions differ, allowing for having looked at every n-plet.

    The whole sweep, or with `method="search"` a search of this `effort`, is repeated for each
    relabelling. An n-plet's p-value is the share of them whose most extreme d, at any order, is
    at least as extreme as its own. `effect.paired` swaps labels only within pairs. `alternative`
    is "two-sided", "greater" or "less". The table has up to `top` n-plets of each order.
    """
    data = as_datasets(X, covmat_precomputed, T)
    if not isinstance(effect, EffectSize):
        raise ValueError("effect must be an EffectSize(a, b), which says what is compared.")
    as_metric(effect, data.D)
    lowest, highest = order_range(data, min_order, max_order)
    orders, sides = range(lowest, highest + 1), significance.directions(alternative)
    top, effort, random = (
        integer("top", top, 1, MAX_TOP),
        real("effort", effort, 1e-6),
        generator(seed),
    )
    count = integer("n_permutations", n_permutations, 1, MAX_RESAMPLES)
    require_memory(32 * count * data.D, f"{count:,} relabellings", "Lower n_permutations.")
    runtime = Runtime.of(**running)
    labels = _relabellings(effect, count, random)
    warn_if_unequal(data, effect)

    if choice("method", method, ("sweep", "search")) == "sweep":
        result = sweep(data, lowest, highest, top=top, metric=effect, **running)
        frames = significance.top_frames(result, sides)
        engine = runtime.open(data)
        low, high = _swept_extremes(engine, effect, labels, orders, runtime.progress)
        null = significance.extremity(low, high, sides)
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
            for index, relabelled in enumerate(_effects(effect, labels)):
                scores = np.concatenate([frame["score"] for frame in run(relabelled)])
                null[index] = significance.extremity(scores, scores, sides).max(initial=-math.inf)
                bar.advance(1)
    table = significance.most_extreme(frames, sides, top)
    table["p_value"] = significance.p_values(table["score"].to_numpy(), null, sides)
    return Significance(table, null)
