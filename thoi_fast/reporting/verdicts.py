"""What a test asked and what it found, in the sentences of its report and of the terminal."""

import math
from collections import Counter
from itertools import chain

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance import drawing
from thoi_fast.analysis.significance.conclusions import SPLITS, labels_of
from thoi_fast.analysis.significance.findings import Findings
from thoi_fast.reporting import higher_order, phrases
from thoi_fast.reporting.phrases import brief_number, number
from thoi_fast.support.frames import corrected
from thoi_fast.support.methods import Notes, Step, allowing_for, counted, in_words
from thoi_fast.support.types import LEVEL, MEASURE_NAMES

NOUNS = {"nplets": "n-plet", "variables": "map", "networks": "cell", "orders": "order"}
_RECURRING = 5
_NEGLIGIBLE = 0.1  # a value that is smaller by this factor than the one at the other end


def directions(notes: Notes) -> tuple[str, str]:
    """Return what a score below zero says, and what one above."""
    if "comparison" not in notes:
        return "below zero", "above zero" if notes["score"]["positive"] else "above chance"
    effect, groups = notes["comparison"]["effect"], notes["comparison"]["groups"]
    if notes.get("level") == "orders":
        return "", f"differing between {in_words(groups)}" if groups else f"changing with {effect}"
    if groups:
        return f"lower in {groups[1]}", f"higher in {groups[1]}"
    return f"falling with {effect}", f"rising with {effect}"


def title(notes: Notes, level: str) -> str:
    what = {
        "nplets": "{}",
        "variables": "Each variable's redundancy and synergy",
        "networks": "{} of the networks",
        "orders": "{} of all n-plets together",
    }[level].format(MEASURE_NAMES[notes["measure"]])
    if (comparison := notes.get("comparison")) is None:
        return f"{what} against independent variables"
    if groups := comparison["groups"]:
        return f"{what}: {groups[1]} against {groups[0]}"
    return f"{what}, by {comparison['effect']}"


def question(notes: Notes, level: str) -> str:
    (lowest, highest), N, measure = notes["orders"], len(notes["names"]), phrases.measure_of(notes)
    count = sum(math.comb(N, order) for order in range(lowest, highest + 1))
    sets = f"sets of {phrases.sizes(lowest, highest)} variables (n-plets)"
    family = (
        f"{notes['listed']:,} chosen {sets}" if notes.get("listed") else f"the {count:,} {sets}"
    )
    what = {
        "nplets": f"the {measure} of any of {family} among {N}",
        "variables": f"the part that any of {N} variables takes in the redundancy or synergy of "
        f"{family}, for each size (its map),",
        "networks": f"the mean {measure} of {family}, in any combination of their members' "
        "networks (cell),",
        "orders": f"the {measure} of {family}, taken together for each size (order),",
    }[level]
    anywhere = f" for any {in_words(notes['over'])}" if notes["over"] else ""
    if (comparison := notes.get("comparison")) is None:
        return (
            f"This test asked whether {what} is more extreme{anywhere} than if all variables were "
            "independent. Correlations of pairs can be enough for that."
        )
    change = f"changes with {comparison['effect']}"
    if comparison["groups"]:
        change = f"differs between {in_words(comparison['groups'])}"
    units = comparison.get("units", "subjects")
    who = f"{'within' if comparison['within'] else 'in'} {comparison['subjects']:,} {units}"
    if units != "subjects":
        who += " of one person"
    if clusters := comparison.get("clusters"):
        who += f" from {clusters:,} clusters"
    given = allowing_for(comparison["covariates"])
    return f"This test asked whether {what} {change}{anywhere}, {who}{given}."


def headline(significant: int, draws: int, findings: Findings, notes: Notes, noun: str) -> str:
    if (least := 1 / (draws + 1)) > LEVEL:
        return (
            f"Nothing could be significant: with {counted(draws, notes['draw'])}, no p-value can "
            f"be below {brief_number(least)}."
        )
    if not (count := max(significant, findings.count)):
        best = corrected(findings.extremes).min()
        smallest = f" The smallest corrected p-value is {brief_number(best)}." if best <= 1 else ""
        return f"No {noun} is significant.{smallest}"
    what = counted(count, "finding" if notes["over"] else noun)
    text = f"{what} {'is' if count == 1 else 'are'} significant"
    text = f"{text if notes['counts_all'] else f'At least {text}'}, at a family-wise level of 5%"
    tally = findings.below_zero, findings.above_zero
    if max(tally) == count:
        return f"{text}, {'all ' if count > 1 else ''}{directions(notes)[tally[1] > 0]}."
    parts = (f"{n:,} {name}" for n, name in zip(tally, directions(notes), strict=True) if n)
    among = ":" if sum(tally) == count else f". The {sum(tally):,} that are listed have"
    return f"{text}{among} {in_words(parts)}."


def _ends(findings: Findings, notes: Notes, row: pd.Series, index: int) -> dict[str, float]:
    """Return the mean measure at each end of the effect, by the words for that end.

    A fitted line would not do, since it can cross zero where no subject does.
    """
    comparison = notes["comparison"]
    if "mean_a" in row and comparison["groups"]:
        a, b = comparison["groups"]
        return {f"in {a}": row["mean_a"], f"in {b}": row["mean_b"]}
    if findings.points.empty:
        return {}
    points = drawing.points_of(findings, index)
    low, high = np.quantile(points.effect, [0.25, 0.75])
    return {
        f"in the lowest quarter of {comparison['effect']}": points.values[
            points.effect <= low
        ].mean(),
        "in the highest": points.values[points.effect >= high].mean(),
    }


def _change(findings: Findings, notes: Notes, row: pd.Series, index: int) -> str:
    """Describe a change. It is called synergy or redundancy only if every member is involved."""
    what = row.get("kind") or phrases.measure_of(notes)
    if "comparison" not in notes:
        return f"Its {what} is {number(row['score'], 2, True)} nats."
    if len(ends := _ends(findings, notes, row, index)) < 2:
        return ""
    first, second = (f"{number(value, 2, True)} nats {end}" for end, value in ends.items())
    text, sizes = f"Its mean {what} goes from {first} to {second}", np.abs(list(ends.values()))
    if np.diff(list(ends.values()))[0] * row["score"] < 0:
        return f"{text}, although the fitted effect has the other sign."
    if what != "O-information" or not row["p_value"] <= LEVEL:
        return f"{text}."
    if not findings.involved[index]:
        is_doubted = findings.involved[index] is not None
        return f"{text}{', but not every member is shown to be involved' if is_doubted else ''}."
    before, after = ("redundancy" if value > 0 else "synergy" for value in ends.values())
    if sizes.min() < _NEGLIGIBLE * sizes.max():
        outcome = f"{after} appears" if sizes.argmax() else f"its {before} all but vanishes"
        return f"{text}, so {outcome}."
    if before != after:
        return f"{text}, so {before} turns into {after}."
    return f"{text}, so its {before} {'grows' if sizes[1] > sizes[0] else 'weakens'}."


def _score_name(notes: Notes) -> str:
    if "comparison" not in notes:
        return phrases.measure_of(notes)
    return "Cohen's d" if notes["score"]["compares_groups"] else "score"


def strongest(findings: Findings, notes: Notes, level: str) -> list[str]:
    """Describe the leading row of each direction."""
    rows, paragraphs = findings.leading, []
    for index, ((_, row), p) in enumerate(zip(rows.iterrows(), corrected(rows), strict=True)):
        score = (
            f"{_score_name(notes)} = {number(row['score'], 3)}, " if "comparison" in notes else ""
        )
        result = f"{phrases.place(row, notes['over'])} ({score}{phrases.p_text(p)})."
        if level == "orders":
            sentences = [f"The clearest result is that of order {row['order']}{result}"]
        else:
            who = phrases.members(row["names"]) if "names" in row else labels_of(rows)[index]
            who += f"'s {row['kind']} at order {row['order']}" if level == "variables" else ""
            way = directions(notes)[bool(row["score"] > 0)]
            sentences = [
                f"Of the {NOUNS[level]}s that are {way}, the strongest is that of {who}{result}",
                _change(findings, notes, row, index),
            ]
        sentences.append(
            higher_order.of_row(row, notes) if p <= LEVEL else "Chance can explain that."
        )
        paragraphs.append(" ".join(filter(None, sentences)))
    return paragraphs


def recurrence(findings: Findings, notes: Notes) -> pd.DataFrame:
    """Count the distinct significant n-plets of each direction that each variable is in.

    One that is significant at several times or bands counts once, where it is strongest.
    """
    rows, names = findings.rows, notes["names"]
    rows = rows.sort_values("score", key=abs, ascending=False).drop_duplicates("nplet")
    by_sign = {"low": rows["nplet"][rows["score"] <= 0], "high": rows["nplet"][rows["score"] > 0]}
    counts = {
        side: np.bincount(np.fromiter(chain.from_iterable(nplets), int), minlength=len(names))
        for side, nplets in by_sign.items()
    }
    table = pd.DataFrame({"name": names} | counts).assign(total=counts["low"] + counts["high"])
    table = table.query("total > 0").sort_values("total", ascending=False, kind="stable")
    table.attrs = {"nplets": len(rows), "even": table["total"].sum() / len(names)}
    return table


def recurring(counts: pd.DataFrame, are_all: bool) -> str:
    if not len(often := counts.query("total > 1").head(_RECURRING)):
        return "No variable is in more than one of the significant n-plets."
    if counts["total"].max() == counts.attrs["even"]:
        return "Every variable is in equally many of the significant n-plets."
    listed = in_words(f"{name} ({total:,})" for name, total in often[["name", "total"]].to_numpy())
    which = f"{counts.attrs['nplets']:,} significant n-plets"
    return (
        f"What recurs most in {which if are_all else f'the strongest {which}'} is "
        f"{listed}. If all took part alike, each would be in {number(counts.attrs['even'])}."
    )


def findings_by_cell(findings: Findings, notes: Notes) -> pd.DataFrame:
    """Count the findings in each combination of networks, beside its number of n-plets."""
    rows, sizes = findings.rows, Counter(notes["networks"])
    by_sign = pd.DataFrame({"below_zero": rows["score"] <= 0, "above_zero": rows["score"] > 0})
    table = by_sign.groupby(rows["networks"].to_numpy()).sum().rename_axis("networks").reset_index()
    table.insert(1, "findings", table["below_zero"] + table["above_zero"])
    table["nplets"] = [
        float(math.prod(math.comb(sizes[name], taken) for name, taken in Counter(cell).items()))
        for cell in table["networks"]
    ]
    if (table["nplets"] < 2**53).all():
        table = table.astype({"nplets": np.int64})
    return table.sort_values("findings", ascending=False, kind="stable", ignore_index=True)


def held_out(
    row: pd.Series, best: pd.Series, notes: Notes, noun: str
) -> tuple[str, tuple[Step, ...]]:
    if "reason" in row:
        return f"Whether it holds in other data could not be tried. {row['reason']}", ()
    order = f" of order {best['order']}" if "names" in best else ""
    chosen = f"the strongest {noun}{order}{phrases.place(best, notes['over'])}"
    step = Step(
        f"To estimate what replicates, {chosen} was chosen in each of {SPLITS} random halves of "
        f"{phrases.halved(notes)} and scored in the other, with a standard error that allows for "
        "their overlap",
        ("Nadeau and Bengio, 2003",),
    )
    largest = bool(best["score"] > 0)
    return phrases.held_out_text(row, chosen, _score_name(notes), notes, largest, SPLITS), (step,)
