"""Where results go. Targets are checked before the work, and written before anything is printed."""

import dataclasses
import os
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from thoi_fast.cli import inputs, study, tables
from thoi_fast.cli.confounds import files_among
from thoi_fast.cli.options import Grouping, OutputOptions, Plots, Preparing, Reading, Subjects
from thoi_fast.cli.running import told, warned
from thoi_fast.inputs.metadata import with_columns_of
from thoi_fast.reporting import page
from thoi_fast.reporting.presentation import Presentation
from thoi_fast.support.atomic import atomic_write, require_writable, resolved
from thoi_fast.support.limits import choice
from thoi_fast.support.signals import exit_on_signals
from thoi_fast.support.warnings import optional, warn

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_SAVED_WHOLE = ("summary", "tests")  # the first tables of a sweep and of a test
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_FOREIGN = (".mat", ".h5", ".hdf5", ".txt", ".npy", ".pkl", ".html", ".gz")


def _plots(plots: Plots | None) -> dict[str, Path]:
    return {name: path for name, path in vars(plots or Plots()).items() if path is not None}


def check(
    read: list[Path],
    output: OutputOptions,
    names: str,
    plots: Plots | None = None,
    *others: Path | None,
) -> None:
    """Each target can be written, and is no input or other target. `names` are of the tables that
    the result may have."""
    out, sections = output.out, names.split()
    if output.table is not None:
        choice("--table", output.table, [*sections, "datasets"])
    targets = [out, output.report, *_plots(plots).values(), *others]
    if out is not None and (
        sections[0] not in _SAVED_WHOLE or out.suffix.lower() in (*tables.SUFFIXES, *_WORKBOOKS)
    ):
        tables.check_suffix(out)
        targets += [tables.sibling(out, name) for name in tables.SIBLINGS]
    elif out is not None and out.suffix.lower() in _FOREIGN:
        warn(
            f"{out} will be a zip archive for `thoi-fast show`, whatever its name. For tables, "
            f"end --out in one of {', '.join(tables.SUFFIXES)}."
        )
    if output.report is not None or _plots(plots):
        optional("matplotlib", "plot", "--report" if output.report else "--plot").use("agg")
    if any(path.suffix.lower() not in _PICTURES for path in _plots(plots).values()):
        raise ValueError(
            "--plot must end in .png, .pdf, .svg, .jpg or .eps, which sets its format."
        )
    taken = {resolved(path) for path in read}
    for target in filter(None, targets):
        require_writable(target)
        if resolved(target) in taken:
            raise ValueError(
                f"{target} is already an input or output of this command. Use another name."
            )
        taken.add(resolved(target))


def begin(
    reading: Reading,
    preparing: Preparing,
    output: OutputOptions,
    names: str,
    grouping: Subjects | None = None,
    plots: Plots | None = None,
    checkpoint: Path | None = None,
    over: list[str] | None = None,
) -> inputs.Loaded:
    grouping = (
        grouping if isinstance(grouping, Grouping) else Grouping(**vars(grouping or Subjects()))
    )
    listed = reading.path = study.expanded(reading.path or [])
    found = study.find(listed, grouping, inputs.missing_of(preparing))
    read = [file for member in (found.members if found else ()) for file in member.files]
    read += [*listed, *filter(None, [grouping.participants]), *files_among(preparing.confounds)]
    read += map(Path, filter(None, [preparing.networks, preparing.metadata]))
    check(read, output, names, plots, None if checkpoint and checkpoint.is_dir() else checkpoint)
    return inputs.load(reading, preparing, found, grouping, over)


def _command(seed: int | None) -> str:
    """Return the running command, with the seed that was drawn if it had none."""
    words = ["thoi-fast", *sys.argv[1:]]
    if seed is not None and not any(word.partition("=")[0] == "--seed" for word in words):
        words[2:2] = ["--seed", str(seed)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def noted(presentation: Presentation, loaded: inputs.Loaded | None) -> Presentation:
    """Add to a new result's notes what only the command line knows."""
    notes = presentation.notes
    notes["command"] = _command(notes.get("seed"))
    notes["warnings"] = list(dict.fromkeys([*warned, *notes.get("warnings", ())]))
    steps = notes.setdefault("steps", [])
    said = {text for text, _ in steps}
    steps[:0] = [[text, []] for text in told if text not in said]
    if loaded is not None:
        known = loaded.datasets.astype(object).where(loaded.datasets.notna(), None)
        notes |= {"datasets": known.to_dict("records"), "axes": list(loaded.axes)}
    return presentation


def _save_figure(path: Path, draw: Callable[[], Any]) -> None:
    with atomic_write(path) as file:
        draw().figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _save(presentation: Presentation, path: Path) -> None:
    if presentation.save is None or path.suffix.lower() in tables.SUFFIXES:
        return tables.write(path, {name: [frame] for name, frame in presentation.tables.items()})
    return presentation.save(path)


def _print(presentation: Presentation, output: OutputOptions) -> None:
    chosen = (
        presentation.tables
        if output.table is None
        else {output.table: presentation.tables[output.table]}
    )
    if output.format == "table" and output.table is None:
        brief = {name: presentation.brief.get(name, frame) for name, frame in chosen.items()}
        chosen = {
            n: f
            for n, f in brief.items()
            if n != "datasets" and (len(f) or n not in presentation.brief)
        }
    titles = {name: presentation.titles.get(name, name.capitalize()) for name in chosen}
    tables.show({name: [frame] for name, frame in chosen.items()}, output.format, titles)
    if output.format == "table" and output.table is None and presentation.verdict:
        print(
            "", *(textwrap.fill(text, 100) for text in presentation.verdict), sep="\n", flush=True
        )


def _with_axes(presentation: Presentation) -> Presentation:
    """Say beside each dataset's number which time or frequency it is."""
    axes = pd.DataFrame(presentation.notes["datasets"])[presentation.notes["axes"]]

    def beside(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {
            name: with_columns_of(axes.drop(columns=table.columns, errors="ignore"), table)
            if "dataset" in table
            else table
            for name, table in tables.items()
        }

    return dataclasses.replace(
        presentation, tables=beside(presentation.tables), brief=beside(presentation.brief)
    )


def deliver(presentation: Presentation, output: OutputOptions, plots: Plots | None = None) -> None:
    """If one target fails, the others are still written, and the result is still printed."""
    presentation, roster = (
        _with_axes(presentation) if presentation.notes.get("axes") else presentation,
        presentation.notes.get("datasets", ()),
    )
    if len(roster) > 1 or output.table == "datasets":
        presentation = dataclasses.replace(
            presentation, tables=presentation.tables | {"datasets": pd.DataFrame(roster)}
        )
    steps: list[Callable[[], None]] = []
    if output.out is not None:
        steps.append(partial(_save, presentation, output.out))
    steps += [
        partial(_save_figure, path, presentation.plots[name])
        for name, path in _plots(plots).items()
        if name in presentation.plots
    ]
    if output.report is not None:
        steps.append(partial(page.write, output.report, presentation))
    lacking = [
        f"--{name.replace('_', '-')}" for name in _plots(plots) if name not in presentation.plots
    ]
    if output.table is None or output.table in presentation.tables:
        steps.append(partial(_print, presentation, output))
    else:
        lacking.append(f"--table {output.table}")
    failures: list[Exception] = []
    with exit_on_signals():
        for step in steps:
            try:
                step()
            except Exception as error:  # raised below
                failures.append(error)
    if failures:
        raise failures[0]
    if lacking:
        raise ValueError(f"This result has nothing for {' or '.join(lacking)}.")
