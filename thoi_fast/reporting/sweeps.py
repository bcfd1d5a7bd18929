"""What a sweep, a search or a replication found, in sentences, figures and tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast import plot
from thoi_fast.exhaustive.notes import DESCRIBED
from thoi_fast.exhaustive.result import SweepResult, has_pairs, notes_of, score_of
from thoi_fast.metrics.contract import Score
from thoi_fast.plot.findings import draw_ranking, draw_replication
from thoi_fast.plot.maps import panels
from thoi_fast.plot.summaries import draw_cells
from thoi_fast.reporting import phrases
from thoi_fast.reporting.phrases import number
from thoi_fast.reporting.presentation import Figure, Presentation, Story
from thoi_fast.support.frames import with_pair_names
from thoi_fast.support.methods import Notes, counted, in_words
from thoi_fast.support.types import MEASURES

_COUNTS = ["count", "singular", "synergistic"]
_MOST_DATASETS, _MOST_CELLS = 10, 25  # that are shown
_NO_TEST = (
    "These are the extremes of many, and chance alone makes extremes too. A {} test says which of "
    "them are significant."
)


def _groups_of(notes: Notes) -> Sequence[str]:
    """A result of format 2 has only `labels`."""
    return notes.get("comparison", {}).get("groups") or notes.get("labels") or ("a", "b")


def _score_name(score: Score, notes: Notes) -> str:
    return score.name + " of {1} against {0}".format(*_groups_of(notes)) * score.compares_groups


def _ranked_title(
    scores: pd.Series, score: Score, notes: Notes, largest: bool, is_sample: bool = False
) -> str:
    side, kind = ("highest", score.positive) if largest else ("lowest", score.negative)
    name = _score_name(score, notes)
    if is_sample:
        return f"{side.capitalize()} {name} in the sample"
    if kind and len(scores) and ((scores if largest else -scores) > 0).all():
        return f"Most {kind} ({side} {name})"
    return f"{side.capitalize()} {name}"


def _best_text(
    row: pd.Series, score: Score, notes: Notes, largest: bool, is_sample: bool = False
) -> str:
    title = _ranked_title(pd.Series([row["score"]]), score, notes, largest, is_sample)
    where = f" in dataset {row['dataset']}" if "dataset" in row else ""
    text = f"{title}: {phrases.members(row['names'])}{where}, with {number(row['score'], 3, True)}"
    if "mean_a" not in row:
        return f"{text} nats." if score.axis.endswith("(nats)") else f"{text}."
    a, b = (
        f"{number(row[f'mean_{k}'], 2, True)} nats in {n}"
        for k, n in zip("ab", _groups_of(notes), strict=True)
    )
    return f"{text}. Its mean goes from {a} to {b}."


def _in_groups(best: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Show each group's values in place of measures that pool the groups."""
    if "beside" not in notes:
        return best
    beside = pd.DataFrame(notes["beside"])
    beside["nplet"] = beside["nplet"].map(tuple)
    return best.drop(columns=list(MEASURES)).merge(beside, "left", "nplet")


def _brief_summary(result: SweepResult) -> tuple[str, pd.DataFrame]:
    """Return its title too. Many datasets are pooled."""
    summary, D = result.summary, len(result.metadata)
    if D <= _MOST_DATASETS:
        keys = list(summary.columns[: list(summary).index("order") + 1])
        columns = [*keys, *_COUNTS, "o_min", "o_max", "o_mean", "o_std"]
        return "Summary", summary[columns + ["sampled", "o_se"] * bool(result.sampled)]
    regular = summary["count"] - summary["singular"]
    orders = summary.assign(regular=regular, total=summary["o_mean"] * regular).groupby("order")
    pooled = orders[_COUNTS].sum().assign(o_min=orders["o_min"].min(), o_max=orders["o_max"].max())
    pooled["o_mean"] = orders["total"].sum() / orders["regular"].sum()
    return f"Summary of all {D:,} datasets together", pooled.reset_index()


def _cells(result: SweepResult) -> list[tuple[int, int]]:
    return list(result.summary[["dataset", "order"]].itertuples(index=False, name=None))


def _histogram(result: SweepResult, counts: np.ndarray, edges: np.ndarray) -> pd.DataFrame:
    dataset, index, place = np.indices(counts.shape).reshape(3, -1)
    keys = {"dataset": dataset, "order": result.orders[0] + index}
    return pd.DataFrame(
        keys | {"low": edges[place], "high": edges[place + 1], "count": counts.ravel()}
    )


def _ranked_by(result: SweepResult) -> dict[str, str]:
    """Return the column that ranks the variables for each kind. In a sample, a few large values
    decide a mean, which then changes from seed to seed. The counts do not."""
    columns = ("redundant", "synergistic") if result.sampled else ("redundancy", "synergy")
    return dict(zip(("redundancy", "synergy"), columns, strict=True))


def _strongest(table: pd.DataFrame, result: SweepResult) -> pd.DataFrame:
    """Means over the datasets, and of each order the most redundant and synergistic rows."""
    columns = list(_ranked_by(result).values())
    means = table.groupby(["order", "names"], as_index=False, sort=False)[columns].mean()
    best = (means.dropna(subset=c).sort_values(c).groupby("order").tail(3) for c in columns)
    rows = pd.concat(best).drop_duplicates()
    return rows.sort_values(["order", columns[0]], ascending=[True, False])


def _map_groups(result: SweepResult) -> dict[str, Any] | None:
    """Return the datasets of the groups that were compared, if the result knows them."""
    notes = notes_of(result)
    known = pd.Series([row.get("group") for row in notes.get("datasets", ())], dtype=object)
    if "sides" in notes:
        known = pd.Series(notes["sides"]).map(dict(enumerate(_groups_of(notes))))
    groups = {name: np.flatnonzero(known == name) for name in _groups_of(notes)}
    return groups if all(map(len, groups.values())) else None


def _add_maps(presentation: Presentation, result: SweepResult, table: pd.DataFrame) -> None:
    presentation.tables["participation"] = table
    names = table["name"].map(lambda name: (name,))
    presentation.brief["participation"] = _strongest(table.assign(names=names), result)
    presentation.titles["participation"] = "The variables that take part most, by order"
    presentation.plots["plot_participation"] = lambda: plot.participation(
        result, by=_map_groups(result)
    )[0]
    if has_pairs(result):
        frames = {cell: result.pairs(*cell) for cell in _cells(result)}
        pairs = pd.concat(frames, names=["dataset", "order"]).reset_index([0, 1])
        presentation.tables["pairs"] = with_pair_names(pairs.reset_index(drop=True), result.names)
        presentation.brief["pairs"] = _strongest(presentation.tables["pairs"], result)
        presentation.titles["pairs"] = "The pairs that take part most, by order"
        presentation.plots["plot_pairs"] = partial(_pairs, result, None)


def _pairs(result: SweepResult, axes: Any) -> Any:
    order = result.orders[-1] if result.sampled else None  # samples cannot be pooled
    return plot.pairs(result, axes, order=order)[0]


def _carriers(table: pd.DataFrame, result: SweepResult) -> str:
    """Name the variables whose maps are highest, relative to their orders."""
    sentences = []
    for kind, column in _ranked_by(result).items():
        relative = table[column] / table.groupby("order")[column].transform("mean")
        if len(best := relative.groupby(table["name"]).mean().dropna().nlargest(3)):
            part = f"are in the most {column} n-plets of the sample"
            part = part if result.sampled else f"take the largest part in {kind}"
            sentences.append(f"{in_words(best.index)} {part}.")
    return " ".join(sentences)


def _figures(result: SweepResult, presentation: Presentation) -> list[Figure]:
    score, N = score_of(result), len(result.names)
    pooled = ", pooled over the datasets: the extremes are those of single datasets"
    caption = (
        f"The O-information of the n-plets of each order{pooled * (len(result.metadata) > 1)}."
    )
    figures = [Figure(result.plot, caption)]
    if len(result.orders) == 1:  # nothing would be seen by order
        figures.clear()
    elif score.compares_groups and len(presentation.tables["lowest"]):
        figures.insert(
            0, Figure(presentation.plots["plot"], "The most extreme scores of each order.")
        )
    for name, largest in (("lowest", False), ("highest", True)):
        if len(best := presentation.tables[name]) and "dataset" not in best:
            draw = partial(plot.membership, result, largest=largest, score=score.axis)
            if len(result.orders) == 1:
                draw = partial(draw_ranking, best.head(DESCRIBED), largest, score.axis)
            figures.append(Figure(draw, f"The variables of the n-plets with the {name} scores."))
    if result.participation is not None:
        by = _map_groups(result)
        figures.append(
            Figure(
                lambda: plot.participation(result, list(panels(N, len(by or [0])).flat), by=by)[0],
                "How much each variable takes part. 1 is the mean of an order, and grey means that "
                "it has no such n-plet.",
            )
        )
    if result.networks is not None:
        caption = "The mean O-information of the n-plets whose members are in these networks."
        figures.append(Figure(presentation.plots["plot_participation"], caption))
    if has_pairs(result):
        draw = partial(lambda: _pairs(result, panels(N, 1, True)[0]))
        figures.append(Figure(draw, "How much each pair of variables takes part."))
    return figures


def _synergistic_share(result: SweepResult) -> str:
    """Orders are sampled at different rates, so a sample's shares cannot be pooled."""
    counts = result.summary[_COUNTS].astype(float)
    if not result.sampled or len(result.orders) == 1:
        count, singular, synergistic = counts.sum()
        return f"{synergistic / max(count - singular, 1):.1%} of them are synergistic."
    orders = counts.groupby(result.summary["order"]).sum()
    shares = orders["synergistic"] / (orders["count"] - orders["singular"]).clip(lower=1)
    return (
        f"The share of synergistic ones runs from {shares.min():.1%} at order {shares.idxmin()} to "
        f"{shares.max():.1%} at order {shares.idxmax()}."
    )


def _pooled_cells(result: SweepResult) -> pd.DataFrame:
    """Return the cells' means over the datasets, of those that are furthest from zero."""
    assert result.networks is not None
    cells = result.networks.groupby(["order", "networks"], as_index=False, sort=False)
    means = cells[["count", *MEASURES]].mean().round({"count": 0}).astype({"count": np.int64})
    return means.sort_values("o", key=abs, ascending=False, kind="stable").head(_MOST_CELLS)


def _story(result: SweepResult, presentation: Presentation) -> Story:
    notes, score, orders = presentation.notes, score_of(result), result.orders
    count, D = result.summary["count"].astype(float).sum(), len(result.metadata)
    some = "a random sample of " if result.sampled else ""
    text = (
        f"This sweep measured {some}{count / D:,.0f} sets of "
        f"{phrases.sizes(orders[0], orders[-1])} variables (n-plets) among {len(result.names)}, "
        f"in {counted(D, 'dataset')}. {_synergistic_share(result)}"
    )
    ranked = {name: presentation.brief[name] for name in ("lowest", "highest")}
    best = [
        _best_text(rows.iloc[0], score, notes, name == "highest", bool(result.sampled))
        for name, rows in ranked.items()
        if len(rows)
    ]
    paragraphs = [text, *best[1:]]
    if D > 1 and result.metric in MEASURES and best and "dataset" not in ranked["lowest"]:
        paragraphs.append(f"These scores are means over the {D:,} datasets.")
    if result.sampled and best:
        paragraphs.append(
            "N-plets outside the sample may be far more extreme. A search finds those."
        )
    if result.participation is not None:
        paragraphs.append(_carriers(result.participation, result))
    if result.networks is not None and len(cells := presentation.brief["networks"].dropna()):
        paragraphs.append(
            f"Of the combinations of networks, {'–'.join(cells['networks'].iloc[0])} has the mean "
            f"O-information that is furthest from zero: {number(cells['o'].iloc[0], 3, True)} nats."
        )
    compares = "comparison" in notes or score.compares_groups
    paragraphs += [_NO_TEST.format("permutation" if compares else "surrogate")] * bool(best)
    tables = tuple(
        (presentation.titles[n], rows.head(DESCRIBED)) for n, rows in ranked.items() if len(rows)
    )
    return Story(
        "".join(best[:1]), tuple(paragraphs), tuple(_figures(result, presentation)), tables
    )


def of_sweep(result: SweepResult, tse: bool = False) -> Presentation:
    score, notes = score_of(result), notes_of(result)
    presentation = Presentation(
        f"Sweep: {score.name}", notes, {"summary": result.summary}, save=result.save
    )
    notes["score"] = score._asdict()
    presentation.titles["summary"], presentation.brief["summary"] = _brief_summary(result)
    for name, largest in (("lowest", False), ("highest", True)):
        best = presentation.tables[name] = result.top(largest)
        presentation.titles[name] = _ranked_title(
            best["score"], score, notes, largest, bool(result.sampled)
        )
        presentation.brief[name] = _in_groups(best, notes)
        if "dataset" in best and len(result.metadata) > _MOST_DATASETS:
            presentation.brief[name] = best.sort_values("score", ascending=not largest).head(
                DESCRIBED
            )
            presentation.titles[name] += ", of any dataset"
    presentation.plots["plot"] = result.plot
    if score.compares_groups and len(presentation.tables["lowest"]):
        presentation.plots["plot"] = partial(plot.effects, result, labels=_groups_of(notes))  # type: ignore[arg-type]
    if result.histogram is not None:
        presentation.tables["histogram"] = _histogram(result, *result.histogram)
        presentation.brief["histogram"] = presentation.tables["histogram"][:0]
    if result.participation is not None:
        _add_maps(presentation, result, result.participation)
    if result.networks is not None:
        presentation.tables["networks"], presentation.brief["networks"] = (
            result.networks,
            _pooled_cells(result),
        )
        presentation.titles["networks"] = "The combinations of networks that are furthest from zero"
        presentation.plots["plot_participation"] = partial(
            draw_cells, None, presentation.brief["networks"], "o", "Mean O-information (nats)"
        )
    if tse:
        presentation.tables["tse"], presentation.titles["tse"] = (
            result.tse_complexity(),
            "TSE complexity",
        )
    presentation.story = partial(_story, result, presentation)
    return presentation


def unproven_orders(best: pd.DataFrame) -> list[int]:
    """Return the orders at which a search did not visit all n-plets."""
    return sorted(set(best["order"]) - set(best.attrs["exact_orders"]))


def of_search(best: pd.DataFrame, notes: Notes, largest: bool) -> Presentation:
    score = Score(**notes["score"])
    title = _ranked_title(best["score"], score, notes, largest)
    presentation = Presentation(
        f"Search: {title[0].lower()}{title[1:]}", notes, {"best": best}, {"best": title}
    )
    if not len(best):
        return presentation
    presentation.plots["plot"] = partial(plot.membership, best, largest=largest, score=score.axis)
    rows = presentation.brief["best"] = _in_groups(best, notes)
    first = rows.sort_values("score", ascending=not largest).iloc[0]
    proven = "It visited all of them, so these are the best."
    if unproven := unproven_orders(best):
        proven = f"At the size {in_words(unproven)} it did not visit all, so better ones may exist."
    paragraphs = (
        f"This search looked for the best set of variables (n-plet) of each size. {proven}",
        _NO_TEST.format("permutation" if "comparison" in notes else "surrogate"),
    )
    figure = Figure(
        presentation.plots["plot"], "The score and the variables of each order's best n-plet."
    )
    presentation.story = lambda: Story(
        _best_text(first, score, notes, largest), paragraphs, (figure,)
    )
    return presentation


def of_replication(table: pd.DataFrame, notes: Notes, largest: bool, splits: int) -> Presentation:
    side, score = "highest" if largest else "lowest", Score(**notes["score"])
    title = f"The {side} score in one half, and its n-plet's in the other"
    heading = f"Replication of the {side} {_score_name(score, notes)}"
    presentation = Presentation(heading, notes, {"replication": table}, {"replication": title})

    def story() -> Story:
        clearness = (table["held_out"] / table["se"] * (1 if largest else -1)).fillna(0)
        row, count = table.iloc[clearness.argmax()], int((clearness > 2).sum())
        headline = (
            f"The choice of the {side} n-plet holds up in other data at {count or 'none'} of "
            f"{counted(len(table), 'order')}."
        )
        chosen = f"the {side} n-plet of order {row['order']}"
        text = phrases.held_out_text(row, chosen, "score", notes, largest, splits)
        clearest = " This order had the clearest result." if len(table) > 1 else ""
        figure = Figure(
            partial(draw_replication, table, score.axis),
            "The best score of each order, and that n-plet's in the other half, with two standard "
            "errors.",
        )
        return Story(headline, (text + clearest,), (figure,))

    presentation.story = story
    return presentation
