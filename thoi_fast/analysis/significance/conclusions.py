"""From a scored family to its table and its findings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.analysis import replication
from thoi_fast.analysis.significance.family import Rows
from thoi_fast.analysis.significance.findings import Findings, names_of
from thoi_fast.analysis.significance.members import p_least_related
from thoi_fast.analysis.significance.pairs import pair_rows
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.datasets import free_samples, networks_of
from thoi_fast.inputs.metadata import AXES, beside
from thoi_fast.metrics.contract import ComparingMetric
from thoi_fast.plot.courses import courses_of
from thoi_fast.support.display import Ranking
from thoi_fast.support.limits import spans
from thoi_fast.support.random import generator
from thoi_fast.support.types import MEASURES, Arrays
from thoi_fast.support.warnings import silenced

LISTED, DRAWN, SPLITS = 10, 3, 10  # rows of each direction; n-plets in the courses; of `held_out`
_EFFORT = 0.1  # of a search in half of the data
_VALUES_AT_ONCE = 2**20
_INVOLVED_P, _INVOLVED_SHARE = 0.01, 0.25  # of the datasets, in which no member is unrelated


def _first_of_each(keys: np.ndarray, count: int) -> np.ndarray:
    """Mark the first so many places that have each key."""
    return pd.Series(keys).groupby(keys).cumcount().to_numpy() < count


@dataclass(frozen=True, eq=False)
class Conclusions:
    scored: ScoredFamily
    seed: int | None
    table_by_order: bool = False  # otherwise the most significant rows come first

    @cached_property
    def no_q_values(self) -> str:
        """The reason, if the test has a column of them and leaves it empty."""
        scored, student = self.scored, self.scored.metrics[0].student
        if scored.bins is None or student is None or not student.holds:
            return ""
        return scored.bins.doubt(scored.null.draws, student, scored.family.directions)

    def q_values(self, scores: np.ndarray) -> np.ndarray | None:
        """Return them whether or not they can be trusted."""
        scored, student = self.scored, self.scored.metrics[0].student
        if scored.bins is None or student is None or not student.holds:
            return None
        return (
            scored.bins.q_values(scores, student, scored.family.directions)
            if len(scores)
            else scores
        )

    def _measured(self, rows: Rows) -> Arrays:
        """Return the means of the measures over the datasets, and the metric's own columns."""
        scored, columns = self.scored, dict[str, np.ndarray]()
        if scored.keys is not None and scored.values is None:
            return columns
        for part, same in list(rows.by(rows.parts)) or [(0, np.zeros(0, int))]:
            size = max(1, _VALUES_AT_ONCE // len(scored.family.parts[part]))
            for first, count in spans(0, max(len(same), 1), size):
                places = same[first : first + count]
                measures = scored.measures(part, rows.at(places))
                found = scored.metrics[part].columns(measures)
                if scored.keys is None:
                    means = np.nansum(measures, 1) / (~np.isnan(measures)).sum(1).clip(1)
                    found = dict(zip(MEASURES, means.T, strict=True)) | found
                for name, values in found.items():
                    columns.setdefault(name, np.empty(rows.size))[places] = values
        return columns

    def _with_values(self, rows: Rows, table: pd.DataFrame) -> pd.DataFrame:
        """Begin each row with its values of `over`."""
        values = beside(self.scored.family.values, table.columns).iloc[rows.parts]
        return Ranking(pd.concat([values.set_axis(table.index), table], axis=1))

    def frame(self, rows: Rows) -> pd.DataFrame:
        """Return the rows with all columns of the test's table."""
        scored, data = self.scored, self.scored.family.data
        columns: dict[str, Any] = {"order": rows.orders.astype(np.int64)}
        if scored.keys is not None:
            columns |= dict(scored.keys.iloc[rows.members[:, 0]].reset_index(drop=True).items())  # type: ignore[arg-type]
        columns["score"] = rows.scores
        if scored.keys is None:
            columns |= {"nplet": (nplets := rows.nplets()), "names": names_of(nplets, data.names)}
        columns |= self._measured(rows) | scored.null.columns(rows)
        if (q := self.q_values(rows.scores)) is not None:
            columns["q_value"] = q * np.nan if self.no_q_values else q
        if scored.keys is None and scored.pairs is not None:
            columns |= scored.pairs.columns(rows)
        if scored.further_columns is not None:
            columns |= scored.further_columns(rows)
        if scored.keys is None and (labels := networks_of(data)):
            columns["networks"] = names_of(nplets, labels).map(sorted).map(tuple).astype(object)
        return self._with_values(rows, pd.DataFrame(columns))

    @cached_property
    def _ranked(self) -> Rows:
        return self.scored.rows.at(self.scored.null.ranking(self.scored.rows))

    def table(self) -> pd.DataFrame:
        scored, rows = self.scored, self._ranked
        if not scored.is_whole:
            rows = rows.at(_first_of_each(scored.family.cells(rows), scored.family.top))
        if self.table_by_order:
            rows = rows.at(np.argsort(rows.orders, kind="stable"))
        return self.frame(rows)

    @cached_property
    def _extremes(self) -> Rows:
        rows = self._ranked.at(np.isin(self._ranked.scores > 0, self.scored.family.directions))
        return rows.at(_first_of_each(rows.scores > 0, LISTED))

    def _leading(self) -> list[tuple[int, Rows]]:
        """Return the first row of each direction, with its part."""
        rows = self._extremes.at(_first_of_each(self._extremes.scores > 0, 1))
        return [(int(rows.parts[i]), rows.at(slice(i, i + 1))) for i in range(rows.size)]

    def _is_involved(self, part: int, row: Rows) -> bool | None:
        """Tell whether, in a good share of the datasets, no member is unrelated to the others."""
        scored, family = self.scored, self.scored.family
        problem, samples = family.problem(part), free_samples(family.data)
        if scored.keys is not None or samples is None or not isinstance(problem, MatrixProblem):
            return None
        each = row.at(np.zeros(problem.D, int))._replace(parts=np.arange(problem.D))
        p = p_least_related(problem.matrices, samples[family.parts[part]], each)
        return bool((p <= _INVOLVED_P).mean() >= _INVOLVED_SHARE)

    def _points(self) -> pd.DataFrame:
        scored, tables = self.scored, []
        for index, (part, row) in enumerate(self._leading()):
            has_values = scored.keys is None or scored.values is not None
            if isinstance(metric := scored.metrics[part], ComparingMetric) and has_values:
                effect, value, label, pairs = metric.scatter(scored.measures(part, row))
                points = {"finding": index, "effect": effect, "value": value, "label": label}
                tables.append(pd.DataFrame(points | ({} if pairs is None else {"pair": pairs})))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def _followed(self) -> Rows:
        """Return the n-plets that get a course: significant ones, if there are any."""
        rows = passed if (passed := self.scored.passed(self._extremes)).size else self._extremes
        return rows.at(np.flatnonzero(~rows.nplets().duplicated())[:DRAWN])

    def _courses(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return them, and their significant places.

        Two groups have a course each. An effect that is a quantity has that of its score.
        """
        scored, family = self.scored, self.scored.family
        if scored.keys is not None or not set(AXES) & set(family.over) or not self._extremes.size:
            return pd.DataFrame(), pd.DataFrame()
        followed, metrics = self._followed(), scored.metrics
        measures = [family.measures(part, followed) for part in range(len(metrics))]
        scores = np.array([metric.scores(m) for metric, m in zip(metrics, measures, strict=True)])
        parts, places = np.nonzero(~np.isnan(scores))
        marked = scored.passed(
            followed.at(places)._replace(parts=parts, scores=scores[parts, places])
        )
        if scored.is_searched:  # only what the search found counts as a finding
            marked = scored.passed(scored.rows)
        marks = self._with_values(marked, pd.DataFrame({"nplet": marked.nplets()}))
        nplets, names = followed.nplets().tolist(), family.data.names
        if metrics[0].groups is None:
            return courses_of(family.values.assign(unit=0), nplets, names, scores.T), marks
        sizes = list(map(len, family.parts))
        units = [
            m.cohort.subjects if isinstance(m, ComparingMetric) else np.zeros(size, int)
            for m, size in zip(metrics, sizes, strict=True)
        ]
        rows = family.values.iloc[np.arange(len(sizes)).repeat(sizes)].assign(
            side=np.concatenate([np.asarray(metric.groups) for metric in metrics]),
            unit=np.concatenate(units),
        )
        values = np.hstack(measures)[..., metrics[0].measure or 0]
        courses = courses_of(rows, nplets, names, values).query("side >= 0")
        return courses.reset_index(drop=True), marks

    @cached_property
    def pairs(self) -> pd.DataFrame:
        if (pairs := self.scored.pairs) is None:
            return pd.DataFrame()
        rows = pair_rows(pairs.scores, pairs.variables)
        rows = rows.at(pairs.null.ranking(rows))
        names = names_of(nplets := rows.nplets(), self.scored.family.data.names)
        columns = {"nplet": nplets, "names": names, "score": rows.scores}
        return self._with_values(
            rows, pd.DataFrame(columns | {"p_value": pairs.null.corrected(rows)})
        )

    def _rivals(self) -> pd.DataFrame:
        if not (leading := self._leading()):
            return pd.DataFrame()
        return pd.DataFrame({"extremity": self.scored.null.rivals(leading[0][1])})

    def findings(self) -> Findings:
        scored = self.scored
        with silenced():
            rows = scored.findings()
            are_all = rows.size >= scored.significant
            above = int((rows.scores > 0).sum()) if are_all else scored.above_zero()
            return Findings(
                *(self.frame(rows), max(scored.significant, rows.size) - above, above),
                self.frame(self._extremes),
                tuple(self._is_involved(*leader) for leader in self._leading()),
                *(self._points(), *self._courses(), self.pairs, self._rivals()),
            )

    def _chosen_again(self, part: int, best: Rows) -> pd.DataFrame:
        scored, family = self.scored, self.scored.family
        metric, is_high = scored.metrics[part], bool(best.scores[0] > 0)
        random = generator(self.seed or 0)
        if not scored.is_whole:
            orders, data = range(best.orders[0], best.orders[0] + 1), family.datasets(part)
            options = SPLITS, _EFFORT, family.runtime, random
            return replication.replicated(data, metric, orders, is_high, *options)
        if not isinstance(metric, ComparingMetric) or scored.values is None:
            return pd.DataFrame()
        rows, splits = scored.rows.at(scored.rows.parts == part), []
        measures, labels = scored.measures(part, rows), labels_of(self.frame(rows))
        for halves in (metric.halves(random) for _ in range(SPLITS)):
            first, second = (half.metric.scores(measures[:, half.datasets]) for half in halves)
            row = int(np.nanargmax(first if is_high else -first))
            splits.append((first[row], second[row], labels[row]))
        found, held_out, names = zip(*splits, strict=True)
        summary = replication.summary(found, held_out, names, len(splits))
        return pd.DataFrame([summary]).rename(columns={"choice": "name"})

    def held_out(self) -> pd.DataFrame:
        """Repeat the choice of the strongest row in halves of the data, and score it in the others.

        It is empty where nothing was chosen. A study may be too small to be halved, which must not
        cost its report: the table then has the `reason`.
        """
        try:
            with silenced():
                leading = self._leading()
                return pd.DataFrame(self._chosen_again(*leading[0]) if leading else None)
        except ValueError as error:
            return pd.DataFrame({"reason": [str(error)]})


def labels_of(table: pd.DataFrame) -> list[str]:
    """Name each row of a test of variables or of networks."""
    return table["name"].tolist() if "name" in table else list(map("–".join, table["networks"]))
