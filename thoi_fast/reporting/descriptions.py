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
    where = phrases.place(row, axes := [name for name in AXES if name in table])
    if table["dataset"].nunique() > (len(table[axes].drop_duplicates()) if axes else 1):
        where += f" in dataset {row['dataset']}"
    side = ("highest " if largest else "lowest ") * (len(rows) > 1)
    value = phrases.number(row[column], 3, True)
    return f"The {side}{what} is that of {who}{where}, with {value} nats."


def _story(table: pd.DataFrame, column: str, what: str, *meaning: str) -> Story:
    lowest, highest = (_extreme(table, column, what, largest) for largest in (False, True))
    return Story(lowest, (*[highest] * (highest != lowest), *meaning, _UNTESTED))


def of_measures(table: pd.DataFrame, notes: Notes) -> Presentation:
    metadata = table.columns[1 : list(table).index("order")]  # where `evaluate` puts it
    presentation = Presentation("Measures", notes, {"measures": table}, metadata=metadata)

    def story() -> Story:
        figures = tuple(
            Figure(draw, "The O-information of each n-plet.")
            for draw in presentation.plots.values()
        )
        return _story(table, "o", "O-information")._replace(figures=figures)

    presentation.story = story
    return presentation


def of_gradients(table: pd.DataFrame, verdicts: pd.DataFrame, notes: Notes) -> Presentation:
    what = "A variable's gradient is what it adds to"
    if "name" not in table:
        what = "A pair's gradient is what it adds, beyond what each of the two adds alone, to"
    meaning = (
        f"{what} the O-information of {phrases.members(verdicts['names'].iloc[0])}. Below zero "
        "that is synergy, and above zero redundancy."
    )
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
