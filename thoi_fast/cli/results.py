"""What the commands present of their results."""

from pathlib import Path
from typing import Any

import pandas as pd

from thoi_fast import plot
from thoi_fast.analysis.significance.result import Significance, notes_of_test
from thoi_fast.cli import participants
from thoi_fast.cli.inputs import Loaded
from thoi_fast.exhaustive import archive
from thoi_fast.exhaustive.notes import notes_on_metric
from thoi_fast.exhaustive.result import SweepResult, notes_of
from thoi_fast.inputs.datasets import notes_on
from thoi_fast.inputs.metadata import AXES, beside
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.contrast import trial_contrasts
from thoi_fast.metrics.registry import as_metric
from thoi_fast.reporting import descriptions, sweeps, tests
from thoi_fast.reporting.presentation import Presentation
from thoi_fast.support.methods import Notes, Step, counted


def beside_metadata(table: pd.DataFrame, loaded: list[Loaded], listed: Path | None) -> pd.DataFrame:
    """Put each dataset's file, its entities and its row of the participants before its features."""
    metadata = pd.concat([item.data.metadata for item in loaded], ignore_index=True)
    if listed is not None:
        subjects = [subject for item in loaded for subject in item.datasets["subject"]]
        metadata = participants.joined(listed, metadata, subjects, [])
    metadata = beside(
        metadata[["file", *metadata.columns.drop("file")]], ["dataset", *table.columns]
    )
    return pd.concat([metadata, table], axis=1).rename_axis("dataset").reset_index()


def of_result(
    result: SweepResult | Significance, loaded: Loaded, tse: bool = False
) -> Presentation:
    if isinstance(result, SweepResult):
        loaded.named(notes_of(result))
        return sweeps.of_sweep(result, tse)
    loaded.named(notes_of_test(result))
    return tests.of_test(result)


def of_file(path: Path, tse: bool) -> Presentation:
    if archive.holds(path, "test"):
        return tests.of_test(Significance.load(path))
    presentation = sweeps.of_sweep(result := SweepResult.load(path), tse)
    rows = [{"dataset": dataset, "file": file} for dataset, file in enumerate(result.files)]
    presentation.notes.setdefault("datasets", rows)  # the library knows only the files
    return presentation


def of_measures(
    table: pd.DataFrame, loaded: Loaded, nplets: list[list[int]] | None
) -> Presentation:
    presentation = descriptions.of_measures(table, notes_on(loaded.data))
    if loaded.axes:
        by = [name for name in loaded.axes if name not in (*AXES, "epoch")] or None
        presentation.plots["plot"] = lambda: plot.course(loaded.data, nplets, by=by)[0]
    return presentation


def of_gradients(table: pd.DataFrame, verdicts: pd.DataFrame, loaded: Loaded) -> Presentation:
    step = Step("A variable's gradient was the O-information with it less that without it")
    if "name" not in table:
        step = Step(f"{step.text}, and a pair's was the change of one's gradient with the other")
    return descriptions.of_gradients(table, verdicts, notes_on(loaded.data, step))


def of_dynamic_o(table: pd.DataFrame, loaded: Loaded, target: int, lags: int) -> Presentation:
    name = loaded.data.names[target]
    text = f"The dynamic O-information on {name} was computed with {counted(lags, 'lag')}"
    step = Step(text, ("Stramaglia et al., 2021",))
    return descriptions.of_dynamic_o(table, notes_on(loaded.data, step), name)


def _notes(loaded: Loaded, measure: str, nplets: list[Any], seed: int, step: Step) -> Notes:
    given, cohort = loaded.metric(measure), Cohort.of(loaded.data)
    contrasts = None if nplets else trial_contrasts(given, cohort, [list(range(cohort.size))])
    metric = contrasts.metrics[0] if contrasts else as_metric(given, cohort)
    return loaded.named(notes_on_metric(loaded.data, metric, nplets, step) | {"seed": seed})


def of_search(
    best: pd.DataFrame, loaded: Loaded, measure: str, largest: bool, seed: int
) -> Presentation:
    how = (
        "sought by beam and tabu search"
        if sweeps.unproven_orders(best)
        else "found by visiting all"
    )
    step = Step(f"The best n-plet of each order was {how}")
    notes = _notes(loaded, measure, best["nplet"].tolist(), seed, step)
    return sweeps.of_search(best, notes, largest)


def of_replication(
    table: pd.DataFrame, loaded: Loaded, measure: str, largest: bool, splits: int, seed: int
) -> Presentation:
    text = f"The best n-plet of each order was chosen in {splits:,} random halves"
    step = Step(f"{text}, and scored in the other", ("Nadeau and Bengio, 2003",))
    notes = _notes(loaded, measure, [], seed, step)
    return sweeps.of_replication(table, notes, largest, splits)
