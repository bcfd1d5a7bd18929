"""What a search minimises."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.inputs.datasets import Datasets, caution, highest_order, problem_of
from thoi_fast.metrics.contract import Cohort, Metric
from thoi_fast.metrics.registry import MetricLike, as_metric
from thoi_fast.support import extension
from thoi_fast.support.limits import MAX_TOP, integer, require_memory, spans
from thoi_fast.support.tensors import Array, to_numpy
from thoi_fast.support.warnings import warn


def _mean_order(masks: np.ndarray) -> int:
    return int(np.count_nonzero(masks)) // max(len(masks), 1)


@dataclass(frozen=True)
class Objective:
    """Energies are scores signed so that lower is better, and infinite for singular n-plets.
    They and the n-plets are arrays of the backend's own kind, on its device.

    The variables of `include` are in every n-plet. Masks and orders leave them out.
    """

    data: Datasets
    backend: Backend  # that holds the search's state
    chosen: Backend  # by the caller. If it is another, it takes the large steps and the results
    metric: Metric
    sign: float
    fixed: int  # the number of included variables, which the backend's problem has first
    originals: np.ndarray  # for each of its variables, the index in `data`

    @classmethod
    def of(
        cls,
        data: Datasets,
        metric: MetricLike | Metric,
        largest: bool,
        runtime: Runtime,
        include: Sequence[int] = (),
    ) -> "Objective":
        problem, originals = problem_of(data).with_first(include)
        engine = runtime.open(problem)
        scoring = (
            metric
            if isinstance(metric, Metric)
            else as_metric(metric, Cohort.of(data, runtime.device))
        )
        sign = -1.0 if largest else 1.0
        return cls(data, engine.host or engine, engine, scoring, sign, len(include), originals)

    def caution(self, order: int) -> None:
        """Give the warnings of the estimator, up to this order, and of the metric."""
        caution(self.data, order)
        self.metric.caution()

    @property
    def free(self) -> int:
        return self.data.N - self.fixed

    @property
    def xp(self) -> Any:
        return self.backend.xp

    def arange(self, count: int) -> Array:
        return self.backend.array(np.arange(count))

    def _energies(self, scores: Array) -> Array:
        return self.xp.where(scores == scores, scores if self.sign > 0 else -scores, math.inf)

    def _whole(self, masks: Array) -> Array:
        if not self.fixed:
            return masks
        included = self.backend.array(np.ones((len(masks), self.fixed), bool))
        return self.xp.concatenate([included, masks], 1)

    def of_prefixes(self, sequence: np.ndarray) -> np.ndarray:
        """Return, on the host, the energy of each prefix of a sequence of variables."""
        whole = np.append(np.arange(self.fixed), self.fixed + sequence)
        scores = self.metric.scores(
            exact_backend(self.backend.problem).prefixes(whole)[self.fixed :]
        )
        return np.where(np.isnan(scores), math.inf, self.sign * scores)

    def _scores(
        self, score: Callable[[Backend, Array], Array], rows: Array, cost: Callable[[], float]
    ) -> Array:
        """Score rows where that is sooner. `cost` gives a row's seconds on one thread."""
        if self.chosen is self.backend or self.chosen.host_for(len(rows) * cost(), rows.nbytes):
            return score(self.backend, rows)
        return to_numpy(score(self.chosen, self.chosen.array(rows))).astype(np.float64)

    def _cost(self, order: int) -> float:
        return self.data.D * self.backend.problem.cost(order)

    def of_indices(self, indices: Array) -> Array:
        def score(backend: Backend, rows: Array) -> Array:
            return self.metric.scores(backend.evaluate(rows))

        return self._energies(self._scores(score, indices, lambda: self._cost(indices.shape[1])))

    def of_masks(self, masks: Array, widest: int | None = None) -> Array:
        def score(backend: Backend, rows: Array) -> Array:
            return self.metric.scores(backend.evaluate_masks(rows, widest and widest + self.fixed))

        whole = self._whole(masks)
        return self._energies(self._scores(score, whole, lambda: self._cost(_mean_order(whole))))

    def of_toggles(self, masks: Array, highest: int | None = None) -> Array:
        """Additions that lead beyond the order `highest` may be left infinite."""

        def score(backend: Backend, rows: Array) -> Array:
            return backend.toggles(rows, self.metric, highest and highest + self.fixed)

        def cost() -> float:
            return self.backend.move_cost(_mean_order(whole), self.metric)

        whole = self._whole(masks)
        return self._energies(self._scores(score, whole, cost)[:, self.fixed :])

    def best_of_orders(
        self, lowest: int, highest: int, count: int, progress: bool | None
    ) -> list[np.ndarray]:
        """Sweep for up to `count` best n-plets of each order. They are on the host, best first."""
        lists, fixed = TopLists.of(self.metric, count, self.data.D), self.fixed
        job = self.chosen.job(lowest + fixed, highest + fixed, [lists], fixed)
        ranks = Runner(self.chosen, progress).run(job)[1]["ranks"]
        return [
            extension.unrank(self.free, order, row[row >= 0])
            for order, row in enumerate(ranks[0, :, int(self.sign < 0)], lowest)
        ]

    def fresh_scores(self, nplets: Array, masks: bool = False) -> Array:
        """Compute scores from scratch, and in float64 if the backend's are not."""
        backend = self.backend
        if backend.float32:
            backend, nplets = exact_backend(backend.problem, backend.threads), to_numpy(nplets)
        evaluate = backend.evaluate_masks if masks else backend.evaluate
        step = max(1, backend.batch_values // self.data.D)
        parts = (nplets[first : first + count] for first, count in spans(0, len(nplets), step))
        return backend.xp.concatenate([self.metric.scores(evaluate(part)) for part in parts])


def chain_count(repeat: Any, variables: int) -> int:
    repeat = integer("repeat", repeat, 1, MAX_TOP)
    require_memory(64 * repeat * variables, f"{repeat:,} chains", "Lower repeat.")
    return repeat


def default_order(data: Datasets) -> int:
    """Return N, or with a warning the highest order that the samples support."""
    if (order := highest_order(data)) < data.N:
        warn(f"With T = {order + 1} samples, the search stops at order {order} of {data.N}.")
    return order
