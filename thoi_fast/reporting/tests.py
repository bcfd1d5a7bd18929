"""The tables, figures and report of a permutation or surrogate test."""

from functools import partial

import pandas as pd

from thoi_fast.analysis.significance import drawing
from thoi_fast.analysis.significance.conclusions import labels_of
from thoi_fast.analysis.significance.findings import Findings, names_of
from thoi_fast.analysis.significance.result import (
    Significance,
    findings_of,
    held_out_of,
    notes_of_test,
)
from thoi_fast.plot.figures import effects
from thoi_fast.plot.findings import draw_recurrence
from thoi_fast.reporting import higher_order, phrases, verdicts
from thoi_fast.reporting.presentation import Figure, Presentation, Story
from thoi_fast.support.frames import passed
from thoi_fast.support.methods import Notes, Step, in_words
from thoi_fast.support.types import MEASURES
from thoi_fast.support.wording import setting

_BRIEF_ROWS, _MOST_BRIEF_ROWS = 10, 50


def _figures(test: Significance, findings: Findings, notes: Notes, level: str) -> list[Figure]:
    unit = notes.get("comparison", {}).get("units", "subjects")[:-1]
    each = f"one {unit}'s {phrases.measure_of(notes)}" if level == "nplets" else f"one {unit}"
    pale = "Pale bars are not significant."
    is_rescaled = test.null[0].size > 1 and not findings.rivals.empty
    captions = {
        "variables": "The variables with the most extreme scores, each at the order where its "
        "score is most extreme. Dots beyond a dotted line are significant.",
        "networks": f"The combinations of networks with the most extreme scores. {pale}",
        "orders": f"The pooled score of each order, which is near 1 without an effect. {pale}",
        "courses": f"The strongest n-plets by {' and '.join(notes['over'])}. Dots mark where "
        "they are significant.",
        "strongest": f"The strongest finding. Each point is {each}.",
        "opposite": "The strongest in the other direction.",
        "null": f"The most extreme score in the data, and in each of the {notes['draw']}s."
        + (" All are put on the scale of the strongest finding." if is_rescaled else ""),
    }
    drawn = drawing.figures(test.table, test.null, findings, notes)
    figures = [Figure(draw, captions[name]) for name, draw in drawn.items()]
    if "comparison" in notes and level == "nplets" and len(set(notes["orders"])) > 1:
        axis = None if notes["score"]["compares_groups"] else notes["score"]["axis"]
        both = Significance(pd.concat([test.table, findings.extremes]), test.null)
        labels = notes["comparison"]["groups"] or ("a", "b")
        draw = partial(effects, both, labels=labels, score=axis)
        figures.append(Figure(draw, "The most extreme scores of each order."))
    return figures


def _shown(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return it for people to read. Measures that pool the groups would hide how they differ."""
    if "pair" in table:
        table = table.assign(pair=names_of(table["pair"], notes["names"]))
    if "comparison" in notes:
        return table.drop(columns=[*MEASURES, "variable"], errors="ignore")
    return table.drop(columns="score")


def _headline(test: Significance, findings: Findings, notes: Notes, level: str) -> str:
    return verdicts.headline(
        test.significant, len(test.null), findings, notes, verdicts.NOUNS[level]
    )


def _in_total(findings: Findings, notes: Notes, level: str) -> str:
    return higher_order.in_total(
        findings, notes, "finding" if notes["over"] else verdicts.NOUNS[level]
    )


def _story(test: Significance, level: str) -> Story:
    notes, findings, noun = notes_of_test(test), findings_of(test), verdicts.NOUNS[level]
    extremes, rows, directions = findings.extremes, findings.rows, verdicts.directions(notes)
    headline, paragraphs = (
        _headline(test, findings, notes, level),
        [verdicts.question(notes, level)],
    )
    if extremes.empty:
        return Story(headline, tuple(paragraphs))
    paragraphs += verdicts.strongest(findings, notes, level)
    figures, steps = _figures(test, findings, notes, level), tuple[Step, ...]()
    if len(rows) and notes["over"]:
        paragraphs.append(f"The findings lie {phrases.extent(rows, notes['over'])}.")
    if len(rows) > 1 and level in ("variables", "networks"):
        named = in_words(dict.fromkeys(labels_of(rows)))
        paragraphs.append(f"The significant {noun}s are those of {named}.")
    paragraphs.append(_in_total(findings, notes, level))
    if level == "nplets" and (counts := verdicts.recurrence(findings, notes)).attrs["nplets"] > 1:
        paragraphs.append(verdicts.recurring(counts, len(rows) >= test.significant))
        draw = partial(draw_recurrence, counts, directions)
        figures.insert(len(figures) - 1, Figure(draw, "The variables that recur most."))
    if len(held_out := held_out_of(test)):
        text, steps = verdicts.held_out(held_out.iloc[0], findings.leading.iloc[0], notes, noun)
        paragraphs.append(text)
    tables = [
        (name[0].upper() + name[1:], _shown(extremes[(extremes["score"] > 0) == is_high], notes))
        for is_high in (extremes["score"] > 0).unique().tolist()
        for name in [directions[is_high]]
    ]
    if level == "nplets" and len(rows) > len(passed(extremes)):
        tables.append(("All significant n-plets", _shown(rows, notes)))
    if len(findings.pairs):
        tables.append(("The strongest pairs", findings.pairs.head(_BRIEF_ROWS)))
    told = filter(None, [*paragraphs, notes.get("no_q_values")])
    return Story(headline, tuple(told), tuple(figures), tuple(tables), steps)


def of_test(test: Significance) -> Presentation:
    notes, table = notes_of_test(test), test.table
    if not notes:
        return Presentation("Test", notes, {"tests": table}, save=test.save)
    level, findings = drawing.level_of(notes, table), findings_of(test)
    counts = {"significant": test.significant, "listed": len(findings.rows)}
    counts |= {"below_zero": findings.below_zero, "above_zero": findings.above_zero}
    tables = {"tests": table, "findings": findings.rows}
    tables["counts"] = pd.DataFrame([counts | higher_order.tallies(findings, notes)])
    if len(findings.pairs):
        tables["pairs"] = findings.pairs
    presentation = Presentation(verdicts.title(notes, level), notes, tables, save=test.save)
    presentation.titles["tests"] = presentation.title
    presentation.brief = {name: frame[:0] for name, frame in tables.items()}
    presentation.brief["tests"] = shown = _shown(table, notes)
    if level != "nplets" or notes["over"]:
        most = test.significant if level != "nplets" else min(test.significant, _MOST_BRIEF_ROWS)
        presentation.brief["tests"] = shown = shown.head(max(_BRIEF_ROWS, most))
    if level == "nplets" and "networks" in findings.rows and len(findings.rows):
        tables["networks"] = verdicts.findings_by_cell(findings, notes)
        presentation.titles["networks"] = "The findings in each combination of networks"
    if len(table):
        presentation.plots["plot"] = test.plot
    lines = [_headline(test, findings, notes, level)]
    if len(findings.rows):
        lines += [
            *verdicts.strongest(findings, notes, level)[:1],
            _in_total(findings, notes, level),
        ]
    if len(passed(shown)) < len(findings.rows):
        lines.append(f"{setting(table='findings')} lists all {len(findings.rows):,}.")
    presentation.verdict, presentation.story = (
        tuple(filter(None, lines)),
        partial(_story, test, level),
    )
    return presentation
