"""Which files make which dataset, and who is in which group."""

import glob
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from thoi_fast.cli.options import Grouping
from thoi_fast.cli.participants import groups_in, note_absent, require_listed
from thoi_fast.cli.roster import (
    OF_RUNS,
    RUN,
    SUBJECT,
    distinctive,
    occasions,
    roster_of,
    without_combined,
)
from thoi_fast.inputs.metadata import subject_key
from thoi_fast.support.atomic import resolved
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing

_POSITIONS = r"[\d,\s-]+"


@dataclass
class Member:
    """One dataset. Each run has its files by their parts, in the order in which they are joined."""

    subject: str
    runs: list[dict[str, Path]]
    group: int | None = None

    @property
    def files(self) -> list[Path]:
        return [file for run in self.runs for file in run.values()]


@dataclass
class Study:
    roster: pd.DataFrame
    members: list[Member]
    group_names: tuple[str, str]
    paired: bool


def _natural(text: str) -> list[int | str]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def expanded(paths: list[Path]) -> list[Path]:
    """Replace the patterns that no shell has expanded by the files that they match."""
    files = []
    for path in paths:
        if path.exists() or not set("*?[") & set(str(path)):
            files.append(path)
        elif found := glob.glob(os.path.expanduser(path), recursive=True):
            files += map(Path, sorted(found, key=_natural))
        else:
            raise ValueError(f"No file matches {str(path)!r}.")
    return files


def _runs_and_parts(
    roster: pd.DataFrame, grouping: Grouping, one_each: bool
) -> list[tuple[str, str]]:
    """Tell from each path, less its subject, which run it is and which part of the variables."""
    rests = roster["rest"].tolist()
    if not grouping.join:
        return [(rest if grouping.concatenate else "", "") for rest in rests]
    scan = RUN
    if grouping.concatenate or not one_each:
        scan += rf"|(?<=_)(?:task|{'|'.join(OF_RUNS)})-[a-z0-9]+"
    runs = [" ".join(re.findall(scan, rest)) for rest in rests]
    return list(zip(runs, distinctive([re.sub(scan, "", rest) for rest in rests]), strict=True))


def _roster(files: list[Path], grouping: Grouping) -> pd.DataFrame:
    excluded = {
        subject_key(label) for text in grouping.exclude_subjects or () for label in text.split(",")
    }
    roster = roster_of(files, grouping.subject)
    if (is_excluded := roster["key"].isin(excluded)).all():
        raise ValueError("--exclude-subjects leaves a group empty.")
    return without_combined(roster[~is_excluded])


def _members(
    roster: pd.DataFrame, grouping: Grouping, group: int | None, one_each: bool
) -> list[Member]:
    """With `one_each` a subject has one dataset. Otherwise its sessions and tasks stay apart, and
    so do its runs unless they are concatenated."""
    places = _runs_and_parts(roster, grouping, one_each)
    apart = occasions(roster.filter(["key", "session", "task"]) if grouping.join else roster)
    datasets: dict[tuple[str, str], dict[str, dict[str, Path]]] = defaultdict(dict)
    rows = zip(places, roster["key"], roster["rest"], roster.index, apart, strict=True)
    for (run, part), subject, rest, file, occasion in sorted(
        rows, key=lambda row: list(map(_natural, row[0]))
    ):
        occasion += "" if grouping.concatenate else run if grouping.join else rest or str(file)
        runs = datasets[subject, "" if one_each else occasion]
        other = runs.setdefault(run, {}).setdefault(part, file)
        if len(runs) > 1 and not grouping.concatenate:
            other = next(iter(next(iter(runs.values())).values()))
        if other != file:
            joining = (
                ", or pass --join if they hold different variables" if not grouping.join else ""
            )
            raise ValueError(
                f"Subject {subject} has several files in one group, such as {other} and {file}. "
                f"Pass --concatenate if they are runs. Otherwise narrow the pattern{joining}."
            )
    for name in ("dir", "task") if grouping.join and one_each and not grouping.concatenate else ():
        if name in roster and (roster.groupby("key")[name].nunique() > 1).any():
            warn(
                f"A subject's files differ in {name}, so they are different scans, but they stand "
                "side by side. Pass --concatenate too, to lay them end to end."
            )
    members = [
        Member(key[0], list(datasets[key].values()), group)
        for key in sorted(datasets, key=lambda key: list(map(_natural, key)))
    ]
    for member, parts in ((each, run) for each in members for run in each.runs):
        if missing := sorted({part for _, part in places} - set(parts)):
            raise ValueError(
                f"Subject {member.subject} has {next(iter(parts.values()))}, but no file for "
                f"{listing(missing)}. Add what is missing, or pass --exclude-subjects "
                f"{member.subject}."
            )
    return members


def _by_patterns(patterns: tuple[str, str], files: list[Path], grouping: Grouping) -> Study:
    found = [
        [Path(p) for p in glob.glob(os.path.expanduser(text), recursive=True)] for text in patterns
    ]
    for text, matches in zip(patterns, found, strict=True):
        if not matches:
            raise ValueError(f"No file matches {text!r}. A group is a pattern, or positions: 0-15.")
    if files:
        raise ValueError(
            f"The groups' patterns name the files, but {files[0]} is listed too. Put each pattern "
            "in quotes, so that the shell leaves it alone."
        )
    if both := sorted({resolved(f) for f in found[0]} & {resolved(f) for f in found[1]}):
        raise ValueError(f"{both[0]} is in both groups. Narrow the patterns.")
    rosters = [_roster(sorted(paths), grouping) for paths in found]
    a, b = (
        {member.subject: member for member in _members(roster, grouping, group, True)}
        for group, roster in enumerate(rosters)
    )
    paired = grouping.paired is not False
    if paired and (alone := sorted(set(a) ^ set(b), key=_natural)):
        raise ValueError(
            f"Subject {listing(alone)} is in one group only, and cannot be paired. Pass --unpaired "
            f"for independent groups, or --exclude-subjects {','.join(alone)}."
        )
    first, second = distinctive(list(patterns))
    labels = (first, second) if first and second else ("a", "b")
    return Study(pd.concat(rosters), [*a.values(), *b.values()], labels, paired)


def _by_table(path: Path, files: list[Path], grouping: Grouping, missing: list[float]) -> Study:
    if grouping.paired:
        raise ValueError("In a participants table nobody is in both groups. Leave out --paired.")
    roster = _roster(files, grouping)
    members = {member.subject: member for member in _members(roster, grouping, None, True)}
    values = groups_in(path, members, str(grouping.group_by), missing)
    kinds = sorted(filter(None, set(values.values())))
    chosen = [grouping.group_a, grouping.group_b] if grouping.group_a or grouping.group_b else kinds
    if len(set(chosen)) != 2 or not set(chosen) <= set(kinds):
        raise ValueError(
            f"--group-a and --group-b must be two of the values of {grouping.group_by!r}, which "
            f"has {listing(kinds, 20) or 'none'}."
        )
    require_listed(path, members, values)
    if left_out := [subject for subject in members if values[subject] not in chosen]:
        warn(f"Subject {listing(left_out)} is in neither group, and was left out.")
    note_absent(path, [s for s, value in values.items() if value in chosen and s not in members])
    grouped = [
        Member(subject, member.runs, group)
        for group, label in enumerate(chosen)
        for subject, member in members.items()
        if values[subject] == label
    ]
    return Study(roster, grouped, (str(chosen[0]), str(chosen[1])), False)


def find(files: list[Path], grouping: Grouping, missing: list[float]) -> Study | None:
    """Return the study, or None if each file is a dataset and any groups are positions."""
    a, b = grouping.group_a, grouping.group_b
    if grouping.effect and (a or b or grouping.group_by or grouping.paired is not None):
        raise ValueError(
            "--effect takes the place of groups. Choose two of its values by --levels."
        )
    if not grouping.effect and (grouping.covariates or grouping.levels or not grouping.robust):
        raise ValueError("--covariates, --levels and --no-robust need --effect.")
    if grouping.cluster and not grouping.effect:
        raise ValueError(
            "--cluster needs --effect, which also compares groups, as in --effect group."
        )
    if not grouping.participants and (a is None) != (b is None):
        raise ValueError("Give both --group-a and --group-b.")
    if (grouping.group_by or (grouping.participants and (a or b))) and not (
        grouping.participants and grouping.group_by
    ):
        raise ValueError("Give both --participants and --group-by.")
    if a and b and not grouping.participants and not re.fullmatch(_POSITIONS, a + b):
        return _by_patterns((a, b), files, grouping)
    if not files:
        raise ValueError("Name the files to read, or give --group-a and --group-b as patterns.")
    if grouping.participants and grouping.group_by:
        return _by_table(grouping.participants, files, grouping, missing)
    is_named = grouping.effect and all(
        re.search(grouping.subject or SUBJECT, str(f)) for f in files
    )
    each_file = bool(grouping.participants or is_named)
    if each_file or grouping.join or grouping.concatenate or grouping.exclude_subjects:
        if a:
            raise ValueError("Files are now sorted by subject, so give the groups as patterns.")
        one_each = grouping.join and not (each_file or grouping.concatenate)
        roster = _roster(files, grouping)
        return Study(roster, _members(roster, grouping, None, one_each), ("a", "b"), False)
    return None
