"""What the commands that describe chosen n-plets found: measures, gradients and drivers."""

import pandas as pd

from thoi_fast.exhaustive.notes import DESCRIBED
from thoi_fast.inputs.metadata import AXES
from thoi_fast.reporting import phrases
from thoi_fast.reporting.presentation import Figure, Presentation, Story
from thoi_fast.support.methods import Notes

_UNTESTED = "These values describe the data. No test was made of them."


def _extreme(table: pd.DataFrame, column: str, what: str, largest: bool) -> str:
    """Say which row has the lowest or the highest value, or nothing if none has a value."""
    if (rows := table.dropna(subset=column)).empty:
        return ""
    row = rows.iloc[(rows[column] * (1 if largest else -1)).argmax()]
    who = phrases.members(row["names"]) if "names" in row else row["name"]
    where = phrases.place(row, [name for name in AXES if name in table])
    where += f" in dataset {row['dataset']}" if table["dataset"].nunique() > 1 else ""
    side = ("highest " if largest else "lowest ") * (len(rows) > 1)
    value = phrases.number(row[column], 3, True)
    return f"The {side}{what} is that of {who}{where}, with {value} nats."


def _story(table: pd.DataFrame, column: str, what: str, *meaning: str) -> Story:
    lowest, highest = (_extreme(table, column, what, largest) for largest in (False, True))
    return Story(lowest, (*[highest] * (highest != lowest), *meaning, _UNTESTED))


def of_measures(table: pd.DataFrame, notes: Notes) -> Presentation:
    presentation = Presentation("Measures", notes, {"measures": table})

    def story() -> Story:
        figures = tuple(
            Figure(draw, "Each n-plet's course.") for draw in presentation.plots.values()
        )
        return _story(table, "o", "O-information")._replace(figures=figures)

    presentation.story = story
    return presentation


def of_gradients(table: pd.DataFrame, verdicts: pd.DataFrame, notes: Notes) -> Presentation:
    meaning = "A gradient below zero adds synergy to the n-plet, and one above zero redundancy."
    presentation = Presentation("Gradients", notes, {"gradients": table, "irreducible": verdicts})
    presentation.story = lambda: _story(table, "gradient", "gradient", meaning)
    return presentation


def of_dynamic_o(table: pd.DataFrame, notes: Notes, target: str) -> Presentation:
    presentation = Presentation(f"Dynamic O-information on {target}", notes, {"dynamic_o": table})
    presentation.titles["dynamic_o"] = presentation.title

    def story() -> Story:
        meaning = (
            f"Below zero the drivers inform on the next value of {target} in synergy, and above "
            "zero redundantly."
        )
        ranked = (
            ("The lowest", table.nsmallest(DESCRIBED, "dynamic_o")),
            ("The highest", table.nlargest(DESCRIBED, "dynamic_o")),
        )
        told = _story(table, "dynamic_o", "dynamic O-information", meaning)
        return told._replace(tables=ranked if len(table) > 2 * DESCRIBED else ())

    presentation.story = story
    return presentation
