"""A table of the subjects, such as BIDS's participants.tsv, with a row each or for each session."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from thoi_fast.files.sheets import read_sheet
from thoi_fast.inputs.metadata import subject_key
from thoi_fast.support.wording import listing

_LABELS = r"(?i)(participant|sub(j|ject)?)([ _.-]?(id|label|code|no|number))?|id"


def _label_column(table: pd.DataFrame, subjects: Collection[str]) -> str:
    """Return the column of subjects' labels: by its name, or else the one that has most of them."""

    def merit(name: str) -> tuple[bool, bool, int]:
        found = len(set(table[name].map(subject_key)) & set(subjects))
        return name.casefold() == "participant_id", bool(re.fullmatch(_LABELS, name)), found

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
