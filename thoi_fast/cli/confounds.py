"""Files of confounds, such as fMRIPrep's: which belongs to which series, and what to take."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from thoi_fast.cli.options import Denoising
from thoi_fast.cli.roster import distinctive
from thoi_fast.cli.study import expanded
from thoi_fast.files.sheets import read_columns
from thoi_fast.files.text.numbers import is_number
from thoi_fast.inputs.metadata import entities, subject_key
from thoi_fast.support.progress import say
from thoi_fast.support.warnings import note, warn
from thoi_fast.support.wording import listing

_MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
_USUAL = [*_MOTION, "csf", "white_matter", "cosine*"]
_USUAL_BEFORE_2019 = ["x", "y", "z", "rotx", "roty", "rotz", "csf", "whitematter", "cosine*"]
_DISPLACEMENT = (  # the first that a file has counts
    "framewise_displacement_filtered",
    "framewise_displacement",
    "framewisedisplacement",
    "fd",
)
_START_UP = re.compile(r"(?i)non_?steady_?state_?outlier_?\d*")
_RARELY_MEANT = re.compile(r"(?i)global_?signal|.*dvars|framewise_?displacement.*|fd|rmsd")


def files_among(items: list[str] | None) -> list[Path]:
    """Return the files that --confounds names, or none if it names columns of the data."""
    are_paths = any(Path(text).is_file() or {"*", "/"} & set(text) for text in items or ())
    return expanded([Path(text) for text in items or ()]) if are_paths else []


def _keys(files: list[Path], by_entities: bool) -> list[set[tuple[str, str]]]:
    if not by_entities:
        return [{("", subject_key(text))} for text in distinctive(list(map(str, files)))]
    found = (entities(str(file)).items() for file in files)
    return [{(key, subject_key(value)) for key, value in pairs if key != "desc"} for pairs in found]


def paired(series: list[Path], files: list[Path]) -> dict[Path, Path]:
    """Return each series' file: the one with most of its BIDS entities, and none that differ.

    Files without entities are paired by what tells their names apart.
    """
    by_entities = all(entities(str(file)) for file in [*series, *files])
    pairs, theirs = {}, _keys(files, by_entities)
    for path, its_keys in zip(series, _keys(series, by_entities), strict=True):
        fitting = {
            file: len(keys) for file, keys in zip(files, theirs, strict=True) if keys <= its_keys
        }
        best = [file for file, size in fitting.items() if size == max(fitting.values())]
        if len(best) != 1:
            found = f"{best[0]} and {best[1]} both fit" if best else "None of the confounds fits"
            raise ValueError(
                f"{found} {path}. --confounds must match one file with the same subject, session, "
                "task and run in its name."
            )
        pairs[path] = best[0]
    return pairs


def _is_mask(table: pd.DataFrame) -> bool:
    """XCP-D's file of outliers has a 1 for each volume that it censored."""
    return "framewise_displacement" in table and bool(table.isin([0, 1]).all(axis=None))


class ConfoundFiles:
    """Reads one confounds file at a time, and reports on all of them at the end."""

    def __init__(self, series: list[Path], files: list[Path], options: Denoising) -> None:
        self._files, self._limit = paired(series, files), options.censor
        self._patterns = [p.strip() for t in options.confound_columns or () for p in t.split(",")]
        self._unmatched = set(self._patterns)
        self._columns: dict[str, None] = {}
        self._censored: dict[Path, float] = {}
        self._reasons: dict[str, None] = {}
        self._guessed: set[str] = set()
        self._filled: dict[str, None] = {}

    def _chosen(self, table: pd.DataFrame, file: Path) -> list[str]:
        """fMRIPrep writes hundreds of columns, which are not meant to be used together."""
        names = {name.casefold() for name in table.columns}
        usual = [known for known in (_USUAL, _USUAL_BEFORE_2019) if set(known[:6]) <= names]
        patterns = self._patterns or (usual[0] if usual else ["*"])
        if _is_mask(table) and not self._patterns:
            return []
        if not self._patterns and not usual:
            self._guessed |= set(filter(_RARELY_MEANT.fullmatch, table.columns))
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

    def _kept(self, table: pd.DataFrame, file: Path) -> np.ndarray:
        """Mark the volumes that are not censored."""
        marks = {
            "were marked as not yet in the steady state": list(
                filter(_START_UP.fullmatch, table.columns)
            )
        }
        if _is_mask(table):
            marks["were marked as outliers"] = ["framewise_displacement"]
        gone = {why: (_numbers(table, names, file) > 0).any(axis=1) for why, names in marks.items()}
        if self._limit is not None and not _is_mask(table):
            names = [
                name
                for known in _DISPLACEMENT
                for name in table.columns
                if name.casefold() == known
            ]
            if not (names := [name for name in names if table[name].notna().any()][:1]):
                raise ValueError(
                    f"{file} has no values of framewise_displacement, which --censor needs."
                )
            moved = _numbers(table, names, file).iloc[:, 0] > self._limit
            self._reasons[why := f"moved by more than {self._limit:g} mm in {names[0]}"] = None
            gone[why] = moved
        self._reasons |= {why: None for why, marked in gone.items() if marked.any()}
        return ~np.any(list(gone.values()), axis=0)

    def beside(self, frame: pd.DataFrame, series: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the series and its confounds, both without the censored volumes."""
        table = read_columns(file := self._files[series])
        kept, confounds = self._kept(table, file), _numbers(table, self._chosen(table, file), file)
        if _is_mask(table) and len(frame) == kept.sum():  # they are gone from the series already
            frame = frame.set_axis(np.flatnonzero(kept)).reindex(table.index)
        if len(table) != len(frame):
            raise ValueError(
                f"{file} has {len(table):,} rows, but {series} has {len(frame):,}. If volumes were "
                "cut from the series, cut the same from its confounds."
            )
        # A derivative has no value at the first volume.
        self._filled |= dict.fromkeys(confounds.columns[confounds.iloc[0].isna() & kept[0]])
        confounds.iloc[:1] = confounds.iloc[:2].bfill().iloc[:1]
        self._censored[series] = 1 - kept.mean()
        return frame[kept], confounds.set_axis(frame.index)[kept]

    def report(self) -> None:
        if self._unmatched:
            raise ValueError(
                f"No file of confounds has a column {listing(sorted(self._unmatched))}."
            )
        say(f"Confounds: {listing(list(self._columns), 12) or 'none'}.")
        if self._filled:
            note(f"The empty first value of {listing(list(self._filled))} was set to the second")
        if self._guessed:
            warn(
                f"All {len(self._columns):,} columns of the confounds are regressed out, also "
                f"{listing(sorted(self._guessed))}. Without the global signal, the regions seem "
                "synergistic. Name those that you mean in --confound-columns."
            )
        if self._reasons:
            worst, shares = max(self._censored, key=self._censored.__getitem__), self._censored
            note(f"Volumes that {' or '.join(self._reasons)} were left out")
            note(
                f"Censored {np.mean(list(shares.values())):.1%} of the volumes, and most in "
                f"{worst}: {shares[worst]:.1%}"
            )


def _numbers(table: pd.DataFrame, names: list[str], file: Path) -> pd.DataFrame:
    if texts := [name for name in names if table[name].dtype.kind not in "biuf"]:
        cell = min(table[texts[0]].dropna(), key=is_number)
        raise ValueError(
            f"Column {texts[0]!r} of {file} has text, {cell[:40]!r}. Correct it, or choose the "
            "columns with --confound-columns."
        )
    return table[names].astype(float)
