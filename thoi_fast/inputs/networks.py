"""The argument `networks`: a label for each variable, and the combinations that n-plets have."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.support.limits import TooLargeError
from thoi_fast.support.wording import keyword, listing

MOST_CELLS = 200_000
_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_([A-Za-z]+)(?:_\w+)?_\d+")

Cell = tuple[str, ...]  # the sorted networks of an n-plet's members


def _by_column(networks: Mapping[Any, Any], columns: Sequence[str]) -> list[Any]:
    labels: list[Any] = [None] * len(columns)
    for label, members in networks.items():
        is_one = isinstance(members, str) or not isinstance(members, Iterable)
        for member in [members] if is_one else members:
            is_index = isinstance(member, int | np.integer) and 0 <= member < len(columns)
            if not is_index and member not in columns:
                raise ValueError(
                    f"Network {label!r} has {member!r}, which is no variable. The variables are "
                    f"{listing(columns)}."
                )
            column = int(member) if is_index else columns.index(member)
            if labels[column] not in (None, label):
                raise ValueError(
                    f"Variable {columns[column]!r} is in the networks {labels[column]!r} and "
                    f"{label!r}. Keep it in one."
                )
            labels[column] = label
    return labels


def network_labels(networks: Any, names: Sequence[str], *earlier: Sequence[str]) -> Cell:
    """Return the network of each of these variables.

    The user may count the `earlier` lists of columns instead, of which the variables are what is
    left. A Series whose index has the variables' names goes by those.
    """
    choices = [*earlier, names]
    if isinstance(networks, pd.Series) and networks.index.isin(names).any():
        networks = [networks.get(name) for name in names]
    elif isinstance(networks, Mapping):
        networks = _by_column(networks, choices[0])
    labels = [] if isinstance(networks, str) or not isinstance(networks, Iterable) else [*networks]
    columns = next((columns for columns in choices[::-1] if len(columns) == len(labels)), None)
    if columns is None:
        raise ValueError(
            f"{keyword('networks')} must have a label for each of the {len(names):,} variables, "
            f"not {len(labels):,} labels, or be a dict of each network's variables."
        )
    if columns is not names:
        labels = [labels[columns.index(name)] for name in names]
    if lacking := [n for n, x in zip(names, labels, strict=True) if pd.isna(x) or x == ""]:
        raise ValueError(
            f"Variable {listing(lacking)} has no network. Give it one in {keyword('networks')}, "
            "such as 'other', or leave that variable out."
        )
    return tuple(map(str, labels))


def schaefer_networks(names: Sequence[str]) -> list[str | None]:
    """Read the networks from names such as 7Networks_LH_Default_PFC_1."""
    return [found[1] if (found := _SCHAEFER.fullmatch(name)) else None for name in names]


def require_networks(labels: Cell, purpose: str) -> Cell:
    if not labels:
        raise ValueError(f"{purpose} needs each variable's network. Pass {keyword('networks')}.")
    return labels


def cell_counts(sizes: Sequence[int], orders: range) -> np.ndarray:
    """Return the (cells, networks) members that each possible cell has of networks of these sizes.

    Cells are sorted by their order, and then as their sorted networks are.
    """
    counts, later = np.zeros((1, 0), np.int32), sum(sizes)
    for size in sizes:
        later, taken = later - size, np.arange(min(size, orders[-1]), -1, -1, dtype=np.int32)
        totals = counts.sum(1)[:, None] + taken
        rows, columns = np.nonzero((totals <= orders[-1]) & (totals + later >= orders[0]))
        if len(rows) > MOST_CELLS:
            raise TooLargeError(
                f"{len(sizes):,} networks make more than {MOST_CELLS:,} cells up to order "
                f"{orders[-1]}. Lower {keyword('max_order')}, or merge some {keyword('networks')}."
            )
        counts = np.column_stack([counts[rows], taken[columns]])
    return counts[np.argsort(counts.sum(1), kind="stable")]


def cells_of(labels: Cell, orders: range) -> list[Cell]:
    """Return each combination of networks that an n-plet of these orders can have."""
    networks, sizes = zip(*sorted(Counter(labels).items()), strict=True)
    names = np.array(networks, object)
    return [tuple(names.repeat(counts)) for counts in cell_counts(sizes, orders)]
