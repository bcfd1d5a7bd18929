"""Tables whose variables stand in another order, or on both axes."""

import numpy as np

from thoi_fast.support.wording import listing


def align(found: list[str], wanted: list[str], where: str, reference: str) -> list[int]:
    """Return the positions in `found` of the names in `wanted`."""
    if found == wanted:
        return list(range(len(found)))
    if sorted(found) != sorted(wanted):
        odd = sorted(set(found) ^ set(wanted)) or found
        raise ValueError(
            f"The columns of {where} differ from those of {reference} in {listing(odd)}. Every "
            "dataset needs the same variables: select or rename them."
        )
    if len(set(found)) < len(found):
        raise ValueError(f"Column names repeat, so {where} cannot be aligned with {reference}.")
    position = {name: index for index, name in enumerate(found)}
    return [position[name] for name in wanted]


def lone_triangle(table: np.ndarray) -> str | None:
    """The name of the triangle that is mostly filled, if the other is blank."""
    filled, half = (table != 0) & ~np.isnan(table), len(table) * (len(table) - 1) / 4
    upper, lower = np.triu(filled, 1).sum(), np.tril(filled, -1).sum()
    return (
        "upper" if upper > half and not lower else "lower" if lower > half and not upper else None
    )


def is_matrix(table: np.ndarray) -> bool:
    """Tell whether a table has variables on both axes: it is symmetric, or one triangle of such."""
    if table.shape[0] != table.shape[1] or len(table) < 3:
        return False
    symmetric = np.allclose(table, table.T, 1e-3, 1e-6 * _typical(table), equal_nan=True)
    return symmetric or lone_triangle(table) is not None


def _typical(table: np.ndarray) -> float:
    return float(np.abs(table[np.isfinite(table)]).max(initial=0))
