"""What a test says to the question whether its findings need more than a pair of variables."""

import pandas as pd

from thoi_fast.analysis.significance.findings import Findings
from thoi_fast.reporting import phrases
from thoi_fast.reporting.phrases import number
from thoi_fast.support.methods import Notes, counted, in_words
from thoi_fast.support.types import LEVEL, MEASURES

_UNRELATED_PARTS = "unrelated parts, such as two pairs, which this test does not rule out"


def _are_comparable(notes: Notes) -> bool:
    """In one person's trials, the scores of pairs and of n-plets are in different units."""
    return notes["comparison"].get("units") != "trials"


def tallies(findings: Findings, notes: Notes) -> dict[str, int]:
    """Count the listed findings by what their pairs or their members show."""
    rows, counts = findings.rows, {}
    if "pair" in rows:
        counts["with_significant_pair"] = int((rows["pair_p_value"] <= LEVEL).sum())
        if _are_comparable(notes):
            is_stronger = rows["pair_score"].abs() > rows["score"].abs()
            counts["with_stronger_pair"] = int(is_stronger.sum())
    if "p_members" in rows:
        counts["with_every_member"] = int((rows["p_members"] <= LEVEL).sum())
    if len(findings.pairs):
        counts["significant_pairs"] = int((findings.pairs["p_value"] <= LEVEL).sum())
    return counts


def _of_pairs(findings: Findings, notes: Notes, noun: str) -> str:
    counts, rows, tested = tallies(findings, notes), findings.rows, len(findings.pairs)
    pairs = "tests of pairs" if notes["over"] else "pairs"
    passed = counts["significant_pairs"]
    text = (
        f"The same test of each pair, by {notes['pair_values']}, is significant for "
        f"{f'{passed:,}' if passed else 'none'} of the {tested:,} {pairs}."
    )
    if "pair" not in rows or len(rows) < 2:  # `of_row` tells of a single one
        return text
    held, alone = counts["with_significant_pair"], len(rows) - counts["with_significant_pair"]
    text += f" Of {counted(len(rows), f'significant {noun}')}, {_holding(held)} such a pair"
    if (stronger := counts.get("with_stronger_pair")) is not None:
        text += f", and {_holding(stronger)} a pair with a more extreme score"
    if not alone:
        return f"{text}. So a pair would have shown each of the findings too."
    return f"{text}. So {alone:,} would not have been found by a pair."


def _holding(count: int) -> str:
    return f"{count:,} hold" if count > 1 else f"{count or 'none'} holds"


def _of_members(findings: Findings, notes: Notes, noun: str) -> str:
    rows = findings.rows[findings.rows["p_members"] <= LEVEL]
    of_all = counted(len(findings.rows), f"significant {noun}")
    if rows.empty:
        return (
            f"In none of the {of_all} is every member shown to be involved. A correlated pair "
            "among unrelated variables is enough to explain each."
        )
    text = f"Every member is involved in {len(rows):,} of the {of_all}"
    if MEASURES[notes["measure"]] == "o":
        kinds = {"synergistic": (rows["score"] < 0).sum(), "redundant": (rows["score"] > 0).sum()}
        text += f": {in_words(f'{count:,} {kind}' for kind, count in kinds.items() if count)}"
    if (rows["order"] > 3).any():
        text += f". Those of four or more variables may still consist of {_UNRELATED_PARTS}"
    if len(rows) == len(findings.rows):
        return f"{text}."
    return f"{text}. The other {len(findings.rows) - len(rows):,} may only hold a correlated pair."


def in_total(findings: Findings, notes: Notes, noun: str) -> str:
    """Return nothing if the test cannot tell."""
    if len(findings.pairs):
        return _of_pairs(findings, notes, noun)
    if findings.rows.empty or "comparison" in notes:
        return ""
    if "p_members" in findings.rows:
        return _of_members(findings, notes, noun)
    return (
        "Whether every member of an n-plet is involved was not tested: one dependent pair may do."
    )


def of_row(row: pd.Series, notes: Notes) -> str:
    """Say of one significant row whether a pair would have shown it too, or else nothing."""
    if "p_members" in row and row["order"] > 2:
        p = f"p = {phrases.brief_number(row['p_members'])}"
        if not row["p_members"] <= LEVEL:
            return f"Not every member is shown to be involved ({p}), so it may only hold a pair."
        if row["order"] > 3:
            return f"Every member is involved ({p}), but it may consist of {_UNRELATED_PARTS}."
        kind = "synergistic" if row["score"] < 0 else "redundant"
        verdict = f", so it is {kind}" if MEASURES[notes["measure"]] == "o" else ""
        return f"Every member is involved ({p}){verdict}."
    if pd.isna(row.get("pair_score", None)):
        return ""
    score = f"score = {number(row['pair_score'], 3)}, {phrases.p_text(row['pair_p_value'])}"
    shows = row["pair_p_value"] <= LEVEL
    if "pair" not in row:
        return f"The pairs' pooled score is {'significant too' if shows else 'not'} ({score})."
    pair = in_words(notes["names"][variable] for variable in row["pair"])
    if not shows:
        return f"None of its pairs is significant. The strongest is that of {pair} ({score})."
    is_stronger = _are_comparable(notes) and abs(row["pair_score"]) > abs(row["score"])
    how = ", and more strongly" if is_stronger else ""
    return f"Its pair {pair} shows the effect too{how} ({score})."
