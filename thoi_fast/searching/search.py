"""The recommended search: exact where that is cheap, then beams, then tabu search.

Effort is counted in estimated work, not on a clock, so a seed gives the same answer under any load.
"""

import math
from typing import Unpack

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.inputs.datasets import Data, highest_order, included_variables, order_range
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.registry import MetricLike
from thoi_fast.searching import nested
from thoi_fast.searching.beam import Beam
from thoi_fast.searching.objective import Objective, default_order
from thoi_fast.searching.records import Records
from thoi_fast.searching.tabu import tabu_round
from thoi_fast.support.frames import best_frame, masks_of
from thoi_fast.support.limits import TooLargeError, real
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator
from thoi_fast.support.tensors import Array, to_numpy
from thoi_fast.support.types import Lengths, Seed, Variables
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing

_SECONDS = 30.0  # of one thread, at effort 1
_WHOLE_SWEEP, _EXACT, _BEAMS = 0.5, 0.03, 0.15  # shares of the budget
_PATIENCE = 0.4  # the share that may pass without a new record
_STEP_SECONDS = 4e-4  # the driver's own work per tabu step
_OVERRUN = 1.5  # of the budget, for the last improvements
_WIDEST_BEAM = 512
_ONE_PASS = 0.5  # the share that the narrowest beam may take to pass through all orders
_FEWEST_STEPS = 32  # tabu search leaves an order alone if it cannot afford so many moves there
_REPAIRS = 16


@public(keywords=RUNNING)
def search(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    metric: MetricLike = "o",
    largest: bool = False,
    effort: float = 1.0,
    include: Variables = (),
    seed: Seed = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Find the best n-plet of each order in a system that is too large to sweep.

    Orders that are cheap enough are swept, and their rows are the true optimum. The others are
    reached by beam and tabu search, and are not proven optimal.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    %(metric)s
    %(largest)s
    effort : float
        The work allowed, which the time grows in proportion to. 1 is some tens of seconds at most.
    %(include)s
    %(seed)s
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each order, with the columns of `SweepResult.top`. Its ``attrs["exact_orders"]``
        lists the orders that were swept.

    Examples
    --------
    %(one_dataset)s
    >>> tf.search(X, max_order=4, seed=0)["nplet"][0]
    (3, 4, 5)
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, _ = order_range(data, min_order, min_order if max_order is None else max_order)
    highest = default_order(data) if max_order is None else int(max_order)
    included = included_variables(data, include, highest)
    lowest = max(lowest, len(included))
    runtime = Runtime.of(**running)
    objective = Objective.of(data, metric, largest, runtime, included)
    effort = real("effort", effort, 1e-6)
    objective.caution(highest)
    frame = search_orders(objective, lowest, highest, effort, generator(seed), runtime.progress)
    if missing := sorted(set(range(lowest, highest + 1)) - set(frame["order"])):
        warn(
            f"Left out order {listing(missing)}: the search met only singular n-plets there, or "
            "ones that the metric cannot score."
        )
    return frame


def search_orders(
    objective: Objective,
    lowest: int,
    highest: int,
    effort: float,
    random: np.random.Generator,
    progress: bool | None,
) -> pd.DataFrame:
    fixed = objective.fixed
    first, last = max(lowest - fixed, 1), highest - fixed
    run = _Search(objective, first, last, effort * _SECONDS)
    if first <= last:
        run.run(random, progress)
    masks = to_numpy(run.records.masks)[lowest - fixed : last + 1].copy()
    masks = np.hstack([np.ones((len(masks), fixed), bool), masks])
    exact = [order for order in range(lowest, highest + 1) if order - fixed in {0, *run.exact}]
    for order in exact:  # rounding in a later move may not displace the sweep's choice among ties
        masks[order - lowest, fixed:] = run.exact.get(order - fixed, False)
    measures = _final_measures(objective, masks)
    scores = objective.metric.scores(measures)
    found = ~np.isnan(scores)
    nplets = [objective.originals[mask] for mask in masks[found]]
    frame = best_frame(nplets, scores[found], np.nanmean(measures[found], 1), objective.data.names)
    frame.attrs["exact_orders"] = exact
    return frame


def _final_measures(objective: Objective, masks: np.ndarray) -> np.ndarray:
    """Compute the measures of the records from scratch, in float64."""
    problem = objective.backend.problem
    backend = exact_backend(problem, objective.backend.threads)
    measures, alone = np.empty((len(masks), problem.D, 4)), np.ones(len(masks), bool)
    for rows, sequence in nested.nested_runs(masks):
        measures[rows] = backend.prefixes(sequence, len(sequence) - len(rows) + 1)
        alone[rows] = False
    measures[alone] = backend.evaluate_masks(masks[alone])
    return measures


class _Search:
    def __init__(self, objective: Objective, lowest: int, highest: int, budget: float) -> None:
        self.objective, self.lowest, self.highest, self.budget = objective, lowest, highest, budget
        self.records, self.spent = Records(objective), 0.0
        self.exact: dict[int, np.ndarray] = {}
        self.meter = Progress(False, budget, "")
        orders = range(objective.fixed, objective.data.N + 1)
        self.move_costs = np.array(
            [objective.backend.move_cost(k, objective.metric) for k in orders]
        )

    def run(self, random: np.random.Generator, progress: bool | None) -> None:
        if self.sweep_cost(self.lowest, self.highest) <= _WHOLE_SWEEP * self.budget:
            self.sweep(self.lowest, self.highest, 1, progress)
            return
        with Progress(progress, self.budget, "Search") as self.meter:
            self.explore(random)
            self.meter.advance(self.budget)

    def spend(self, cost: float) -> None:
        self.spent += cost
        self.meter.advance(cost)

    def sweep_cost(self, lowest: int, highest: int) -> float:
        backend, N, fixed = self.objective.backend, self.objective.free, self.objective.fixed
        if math.comb(N, min(max(N // 2, lowest), highest)) > 2**50:
            return math.inf
        lists = TopLists.of(self.objective.metric, 1, self.objective.data.D)
        try:
            return backend.sweep_cost(backend.job(lowest + fixed, highest + fixed, [lists], fixed))
        except TooLargeError:
            return math.inf

    def sweep(self, lowest: int, highest: int, count: int, progress: bool | None) -> list[Array]:
        """Return the best masks of each order, which also enter the records."""
        objective, beams = self.objective, []
        for order, nplets in enumerate(
            objective.best_of_orders(lowest, highest, count, progress), lowest
        ):
            masks = masks_of(nplets, objective.free)
            beams.append(objective.backend.array(masks))
            if len(masks):
                self.exact[order] = masks[0]
                self.records.offer(beams[-1][:1], objective.of_masks(beams[-1][:1]))
        return beams

    def cheap_orders(self, orders: range) -> list[int]:
        """Return as many of the first orders as the share for exact sweeps pays for."""
        chosen, total = [], 0.0
        for order in orders:
            total += self.sweep_cost(order, order)
            if total > _EXACT * self.budget:
                break
            chosen.append(order)
        return chosen

    def explore(self, random: np.random.Generator) -> None:
        supported = highest_order(self.objective.data) - self.objective.fixed
        ceiling = min(supported, self.highest + 2 + self.highest // 4)
        width = int(_BEAMS * self.budget / (3 * self.move_costs[: ceiling + 1].sum()))
        width = min(max(width, 1), _WIDEST_BEAM)
        low = self.cheap_orders(range(1, self.highest + 1)) or [1]
        seeds = self.sweep(1, low[-1], width, False)[-1]
        if len(seeds) == 0:
            seeds = self.records.masks[low[-1], None]
        if 2 * self.move_costs[: ceiling + 1].sum() <= _ONE_PASS * self.budget:
            self.beams(seeds, ceiling, width)
        else:
            self.stride(np.flatnonzero(to_numpy(seeds[0])))
        self.spend(_EXACT * self.budget)

        orders = np.array(
            [k for k in range(self.lowest, self.highest + 1) if k not in self.exact], int
        )
        if len(orders := orders[_FEWEST_STEPS * self.move_costs[orders] <= self.budget]):
            self.tabu(orders, random)
            self.polish()

    def beams(self, seeds: Array, ceiling: int, width: int) -> None:
        """Go up from the seeds, down again, and up again, as far as the budget goes."""
        N, grown = self.objective.free, self.beam(seeds, ceiling, width)
        if ceiling == N and (high := self.cheap_orders(range(N, int(seeds[0].sum()), -1))):
            pruned = self.sweep(high[-1], N, width, False)[0]
            grown = pruned if len(pruned) else grown
        for target in (max(self.lowest - 2, 1), self.highest):
            if self.spent < self.budget / 2:
                grown = self.beam(grown, target, width)

    def stride(self, sequence: np.ndarray) -> None:
        """Grow one n-plet by several variables at a time: those that are best on their own."""
        objective, costs = self.objective, self.move_costs + _STEP_SECONDS
        stops = nested.stops(costs, len(sequence), self.highest, _ONE_PASS * self.budget)
        for order, target in zip(stops, [*stops[1:], objective.free], strict=True):
            mask = masks_of(sequence[None], objective.free)
            energies = to_numpy(objective.of_toggles(objective.backend.array(mask)))[0]
            if not np.isfinite(energies[~mask[0]]).any():
                target = objective.free
            best = np.argsort(np.where(mask[0], np.nan, energies), kind="stable")
            sequence = np.append(sequence, best[: target - order])
            self.spend(costs[order])
            if target == objective.free:
                break
        energies = objective.of_prefixes(sequence[: self.highest])
        for _ in range(_REPAIRS):  # a variable that makes all longer prefixes singular is left out
            place = len(np.trim_zeros(np.isfinite(energies), "b"))
            if place >= min(self.highest, len(sequence) - 1):
                break
            sequence = np.delete(sequence, place)
            energies = objective.of_prefixes(sequence[: self.highest])
        self.records.offer_prefixes(sequence[: self.highest], energies)

    def beam(self, masks: Array, target: int, width: int) -> Array:
        """Grow or prune to the target order. Each order's record joins the beam as it passes."""
        objective, order, pool = self.objective, int(masks[0].sum()), Beam(self.objective, width)
        while order != target:
            masks = objective.xp.concatenate([masks, self.records.masks[order, None]])
            self.spend(len(masks) * self.move_costs[order])
            rows, variables, energies = pool.moves(masks, grow=target > order)
            masks = masks[rows]
            masks[objective.arange(len(masks)), variables] ^= True
            self.records.offer(masks[:1], energies[:1])
            order += 1 if target > order else -1
        return masks

    def energies(self) -> np.ndarray:
        return to_numpy(self.records.energies)[self.lowest : self.highest + 1].copy()

    def tabu(self, orders: np.ndarray, random: np.random.Generator) -> None:
        steps, each = 100 + self.objective.free, self.move_costs[orders].mean()
        affordable = int(self.budget / (8 * steps * each))
        chains = min(max(affordable, 2), 128)
        steps = max(1, min(steps, int(self.budget / (chains * each + _STEP_SECONDS))))
        improved_at = self.spent
        while self.spent < min(self.budget, improved_at + _PATIENCE * self.budget):
            before = self.energies()
            visited = tabu_round(
                self.objective, self.records, orders, self.highest + 1, chains, steps, random
            )
            self.spend(self.move_costs[visited].sum() + steps * _STEP_SECONDS)
            if (self.energies() < before - 1e-9).any():
                improved_at = self.spent

    def polish(self) -> None:
        """Go on until no record improves on a neighbouring order's by one move."""
        changed = np.arange(max(self.lowest - 1, 1), min(self.highest + 1, self.objective.free) + 1)
        while len(changed) and self.spent < _OVERRUN * self.budget:
            left = _OVERRUN * self.budget - self.spent
            if not len(changed := changed[self.move_costs[changed].cumsum() <= left]):
                return
            self.spend(self.move_costs[changed].sum())
            before, masks = (
                self.energies(),
                self.records.masks[self.objective.backend.array(changed)],
            )
            self.records.offer_toggles(masks, self.objective.of_toggles(masks))
            changed = self.lowest + np.flatnonzero(self.energies() < before - 1e-9)
