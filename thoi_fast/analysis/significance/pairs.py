"""The pairwise baseline: the same test of every pair, as a family of its own.

Under the copula the measures follow from the pairs' correlations, so a finding may only restate
that of a pair.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.analysis.significance.nulls import Null
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.values import Values
from thoi_fast.estimators.contract import Problem
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.support.limits import spans
from thoi_fast.support.types import Arrays


def pair_family(family: Family) -> Family:
    """A pair's change may have either sign, whichever way the n-plets were tested."""
    return replace(family, orders=range(2, 3), directions=(False, True))


def described(problem: Problem) -> str:
    if isinstance(problem, MatrixProblem):
        return "Fisher's z of its correlation"
    return "its mutual information"


def pair_values(problem: Problem, threads: int) -> Values:
    """Return those of all pairs, in lexicographic order."""
    first, second = np.triu_indices(problem.N, 1)
    if isinstance(problem, MatrixProblem):
        matrices = np.ascontiguousarray(problem.matrices)
        return Values(matrices.reshape(problem.D, -1), first * matrices.shape[2] + second, True)
    backend, table = exact_backend(problem, threads), np.empty((problem.D, len(first)))
    for start, count in spans(0, len(first), backend.batch_rows(2)):
        pairs = slice(start, start + count)
        table[:, pairs] = backend.evaluate(np.column_stack([first[pairs], second[pairs]]))[..., 0].T
    return Values(table, np.arange(len(first)))


def pair_rows(scores: np.ndarray, variables: int) -> Rows:
    """Return the pairs that have a score, from the (parts, pairs) scores."""
    parts, places = np.nonzero(~np.isnan(scores))
    members = np.column_stack(np.triu_indices(variables, 1))[places]
    return Rows(parts, np.full(len(parts), 2), members, scores[parts, places])


@dataclass(frozen=True, eq=False)
class PairBaseline:
    scores: np.ndarray  # (parts, pairs)
    null: Null
    variables: int

    @cached_property
    def _places(self) -> np.ndarray:
        """The place of the pair (i, j), for i < j."""
        places = np.zeros((self.variables, self.variables), np.int32)
        places[np.triu_indices(self.variables, 1)] = np.arange(self.scores.shape[1])
        return places

    def columns(self, rows: Rows) -> Arrays:
        """Describe each n-plet's strongest pair. An n-plet without one has () and NaN."""
        members, scores = np.full((rows.size, 2), -1), np.full(rows.size, np.nan)
        for i, j in zip(*np.triu_indices(rows.orders.max(initial=1), 1), strict=True):
            pairs = rows.members[:, [i, j]]
            found = self.scores[rows.parts, self._places[pairs[:, 0], pairs[:, 1]]]
            is_better = (rows.orders > j) & (np.abs(found) > np.nan_to_num(np.abs(scores), nan=-1))
            members[is_better], scores[is_better] = pairs[is_better], found[is_better]
        has_pair, p = ~np.isnan(scores), np.full(rows.size, np.nan)
        strongest = Rows(rows.parts, np.full(rows.size, 2), members, scores)
        p[has_pair] = self.null.corrected(strongest.at(has_pair))
        tuples = strongest.nplets().where(has_pair, pd.Series([()] * rows.size, dtype=object))
        return {"pair": tuples.to_numpy(), "pair_score": scores, "pair_p_value": p}
