"""The option --networks: each variable's network, from a table of regions or Schaefer's names."""

import re
from pathlib import Path

import pandas as pd

from thoi_fast.files.sheets import in_one_case, read_sheet
from thoi_fast.inputs.networks import schaefer_networks
from thoi_fast.support.warnings import note
from thoi_fast.support.wording import listing

FROM_NAMES = "schaefer"
_NETWORK_COLUMN = re.compile(r"(?i).*(network|yeo).*|net|system|module|community|rsn")


def _labels(table: pd.DataFrame, path: Path, regions: str | None) -> pd.Series:
    """Return the column of networks. `regions` is that of the variables' names, if it has one."""
    named = [name for name in table.columns if name != regions and _NETWORK_COLUMN.fullmatch(name)]
    named = [name for name in named if name.casefold() == "network"] or named
    others = table.columns.drop([regions] if regions else [])
    for name in () if named else table.columns:
        if all(parsed := schaefer_networks(table[name].tolist())):
            return pd.Series(parsed, table.index, name=name)
    if len(named) != 1 and len(others) != 1:
        raise ValueError(
            f"{path} must have one column of networks, but has "
            f"{listing(named or list(table), 12)}. Name the one that is meant 'network'."
        )
    return table[(named or others)[0]]


def networks_from(source: str, names: list[str]) -> pd.Series:
    """Return the labels, by the variables' names."""
    if source.casefold() == FROM_NAMES and not Path(source).is_file():
        if not any(parsed := schaefer_networks(names)):
            raise ValueError(
                f"The variables, such as {names[0]!r}, do not have Schaefer's names, such as "
                "7Networks_LH_Vis_1. Give --networks a table of the regions with a column "
                "'network'."
            )
        return pd.Series(parsed, names)
    table = read_sheet(path := Path(source), as_text=True)
    found = {name: table[name].isin(names).sum() for name in table.columns}
    regions = max(found, key=found.__getitem__) if any(found.values()) else None
    labels = in_one_case(_labels(table, path, regions))
    if regions is None and len(table) != len(names):
        raise ValueError(
            f"{path} names none of the variables, such as {names[0]!r}, and has {len(table):,} "
            f"rows for {len(names):,} of them. Give it a column of their names, or a row for each."
        )
    how = f"by the names in {regions!r}" if regions else "in the order of its rows"
    note(f"Networks: {labels.nunique():,} from {labels.name!r} of {path}, {how}")
    labels = labels.set_axis(table[regions] if regions else names)
    if (twice := labels.groupby(level=0).nunique() > 1).any():
        raise ValueError(f"{path} gives {twice.idxmax()!r} two networks. Keep one of its rows.")
    return labels[~labels.index.duplicated()]
