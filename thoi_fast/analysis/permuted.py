"""A permutation test once its parts have run: its p-values, its count, and its evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from thoi_fast.analysis import evidence, significance
from thoi_fast.analysis.discoveries import Family
from thoi_fast.analysis.relabelling import Found, Part
from thoi_fast.analysis.replication import summary
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.inputs.metadata import subject_codes
from thoi_fast.metrics.contract import Metric
from thoi_fast.plot.courses import courses_of
from thoi_fast.support.display import Ranking
from thoi_fast.support.random import generator
from thoi_fast.support.types import LEVEL

_MOST_FINDINGS = 1000  # that are listed of each order, direction and value of `over`


@dataclass(frozen=True)
class Permuted:
    """Rows are indexed by the number of their part and their place in its lists."""

    whole: Part
    part: Callable[[int], Part]
    values: pd.DataFrame  # of `over`, for each part
    groups: list[list[int]]  # the datasets of each part
    found: list[Found]
    tie: float
    searched: bool
    may_sweep_again: bool

    @cached_property
    def null(self) -> np.ndarray:
        return np.max([own.null for own in self.found], axis=0)

    @cached_property
    def _metric(self) -> Metric:
        """Every part has the same one."""
        return self.part(0).request.metric

    @property
    def _of_maps(self) -> bool:
        return self.found[0].maps is not None

    def _extremity(self, table: pd.DataFrame) -> np.ndarray:
        scores = table["score"].to_numpy()
        return significance.extremity(scores, scores, self.whole.sides)

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Return the rows of all parts, the most extreme first."""
        table = pd.concat(tables, keys=range(len(tables)))
        table = significance.beginning_with(self.values, table.index.codes[0], table)  # type: ignore[attr-defined]
        return table.iloc[np.argsort(-self._extremity(table), kind="stable")]

    @cached_property
    def _family(self) -> Family | None:
        if self._of_maps:
            scores = np.concatenate([own.table["score"] for own in self.found])
            return Family.of_scores(scores, self.whole.sides)
        if len(counts := [own.counts for own in self.found if own.counts]) < len(self.found):
            return None
        joined = reduce(ScoreCounts.joined, counts)
        return Family.of_bins(joined["score_counts"], joined["score_ranges"], self.whole.sides)

    def _judged(self, table: pd.DataFrame) -> pd.DataFrame:
        scores, sides, student = table["score"].to_numpy(), self.whole.sides, self._metric.student
        table = table.assign(
            p_value=(p := significance.p_values(scores, self.null, sides, self.tie))
        )
        if self._family is not None and student is not None and student.holds:
            table["q_value"] = self._family.q_values(scores, student, sides) if len(p) else p
        return table

    @cached_property
    def table(self) -> pd.DataFrame:
        joined = self._joined([own.table for own in self.found])
        return Ranking(self._judged(joined).reset_index(drop=True))

    @cached_property
    def _limit(self) -> float:
        return significance.threshold(self.null, self.tie)

    def _beyond(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self._extremity(table) > self._limit]

    def _overflows(self, index: int) -> bool:
        """Tell whether a part may have findings beyond its table."""
        orders = self._beyond(self.found[index].table)["order"].value_counts()
        return not (self._of_maps or self.searched) and any(orders >= self.whole.request.top)

    @cached_property
    def significant(self) -> int:
        """They are counted in the tables if those hold them all, or else in the bins, or else by
        another sweep."""
        if self._of_maps or self.searched:
            return int((self.table["p_value"] <= LEVEL).sum())
        count = 0
        for index, own in enumerate(self.found):
            if not self._overflows(index):
                count += len(self._beyond(own.table))
            elif self._family and (whole := self._family.beyond(self._limit)) is not None:
                return whole
            else:
                count += self.part(index).count_beyond(self._limit)
        return count

    # The rest is the test's evidence.

    def _distinct(self, lists: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(lists, ignore_index=True)
        return table if self._of_maps else table.drop_duplicates("nplet")

    def _measures(self, place: tuple[int, int], row: pd.Series) -> np.ndarray:
        if (maps := self.found[place[0]].maps) is not None:
            return np.repeat(maps[place[1], None, :, None], 4, axis=2)
        return self.whole.measures([row["nplet"]])[:, self.groups[place[0]]]

    @cached_property
    def _extremes(self) -> pd.DataFrame:
        rows = self._joined([self._distinct(own.lists) for own in self.found])
        rows = evidence.of_both_directions(rows, self.whole.sides)
        if len(rows) and not self._of_maps:
            measures = np.vstack([self._measures(*each) for each in rows.iterrows()])  # type: ignore[arg-type]
            rows = rows.assign(**self._metric.columns(measures))
        return self._judged(rows)

    def _findings(self) -> pd.DataFrame:
        top = min(self.significant, _MOST_FINDINGS)
        lists = [
            self.part(index).longer_lists(top)
            if self.may_sweep_again and top > self.whole.request.top and self._overflows(index)
            else own.lists
            for index, own in enumerate(self.found)
        ]
        rows = self._joined([self._beyond(self._distinct(own)) for own in lists])
        kept = (*self.values, "order", "score", "nplet", "variable", "kind")
        return self._judged(rows[[name for name in rows if name in kept]])

    def _points(self) -> pd.DataFrame:
        tables = []
        for index, (place, row) in enumerate(evidence.leading(self._extremes).iterrows()):
            effect, value, label, pairs = self._metric.scatter(self._measures(place, row))  # type: ignore[arg-type]
            own = {"finding": index, "effect": effect, "value": value, "label": label}
            tables.append(pd.DataFrame(own | ({} if pairs is None else {"pair": pairs})))
        return pd.concat(tables) if tables else pd.DataFrame()

    def _courses(self) -> pd.DataFrame:
        """Two groups have a course each. An effect that is a quantity has that of its score."""
        if not (nplets := evidence.followed(self._extremes, self.values.columns)):
            return pd.DataFrame()
        data = self.whole.data
        measures = self.whole.measures(nplets)[:, np.array(self.groups)]
        if (sides := self._metric.groups) is None:
            scores = np.array([self._metric.scores(own) for own in measures])
            return courses_of(self.values.assign(unit=0), nplets, data.names, scores)
        parts, size = len(self.groups), len(sides)
        rows = self.values.iloc[np.repeat(range(parts), size)].assign(
            side=np.tile(sides, parts), unit=subject_codes(data.metadata)[np.ravel(self.groups)]
        )
        values = measures[..., self._metric.measure or 0].reshape(len(nplets), -1)
        return courses_of(rows, nplets, data.names, values).query("side >= 0")

    def _replicated(self) -> pd.DataFrame:
        best, seed = self._extremes.iloc[0], self.whole.request.seed
        index: int = self._extremes.index[0][0]
        part, up, maps = self.part(index), bool(best["score"] > 0), self.found[index].maps
        if maps is None:
            return evidence.chosen_again(best, part.data, part.request.metric, part.runtime, seed)
        measures, splits, random = np.repeat(maps[..., None], 4, axis=2), [], generator(seed or 0)
        for halves in (part.request.metric.halves(random) for _ in range(evidence.SPLITS)):
            first, second = (own.metric.scores(measures[:, own.datasets]) for own in halves)
            row = int(np.nanargmax(first if up else -first))
            splits.append((first[row], second[row], self.found[index].table["name"].iloc[row]))
        found, held_out, names = zip(*splits, strict=True)
        summed = summary(found, held_out, names, len(splits))
        return pd.DataFrame([summed]).rename(columns={"choice": "name"})

    def makers(self) -> dict[str, Callable[[], pd.DataFrame]]:
        return {
            "extremes": lambda: self._extremes,
            "held_out": lambda: evidence.held_out(self._extremes, self._replicated),
            "findings": self._findings,
            "points": self._points,
            "courses": self._courses,
        }
