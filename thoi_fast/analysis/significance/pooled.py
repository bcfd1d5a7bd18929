"""One score for all n-plets of an order. It is near 1 without an effect.

With u an n-plet's residuals of unit length and w those of the effect, it is the sum of (w . u)^2
over the n-plets, divided by what the independent blocks alone would give. A relabelling gives each
block's w a random sign. Shuffling the effect without that denominator would find an effect wherever
a small group is noisier.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.analysis.significance.levels import numbered_rows
from thoi_fast.analysis.significance.nulls import ScaledNull
from thoi_fast.analysis.significance.pairs import pair_family, pair_values
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.analysis.significance.subjects import SubjectTest
from thoi_fast.engine.reductions.pooled import ResidualProducts
from thoi_fast.exhaustive.sweep import run_sweep
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.metrics.design import Design
from thoi_fast.support.blas import products
from thoi_fast.support.types import Arrays


def _scores(lower: np.ndarray, weights: np.ndarray, design: Design) -> np.ndarray:
    """Return the score of each row of weights, or -inf if no n-plet has residuals."""
    sums = lower + np.tril(lower, -1).T
    whole = (products(weights, sums) * weights).sum(1)
    if design.flips:
        apart = (products(weights, sums * (design.blocks[:, None] == design.blocks)) * weights).sum(
            1
        )
    else:
        apart = weights**2 @ sums.diagonal()
    is_real = apart > 1e-20 * sums.trace()
    return np.where(is_real, whole / np.where(is_real, apart, 1), -np.inf)


@dataclass(frozen=True, eq=False)
class _PairsBeside:
    """Gives each row the pooled score of the pairs in its part."""

    scores: np.ndarray
    p: np.ndarray

    def __call__(self, rows: Rows) -> Arrays:
        return {"pair_score": self.scores[rows.parts], "pair_p_value": self.p[rows.parts]}


def _with_null(scores: np.ndarray, family: Family) -> tuple[Rows, ScaledNull]:
    """Take (parts, orders, 1 + draws) scores, of which the first is the data's."""
    parts, indices = np.nonzero(np.isfinite(scores[..., 0]))
    rows = numbered_rows(list(family.orders)).at(indices)
    rows = rows._replace(parts=parts, scores=scores[parts, indices, 0])
    return rows, ScaledNull(family, np.moveaxis(scores[..., 1:], -1, 0), rows)


def pooled_test(test: SubjectTest, count: int, random: np.random.Generator) -> ScoredFamily:
    family, scores, of_pairs = replace(test.family, directions=(True,)), [], []
    flips = test.metrics[0].linear_design()[1].sign_flips(count, random)
    signs, latest = np.vstack([np.ones(flips.shape[1]), 1 - 2.0 * flips]), None
    for part, request in test.parts():
        if (metric := test.metrics[part]) is not latest:
            (used, design), latest = metric.linear_design(), metric
            weights = design.without_nuisance(signs[:, design.blocks] * design.effect)
            reduction = ResidualProducts(design, metric.measure or 0)
        data = family.datasets(part)
        data = data if used == list(range(data.D)) else data.select(used)
        identity = request.identity | {"level": "orders"}
        request = replace(request, top=0, others=(reduction,), identity=identity, summarised=False)
        state = run_sweep(
            data, request, family.part_runtime, test.checkpoints[part], family.executor
        ).state
        scores.append([_scores(lower, weights, design) for lower in state["pooled"]])
        pairs = {"pooled": np.zeros_like(state["pooled"][:1])}
        pair_values(problem_of(data), family.threads).reduce(reduction, pairs, family.threads)
        of_pairs.append([_scores(pairs["pooled"][0], weights, design)])
    rows, null = _with_null(np.array(of_pairs), replace(pair_family(family), directions=(True,)))
    beside = _PairsBeside(*np.full((2, len(family.parts)), np.nan))
    beside.scores[rows.parts], beside.p[rows.parts] = rows.scores, null.corrected(rows)
    return ScoredFamily(
        *(family, test.metrics, *_with_null(np.array(scores), family)),
        is_whole=True,
        keys=pd.DataFrame(index=range(len(family.orders))),
        pairs=test.baseline(),
        further_columns=beside,
    )
