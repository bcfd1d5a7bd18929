"""The test that relabels subjects. All parts share their draws, and the extremes found so far."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from thoi_fast.analysis.significance.discoveries import ScoreBins
from thoi_fast.analysis.significance.family import Directions, Family, Rows, extremity_of_ranges
from thoi_fast.analysis.significance.levels import Level
from thoi_fast.analysis.significance.nulls import SharedNull
from thoi_fast.analysis.significance.pairs import PairBaseline, pair_family, pair_values
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.analysis.significance.searching import extremes_by_order, searched
from thoi_fast.engine.reductions.extremes import NO_RANGE, covering
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.reductions.values import Values
from thoi_fast.exhaustive.sweep import SweepRequest, run_sweep
from thoi_fast.inputs.datasets import caution
from thoi_fast.metrics.contract import ComparingMetric, Relabellings
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.blas import one_thread
from thoi_fast.support.progress import Progress
from thoi_fast.support.random import permutations
from thoi_fast.support.warnings import answered

_PROBES, _PROBE_SECONDS = 200, 0.01  # of the n-plets that show whether the subjects vary alike
_PROBED_PARTS = 8


class _Extremes:
    """Each relabelling's extreme statistics so far, which are the cut-offs of the next part."""

    def __init__(self, count: int, directions: Directions) -> None:
        self.known, self._directions = np.full((count, 2), NO_RANGE), directions

    def update(self, found: np.ndarray) -> None:
        """In a two-sided test, a statistic must pass the larger of the two to matter."""
        self.known = found
        if len(self._directions) == 2:
            self.known = extremity_of_ranges(found, self._directions)[:, None] * [-1, 1]

    def add(self, relabellings: Relabellings, values: Values, threads: int) -> None:
        self.update(RelabelledExtremes.of(relabellings, self.known).of_values(values, threads))

    def null(self, relabellings: Relabellings) -> np.ndarray:
        return extremity_of_ranges(relabellings.as_scores(self.known), self._directions)


@dataclass(eq=False)
class SubjectTest:
    family: Family
    metrics: list[ComparingMetric]  # of each part
    draws: np.ndarray
    request: SweepRequest  # but for each part's metric
    checkpoints: list[PathLike | None]
    _latest: tuple[ComparingMetric, Relabellings] | None = None

    def relabellings(self, part: int) -> Relabellings:
        """Return a part's relabellings. Their weights are reused while the design is the same."""
        if self._latest is None or self._latest[0] is not self.metrics[part]:
            self._latest = self.metrics[part], self.metrics[part].relabellings(self.draws)
        return self._latest[1]

    def caution(self, is_pooled: bool) -> None:
        """Let the metrics judge their null by some random n-plets of a low order.

        The pooled score copes with subjects that vary more, and with unequal lengths.
        """
        family, count = self.family, len(self.metrics)
        order = min(max(family.orders[0], 3), family.orders[-1])
        for part in np.unique(np.linspace(0, count - 1, _PROBED_PARTS).astype(int)).tolist():
            seconds = (problem := family.problem(part)).cost(order) * problem.D
            size = max(4, min(_PROBES, int(_PROBE_SECONDS / seconds)))
            nplets = permutations(np.random.default_rng(0), size, problem.N)[:, :order]
            probes = Rows(np.zeros(size, int), np.full(size, order), nplets, np.zeros(size))
            remedied = ("uneven spread", "lengths") if is_pooled else ()
            with one_thread(), answered(*remedied):  # BLAS's threads would spin during the sweep
                self.metrics[part].caution_for_test(family.measures(part, probes))

    def parts(self) -> Iterator[tuple[int, SweepRequest]]:
        shown = len(self.metrics) > 1 and self.family.runtime.progress
        with Progress(shown, len(self.metrics), "Tests") as meter:
            for part, metric in enumerate(self.metrics):
                yield part, replace(self.request, metric=metric)
                meter.advance(1)

    def baseline(self) -> PairBaseline | None:
        family, N = pair_family(self.family), self.family.data.N
        if N < 2:
            return None
        extremes, scores = _Extremes(len(self.draws), family.directions), []
        for part, metric in enumerate(self.metrics):
            values = pair_values(family.problem(part), family.threads)
            scores.append(values.scores(metric, family.threads))
            extremes.add(self.relabellings(part), values, family.threads)
        null = SharedNull(family, extremes.null(self.relabellings(part)))
        return PairBaseline(np.array(scores), null, N)

    def _scored(self, rows: list[Rows], null: np.ndarray, **more: object) -> ScoredFamily:
        scored = self.family, self.metrics, Rows.joined(rows), SharedNull(self.family, null)
        return ScoredFamily(*scored, pairs=self.baseline(), **more)  # type: ignore[arg-type]

    def by_sweep(self) -> ScoredFamily:
        family, rows, counts, has_counts = self.family, [], None, True
        extremes = _Extremes(len(self.draws), family.directions)
        for part, request in self.parts():
            with one_thread():
                (relabellings := self.relabellings(part)).arrays()
            counting = (ScoreCounts(request.metric),) if request.metric.student else ()
            others = (
                RelabelledExtremes.of(relabellings, extremes.known, bool(counting)),
                *counting,
            )
            job, state, *_ = run_sweep(
                family.datasets(part),
                replace(request, others=others, summarised=False),
                *(family.part_runtime, self.checkpoints[part], family.executor),
            )
            done = next(r for r in job.reductions if isinstance(r, RelabelledExtremes))
            if done.relabellings is not relabellings:  # a checkpoint has brought its own draws
                self.draws, self._latest = done.relabellings.draws, None
                state["relabelled"] = covering(state["relabelled"], extremes.known)
            extremes.update(state["relabelled"])
            rows.append(Rows.of_lists(job, state, family.directions, part))
            has_counts &= "score_counts" in state  # a checkpoint of an earlier release has none
            if has_counts:
                counts = state if counts is None else ScoreCounts.joined(counts, state)
        bins = ScoreBins.of_counts(counts, family.directions) if has_counts and counts else None
        return self._scored(rows, extremes.null(relabellings), bins=bins)

    def by_search(self, effort: float, random: np.random.Generator) -> ScoredFamily:
        family, rows, null = self.family, [], np.full(len(self.draws), -np.inf)
        for part, request in self.parts():
            caution(data := family.datasets(part), request.highest)
            request.metric.caution()
            found = searched(family, data, request.metric, effort, random)
            rows.append(found._replace(parts=found.parts + part))
            with Progress(family.part_runtime.progress, len(null), "Permutations") as meter:
                for draw, metric in enumerate(self.relabellings(part).metrics):
                    found = searched(family, data, metric, effort, random)
                    null[draw] = max(null[draw], extremes_by_order(family, found).max())
                    meter.advance(1)
        return self._scored(rows, null, is_searched=True)

    def of_level(self, level: Level) -> ScoredFamily:
        family, rows, values = self.family, [], []
        extremes = _Extremes(len(self.draws), family.directions)
        for part, request in self.parts():
            values.append(level.observed(family, part, request, self.checkpoints[part]))
            rows.append(level.scored(part, values[-1].scores(request.metric, family.threads)))
            extremes.add(self.relabellings(part), values[-1], family.threads)
        bins = ScoreBins.of_scores(np.concatenate([r.scores for r in rows]), family.directions)
        kept = None if level.keys is None else values
        null = extremes.null(self.relabellings(part))
        return self._scored(rows, null, is_whole=True, keys=level.keys, values=kept, bins=bins)
