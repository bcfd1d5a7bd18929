"""A table of the subjects, such as BIDS's participants.tsv, with a row each or for each session."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from thoi_fast.files.sheets import read_sheet, typed
from thoi_fast.inputs.metadata import SUBJECT_COLUMN, subject_key
from thoi_fast.support.progress import say
from thoi_fast.support.wording import listing

_OCCASIONS = {
    "session": r"(?i)ses(sion)?(_id)?|visit",
    "task": r"(?i)task",
    "run": r"(?i)run(_id)?",
}


def _label_column(table: pd.DataFrame, subjects: Collection[str]) -> str:
    """Return the column of subjects' labels: by its name, or else the one that has most of them."""

    def merit(name: str) -> tuple[bool, bool, int]:
        found = len(set(table[name].map(subject_key)) & set(subjects))
        return name.casefold() == "participant_id", bool(SUBJECT_COLUMN.fullmatch(name)), found

    return max(table.columns, key=merit)


def read_participants(path: Path, subjects: Collection[str], column: str = "") -> pd.DataFrame:
    """Return the table as text, indexed by each row's subject. The header has `column`."""
    table = read_sheet(path, column, as_text=True)
    labels = table[_label_column(table, subjects)]
    keys = labels.str.replace(r"^(\d+)\.0$", r"\1", regex=True).map(subject_key).to_numpy()
    return table.set_axis(keys)[keys != ""]


def require_listed(path: Path, subjects: Collection[str], listed: Collection[str]) -> None:
    if unknown := [subject for subject in subjects if subject not in listed]:
        raise ValueError(
            f"{path} does not list subject {listing(unknown)}. Add them, or pass "
            f"--exclude-subjects {','.join(unknown)}."
        )


def groups_in(path: Path, subjects: Collection[str], column: str) -> dict[str, str]:
    """Return each subject's value in that column, or "" if it has none."""
    table = read_participants(path, subjects, column)
    places = {str(name).casefold(): name for name in table}
    if column.casefold() not in places:
        raise ValueError(
            f"--group-by must name a column of {path}: one of {listing(list(table), 20)}."
        )
    groups: dict[str, str] = {}
    for subject, text in table[column if column in table else places[column.casefold()]].items():
        value = "" if text.lower() in ("n/a", "na") else text
        if value and groups.get(str(subject), "") not in ("", value):
            raise ValueError(
                f"{path} lists subject {subject} twice, as {groups[str(subject)]!r} and as "
                f"{value!r}. If {column!r} changes between sessions, test it with --effect."
            )
        groups[str(subject)] = value or groups.get(str(subject), "")
    return groups


def joined(
    path: Path, metadata: pd.DataFrame, subjects: list[str], column: str = ""
) -> pd.DataFrame:
    """Add each dataset's row of the table to its metadata: its subject's, and where the table has
    several, that of its session, task and run. What the metadata has already takes precedence."""
    table = read_participants(path, subjects, column)
    require_listed(path, list(dict.fromkeys(subjects)), table.index)
    if absent := [subject for subject in table.index.unique() if subject not in subjects]:
        say(f"Listed in {path}, but excluded or without a file: {listing(absent)}.")
    keys = {
        entity: name
        for entity, pattern in _OCCASIONS.items()
        for name in table.columns
        if entity in metadata and re.fullmatch(pattern, name)
    }
    table, rows = table[table.index.isin(subjects)], []
    for subject, (_, known) in zip(subjects, metadata.iterrows(), strict=True):
        own = table.loc[[subject]]
        for entity, name in keys.items() if len(own) > 1 else ():
            own = own[own[name].map(_occasion_key) == _occasion_key(known[entity])]
        if own.empty:
            raise ValueError(f"{path} has no row for the {' and '.join(keys)} of {known['file']}.")
        rows.append(
            own.iloc[0].where(own.nunique() == 1, "")
        )  # a value on which they differ is unknown
    added = typed(pd.DataFrame(rows).reset_index(drop=True))
    return pd.concat([metadata, added.drop(columns=metadata.columns, errors="ignore")], axis=1)


def _occasion_key(label: object) -> str:
    return subject_key(re.sub(r"(?i)^(ses|task|run)-", "", str(label)))
