"""From a command's options to the library's arguments."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from thoi_fast.cli import participants
from thoi_fast.cli.assembly import assembled
from thoi_fast.cli.cutting import listed, made, maker_of, reads_trials
from thoi_fast.cli.options import Grouping, Preparing, Reading
from thoi_fast.cli.roster import as_metadata, report_pooled
from thoi_fast.cli.study import Study
from thoi_fast.cli.tables import as_text
from thoi_fast.cli.wording import WORDING
from thoi_fast.files.selection import positions
from thoi_fast.files.sheets import read_sheet
from thoi_fast.inputs.datasets import Datasets, described, variable_indices, with_steps
from thoi_fast.inputs.metadata import axis_columns, of_file_names, positions_of, with_stated
from thoi_fast.inputs.prepare import prepare
from thoi_fast.metrics.effect_size import EffectSize
from thoi_fast.metrics.regression import Regression
from thoi_fast.support.methods import Notes, in_words
from thoi_fast.support.progress import say
from thoi_fast.support.types import Measure
from thoi_fast.support.warnings import note, optional, warn
from thoi_fast.support.wording import listing

_MOST_LISTED = 40  # datasets, of which each gets a line
_SHIFTED = "--select would shift the groups. Narrow their patterns instead."


class Loaded(NamedTuple):
    data: Datasets
    datasets: pd.DataFrame  # dataset, file, and where they are known subject, group and pair
    groups: tuple[list[int], list[int]] | None
    group_names: tuple[str, str]
    paired: bool
    regression: Callable[..., Regression] | None = None  # of a measure
    axes: tuple[str, ...] = ()  # the columns of `datasets` along which the files were cut

    def metric(self, measure: str) -> Any:
        if self.regression is not None:
            return self.regression(measure=measure)
        if self.groups is None:
            return measure
        return EffectSize(*self.groups, cast(Measure, measure), self.paired)

    def named(self, notes: Notes) -> Notes:
        """Give the groups in a result's notes the names that they have on the command line."""
        if self.groups is not None and "comparison" in notes:
            notes["comparison"]["groups"] = self.group_names
        return notes


def _discrete_of(text: str | None) -> bool | int:
    if text is None or text.lower() in ("labels", "true"):
        return text is not None
    if not text.isdigit():
        raise ValueError(f"--discrete must be labels or a number of bins, not {text!r}.")
    return int(text)


def missing_of(preparing: Preparing) -> list[float]:
    texts = preparing.missing
    try:
        return [float(part) for text in texts or () for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--missing must list numbers, not {listing(texts or [])}.") from None


def _as_categories(frames: list[pd.DataFrame], selector: list[str]) -> list[pd.DataFrame]:
    names = frames[0].columns[positions(selector, list(frames[0].columns), "--categorical")]
    return (
        [frame.astype(dict.fromkeys(names, "category")) for frame in frames]
        if len(names)
        else frames
    )


def _used(grouping: Grouping) -> list[str]:
    """Return the columns of the metadata that the model takes."""
    return list(filter(None, [grouping.effect, *listed(grouping.covariates), grouping.cluster]))


def _metadata(
    frames: list[pd.DataFrame], preparing: Preparing, study: Study | None, grouping: Grouping
) -> pd.DataFrame:
    files, used = [frame.attrs["file"] for frame in frames], _used(grouping)
    if study is None:
        metadata = of_file_names(files)
    else:
        metadata = as_metadata(study.roster, [member.files[0] for member in study.members])
        metadata["file"] = files
    if preparing.metadata is not None:
        stated = participants.spelled_as(read_sheet(preparing.metadata), used)
        metadata = with_stated(metadata, stated, len(frames))
    if study is not None and grouping.participants and not grouping.group_by:
        subjects = [member.subject for member in study.members]
        metadata = participants.joined(grouping.participants, metadata, subjects, used)
    return participants.without_codes(metadata, missing_of(preparing))


def _complete(metadata: pd.DataFrame, grouping: Grouping) -> list[int]:
    """Return the datasets that have a value in each column of the model."""
    lacking = metadata.filter(_used(grouping)).isna()
    if not (gone := lacking.any(axis=1)).any() or gone.all():
        return list(range(len(metadata)))
    who = metadata["subject" if "subject" in metadata else "file"][gone].unique().tolist()
    warn(
        f"{listing(lacking.columns[lacking.any()].tolist())} has no value for subject "
        f"{listing(who)}, so {gone.sum():,} of the {len(gone):,} datasets were left out. To keep "
        "them, fill it in."
    )
    return np.flatnonzero(~gone).tolist()


def _report_pooled(study: Study, grouping: Grouping, preparing: Preparing, over: list[str]) -> None:
    used = [*_used(grouping), *over, *re.findall(r"\w+", preparing.select or "")]
    for group in dict.fromkeys(member.group for member in study.members):
        runs = [run for member in study.members if member.group == group for run in member.runs]
        roster = study.roster[study.roster.index.isin([next(iter(run.values())) for run in runs])]
        is_compared = group is not None or bool(grouping.effect)
        report_pooled(roster, used, is_compared)
        if grouping.concatenate and not is_compared:
            for name in (n for n in ("dir", "acq") if n in roster and roster[n].nunique() > 1):
                note(f"Runs that differ in their {name} were laid end to end")


def _roster(frames: list[pd.DataFrame], study: Study | None, grouping: Grouping) -> tuple[Any, ...]:
    """Return the fields of `Loaded` after the data."""
    items = (f"[{f.attrs['item']}]" if "item" in f.attrs else "" for f in frames)
    files = [frame.attrs["file"] + item for frame, item in zip(frames, items, strict=True)]
    table = pd.DataFrame({"dataset": range(len(frames))})
    groups, labels, paired = None, ("a", "b"), grouping.paired is not False
    if study is not None:
        table["subject"], labels, paired = (
            [m.subject for m in study.members],
            study.group_names,
            study.paired,
        )
        if study.members[0].group is not None:
            groups = tuple([d for d, m in enumerate(study.members) if m.group == g] for g in (0, 1))
    elif grouping.group_a is not None:
        known, texts = list(map(str, range(len(frames)))), (grouping.group_a, grouping.group_b)
        groups = tuple(
            positions(t, known, f"--group-{g}") for t, g in zip(texts, "ab", strict=True)
        )
    if groups is not None:
        table["group"] = [
            next((n for n, datasets in zip(labels, groups, strict=True) if d in datasets), "")
            for d in table["dataset"]
        ]
        if paired and len(groups[0]) == len(groups[1]):
            table["pair"] = pd.Series(
                {d: i for datasets in groups for i, d in enumerate(datasets)}, dtype="Int64"
            )
    return table.assign(file=files), groups, labels, paired


def _roster_in_brief(table: pd.DataFrame) -> str:
    """Return ", of 161 subjects; age 10 to 80; group: 58 old and 103 young"."""
    text = f", of {table['subject'].nunique():,} subjects" if "subject" in table else ""
    for name in table.columns.difference(["dataset", "subject", "pair", "file"], sort=False):
        if (column := table[name]).dtype.kind in "iuf" and column.nunique() > 2:
            text += f"; {name} {column.min():.4g} to {column.max():.4g}"
        else:
            if "subject" in table and (column.groupby(table["subject"]).nunique() <= 1).all():
                column = column[~table["subject"].duplicated()]
            counts = column.value_counts(sort=False).items()
            text += f"; {name}: {in_words((f'{count:,} {value}' for value, count in counts), 4)}"
    return text + (f"; {table['pair'].nunique():,} pairs" if "pair" in table else "")


def _say_roster(table: pd.DataFrame) -> None:
    brief = [
        f"{files[0]} and {len(files) - 1} more" if files[1:] else files[0]
        for files in table["file"].str.split(" + ", regex=False)
    ]
    say("".join(as_text([table.assign(file=brief)])).rstrip())


def _chosen(query: str, metadata: pd.DataFrame) -> list[int]:
    chosen = positions_of(query, metadata)
    note(f"--select leaves out {len(metadata) - len(chosen):,} of {len(metadata):,} datasets")
    return chosen


def _regression(grouping: Grouping) -> Callable[..., Regression] | None:
    if not grouping.effect:
        return None
    levels, covariates = listed([grouping.levels or ""]) or None, listed(grouping.covariates)
    options = {"levels": levels, "robust": grouping.robust, "cluster": grouping.cluster}
    return partial(Regression, grouping.effect, covariates, **options)  # type: ignore[arg-type]


def _covariates(frame: pd.DataFrame, preparing: Preparing, has_files: bool) -> dict[str, Any]:
    """Return the columns that each option names, or the facts of the trials that it does."""
    facts = frame.attrs["trials"][0] if reads_trials(preparing) else {}
    found: dict[str, Any] = {}
    for argument in ("given", "runs") if has_files else ("given", "runs", "confounds"):
        if not set(names := listed(stated := getattr(preparing, argument))) <= set(facts):
            places = positions(stated, list(frame.columns), f"--{argument}")
            names = list(frame.columns[places])  # which the Methods can state
            if set(names) <= set(facts):  # they would be taken for the facts
                names = places  # type: ignore[assignment]
        found[argument] = names or None
    return found | ({"runs": ["file of the run"]} if "file of the run" in facts else {})


def _of_pieces(loaded: Loaded, query: str | None) -> Loaded:
    """Give each window, time or frequency its source's row of the roster, and its group."""
    data = (
        loaded.data if query is None else loaded.data.select(_chosen(query, loaded.data.metadata))
    )
    metadata = data.metadata.reset_index(drop=True)
    sources, groups = metadata["source"].to_numpy(), loaded.groups
    if groups is not None:
        if len(set(sources)) < len(loaded.datasets):
            raise ValueError(_SHIFTED)
        a, b = (
            [d for s in group for d in np.flatnonzero(sources == s).tolist()] for group in groups
        )
        groups = (a, b)
    table = loaded.datasets.iloc[sources].reset_index(drop=True).assign(dataset=metadata.index)
    axes = metadata[axis_columns(metadata)].drop(columns=table.columns, errors="ignore")
    table = pd.concat([table.iloc[:, :1], axes, table.iloc[:, 1:]], axis=1)
    WORDING.files = list(table["file"])
    return loaded._replace(data=data, datasets=table, groups=groups, axes=tuple(axes.columns))


def load(
    reading: Reading,
    preparing: Preparing,
    study: Study | None,
    grouping: Grouping,
    over: list[str] | None = None,
) -> Loaded:
    discrete, is_cut = _discrete_of(preparing.discrete), maker_of(preparing) is not prepare
    frames, confounds = assembled(reading, preparing, study, discrete is True)
    metadata = _metadata(frames, preparing, study, grouping)
    chosen = list(range(len(frames)))
    if preparing.select is not None and not is_cut:
        if grouping.group_by or grouping.group_a is not None:
            raise ValueError(_SHIFTED)
        chosen = _chosen(preparing.select, metadata)
    chosen = [chosen[d] for d in _complete(metadata.iloc[chosen], grouping)]
    if len(chosen) < len(frames):
        frames, metadata = [frames[d] for d in chosen], metadata.iloc[chosen]
        confounds = confounds and [confounds[d] for d in chosen]
        study = study and replace(study, members=[study.members[d] for d in chosen])
    if study is not None:
        _report_pooled(study, grouping, preparing, listed(over))
    categorical = listed(preparing.categorical)
    metadata = participants.spelled_as(metadata, [*_used(grouping), *categorical])
    metadata = metadata.astype({name: "category" for name in categorical if name in metadata})
    table, groups, group_names, paired = _roster(frames, study, grouping)
    if grouping.effect:
        used = ("subject", grouping.effect, *listed(grouping.covariates))
        shown = metadata[[name for name in used if name in metadata and name not in table]]
        table = pd.concat([table.iloc[:, :-1], shown.reset_index(drop=True), table["file"]], axis=1)
    if len(table.columns) > 2 and 1 < len(table) <= _MOST_LISTED:
        _say_roster(table)
    options = {
        "discrete": discrete,
        "metadata": metadata,
        "missing": missing_of(preparing),
    }
    options |= {"confounds": confounds} | _covariates(frames[0], preparing, bool(confounds))
    names = list(frames[0].columns)
    frames = _as_categories(
        frames, [column for column in categorical if column not in metadata or column in names]
    )
    WORDING.files = list(table["file"])
    steps = ["Each subject's runs were standardised and laid end to end"] * grouping.concatenate
    data = with_steps(made(frames, preparing, options), *steps, first=True)
    loaded = Loaded(data, table, groups, group_names, paired, _regression(grouping))
    loaded = _of_pieces(loaded, preparing.select) if is_cut else loaded
    origin = f", from {frames[0].attrs['origin']}" if "origin" in frames[0].attrs else ""
    brief = _roster_in_brief(table) if len(table) > _MOST_LISTED else ""
    say(f"Read {described(loaded.data)}{origin}{brief}.")
    return loaded


def variables_of(selector: list[str] | None, data: Datasets, flag: str) -> list[int]:
    return positions(selector, list(data.names), flag)


def nplets_of(texts: list[str] | None, data: Datasets) -> list[list[int]] | None:
    """Each text lists one n-plet, or names an exported table with the column `names`."""
    nplets = []
    for text in texts or ():
        if not Path(text).is_file():
            nplets.append(variables_of([text], data, "--nplets"))
        elif "names" in (table := read_sheet(Path(text), as_text=True)):
            cells = (listed([re.sub(r"^'(?=[=+@-])", "", cell)]) for cell in table["names"])
            nplets += [variable_indices(data, names, text) for names in cells]
        else:
            raise ValueError(f"{text} has no column 'names', as a test's exported table has.")
    return nplets if texts else None


def bins_of(text: str | None) -> Any:
    try:
        return text and ([float(edge) for edge in text.split(",")] if "," in text else int(text))
    except ValueError:
        raise ValueError(
            f"--bins must be a count, or edges such as -1,0,1, not {text!r}."
        ) from None


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    distributed = optional("distributed", "dask", "--scheduler")
    is_file = Path(scheduler).is_file()
    with distributed.Client(**{"scheduler_file" if is_file else "address": scheduler}) as client:
        yield client
