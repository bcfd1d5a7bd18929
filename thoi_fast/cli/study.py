"""Which files make which dataset, and who is in which group."""

import glob
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from thoi_fast.cli.options import Grouping
from thoi_fast.files.sheets import read_sheet
from thoi_fast.inputs.metadata import subject_key
from thoi_fast.support.progress import say
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing

_SUBJECT = r"(?i)(?<![a-z])sub(?:ject|j)?(?:[-_]([a-z0-9]+)|(\d+))"
_POSITIONS = r"[\d,\s-]+"


@dataclass
class Member:
    """One dataset. Its files are named by their parts, in the order in which they are joined."""

    subject: str
    files: dict[str, Path]
    group: int | None = None


@dataclass
class Study:
    members: list[Member]
    group_names: tuple[str, str]
    paired: bool


def _natural(text: str) -> list[int | str]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def _distinctive(texts: list[str]) -> list[str]:
    """Return, of each text, the words that not all of them have in that place."""
    words = [re.findall(r"[^\W_]+", text) for text in texts]
    if len(set(map(len, words))) == 1:
        kept = [
            place for place, column in enumerate(zip(*words, strict=True)) if len(set(column)) > 1
        ]
        words = [[own[place] for place in kept] for own in words]
    else:
        shared = set.intersection(*map(set, words))
        words = [[word for word in own if word not in shared] for own in words]
    return ["_".join(dict.fromkeys(own)) for own in words]


def _subjects(files: list[Path], pattern: str | None) -> list[tuple[str, str]]:
    """Return each file's subject, and its path without that."""
    try:
        finder = re.compile(pattern or _SUBJECT)
    except re.error as error:
        raise ValueError(f"--subject is no regular expression: {error}.") from None
    found = [list(finder.finditer(str(file)))[-1:] for file in files]
    if all(found):
        labels = [next(filter(None, match.groups()), match[0]) for (match,) in found]
        return [
            (subject_key(label), finder.sub("", str(f)))
            for label, f in zip(labels, files, strict=True)
        ]
    if pattern or any(found):
        raise ValueError(
            f"{files[found.index([])]} has no subject label. Leave it out, or say where labels "
            r"stand, as in --subject 'P(\d+)'."
        )
    return [(subject_key(label), "") for label in _distinctive(list(map(str, files)))]


def _members(files: list[Path], grouping: Grouping, group: int | None) -> dict[str, Member]:
    excluded = {
        subject_key(label) for text in grouping.exclude_subjects or () for label in text.split(",")
    }
    named = zip(_subjects(files, grouping.subject), files, strict=True)
    kept = [(subject, rest, file) for (subject, rest), file in named if subject not in excluded]
    if not kept:
        raise ValueError("--exclude-subjects leaves a group empty.")
    parts = _distinctive([rest for _, rest, _ in kept]) if grouping.join else [""] * len(kept)
    by_subject: dict[str, dict[str, Path]] = defaultdict(dict)
    for (subject, _, file), part in sorted(
        zip(kept, parts, strict=True), key=lambda x: _natural(x[1])
    ):
        if (other := by_subject[subject].setdefault(part, file)) != file:
            raise ValueError(
                f"Subject {subject} has several files in one group, such as {other} and {file}. "
                "Narrow the pattern, or pass --join if they hold different variables."
            )
    for subject, own in by_subject.items():
        if missing := sorted(set(parts) - set(own)):
            raise ValueError(
                f"Subject {subject} has {next(iter(own.values()))}, but no file for "
                f"{listing(missing)}. Add what is missing, or pass --exclude-subjects {subject}."
            )
    return {s: Member(s, by_subject[s], group) for s in sorted(by_subject, key=_natural)}


def _by_patterns(patterns: tuple[str, str], files: list[Path], grouping: Grouping) -> Study:
    found = [
        [Path(p) for p in glob.glob(os.path.expanduser(text), recursive=True)] for text in patterns
    ]
    for text, own in zip(patterns, found, strict=True):
        if not own:
            raise ValueError(f"No file matches {text!r}. A group is a pattern, or positions: 0-15.")
    if files:
        raise ValueError(
            f"The groups' patterns name the files, but {files[0]} is listed too. Put each pattern "
            "in quotes, so that the shell leaves it alone."
        )
    if both := sorted({f.resolve() for f in found[0]} & {f.resolve() for f in found[1]}):
        raise ValueError(f"{both[0]} is in both groups. Narrow the patterns.")
    a, b = (_members(sorted(own), grouping, group) for group, own in enumerate(found))
    paired = grouping.paired is not False
    if paired and (alone := sorted(set(a) ^ set(b), key=_natural)):
        raise ValueError(
            f"Subject {listing(alone)} is in one group only, and cannot be paired. Pass --unpaired "
            f"for independent groups, or --exclude-subjects {','.join(alone)}."
        )
    first, second = _distinctive(list(patterns))
    labels = (first, second) if first and second else ("a", "b")
    return Study([*a.values(), *b.values()], labels, paired)


def _participants(path: Path, column: str) -> dict[str, str]:
    """Return each subject's value in that column."""
    table = read_sheet(path, column, as_text=True)
    places = {str(name).casefold(): name for name in table}
    if column.casefold() not in places:
        raise ValueError(
            f"--group-by must name a column of {path}: one of {listing(list(table), 20)}."
        )
    subjects = table[places.get("participant_id", table.columns[0])].map(subject_key)
    if repeated := subjects[subjects.duplicated() & (subjects != "")].tolist():
        raise ValueError(f"{path} lists subject {repeated[0]} twice.")
    values = table[column if column in table else places[column.casefold()]]
    return {subject: value for subject, value in zip(subjects, values, strict=True) if subject}


def _by_table(path: Path, files: list[Path], grouping: Grouping) -> Study:
    if grouping.paired:
        raise ValueError("In a participants table nobody is in both groups. Leave out --paired.")
    values = _participants(path, str(grouping.group_by))
    kinds = sorted({value for value in values.values() if value.lower() not in ("", "n/a", "na")})
    chosen = [grouping.group_a, grouping.group_b] if grouping.group_a or grouping.group_b else kinds
    if len(set(chosen)) != 2 or not set(chosen) <= set(kinds):
        raise ValueError(
            f"--group-a and --group-b must be two of the values of {grouping.group_by!r}, which "
            f"has {listing(kinds, 20) or 'none'}."
        )
    members = _members(files, grouping, None)
    if unknown := [subject for subject in members if subject not in values]:
        raise ValueError(
            f"{path} does not list subject {listing(unknown)}. Add them, or pass "
            f"--exclude-subjects {','.join(unknown)}."
        )
    if left_out := [subject for subject in members if values[subject] not in chosen]:
        warn(f"Subject {listing(left_out)} is in neither group, and was left out.")
    if absent := [s for s, value in values.items() if value in chosen and s not in members]:
        say(f"Listed in {path}, but excluded or without a file: {listing(absent)}.")
    grouped = [
        Member(subject, member.files, group)
        for group, label in enumerate(chosen)
        for subject, member in members.items()
        if values[subject] == label
    ]
    return Study(grouped, (str(chosen[0]), str(chosen[1])), False)


def find(files: list[Path], grouping: Grouping) -> Study | None:
    """Return the study, or None if each file is a dataset and any groups are positions."""
    a, b = grouping.group_a, grouping.group_b
    if not grouping.participants and (a is None) != (b is None):
        raise ValueError("Give both --group-a and --group-b.")
    if bool(grouping.participants) != bool(grouping.group_by):
        raise ValueError("Give both --participants and --group-by.")
    if a and b and not grouping.participants and not re.fullmatch(_POSITIONS, a + b):
        return _by_patterns((a, b), files, grouping)
    if not files:
        raise ValueError("Name the files to read, or give --group-a and --group-b as patterns.")
    if grouping.participants:
        return _by_table(grouping.participants, files, grouping)
    if grouping.join or grouping.exclude_subjects:
        if a:
            raise ValueError("Files are now sorted by subject, so give the groups as patterns.")
        return Study(list(_members(files, grouping, None).values()), ("a", "b"), False)
    return None
