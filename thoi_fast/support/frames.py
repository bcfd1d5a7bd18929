"""The table of n-plets that THOI's functions return."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.support.display import Ranking
from thoi_fast.support.types import LEVEL, MEASURES


@lru_cache(maxsize=4)
def default_names(variables: int) -> tuple[str, ...]:
    return tuple(f"var_{index}" for index in range(variables))


def _labels(names: Sequence[Any], reserved: set[str]) -> list[Any]:
    """Variable names as column labels; one that a result column has gets the prefix var_."""
    taken = {*names, *reserved}
    labels = []
    for name in names:
        if name in reserved:
            while name in taken:
                name = f"var_{name}"
            taken.add(name)
        labels.append(name)
    return labels


def nplet_frame(
    dataset: np.ndarray,
    measures: np.ndarray,
    masks: np.ndarray,
    order: np.ndarray,
    names: Sequence[Any],
    time: np.ndarray | None = None,
) -> pd.DataFrame:
    """A frame over the given arrays, which have one row per row and are not copied."""
    keys = {"dataset": dataset} if time is None else {"dataset": dataset, "time": time}
    parts = [
        pd.DataFrame(keys, copy=False),
        pd.DataFrame(measures, columns=MEASURES, copy=False),
        pd.DataFrame(masks, columns=_labels(names, {*keys, *MEASURES, "order"}), copy=False),
        pd.DataFrame({"order": order}, copy=False),
    ]
    return pd.concat(parts, axis=1)


def masks_of(nplets: np.ndarray, variables: int) -> np.ndarray:
    """Return (B, N) masks from (B, order) indices."""
    masks = np.zeros((len(nplets), variables), bool)
    np.put_along_axis(masks, nplets, True, axis=1)
    return masks


def frame_by_dataset(masks: np.ndarray, measures: np.ndarray, names: Sequence[Any]) -> pd.DataFrame:
    """Return rows by dataset, n-plet and time, from measures (B, D, 4) or (B, D, T, 4)."""
    count, datasets = measures.shape[:2]
    samples = measures.shape[2] if measures.ndim == 4 else 1
    return nplet_frame(
        np.repeat(np.arange(datasets), count * samples),
        measures.swapaxes(0, 1).reshape(-1, 4),
        np.tile(np.repeat(masks.T, samples, axis=1), datasets).T,
        np.tile(np.repeat(masks.sum(1), samples), datasets),
        names,
        np.tile(np.arange(samples), datasets * count) if measures.ndim == 4 else None,
    )


def nplet_columns(nplets: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
    """Return the columns `order`, `nplet` (sorted tuples of indices) and `names`."""
    members = [tuple(np.sort(nplet).tolist()) for nplet in nplets]
    return {
        "order": np.array([len(nplet) for nplet in members], np.int64),
        "nplet": pd.Series(members, dtype=object),
        "names": pd.Series(
            [tuple(map(names.__getitem__, nplet)) for nplet in members], dtype=object
        ),
    }


def nplets_by_dataset(nplets: Sequence[Any], names: Sequence[str], datasets: int) -> pd.DataFrame:
    """Return a row for each dataset and n-plet, with `dataset` and the columns of the n-plet."""
    members = pd.DataFrame(nplet_columns(nplets, names))
    table = members.iloc[np.tile(np.arange(len(members)), datasets)].reset_index(drop=True)
    table.insert(0, "dataset", np.repeat(np.arange(datasets), len(members)))
    return table


def best_frame(
    nplets: Sequence[Any], scores: np.ndarray, measures: np.ndarray, names: Sequence[str]
) -> pd.DataFrame:
    """Return the table of `SweepResult.top` and `search`, from (B,) scores and (B, 4) measures."""
    frame = Ranking(nplet_columns(nplets, names) | dict(zip(MEASURES, measures.T, strict=True)))
    frame.insert(1, "score", scores)
    return frame


def with_pair_names(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    pairs = zip(frame["first"], frame["second"], strict=True)
    return frame.assign(
        names=pd.Series([(names[a], names[b]) for a, b in pairs], frame.index, object)
    )


def corrected(table: pd.DataFrame) -> pd.Series:
    """Return those p-values of a test's table that allow for the whole family."""
    return table["p_corrected" if "p_corrected" in table else "p_value"]


def passed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the significant rows of a test's table."""
    return table[corrected(table) <= LEVEL]
