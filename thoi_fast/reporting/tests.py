"""What a permutation or surrogate test found, in sentences, figures and tables."""

import math
from functools import partial

import numpy as np
import pandas as pd

from thoi_fast.analysis import drawing
from thoi_fast.analysis.evidence import SPLITS, Evidence, leading
from thoi_fast.analysis.result import Significance, evidence_of
from thoi_fast.plot.figures import effects
from thoi_fast.plot.findings import draw_recurrence
from thoi_fast.reporting import phrases
from thoi_fast.reporting.offer import Figure, Offer, Story
from thoi_fast.reporting.phrases import number
from thoi_fast.support.frames import corrected, passed
from thoi_fast.support.methods import Notes, Step, counted, in_words
from thoi_fast.support.types import LEVEL, MEASURE_NAMES, MEASURES

_RECURRING = 5
_NEGLIGIBLE = 0.1  # a value that is smaller by this factor than the one at the other end


def directions(notes: Notes) -> tuple[str, str]:
    """Return what a score below zero says, and what one above."""
    if "comparison" not in notes:
        score = notes["score"]
        return score["negative"] or "below zero", score["positive"] or "above chance"
    effect, groups = notes["comparison"]["effect"], notes["comparison"]["groups"]
    if groups:
        return f"lower in {groups[1]}", f"higher in {groups[1]}"
    return f"falling with {effect}", f"rising with {effect}"


def _title(notes: Notes, of_maps: bool) -> str:
    what = "Each variable's redundancy and synergy" if of_maps else MEASURE_NAMES[notes["measure"]]
    if (comparison := notes.get("comparison")) is None:
        return f"{what} against independent variables"
    if groups := comparison["groups"]:
        return f"{what}: {groups[1]} against {groups[0]}"
    return f"{what}, by {comparison['effect']}"


def _question(notes: Notes, of_maps: bool) -> str:
    (lowest, highest), N = notes["orders"], len(notes["names"])
    count = sum(math.comb(N, order) for order in range(lowest, highest + 1))
    family = f"the {count:,} sets of {phrases.sizes(lowest, highest)} variables (n-plets)"
    what = f"the {phrases.measure_of(notes)} of any of {family} among {N}"
    if of_maps:
        what = f"the part that any of {N} variables takes in the redundancy or synergy of {family}"
    anywhere = f" at any {in_words(notes['over'])}" if notes["over"] else ""
    if (comparison := notes.get("comparison")) is None:
        return (
            f"This test asked whether {what} is more extreme{anywhere} than if all variables were "
            "independent. Correlations of pairs can be enough for that."
        )
    change = f"changes with {comparison['effect']}"
    if comparison["groups"]:
        change = f"differs between {in_words(comparison['groups'])}"
    who = f"{'within' if comparison['within'] else 'in'} {comparison['subjects']:,} subjects"
    given = f", allowing for {in_words(own)}" if (own := comparison["covariates"]) else ""
    return f"This test asked whether {what} {change}{anywhere}, {who}{given}."


def _headline(test: Significance, evidence: Evidence, noun: str) -> str:
    notes, findings = evidence.notes, evidence["findings"]
    count = max(test.significant, len(findings))
    if (least := 1 / (len(test.null) + 1)) > LEVEL:
        return (
            f"Nothing could be significant: with {counted(len(test.null), notes['draw'])}, no "
            f"p-value can be below {number(least)}."
        )
    if not count:
        best = corrected(evidence["extremes"]).min()
        smallest = f" The smallest corrected p-value is {number(best)}." * bool(best <= 1)
        return f"No {noun} is significant.{smallest}"
    what = counted(count, "finding" if notes["over"] else noun)
    text = f"{what} {'is' if count == 1 else 'are'} significant"
    text = f"{text if notes['counts_all'] else f'At least {text}'}, at a family-wise level of 5%"
    tally = [int((findings["score"] <= 0).sum()), int((findings["score"] > 0).sum())]
    if not all(tally) and len(findings) == count:
        return f"{text}, {'all ' * (count > 1)}{directions(notes)[tally[1] > 0]}."
    parts = (f"{own:,} {name}" for own, name in zip(tally, directions(notes), strict=True) if own)
    among = ":" if len(findings) == count else f". The {len(findings):,} that are listed have"
    return f"{text}{among} {in_words(parts)}."


def _change(evidence: Evidence, row: pd.Series, index: int) -> str:
    """Say what the measure is at each end of the effect.

    A fitted line would not do, since it can cross zero where no subject does.
    """
    notes, what = evidence.notes, row.get("kind") or phrases.measure_of(evidence.notes)
    if (comparison := notes.get("comparison")) is None:
        return f"Its {what} is {number(row['score'], 2, True)} nats"
    if comparison["groups"]:
        ends, at = [row["mean_a"], row["mean_b"]], [f"in {own}" for own in comparison["groups"]]
    else:
        points = drawing.points_of(evidence, index)
        low, high = np.quantile(points.effect, [0.25, 0.75])
        quarters = points.effect <= low, points.effect >= high
        ends = [points.values[own].mean() for own in quarters]
        at = [f"in the lowest quarter of {comparison['effect']}", "in the highest"]
    first, second = (f"{number(v, 2, True)} nats {own}" for v, own in zip(ends, at, strict=True))
    text = f"Its mean {what} goes from {first} to {second}"
    if what != "O-information" or not row["p_value"] <= LEVEL:
        return text
    before, after = ("redundancy" if value > 0 else "synergy" for value in ends)
    if min(sizes := np.abs(ends)) < _NEGLIGIBLE * max(sizes):
        outcome = f"{after} appears" if sizes.argmax() else f"its {before} all but vanishes"
        return f"{text}, so {outcome}"
    if before != after:
        return f"{text}, so {before} turns into {after}"
    return f"{text}, so its {before} {'grows' if abs(ends[1]) > abs(ends[0]) else 'weakens'}"


def _score_name(notes: Notes) -> str:
    if "comparison" not in notes:
        return phrases.measure_of(notes)
    return "Cohen's d" if notes["score"]["compares_groups"] else "score"


def _strongest(evidence: Evidence, noun: str) -> list[str]:
    notes, rows, sentences = evidence.notes, leading(evidence["extremes"]), []
    for index, ((_, row), p) in enumerate(zip(rows.iterrows(), corrected(rows), strict=True)):
        who = phrases.members(row["names"]) if "names" in row else row["name"]
        who += f" at order {row['order']}" * ("names" not in row) + phrases.place(
            row, notes["over"]
        )
        score = f"{_score_name(notes)} = {number(row['score'], 3)}, " * ("comparison" in notes)
        way = "that are " + directions(notes)[bool(row["score"] > 0)]
        verdict = "" if p <= LEVEL else " Chance can explain that."
        sentences.append(
            f"Of the {noun}s {way}, the strongest is that of {who} "
            f"({score}{phrases.p_text(p)}). {_change(evidence, row, index)}.{verdict}"
        )
    return sentences


def _recurrence(evidence: Evidence) -> pd.DataFrame:
    """Count the distinct significant n-plets of each direction that each variable is in."""
    findings, names = evidence["findings"], evidence.notes["names"]
    distinct = findings.assign(up=findings["score"] > 0).drop_duplicates(["nplet", "up"])
    counts = {
        side: np.bincount([v for own in rows["nplet"] for v in own], minlength=len(names))
        for side, rows in (("low", distinct[~distinct["up"]]), ("high", distinct[distinct["up"]]))
    }
    table = pd.DataFrame({"name": names} | counts).assign(total=counts["low"] + counts["high"])
    table = table.query("total > 0").sort_values("total", ascending=False, kind="stable")
    table.attrs = {"nplets": len(distinct), "even": table["total"].sum() / len(names)}
    return table


def _recurring(counts: pd.DataFrame) -> str:
    if not len(often := counts.query("total > 1").head(_RECURRING)):
        return "No variable is in more than one of the significant n-plets."
    listed = in_words(f"{name} ({total:,})" for name, total in often[["name", "total"]].to_numpy())
    return (
        f"The variables that recur most in {counts.attrs['nplets']:,} significant n-plets are "
        f"{listed}. If all took part alike, each would be in {number(counts.attrs['even'])}."
    )


def _held_out(evidence: Evidence, noun: str) -> tuple[str, tuple[Step, ...]]:
    notes, row, best = evidence.notes, evidence["held_out"].iloc[0], evidence["extremes"].iloc[0]
    if "reason" in row:
        return f"Whether it holds in other data could not be tried. {row['reason']}", ()
    order = f" of order {best['order']}" * ("names" in best)
    chosen = f"the strongest {noun}{order}{phrases.place(best, notes['over'])}"
    step = Step(
        f"To estimate what replicates, {chosen} was chosen in each of {SPLITS} random halves of "
        f"{phrases.halved(notes)} and scored in the other, with a standard error that allows for "
        "their overlap",
        ("Nadeau and Bengio, 2003",),
    )
    largest = bool(best["score"] > 0)
    return phrases.held_out_text(row, chosen, _score_name(notes), notes, largest, SPLITS), (step,)


def _figures(test: Significance, evidence: Evidence) -> dict[str, Figure]:
    notes, each = (
        evidence.notes,
        f"Each point is one subject's {phrases.measure_of(evidence.notes)}",
    )
    each = each if "nplet" in test.table else "Each point is one subject"
    captions = {
        "variables": "The variables with the most extreme scores. Dots beyond a dotted line are "
        "significant.",
        "courses": "The strongest n-plets in their course. Dots mark where they are significant.",
        "strongest": f"The strongest finding. {each}.",
        "opposite": "The strongest in the other direction.",
        "null": f"The most extreme score in the data, and in each of the {notes['draw']}s.",
    }
    drawn = drawing.figures(test.table, test.null, evidence)
    found = {name: Figure(draw, captions[name]) for name, draw in drawn.items()}
    if "comparison" in notes and "nplet" in test.table and len(set(notes["orders"])) > 1:
        axis = None if notes["score"]["compares_groups"] else notes["score"]["axis"]
        both = Significance(pd.concat([test.table, evidence["extremes"]]), test.null)
        labels = notes["comparison"]["groups"] or ("a", "b")
        draw = partial(effects, both, labels=labels, score=axis)
        found["orders"] = Figure(draw, "The most extreme scores of each order.")
    return found


def _shown(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Measures that pool the groups would hide how they differ."""
    if "comparison" in notes:
        return table.drop(columns=[*MEASURES, "variable"], errors="ignore")
    return table.drop(columns="score")


def _story(test: Significance) -> Story:
    evidence, of_maps = evidence_of(test), "nplet" not in test.table
    notes, extremes, findings = evidence.notes, evidence["extremes"], evidence["findings"]
    noun = "map" if of_maps else "n-plet"
    headline, paragraphs = _headline(test, evidence, noun), [_question(notes, of_maps)]
    if extremes.empty:
        return Story(headline, tuple(paragraphs))
    paragraphs += _strongest(evidence, noun)
    figures = list(_figures(test, evidence).values())
    if len(findings) and notes["over"]:
        paragraphs.append(f"The findings lie at {phrases.extent(findings, notes['over'])}.")
    if of_maps and len(findings) > 1:
        named = dict.fromkeys(notes["names"][variable] for variable in findings["variable"])
        paragraphs.append(f"The significant maps are those of {in_words(named)}.")
    elif len(findings) > 1 and (counts := _recurrence(evidence)).attrs["nplets"] > 1:
        paragraphs.append(_recurring(counts))
        draw = partial(draw_recurrence, counts, directions(notes))
        figures.insert(len(figures) - 1, Figure(draw, "The variables of the significant n-plets."))
    text, steps = _held_out(evidence, noun)
    tables = tuple(
        (name[0].upper() + name[1:], _shown(rows, notes))
        for up in (extremes["score"] > 0).unique().tolist()
        for name, rows in [(directions(notes)[up], extremes[(extremes["score"] > 0) == up])]
    )
    if not of_maps and len(findings) > len(passed(extremes)):
        names = findings["nplet"].map(lambda own: tuple(notes["names"][v] for v in own))
        tables += (("All significant n-plets", findings.assign(names=names)),)
    return Story(headline, (*paragraphs, text), tuple(figures), tables, steps)


def of_test(test: Significance) -> Offer:
    notes, table = evidence_of(test).notes, test.table
    if not notes:
        return Offer("Test", notes, {"tests": table}, save=test.save)
    of_maps = "nplet" not in table
    offer = Offer(_title(notes, of_maps), notes, {"tests": table}, save=test.save)
    least = "" if notes["counts_all"] else "at least "
    offer.titles["tests"] = f"{offer.title}: {least}{test.significant:,} significant"
    offer.brief["tests"] = _shown(table, notes)
    if of_maps or notes["over"]:
        rows = max(10, test.significant if of_maps else min(test.significant, 50))
        offer.brief["tests"] = offer.brief["tests"].head(rows)
    if len(table):
        offer.plots["plot"] = test.plot
    offer.story = partial(_story, test)
    return offer
