"""Checks of samples, and the repairs that `prepare` offers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thoi_fast.files.alignment import is_matrix
from thoi_fast.support.limits import MAX_SAMPLES, integer
from thoi_fast.support.methods import counted
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import note, warn
from thoi_fast.support.wording import keyword, listing, numbered, preparing, setting, transposing


def complete_rows(table: np.ndarray, dataset: int, names: Sequence[str], nan: str) -> np.ndarray:
    if np.count_nonzero(finite := np.isfinite(table)) < table.size:
        if empty := [names[column] for column in np.flatnonzero(~finite.any(0)).tolist()]:
            raise ValueError(
                f"Dataset {numbered(dataset)} has only missing values in {listing(empty)}. To "
                "leave out the variables that are empty in any dataset, pass "
                f"{preparing(nan='drop-columns')}."
            )
        if nan == "raise":
            column = int(np.argmin(finite.all(0)))
            rows = np.flatnonzero(~finite[:, column])
            raise ValueError(
                f"Column {names[column]!r} of dataset {numbered(dataset)} has "
                f"{counted(len(rows), 'missing or infinite value')}, the first in row {rows[0]}. "
                f"Fill them in, or pass {preparing(nan='drop')} to leave those rows out."
            )
        table = table[finite.all(1)]
    if len(table) < 2:
        raise ValueError(
            f"Dataset {numbered(dataset)} has {len(table)} complete samples (rows), and at least 2 "
            "are needed."
        )
    return table


def _say_dropped(gone: np.ndarray, names: Sequence[str], fault: str) -> None:
    """`gone` is a (D, N) mask. Positions now count among the variables that are left."""
    if columns := [names[column] for column in np.flatnonzero(gone.any(0)).tolist()]:
        datasets = np.flatnonzero(gone.any(1)).tolist()
        where = f" in dataset {numbered(datasets[0])}" if len(gone) > 1 else ""
        where += f" or {len(datasets) - 1:,} more" if len(datasets) > 1 else ""
        text = f"Variables that were {fault}{where} were left out: {listing(columns, 40)}"
        note(text)
        if fault == "empty":
            warn(f"{text}. Later ones move up, so refer to variables by their names.", "dropped")


def filled_columns(empty: list[np.ndarray], names: Sequence[str]) -> np.ndarray:
    """Return the columns to keep, given a mask of the empty ones in each dataset."""
    keep = np.flatnonzero(~np.any(empty, axis=0))
    if len(keep) == 0:
        raise ValueError("Every column is empty in some dataset, so nothing is left to analyse.")
    _say_dropped(np.array(empty), names, "empty")
    return keep


def varying_columns(
    flat: np.ndarray, names: Sequence[str], constant: str, fault: str
) -> np.ndarray:
    """Return the columns to keep, given a (D, N) mask of the constant ones."""
    if flat.any() and constant == "raise":
        dataset = int(np.argmax(flat.any(1)))
        columns = [names[column] for column in np.flatnonzero(flat[dataset]).tolist()]
        raise ValueError(
            f"Dataset {numbered(dataset)} has {len(columns):,} {fault}: {listing(columns)}. A "
            f"constant carries no information. Remove them, or pass {preparing(constant='drop')}."
        )
    keep = np.flatnonzero(~flat.any(0))
    if len(keep) == 0:
        raise ValueError("Every column is constant in some dataset, so nothing is left to analyse.")
    _say_dropped(flat, names, "constant")
    return keep


def sample_counts(T: Any, datasets: int) -> tuple[int, ...] | None:
    if T is None:
        return None
    counts = T if isinstance(T, int) else to_numpy(T).tolist()
    if not isinstance(counts, list):
        counts = [counts] * datasets
    if len(counts) != datasets:
        raise ValueError(
            f"T has length {len(counts)}, but the number of datasets is {datasets}. Give one "
            "number for all, or one for each."
        )
    return tuple(integer("T", count, 2, MAX_SAMPLES) for count in counts)


def earlier_regressors(removed: Any, counts: Sequence[int | None]) -> list[int]:
    """Return for each dataset how many regressors were removed from it before."""
    if isinstance(removed, int) and not removed:
        return [0] * len(counts)
    numbers = to_numpy(removed).tolist()
    numbers = numbers if isinstance(numbers, list) else [numbers] * len(counts)
    if len(numbers) != len(counts):
        raise ValueError(
            f"{keyword('removed')} has {len(numbers)} numbers, but there are {len(counts)} "
            "datasets. Give one number for all, or one for each."
        )
    numbers = [integer("removed", number, 0) for number in numbers]
    for dataset, (number, count) in enumerate(zip(numbers, counts, strict=True)):
        if number and (count is None or number > count - 3):
            have = f"only {count:,} samples" if count else f"no {keyword('T')}"
            raise ValueError(
                f"{keyword('removed')} is {number:,}, but dataset {numbered(dataset)} has {have}. "
                "It counts the regressors that were removed from those samples."
            )
    return numbers


def warn_if_matrices(tables: list[np.ndarray]) -> bool:
    if found := [dataset for dataset, table in enumerate(tables) if is_matrix(table)]:
        subject = "The data" if len(tables) == 1 else f"Dataset {listing(found, 4)}"
        warn(
            f"{subject} looks like a correlation or covariance matrix, but its rows are taken as "
            f"samples, which gives meaningless values. Pass {setting(covmat_precomputed=True)}, "
            f"with the number of samples behind the matrix as {keyword('T')}.",
            "matrix",
        )
    return bool(found)


def warn_if_ignored(T: Any, given: list[int], used: tuple[int, ...]) -> None:
    if T is None:
        return
    try:
        counts = sample_counts(T, len(used))
    except ValueError:
        counts = None
    if counts not in (tuple(given), used):
        warn(
            f"{keyword('T')} is ignored: X holds samples, and their number "
            f"({listing(sorted(set(used)), 4)}) is used. Leave {keyword('T')} out. If X holds "
            f"matrices, pass {setting(covmat_precomputed=True)}. To allow for autocorrelation, "
            f"pass {preparing(bias='spectrum')}.",
            "T",
        )


def warn_if_wide(counts: tuple[int, ...], variables: int) -> None:
    if (fewest := min(counts)) >= variables:
        return
    remedies = [f"{transposing()} if it is the other way"] * (len(counts) <= variables)
    if len(counts) > 1 and (len(set(counts)) == 1 or not remedies):
        remedies.insert(
            0, f"of a 3-D array, check which axis runs over datasets ({keyword('dataset_axis')})"
        )
    warn(
        f"There are fewer samples ({fewest}) than variables ({variables}). The expected layout is "
        f"(samples, variables), one row per sample: {', or '.join(remedies)}.",
        "layout",
    )
