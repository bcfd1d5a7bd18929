"""The roster of a study: a row for each file, with its subject, its BIDS entities and its folder.

A dataset's metadata is the row of its first file.
"""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from thoi_fast.inputs.metadata import of_file_names, subject_key
from thoi_fast.support.warnings import note, warn
from thoi_fast.support.wording import listing, selecting

SUBJECT = r"(?i)(?<![a-z])sub(?:ject|j)?(?:[-_]([a-z0-9]+)|(\d+))"
RUN = r"(?i)(?<![a-z])(?:run|ses(?:sion)?)(?:-[a-z0-9]+|_?\d+)"
OF_RUNS = ("run", "dir", "acq", "chunk", "split")  # the entities in which a session's scans differ
_OF_ONE_SCAN = ("seg", "atlas", "space", "desc", "res", "den", "echo", "rec", "stat", "proc")
_INTERNAL = ["key", "rest"]  # the subject as it is compared, and the path without the subject


def distinctive(texts: list[str]) -> list[str]:
    """Return, of each text, the words that not all of them have in that place."""
    return ["_".join(words) for words in _differing([re.findall(r"[^\W_]+", t) for t in texts])]


def _differing(lists: list[list[str]]) -> list[list[str]]:
    if len(set(map(len, lists))) == 1:
        kept = [i for i, column in enumerate(zip(*lists, strict=True)) if len(set(column)) > 1]
        lists = [[words[place] for place in kept] for words in lists]
    else:
        shared = set.intersection(*map(set, lists))
        lists = [[word for word in words if word not in shared] for words in lists]
    return [list(dict.fromkeys(words)) for words in lists]


def _folders(files: list[Path], finder: re.Pattern[str]) -> list[str]:
    """Return the folders in which the paths differ, other than those of a subject or a run."""
    each = [
        [p for p in file.parent.parts if not finder.search(p) and not re.fullmatch(RUN, p)]
        for file in files
    ]
    return ["/".join(parts) for parts in _differing(each)]


def roster_of(files: list[Path], pattern: str | None) -> pd.DataFrame:
    """Return a table of the files, indexed by path. `pattern` finds the subject in a path."""
    try:
        finder = re.compile(pattern or SUBJECT)
    except re.error as error:
        raise ValueError(f"--subject is no regular expression: {error}.") from None
    roster = of_file_names(paths := list(map(str, files))).set_axis(pd.Index(files))
    found = [list(finder.finditer(path))[-1:] for path in paths]
    if not all(found):
        if pattern or any(found):
            raise ValueError(
                f"{files[found.index([])]} has no subject label. Leave it out, or say where labels "
                r"stand, as in --subject 'P(\d+)'."
            )
        return roster.assign(key=list(map(subject_key, distinctive(paths))), rest="")
    labels = pd.Series([next(filter(None, m.groups()), m[0]) for (m,) in found], roster.index)
    if "subject" in roster and pattern is None:  # in sub-01_seg-Sub32, BIDS says which it is
        labels = roster["subject"].fillna(labels)
    elif "subject" in roster and labels.nunique() != roster["subject"].nunique():
        roster["subject"] = labels
    if len(set(folders := _folders(files, finder))) > 1:
        roster["folder"] = folders
    return roster.assign(key=labels.map(subject_key), rest=[finder.sub("", p) for p in paths])


def as_metadata(roster: pd.DataFrame, firsts: list[Path]) -> pd.DataFrame:
    rows = roster[~roster.index.duplicated()].loc[firsts].reset_index(drop=True)
    if "subject" not in rows:
        rows.insert(0, "subject", rows["key"])
    return rows.drop(columns=_INTERNAL).dropna(axis=1, how="all")


def _facts(roster: pd.DataFrame) -> pd.DataFrame:
    """Return what is known of the files beyond their subjects."""
    return roster.drop(columns=["file", "subject", *_INTERNAL], errors="ignore").fillna("")


def without_combined(roster: pd.DataFrame) -> pd.DataFrame:
    """Leave out a file that lies beside its own runs, as XCP-D's concatenation of them does."""
    facts = _facts(roster)
    if not (of_runs := [name for name in ("run", "dir") if name in facts]):
        return roster
    scans = [roster["key"], *(facts[name] for name in facts if name not in OF_RUNS)]
    has_run = (facts[of_runs] != "").any(axis=1)
    is_combined = ~has_run & (has_run.groupby(scans).transform("sum") > 1)
    if is_combined.any():
        files = roster["file"][is_combined].tolist()
        warn(
            f"{listing(files, 2)} lies beside the runs of the same scan, and would count them "
            "twice. It was taken for their concatenation, and left out. Narrow the pattern, as "
            f"with '*_{of_runs[0]}-*'."
        )
    return roster[~is_combined]


def occasions(roster: pd.DataFrame) -> list[str]:
    """Say of each file what keeps it apart from the subject's others, even if runs are joined.

    Files with one name in two folders cannot be runs of each other.
    """
    facts = _facts(roster)
    if "folder" in facts:
        names = pd.DataFrame({"key": roster["key"], "name": [file.name for file in roster.index]})
        if not (names.duplicated().any() and "subject" in roster):
            facts = facts.drop(columns="folder")
    kept = facts[[name for name in facts if name not in OF_RUNS]]
    return [" ".join(row) for row in kept.to_numpy(str)]


def _warn_of_namesakes(roster: pd.DataFrame, subjects: pd.Index) -> None:
    folders = sorted(set(roster["folder"][roster["key"].isin(subjects)]))
    tops = "|".join(dict.fromkeys(re.escape(folder.partition("/")[0]) for folder in folders))
    warn(
        f"Subject {listing(subjects.tolist(), 4)} has files in the folders {listing(folders, 4)}, "
        "and counts as one person. If different people have the same label there, pass --subject "
        f"'((?:{tops}).*?sub-?[A-Za-z0-9]+)'."
    )


def report_pooled(roster: pd.DataFrame, used: Collection[str], are_pooled: bool) -> None:
    """Say in what the files differ that the analysis takes for alike. `used` are its columns."""
    facts = _facts(roster).drop(columns=["run", "chunk", "split", *used], errors="ignore")
    for name in (name for name in facts if facts[name].nunique() > 1):
        each = facts[name].groupby(roster["key"]).agg(frozenset)
        values, several = listing(sorted(set(facts[name])), 6), each.index[each.map(len) > 1]
        if name == "folder" and len(several):
            _warn_of_namesakes(roster, several)
        elif not are_pooled:
            continue
        elif name in _OF_ONE_SCAN and len(several):
            warn(
                f"A subject's files differ in {name} ({values}), so they may be one scan twice, "
                "but they are pooled. Narrow the pattern to one of them."
            )
        elif name not in ("folder", "session", "dir") and each.nunique() > 1:
            query = f'{name} == "{facts[name].mode()[0]}"'
            warn(
                f"The files differ in {name} ({values}), and not all subjects have the same. That "
                "alone can pass for an effect. Narrow the pattern to one of them, or with --effect "
                f"pass --covariates {name} or {selecting(query)}."
            )
        else:
            note(f"Files that differ in their {name} ({values}) were pooled")
