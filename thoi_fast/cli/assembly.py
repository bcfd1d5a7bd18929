"""From a study's files to its datasets: parts side by side, and runs end to end."""

from itertools import groupby, permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.cli.confounds import ConfoundFiles, files_among
from thoi_fast.cli.cutting import reads_trials
from thoi_fast.cli.options import Preparing, Reading
from thoi_fast.cli.study import Member, Study
from thoi_fast.files.reader import aligned, read_each
from thoi_fast.files.selection import positions
from thoi_fast.inputs.trials import CLOCK, common_rate
from thoi_fast.support.warnings import gathered, warn
from thoi_fast.support.wording import listing


class Assembled(NamedTuple):
    frames: list[pd.DataFrame]
    confounds: list[pd.DataFrame] | None  # from files of their own


def _clock(frames: list[pd.DataFrame]) -> dict[Any, Any]:
    """Return what the first knows of its times and trials, if all have the same rate."""
    common_rate(None, [frame.attrs.get("sfreq") for frame in frames])
    return {key: value for key, value in frames[0].attrs.items() if key in (*CLOCK, "trials")}


def _of_trials(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Lay each file's trials end to end, so that it is one frame like any other."""
    whole = []
    for file, group in groupby(frames, lambda frame: frame.attrs["file"]):
        if len(set(map(len, trials := list(group)))) > 1:
            raise ValueError(f"The trials of {file} differ in length. Cut them to the same times.")
        whole.append(pd.DataFrame(np.vstack(trials), columns=trials[0].columns))
        facts = [trial.attrs.get("trial", {}) for trial in trials]
        whole[-1].attrs = _clock(trials) | {"file": file, "trials": facts}
    return whole


def _side_by_side(member: Member, frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Columns keep their names if those tell them apart, and else get that of their part."""
    if len(frames) == 1:
        return next(iter(frames.values()))
    if len(lengths := {len(frame) for frame in frames.values()}) > 1:
        raise ValueError(
            f"The files of subject {member.subject} have {listing(sorted(lengths))} rows, so they "
            "cannot stand side by side. Cut them to the same samples, or pass --concatenate if "
            "they are runs."
        )
    joined = pd.concat(frames.values(), axis=1)
    if not joined.columns.is_unique:
        joined.columns = [
            f"{part}_{c.removeprefix('var_')}" for part, f in frames.items() for c in f.columns
        ]
    joined.attrs = {"file": " + ".join(frame.attrs["file"] for frame in frames.values())}
    joined.attrs |= _clock(list(frames.values()))
    return joined


def _end_to_end(runs: list[pd.DataFrame]) -> pd.DataFrame:
    """The index goes on from run to run. Each run's categories stay its own."""
    if len(runs) == 1:
        return runs[0]
    offsets = np.cumsum([0, *(run.index.max() + 1 if len(run) else 0 for run in runs)]).tolist()
    pieces, starts = [], []
    for offset, run in zip(offsets, runs, strict=False):
        texts = {
            n: f"{offset} " + run[n].astype("string") for n in run.select_dtypes("category").columns
        }
        pieces.append(run.assign(**texts).set_axis(run.index + offset))
        starts += [offset + start for start in (0, *run.attrs.get("run_starts", ()))]
    whole = pd.concat(pieces)
    files = " + ".join(run.attrs.get("file", "") for run in runs)
    whole.attrs = {"file": files, "run_starts": tuple(starts[1:])} | _clock(runs)
    if "trials" in whole.attrs:
        if len({len(run) // len(run.attrs["trials"]) for run in runs}) > 1:
            raise ValueError(f"The trials of {files} differ in length. Cut them to the same times.")
        each = ((index, facts) for index, run in enumerate(runs) for facts in run.attrs["trials"])
        whole.attrs["trials"] = [facts | {"file of the run": index} for index, facts in each]
    return whole


def _warn_if_repeated(runs: list[pd.DataFrame]) -> None:
    """A run that begins inside another is a copy of it, or a part of it."""
    tables = [run.select_dtypes("number").to_numpy(float)[:, :8] for run in runs]
    for (first, table), (second, other) in permutations(enumerate(tables), 2):
        start = table[:3]
        if (
            start.size > 3
            and len(np.unique(start)) == start.size
            and (other == start[0]).all(1).any()
        ):
            warn(
                f"{runs[second].attrs['file']} holds the same samples as "
                f"{runs[first].attrs['file']}, so they count twice. Leave one of them out.",
                "twice",
            )
            return


def _padded(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Runs differ in their confounds. One that a run lacks is zero there."""
    names = list(dict.fromkeys(name for table in tables for name in table))
    return [table.reindex(columns=names, fill_value=0.0) for table in tables]


def _runs(
    reading: Reading,
    study: Study | None,
    labels: bool,
    covariates: list[str],
    trials: bool,
    epochs: bool,
) -> tuple[list[pd.DataFrame], list[Path]]:
    """Return a frame for every run of every dataset, and the first file of each."""
    stated = {name: value for name, value in vars(reading).items() if value is not None}
    files = stated.pop("path", [])
    stated["transpose"] ^= trials  # a trial has its variables in rows

    def read(paths: list[Path]) -> list[pd.DataFrame]:
        frames = read_each(
            paths, **stated, labels=labels, covariates=covariates, trials=trials, epochs=epochs
        )
        are_epochs = all("trial" in frame.attrs for frame in frames)
        if epochs and not are_epochs and any("trial" in frame.attrs for frame in frames):
            return read_each(paths, **stated, labels=labels, covariates=covariates)
        return _of_trials(frames) if trials or are_epochs else frames

    if study is None:
        frames = aligned(read(files))
        return frames, [Path(frame.attrs["file"]) for frame in frames]
    runs = [(member, run) for member in study.members for run in member.runs]
    files = [file for _, run in runs for file in run.values()]
    columns = stated.pop("columns", None) if len(files) > len(runs) else None
    frames = read(files)
    if len(frames) > len(files):
        several = next(frame.attrs["file"] for frame in frames if frame.attrs.get("item"))
        raise ValueError(
            f"{several} holds several datasets. List the files, and group by position."
        )
    each = iter(frames)
    frames = aligned([_side_by_side(m, {part: next(each) for part in run}) for m, run in runs])
    if kept := positions(columns, names := list(frames[0].columns), "--columns"):
        kept = list(dict.fromkeys(kept + positions(covariates, names, "", {})))
        frames = [frame.iloc[:, kept] for frame in frames]
    return frames, [next(iter(run.values())) for _, run in runs]


def assembled(
    reading: Reading, denoising: Preparing, study: Study | None, labels: bool
) -> Assembled:
    files = files_among(denoising.confounds)
    if not files and (denoising.confound_columns or denoising.censor is not None):
        raise ValueError("--confound-columns and --censor need files of --confounds.")
    named = [
        *(denoising.given or ()),
        *(denoising.runs or ()),
        *(() if files else denoising.confounds or ()),
    ]
    epochs = denoising.windows is not None and not files
    frames, series = _runs(reading, study, labels, named, reads_trials(denoising), epochs)
    counts = [1] * len(frames) if study is None else [len(member.runs) for member in study.members]
    if denoising.runs and max(counts) > 1:
        raise ValueError("With --concatenate each file is a run. Leave out --runs.")
    ends = np.cumsum(counts).tolist()
    spans = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
    with gathered():
        for span in spans if max(counts) > 1 else ():
            _warn_if_repeated(frames[span])
    confounds = None
    if files:
        source = ConfoundFiles(list(dict.fromkeys(series)), files, denoising)
        frames, tables = map(list, zip(*map(source.beside, frames, series), strict=True))
        source.report()
        confounds = [_end_to_end(_padded(tables[span])) for span in spans]
    return Assembled([_end_to_end(frames[span]) for span in spans], confounds)
