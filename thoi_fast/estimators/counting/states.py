"""Labels and joint states, as whole numbers from 0."""

import numpy as np


def renumbered(values: np.ndarray) -> np.ndarray:
    """Number the distinct values from 0, in rising order."""
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def joint(rows: np.ndarray) -> np.ndarray:
    """Return one label for the state of all the (C, T) rows."""
    states = np.zeros(rows.shape[1], np.int64)
    for row in rows:
        states = renumbered(states * np.int64(row.max() + 1) + row)
    return states.astype(np.int32)


def binned(values: np.ndarray, bins: int) -> np.ndarray:
    """Cut by average rank, so equal values share a bin. Few enough values stay as they are."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) <= bins:
        return codes.astype(np.int32)
    return renumbered((2 * counts.cumsum() - counts) * bins // (2 * len(values)))[codes]
