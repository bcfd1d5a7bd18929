"""The test of one person's conditions. Each relabelling shuffles the trials among the conditions,
and estimates all of them again."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thoi_fast.analysis.significance.family import Family, Rows, extremity_of_ranges
from thoi_fast.analysis.significance.levels import Level
from thoi_fast.analysis.significance.nulls import ScaledNull
from thoi_fast.analysis.significance.pairs import PairBaseline, pair_family, pair_rows, pair_values
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.analysis.significance.searching import extremes_by_order, searched
from thoi_fast.engine.reductions.contrasts import ContrastRanges
from thoi_fast.engine.reductions.values import Values
from thoi_fast.estimators.contract import Problem
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.sweep import SweepRequest, reduced, run_sweep
from thoi_fast.inputs.datasets import caution, problem_of, with_plain_problem
from thoi_fast.inputs.units import Conditions, Cut
from thoi_fast.metrics.contrast import TrialContrasts
from thoi_fast.metrics.design import sums_by
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import require_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.random import generator
from thoi_fast.support.signals import exit_on_signals
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword

_VALUES_AT_ONCE, _MOST_DRAWS = 2**21, 64  # of the relabellings that are estimated together
_BLOCKED = 1 / 3  # of the changes of condition that a random order has


@dataclass(eq=False)
class TrialTest:
    family: Family
    contrasts: TrialContrasts
    cut: Cut
    request: SweepRequest
    level: Level | None
    effort: float | None  # of each search, if the test searches

    @property
    def _conditions(self) -> Conditions:
        assert self.cut.conditions is not None
        return self.cut.conditions

    @cached_property
    def _datasets(self) -> np.ndarray:
        return np.concatenate(self.family.parts)

    @cached_property
    def _exchangeable(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each pool and run: its trials, as places among all groups' trials, and their groups.
        They are in the order in which they were recorded."""
        conditions, found = self._conditions, []
        trials = np.concatenate(conditions.trials)
        groups = np.repeat(np.arange(len(conditions.trials)), list(map(len, conditions.trials)))
        for pool in self.contrasts.pools:
            places = np.flatnonzero(np.isin(groups, pool))
            places = places[np.argsort(trials[places])]
            runs = conditions.runs[conditions.labels["source"].iloc[pool[0]]][trials[places]]
            found += [(places[runs == run], groups[places[runs == run]]) for run in np.unique(runs)]
        return found

    def caution(self) -> None:
        changes = sum(np.count_nonzero(np.diff(groups)) for _, groups in self._exchangeable)
        by_chance = sum(
            len(groups) - (np.bincount(groups) ** 2).sum() / len(groups)
            for _, groups in self._exchangeable
        )
        if not by_chance:
            warn(
                "Each run has one condition, and trials are shuffled only within runs, so nothing "
                "can be significant. Such conditions can be compared only across several people."
            )
        elif changes < _BLOCKED * by_chance and by_chance > 10:
            warn(
                f"The condition changes only {changes:,} times from one trial to the next, against "
                f"{by_chance:,.0f} in a random order. If the trials were recorded in this order, "
                "anything that drifts in the session can pass for an effect, and the conditions "
                "can be compared only across several people."
            )

    def _problem(self, orders: list[np.ndarray]) -> Problem:
        """Estimate every part under each of these orders of all groups' trials."""
        cut, datasets, all_trials = self.cut, self._datasets, self._conditions.trials
        ends, pooled = np.cumsum(list(map(len, all_trials)))[:-1], np.concatenate(all_trials)
        cells = list(
            zip(cut.sources[datasets].tolist(), cut.places[datasets].tolist(), strict=True)
        )
        trials = []
        for order in orders:
            groups = list(map(np.sort, np.split(pooled[order], ends)))
            trials += [groups[group] for group in cut.groups[datasets].tolist()]
        return self._conditions.estimator.problem(cells * len(orders), trials).with_dtype(False)

    def _orders(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        while True:
            order = np.arange(sum(map(len, self._conditions.trials)))
            for places, _ in self._exchangeable:
                order[places] = random.permutation(places)
            yield order

    def _require_same_trials(self) -> None:
        """The trials may be the user's own array, which may have been changed since."""
        again = self._problem([np.arange(sum(map(len, self._conditions.trials)))])
        known, N = problem_of(self.family.data).only(self._datasets.tolist()), again.N
        found = [pair_values(p.of_variables(range(min(N, 40))), 1).rows() for p in (again, known)]
        if not np.allclose(found[0], found[1], rtol=1e-3, atol=1e-4, equal_nan=True):
            raise ValueError(
                "The epochs have changed since their datasets were made, so their trials cannot be "
                "shuffled. Make the datasets again."
            )

    def _of_values(self, values: Values, reduction: ContrastRanges) -> np.ndarray:
        """Return each contrast of each row, as (contrasts, rows)."""
        return sums_by(values.rows() * reduction.weights, reduction.contrasts).T

    def _extremes(self, problem: Problem, reduction: ContrastRanges, seeds: list) -> np.ndarray:
        """Return the (contrasts, orders) extremity of the most extreme rows."""
        family, parts = self.family, len(self.family.parts)
        if self.level is not None:
            scores = self._of_values(self.level.values(family, problem), reduction)
            rows = self.level.rows
            return np.array([extremes_by_order(family, rows._replace(scores=s)) for s in scores])
        if self.effort is not None:
            found = []
            for contrast in range(reduction.contrasts[-1] + 1):
                estimated = problem.only(np.flatnonzero(reduction.contrasts == contrast).tolist())
                data = with_plain_problem(family.datasets(contrast % parts), estimated)
                metric, random = self.contrasts.metrics[contrast % parts], seeds[contrast // parts]
                rows = searched(family, data, metric, self.effort, random)
                found.append(extremes_by_order(family, rows))
            return np.array(found)
        runtime = replace(family.runtime, progress=False)
        state = reduced(problem, family.orders, reduction, runtime, family.executor)[1]
        return extremity_of_ranges(state["contrast_ranges"], family.directions)

    def _reduction(self, draws: int) -> ContrastRanges:
        metrics = self.contrasts.metrics
        sizes = [len(metric.weights) for metric in metrics] * draws
        weights = np.tile(np.concatenate([metric.weights for metric in metrics]), draws)
        return ContrastRanges(metrics[0].measure, weights, np.arange(len(sizes)).repeat(sizes))

    def _null(self, count: int, checkpoint: Checkpoint | None) -> np.ndarray:
        """Return the (draws, parts, orders + 1) extremes. The last of each is that of the pairs."""
        family, data = self.family, self.family.data
        shape = count, len(family.parts), len(family.orders) + 1
        require_memory(48 * int(np.prod(shape)), "The null", f"Lower {keyword('n_permutations')}.")
        null, done, seed = np.empty(shape), 0, self.request.seed or 0
        orders = self._orders(generator(seed))
        values = len(self._datasets) * data.N * (data.N + max(data.T or [0]))
        with ExitStack() as stack:
            if checkpoint is not None:
                stack.enter_context(checkpoint.locked())
                done = len(stored := checkpoint.load_rows(null))
                null[:done], orders = stored, itertools.islice(orders, done, None)
                stack.enter_context(exit_on_signals())
                stack.callback(lambda: checkpoint.save_rows(null[:done]))
            meter = stack.enter_context(Progress(family.runtime.progress, count, "Shuffles", done))
            for first, size in spans(done, count, min(_MOST_DRAWS, 1 + _VALUES_AT_ONCE // values)):
                problem = self._problem(list(itertools.islice(orders, size)))
                reduction, rows = self._reduction(size), null[first : first + size]
                seeds = [np.random.default_rng([seed, draw]) for draw in range(first, first + size)]
                rows[..., :-1] = self._extremes(problem, reduction, seeds).reshape(
                    size, shape[1], -1
                )
                pairs = np.abs(self._of_values(pair_values(problem, family.threads), reduction))
                rows[..., -1] = np.fmax.reduce(pairs, 1, initial=-np.inf).reshape(size, -1)
                done = first + size
                meter.advance(size)
                if checkpoint is not None and checkpoint.is_due:
                    checkpoint.save_rows(null[:done])
        return null

    def _observed(self, random: np.random.Generator) -> tuple[Rows, list[Values]]:
        family, rows, values = self.family, [], []
        for part, metric in enumerate(self.contrasts.metrics):
            request, data = replace(self.request, metric=metric), family.datasets(part)
            if self.level is not None:
                values.append(self.level.observed(family, part, request, None))
                rows.append(self.level.scored(part, values[-1].scores(metric, family.threads)))
            elif self.effort is not None:
                caution(data, request.highest)
                found = searched(family, data, metric, self.effort, random)
                rows.append(found._replace(parts=found.parts + part))
            else:
                request = replace(request, summarised=False)
                job, state, *_ = run_sweep(
                    data, request, family.part_runtime, None, family.executor
                )
                rows.append(Rows.of_lists(job, state, family.directions, part))
        return Rows.joined(rows), values

    def run(self, count: int, path: PathLike | None, options: dict[str, object]) -> ScoredFamily:
        """A checkpoint is one file, with or without `over`. It knows the test by `options`."""
        family, problem, checkpoint = self.family, problem_of(self.family.data), None
        self._require_same_trials()
        if path is not None:
            listed = () if self.level is None else np.sin(self.level.rows.members.ravel())
            probe = np.r_[self._reduction(1).weights, self._datasets, listed]
            checkpoint = Checkpoint(path, problem, options, probe, self.request.seed)
        if self.effort is None and (self.level is None or self.level.keys is not None):
            engine = family.runtime.open(problem, remote=family.executor is not None)
            job = engine.job(family.orders[0], family.orders[-1], [])
            is_remote = family.executor is not None
            forecast(
                engine, job, family.runtime.progress, is_remote or bool(path), count, is_remote
            )
        rows, values = self._observed(generator(self.request.seed))
        null, pairs = self._null(count, checkpoint), None
        if (N := family.data.N) > 1:
            used = pair_values(problem.only(self._datasets.tolist()), family.threads)
            scores = self._of_values(used, self._reduction(1))
            scaled = ScaledNull(pair_family(family), null[..., -1:], pair_rows(scores, N))
            pairs = PairBaseline(scores, scaled, N)
        keys = None if self.level is None else self.level.keys
        return ScoredFamily(
            *(family, self.contrasts.metrics, rows, ScaledNull(family, null[..., :-1], rows)),
            is_whole=self.level is not None,
            is_searched=self.effort is not None,
            keys=keys,
            values=None if keys is None else values,
            pairs=pairs,
        )
