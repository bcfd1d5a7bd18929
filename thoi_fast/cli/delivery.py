"""Where results go. Targets are checked before the work, and written before anything is printed."""

import dataclasses
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import thoi_fast
from thoi_fast.cli import inputs, study, tables
from thoi_fast.cli.confounds import files_among
from thoi_fast.cli.options import Grouping, Output, Plots, Preparing, Reading, Subjects, stated
from thoi_fast.cli.running import warned
from thoi_fast.exhaustive.result import SweepResult, notes_of
from thoi_fast.inputs.metadata import with_columns_of
from thoi_fast.report import page
from thoi_fast.report.offer import Offer
from thoi_fast.support.atomic import atomic_write, require_writable
from thoi_fast.support.limits import choice
from thoi_fast.support.signals import exit_on_signals
from thoi_fast.support.warnings import optional, warn

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_FOREIGN = (".mat", ".h5", ".hdf5", ".txt", ".npy", ".pkl", ".html", ".gz")


def _plots(plots: Plots | None) -> dict[str, Path]:
    return {name: path for name, path in vars(plots or Plots()).items() if path is not None}


def check(
    read: list[Path], output: Output, names: str, plots: Plots | None = None, *others: Path | None
) -> None:
    """Each target can be written, and is no input or other target. `names` are of the tables that
    the result may have; that of a sweep starts with its summary."""
    out, sections = output.out, names.split()
    if output.table is not None:
        choice("--table", output.table, [*sections, "datasets"])
    targets = [out, output.report, *_plots(plots).values(), *others]
    if out is not None and (
        sections[0] != "summary" or out.suffix.lower() in (*tables.SUFFIXES, *_WORKBOOKS)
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
    taken = {path.resolve() for path in read}
    for target in filter(None, targets):
        require_writable(target)
        if target.resolve() in taken:
            raise ValueError(
                f"{target} is already an input or output of this command. Use another name."
            )
        taken.add(target.resolve())


def begin(
    reading: Reading,
    preparing: Preparing,
    output: Output,
    names: str,
    grouping: Subjects | None = None,
    plots: Plots | None = None,
    checkpoint: Path | None = None,
) -> inputs.Loaded:
    grouping = (
        grouping if isinstance(grouping, Grouping) else Grouping(**vars(grouping or Subjects()))
    )
    listed = reading.path = study.expanded(reading.path or [])
    found = study.find(listed, grouping)
    read = [file for member in (found.members if found else ()) for file in member.files]
    read += [*listed, *filter(None, [grouping.participants]), *files_among(preparing.confounds)]
    check(read, output, names, plots, None if checkpoint and checkpoint.is_dir() else checkpoint)
    return inputs.load(reading, preparing, found, grouping)


def notes(loaded: inputs.Loaded | None) -> dict[str, Any]:
    """Return what stands behind a result, as plain JSON."""
    facts: dict[str, Any] = {
        "command": shlex.join(["thoi-fast", *sys.argv[1:]]),
        "options": dict(stated),
    }
    facts |= {"version": thoi_fast.__version__, "warnings": list(warned)}
    if loaded is None:
        return facts
    rows = loaded.datasets.astype(object).where(loaded.datasets.notna(), None).to_dict("records")
    return facts | {
        "data": inputs.described(loaded.data),
        "datasets": rows,
        "labels": loaded.group_names,
        "axes": list(loaded.axes),
    }


def saved_notes(result: SweepResult) -> dict[str, Any]:
    """A result that the library saved knows only its files and its own settings."""
    rows = [{"dataset": dataset, "file": file} for dataset, file in enumerate(result.files)]
    options = {"orders": f"{result.orders[0]} to {result.orders[-1]}", "metric": result.metric}
    own = {"data": f"{len(result.names)} variables", "datasets": rows, "options": options}
    return own | {"version": f"{thoi_fast.__version__} made this page"} | notes_of(result)


def _save_figure(path: Path, draw: Callable[[], Any]) -> None:
    with atomic_write(path) as file:
        draw().figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _save(offer: Offer, path: Path, sections: tables.Sections, facts: dict[str, Any]) -> None:
    if offer.sweep is None or path.suffix.lower() in tables.SUFFIXES:
        return tables.write(path, sections)
    notes_of(offer.sweep).update(facts)
    return offer.sweep.save(path)


def _print(offer: Offer, output: Output) -> None:
    chosen = offer.tables if output.table is None else {output.table: offer.tables[output.table]}
    if output.format == "table" and output.table is None:
        brief = {name: offer.brief.get(name, frame) for name, frame in chosen.items()}
        chosen = {
            n: f for n, f in brief.items() if n != "datasets" and (len(f) or n not in offer.brief)
        }
    titles = {name: offer.titles.get(name, name.capitalize()) for name in chosen}
    tables.show({name: [frame] for name, frame in chosen.items()}, output.format, titles)


def _with_axes(offer: Offer, facts: dict[str, Any]) -> Offer:
    """Say beside each dataset's number which time or frequency it is."""
    axes = pd.DataFrame(facts["datasets"])[facts["axes"]]

    def beside(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {
            name: with_columns_of(axes.drop(columns=own.columns, errors="ignore"), own)
            if "dataset" in own
            else own
            for name, own in tables.items()
        }

    return dataclasses.replace(offer, tables=beside(offer.tables), brief=beside(offer.brief))


def deliver(
    offer: Offer, output: Output, facts: dict[str, Any], plots: Plots | None = None
) -> None:
    """If one target fails, the others are still written, and the result is still printed."""
    offer = _with_axes(offer, facts) if facts.get("axes") else offer
    if len(facts.get("datasets", ())) > 1 or output.table == "datasets":
        offer = dataclasses.replace(
            offer, tables=offer.tables | {"datasets": pd.DataFrame(facts.get("datasets"))}
        )
    steps: list[Callable[[], None]] = []
    if output.out is not None:
        sections = {name: [frame] for name, frame in offer.tables.items()}
        steps.append(partial(_save, offer, output.out, sections, facts))
    steps += [
        partial(_save_figure, path, offer.figures[name])
        for name, path in _plots(plots).items()
        if name in offer.figures
    ]
    if output.report is not None:
        steps.append(partial(page.write, output.report, offer, facts, warned))
    lacking = [f"--{name.replace('_', '-')}" for name in _plots(plots) if name not in offer.figures]
    if output.table is None or output.table in offer.tables:
        steps.append(partial(_print, offer, output))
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
