"""Families that are small enough to keep every row's value in every dataset."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.engine.reductions.networks import NetworkSums, cell_means
from thoi_fast.engine.reductions.participation import Participation
from thoi_fast.engine.reductions.values import Values
from thoi_fast.engine.runtime import Runtime
from thoi_fast.estimators.contract import Problem
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.exhaustive.sweep import SweepRequest, reduced, run_sweep
from thoi_fast.inputs.datasets import Datasets, caution, networks_of
from thoi_fast.inputs.networks import cells_of, require_networks
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import require_memory
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import keyword, setting

_KINDS = ("redundancy", "synergy")


class Level(ABC):
    rows: Rows  # all of one part, without scores
    keys: pd.DataFrame | None = None  # the columns that name the rows, unless they are n-plets

    @abstractmethod
    def values(self, family: Family, problem: Problem) -> Values:
        """Return the rows' values in any datasets of the family's variables."""

    @abstractmethod
    def observed(
        self, family: Family, part: int, request: SweepRequest, checkpoint: PathLike | None
    ) -> Values:
        """Return those of one part, with the warnings and the checkpoint that users are due."""

    def scored(self, part: int, scores: np.ndarray) -> Rows:
        """Return the rows that have a score."""
        rows = self.rows._replace(parts=np.full(len(scores), part), scores=scores)
        return rows.at(~np.isnan(scores))


def numbered_rows(orders: Any) -> Rows:
    count = len(orders)
    return Rows(
        np.zeros(count, int), np.asarray(orders), np.arange(count)[:, None], np.zeros(count)
    )


class _Summaries(Level):
    """A level whose rows are summaries that a sweep's reduction makes."""

    reduction: Reduction
    identity: dict[str, Any]

    @abstractmethod
    def _of_state(self, state: Arrays) -> np.ndarray:
        """Return the (D, rows) values."""

    def values(self, family: Family, problem: Problem) -> Values:
        runtime = replace(family.runtime, progress=False)
        state = reduced(problem, family.orders, self.reduction, runtime, family.executor)[1]
        return Values.of(self._of_state(state).T)

    def observed(
        self, family: Family, part: int, request: SweepRequest, checkpoint: PathLike | None
    ) -> Values:
        request = replace(request, top=0, others=(self.reduction,), identity=self.identity)
        data, runtime = family.datasets(part), family.part_runtime
        state = run_sweep(data, request, runtime, checkpoint, family.executor).state
        return Values.of(self._of_state(state).T)


class Maps(_Summaries):
    """Each variable's redundancy and synergy at each order, or 0 if it has no such n-plet."""

    def __init__(self, family: Family) -> None:
        self.reduction, self.identity = Participation(False), {"participation": "variables"}
        index, variable, kind = np.indices((len(family.orders), family.data.N, 2)).reshape(3, -1)
        names, kinds = np.array(family.data.names, object), np.array(_KINDS, object)
        self.keys = pd.DataFrame(
            {"variable": variable, "name": names[variable], "kind": kinds[kind]}
        )
        self.rows = numbered_rows(family.orders[0] + index)

    def _of_state(self, state: Arrays) -> np.ndarray:
        means = state["share_sums"] / state["share_counts"].clip(1)
        return means.reshape(len(means), -1)


class Cells(_Summaries):
    """The mean of a measure over the n-plets of each combination of networks."""

    def __init__(self, family: Family, measure: int) -> None:
        labels = require_networks(networks_of(family.data), setting(level="networks"))
        cells, self._measure = cells_of(labels, family.orders), measure
        self.reduction = NetworkSums(labels, family.orders)
        self.identity = {"participation": "networks", "networks": list(labels)}
        self.keys = pd.DataFrame({"networks": pd.Series(cells, dtype=object)})
        self.rows = numbered_rows(list(map(len, cells)))

    def _of_state(self, state: Arrays) -> np.ndarray:
        return cell_means(state)[..., self._measure]


def listed_rows(nplets: Any, data: Datasets) -> Rows:
    """Return the distinct n-plets of the argument `nplets`. A table is taken by its `names`."""
    if isinstance(nplets, pd.DataFrame) and "names" in nplets:
        nplets = nplets["names"]
    listed = as_nplets(nplets.tolist() if isinstance(nplets, pd.Series) else nplets, data)
    check_indices(listed, data.N)
    if not listed.size:
        raise ValueError(f"{keyword('nplets')} is empty. List at least one n-plet.")
    distinct = list(dict.fromkeys(tuple(sorted(listed.row(row))) for row in range(listed.size)))
    return Rows.of_nplets(distinct, np.zeros(len(distinct)))


@dataclass(eq=False)
class ListedNplets(Level):
    """N-plets that were chosen beforehand. They are too few to be worth an executor."""

    rows: Rows
    measure: int

    def _measures(self, family: Family, problem: Problem) -> np.ndarray:
        size, rows = 48 * self.rows.size * problem.D, self.rows
        require_memory(size, "The measures", f"List fewer {keyword('nplets')}.")
        runtime = family.runtime if family.executor is None else Runtime.of()
        nplets = Nplets(rows.members.clip(0).astype(np.int64), rows.orders)
        return to_numpy(runtime.open(problem).listed(nplets, np.dtype(np.float64), False))

    def values(self, family: Family, problem: Problem) -> Values:
        return Values.of(self._measures(family, problem)[..., self.measure])

    def observed(
        self, family: Family, part: int, request: SweepRequest, checkpoint: PathLike | None
    ) -> Values:
        """A checkpoint keeps only the seed, so that the same call gives the same null."""
        data, problem = family.datasets(part), family.problem(part)
        if checkpoint is not None:
            identity = request.identity | {"metric": request.metric.label, "nplets": self.rows.size}
            probe = np.append(request.metric.fingerprint(), np.sin(self.rows.members))
            keeper = Checkpoint(checkpoint, problem, identity, probe, request.seed)
            with keeper.locked():
                keeper.save_rows(keeper.load_rows(np.empty(0)))
        caution(data, request.highest)
        request.metric.caution()
        measures, tally = self._measures(family, problem), SingularTally(data)
        tally.add(measures[..., 0], lambda row: self.rows.members[row, : self.rows.orders[row]])
        tally.warn()
        return Values.of(measures[..., self.measure])
