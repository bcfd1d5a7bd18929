"""Files of confounds, such as fMRIPrep's: which belongs to which series, and what to take."""

from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from thoi_fast.cli.options import Denoising
from thoi_fast.cli.study import distinctive, expanded
from thoi_fast.files.sheets import read_columns
from thoi_fast.files.text.numbers import is_number
from thoi_fast.inputs.metadata import entities, subject_key
from thoi_fast.support.progress import say
from thoi_fast.support.wording import listing

_MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
_USUAL = [*_MOTION, "csf", "white_matter", "cosine*"]
_DISPLACEMENT = ("framewise_displacement", "framewisedisplacement", "fd")


def files_among(items: list[str] | None) -> list[Path]:
    """Return the files that --confounds names, or none if it names columns of the data."""
    are_paths = any(Path(text).is_file() or {"*", "/"} & set(text) for text in items or ())
    return expanded([Path(text) for text in items or ()]) if are_paths else []


def _keys(files: list[Path], by_entities: bool) -> list[set[tuple[str, str]]]:
    if not by_entities:
        return [{("", subject_key(text))} for text in distinctive(list(map(str, files)))]
    found = (entities(str(file)).items() for file in files)
    return [{(key, subject_key(value)) for key, value in own if key != "desc"} for own in found]


def paired(series: list[Path], files: list[Path]) -> dict[Path, Path]:
    """Return each series' file: the one with most of its BIDS entities, and none that differ.

    Files without entities are paired by what tells their names apart.
    """
    by_entities = all(entities(str(file)) for file in [*series, *files])
    pairs, theirs = {}, _keys(files, by_entities)
    for path, own in zip(series, _keys(series, by_entities), strict=True):
        fitting = {file: len(keys) for file, keys in zip(files, theirs, strict=True) if keys <= own}
        best = [file for file, size in fitting.items() if size == max(fitting.values())]
        if len(best) != 1:
            found = f"{best[0]} and {best[1]} both fit" if best else "None of the confounds fits"
            raise ValueError(
                f"{found} {path}. --confounds must match one file with the same subject, session, "
                "task and run in its name."
            )
        pairs[path] = best[0]
    return pairs


class ConfoundFiles:
    """It reads one file at a time, and reports on all of them at the end."""

    def __init__(self, series: list[Path], files: list[Path], options: Denoising) -> None:
        self._files, self._limit = paired(series, files), options.censor
        self._patterns = [p.strip() for t in options.confound_columns or () for p in t.split(",")]
        self._unmatched = set(self._patterns)
        self._columns: dict[str, None] = {}
        self._censored: dict[Path, float] = {}

    def _chosen(self, table: pd.DataFrame, file: Path) -> list[str]:
        """fMRIPrep writes hundreds of columns, which are not meant to be used together."""
        patterns = self._patterns or (_USUAL if set(_MOTION) <= set(table) else ["*"])
        chosen = []
        for pattern in patterns:
            found = [
                name for name in table.columns if fnmatchcase(name.casefold(), pattern.casefold())
            ]
            if not found and self._patterns and not set("*?[") & set(pattern):
                raise ValueError(
                    f"{file} has no column {pattern!r}. It has {listing(list(table), 20)}."
                )
            self._unmatched -= {pattern} if found else set()
            chosen += found
        self._columns |= dict.fromkeys(chosen)
        return list(dict.fromkeys(chosen))

    def _still(self, table: pd.DataFrame, file: Path) -> np.ndarray:
        if self._limit is None:
            return np.ones(len(table), bool)
        names = [name for name in table.columns if name.casefold() in _DISPLACEMENT]
        if not names or table[names[0]].isna().all():
            raise ValueError(f"{file} has no values of {_DISPLACEMENT[0]}, which --censor needs.")
        return ~(_numbers(table, names[:1], file).iloc[:, 0] > self._limit).to_numpy()

    def beside(self, frame: pd.DataFrame, series: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the series and its confounds, both without the censored volumes."""
        table = read_columns(file := self._files[series])
        if len(table) != len(frame):
            raise ValueError(
                f"{file} has {len(table):,} rows, but {series} has {len(frame):,}. If volumes were "
                "cut from the series, cut the same from its confounds."
            )
        still, confounds = (
            self._still(table, file),
            _numbers(table, self._chosen(table, file), file),
        )
        # A derivative has no value at the first volume.
        confounds.iloc[:1] = confounds.iloc[:2].bfill().iloc[:1]
        self._censored[series] = 1 - still.mean()
        return frame[still], confounds.set_axis(frame.index)[still]

    def report(self) -> None:
        if self._unmatched:
            raise ValueError(
                f"No file of confounds has a column {listing(sorted(self._unmatched))}."
            )
        say(f"Confounds: {listing(list(self._columns), 12)}.")
        if self._limit is not None:
            worst, shares = max(self._censored, key=self._censored.__getitem__), self._censored
            say(
                f"Censored {np.mean(list(shares.values())):.1%} of the volumes, and most in "
                f"{worst}: {shares[worst]:.1%}."
            )


def _numbers(table: pd.DataFrame, names: list[str], file: Path) -> pd.DataFrame:
    if texts := [name for name in names if table[name].dtype.kind not in "biuf"]:
        cell = min(table[texts[0]].dropna(), key=is_number)
        raise ValueError(
            f"Column {texts[0]!r} of {file} has text, {cell[:40]!r}. Correct it, or choose the "
            "columns with --confound-columns."
        )
    return table[names].astype(float)
