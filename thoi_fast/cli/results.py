"""The tables and figures that each kind of result offers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import thoi_fast
from thoi_fast.analysis.significance import Significance
from thoi_fast.cli import participants
from thoi_fast.cli.inputs import Loaded
from thoi_fast.exhaustive.result import SweepResult, has_pairs, score_of
from thoi_fast.inputs.metadata import AXES, beside
from thoi_fast.metrics.contract import Cohort, Score
from thoi_fast.metrics.registry import Effect, as_metric
from thoi_fast.report.offer import Offer
from thoi_fast.support.types import MEASURE_NAMES, MEASURES

_BRIEF = [
    "dataset",
    "order",
    "count",
    "singular",
    "synergistic",
    "o_min",
    "o_max",
    "o_mean",
    "o_std",
]


def with_pair_names(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    pairs = zip(frame["first"], frame["second"], strict=True)
    return frame.assign(
        names=pd.Series([(names[a], names[b]) for a, b in pairs], frame.index, object)
    )


def beside_metadata(table: pd.DataFrame, loaded: list[Loaded], listed: Path | None) -> pd.DataFrame:
    """Put each dataset's file, its entities and its row of the participants before its features."""
    metadata = pd.concat([own.data.metadata for own in loaded], ignore_index=True)
    if listed is not None:
        subjects = [subject for own in loaded for subject in own.datasets["subject"]]
        metadata = participants.joined(listed, metadata, subjects)
    metadata = beside(
        metadata[["file", *metadata.columns.drop("file")]], ["dataset", *table.columns]
    )
    return pd.concat([metadata, table], axis=1).rename_axis("dataset").reset_index()


def _ranked_title(
    scores: pd.Series, score: Score, group_names: tuple[str, str], largest: bool
) -> str:
    side, kind = ("highest", score.positive) if largest else ("lowest", score.negative)
    name = score.name + f" of {group_names[1]} against {group_names[0]}" * score.compares_groups
    if kind and len(scores) and ((scores if largest else -scores) > 0).all():
        return f"Most {kind} ({side} {name})"
    return f"{side.capitalize()} {name}"


def _cells(result: SweepResult) -> list[tuple[int, int]]:
    return list(result.summary[["dataset", "order"]].itertuples(index=False, name=None))


def _histogram(result: SweepResult, counts: np.ndarray, edges: np.ndarray) -> pd.DataFrame:
    dataset, index, place = np.indices(counts.shape).reshape(3, -1)
    keys = {"dataset": dataset, "order": result.orders[0] + index}
    return pd.DataFrame(
        keys | {"low": edges[place], "high": edges[place + 1], "count": counts.ravel()}
    )


def _strongest(table: pd.DataFrame) -> pd.DataFrame:
    """Means over the datasets, and of each order the most redundant and synergistic rows."""
    means = table.groupby(["order", "names"], as_index=False, sort=False)[
        ["redundancy", "synergy"]
    ].mean()
    best = (
        means.dropna(subset=kind).sort_values(kind).groupby("order").tail(3)
        for kind in ("redundancy", "synergy")
    )
    return (
        pd.concat(best)
        .drop_duplicates()
        .sort_values(["order", "redundancy"], ascending=[True, False])
    )


def _add_maps(
    offer: Offer, result: SweepResult, table: pd.DataFrame, groups: dict[str, Any]
) -> None:
    plot = thoi_fast.plot
    offer.tables["participation"] = table
    offer.brief["participation"] = _strongest(
        table.assign(names=table["name"].map(lambda name: (name,)))
    )
    offer.titles["participation"] = "The variables that take part most, by order"
    offer.figures["plot_participation"] = lambda: plot.participation(result)[0]
    for label, datasets in groups.items():
        offer.figures[f"Participation in {label}"] = partial(
            lambda own: plot.participation(result, dataset=own)[0], datasets
        )
    if has_pairs(result):
        frames = {cell: result.pairs(*cell) for cell in _cells(result)}
        pairs = pd.concat(frames, names=["dataset", "order"]).reset_index([0, 1])
        offer.tables["pairs"] = with_pair_names(pairs.reset_index(drop=True), result.names)
        offer.brief["pairs"] = _strongest(offer.tables["pairs"])
        offer.titles["pairs"] = "The pairs that take part most, by order"
        order = result.orders[-1] if result.sampled else None  # samples cannot be pooled
        offer.figures["plot_pairs"] = lambda: plot.pairs(result, order=order)[0]


def of_sweep(result: SweepResult, facts: dict[str, Any], tse: bool) -> Offer:
    plot, summary, labels = thoi_fast.plot, result.summary, facts.get("labels", ("a", "b"))
    score = score_of(result)
    roster = facts.get("datasets", ())
    groups = {
        name: own
        for name in labels
        if (own := [row["dataset"] for row in roster if row.get("group") == name])
    }
    offer = Offer("Sweep", {"summary": summary}, sweep=result)
    offer.brief["summary"] = summary[_BRIEF + ["sampled", "o_se"] * bool(result.sampled)]
    for name, largest in (("lowest", False), ("highest", True)):
        best = offer.tables[name] = result.top(largest)
        offer.titles[name] = _ranked_title(best["score"], score, labels, largest)
        if len(best) and "dataset" not in best:
            offer.figures[f"Members of the {name} n-plets"] = partial(
                plot.membership, result, largest=largest, score=score.axis
            )
    first: dict[str, Callable[[], Any]] = {"plot": result.plot}
    if score.compares_groups and len(offer.tables["lowest"]):
        first = {"plot": partial(plot.effects, result, labels=labels), "O-information": result.plot}
    offer.figures = first | offer.figures
    if result.histogram is not None:
        offer.tables["histogram"] = _histogram(result, *result.histogram)
        offer.brief["histogram"] = offer.tables["histogram"][:0]
    if result.participation is not None:
        _add_maps(offer, result, result.participation, groups)
    if tse:
        offer.tables["tse"], offer.titles["tse"] = result.tse_complexity(), "TSE complexity"
    return offer


def of_search(best: pd.DataFrame, loaded: Loaded, metric: str, largest: bool) -> Offer:
    plot, score = thoi_fast.plot, as_metric(loaded.metric(metric), Cohort.of(loaded.data)).score
    title = _ranked_title(best["score"], score, loaded.group_names, largest)
    offer = Offer("Search", {"best": best}, {"best": title})
    if len(best):
        offer.figures["plot"] = partial(plot.membership, best, largest=largest, score=score.axis)
        if score.compares_groups:
            offer.figures["Effect size by order"] = partial(
                plot.effects, best, labels=loaded.group_names
            )
    return offer


def conditions_of(loaded: Loaded) -> list[str] | None:
    return [name for name in loaded.axes if name not in (*AXES, "epoch")] or None


def _add_course(offer: Offer, test: Significance, loaded: Loaded, measure: Any) -> None:
    offer.brief["tests"] = test.table.head(max(10, min(test.significant, 50)))
    offer.figures["plot"] = lambda: thoi_fast.plot.course(
        loaded.data, None, test, by=conditions_of(loaded), measure=measure
    )[0]


def of_surrogates(test: Significance, loaded: Loaded, measure: str) -> Offer:
    offer = Offer("Against independent variables", {"tests": test.table})
    if set(loaded.axes) & set(test.table):
        _add_course(offer, test, loaded, measure)
    return offer


def of_permutations(test: Significance, loaded: Loaded, effect: Effect) -> Offer:
    plot, (a, b) = thoi_fast.plot, loaded.group_names
    score, of_nplets = as_metric(effect, Cohort.of(loaded.data)).score, "nplet" in test.table
    measure = MEASURE_NAMES[MEASURES.index(effect.measure)] if of_nplets else "each variable's map"
    title = (
        f"{score.axis} {'of' if score.compares_groups else 'on'} {measure}, with p-values "
        f"corrected over all {'n-plets' if of_nplets else 'maps'}: {test.significant:,} significant"
    )
    name = f"{b} against {a}" if score.compares_groups else f"The {score.name}"
    offer = Offer(name, {"tests": test.table}, {"tests": title})
    if not of_nplets:
        offer.brief["tests"] = test.table.head(max(10, test.significant))
    elif set(loaded.axes) & set(test.table):
        _add_course(offer, test, loaded, effect.measure)
    elif len(test.table):
        best = test.table.iloc[0]
        offer.figures["plot"] = partial(
            plot.contrast, loaded.data, best["nplet"], effect, labels=(a, b), p=best["p_value"]
        )
        axis = None if score.compares_groups else score.axis
        offer.figures["Effect size by order"] = partial(
            plot.effects, test, labels=(a, b), score=axis
        )
    return offer
