"""The argument `blocks`: which columns act together as one variable."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from thoi_fast.inputs.datasets import indices_among
from thoi_fast.support.wording import keyword, listing


def block_columns(blocks: Any, names: tuple[str, ...], taken: Collection[int]) -> dict[int, str]:
    """Return the block of each column, block by block. `taken` are the columns of covariates."""
    if not isinstance(blocks, Mapping) or not blocks:
        raise ValueError(
            f"{keyword('blocks')} must give each block a name and its columns, as in "
            "{'left': [0, 1], 'right': ['C4', 'P4']}."
        )
    owners = dict.fromkeys(taken, "the covariates")
    for name, columns in blocks.items():
        if not (indices := indices_among(names, columns, f"Block {name!r}")):
            raise ValueError(f"Block {name!r} has no column. Give it one, or leave it out.")
        if shared := [column for column in indices if column in owners]:
            raise ValueError(
                f"Column {names[shared[0]]!r} is in block {name!r} and in {owners[shared[0]]}. A "
                "column that two share would make their dependence infinite: keep it in one."
            )
        owners |= dict.fromkeys(indices, f"block {name!r}")
    found = {
        c: str(name) for name, columns in blocks.items() for c in indices_among(names, columns, "")
    }
    if twice := [name for name, count in Counter(names[c] for c in found).items() if count > 1]:
        raise ValueError(f"Several columns of the blocks are named {listing(twice)}. Rename them.")
    return found


def as_variables(
    columns: Sequence[str], owners: Mapping[str, str]
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the names and widths of the blocks that these columns make. Without any `owners`, the
    columns are the variables."""
    if not owners:
        return tuple(columns), ()
    widths = Counter(owners[column] for column in columns)
    return tuple(widths), tuple(widths.values())
