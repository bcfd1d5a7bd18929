"""A table of the subjects, such as BIDS's participants.tsv, with a row each or for each session."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from thoi_fast.files.sheets import in_one_case, read_sheet, typed
from thoi_fast.files.text.numbers import is_missing, is_number, parse
from thoi_fast.inputs.metadata import SUBJECT_COLUMN, subject_key
from thoi_fast.support.warnings import note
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

    if not any(merit(name := max(table.columns, key=merit))[:2]):
        note(f"The column {name!r} of the participants was taken for the subjects' labels")
    return name


def spelled_as(table: pd.DataFrame, used: Collection[str]) -> pd.DataFrame:
    """Give the columns that the command names its letter case."""
    spelling = {name.casefold(): name for name in used if name not in table}
    renamed = table.rename(columns=lambda name: spelling.get(str(name).casefold(), name))
    return renamed if renamed.columns.is_unique else table


def without_codes(table: pd.DataFrame, missing: Collection[float]) -> pd.DataFrame:
    """Turn the numbers that stand for no data into NaN, in the columns where they stand out.

    --missing is also for the samples, and there it may be 0, which is a good value of a score.
    """
    table = table.copy()
    for name in table.select_dtypes("number"):
        rest = (column := table[name])[~column.isin(missing)].dropna()
        for code in column[column.isin(missing)].unique():
            gap = max(rest.min() - code, code - rest.max())
            is_far = rest.nunique() > 3 and gap > (rest.max() - rest.min()) / 4
            if is_far or (gap > 0 and rest.nunique() > 1 and not 0 <= code < 99):
                note(f"In {name!r}, {code:g} stood for no data")
                table[name] = table[name].mask(column == code)
    return table


def read_participants(path: Path, subjects: Collection[str], used: list[str]) -> pd.DataFrame:
    """Return the table as text, indexed by each row's subject. The header has the first `used`."""
    table = spelled_as(read_sheet(path, used[0] if used else "", as_text=True), used)
    labels = table[_label_column(table, subjects)]
    keys = labels.str.replace(r"^(\d+)\.0$", r"\1", regex=True).map(subject_key).to_numpy()
    table = table.set_axis(keys)[keys != ""]
    return table.assign(**{name: in_one_case(table[name]) for name in used if name in table})


def require_listed(path: Path, subjects: Collection[str], listed: Collection[str]) -> None:
    if unknown := [subject for subject in subjects if subject not in listed]:
        raise ValueError(
            f"{path} does not list subject {listing(unknown)}. Add them, or pass "
            f"--exclude-subjects {','.join(unknown)}."
        )


def note_absent(path: Path, subjects: list[str]) -> None:
    if subjects:
        note(f"Listed in {path}, but excluded or without a file: {listing(subjects)}")


def groups_in(
    path: Path, subjects: Collection[str], column: str, missing: Collection[float]
) -> dict[str, str]:
    """Return each subject's value in that column, or "" if it has none."""
    if column not in (table := read_participants(path, subjects, [column])):
        raise ValueError(
            f"--group-by must name a column of {path}: one of {listing(list(table), 20)}."
        )
    groups: dict[str, str] = {}
    for subject, text in table[column].items():
        is_code = is_number(text) and parse(text, ".") in missing and table[column].nunique() > 2
        value = "" if text.lower() in ("n/a", "na") or is_code else text
        if value and groups.get(str(subject), "") not in ("", value):
            raise ValueError(
                f"{path} lists subject {subject} twice, as {groups[str(subject)]!r} and as "
                f"{value!r}. If {column!r} changes between sessions, test it with --effect."
            )
        groups[str(subject)] = value or groups.get(str(subject), "")
    return groups


def _occasion_key(label: object) -> str:
    return subject_key(re.sub(r"(?i)^(ses|task|run)-", "", str(label)))


def _merged(rows: pd.DataFrame, path: Path, used: Collection[str]) -> dict[str, str]:
    """Return one row for several. A value on which they differ is unknown."""
    found = {name: {text for text in rows[name] if not is_missing(text)} for name in rows}
    for name in (name for name in used if len(found.get(name, ())) > 1):
        raise ValueError(
            f"{path} has several rows for subject {rows.index[0]}, and the rows disagree on "
            f"{name!r}: {listing(sorted(found[name]))}. Keep one, or add a column 'session'."
        )
    return {str(name): texts.pop() if len(texts) == 1 else "" for name, texts in found.items()}


def joined(
    path: Path, metadata: pd.DataFrame, subjects: list[str], used: list[str]
) -> pd.DataFrame:
    """Add each dataset's row of the table to its metadata: that of its subject, and of its session,
    task and run if the table says those. What the metadata has already takes precedence."""
    table = read_participants(path, subjects, used)
    require_listed(path, list(dict.fromkeys(subjects)), table.index)
    note_absent(path, [subject for subject in table.index.unique() if subject not in subjects])
    table, rows = table[table.index.isin(subjects)], []
    keys = {
        entity: name
        for entity, pattern in _OCCASIONS.items()
        for name in table.columns
        if entity in metadata and re.fullmatch(pattern, name)
        if set(table[name].map(_occasion_key)) & set(metadata[entity].map(_occasion_key))
    }
    new = [name for name in used if name not in metadata]
    for subject, (_, known) in zip(subjects, metadata.iterrows(), strict=True):
        fitting = table.loc[[subject]]
        for entity, name in keys.items():
            is_same = fitting[name].map(_occasion_key) == _occasion_key(known[entity])
            fitting = fitting[(is_same | fitting[name].map(is_missing)).to_numpy(bool)]
        rows.append(_merged(fitting, path, new))
    added = typed(pd.DataFrame(rows, dtype=object))
    return pd.concat([metadata, added.drop(columns=metadata.columns, errors="ignore")], axis=1)
