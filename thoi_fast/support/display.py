"""Tables of n-plets that show their names, also at 80 columns."""

import json
import shutil
import textwrap
from typing import Any

import pandas as pd

_LEAST_FOR_NAMES = 34  # columns
# Columns that are left out, in this order, as long as the table is too wide.
_SPARED = (
    "nplet",
    "tc",
    "dtc",
    "s",
    "o",
    "networks",
    "pair",
    "pair_score",
    "t",
    "q_value",
    "pair_p_value",
)


def names_text(names: tuple[Any, ...]) -> str:
    """A name that could be taken for two, or that would break the line, is quoted as in JSON."""
    return ", ".join(
        json.dumps(text, ensure_ascii=False)
        if {",", '"'} & set(text) or not text.isprintable() or text != text.strip()
        else text
        for text in map(str, names)
    )


class Ranking(pd.DataFrame):
    """A DataFrame in all but how it prints."""

    @property
    def _constructor(self) -> type["Ranking"]:
        return Ranking

    def _has_names(self) -> bool:
        plain = self.columns.is_unique and self.index.nlevels == 1 and 0 < len(self) <= 200
        return plain and "names" in self and all(isinstance(n, tuple) for n in self["names"])

    def __repr__(self) -> str:
        if not self._has_names():
            return super().__repr__()
        width, shown = shutil.get_terminal_size().columns, pd.DataFrame(self).drop(columns="names")
        for spared in _SPARED:
            if (
                shown.shape[1] > 1
                and len(shown.to_string().partition("\n")[0]) > width - _LEAST_FOR_NAMES
            ):
                shown = shown.drop(columns=spared, errors="ignore")
        rows = shown.to_string().split("\n")
        if len(rows) != len(self) + 1:
            return super().__repr__()
        lines = []
        for row, names in zip(rows, ["names", *map(names_text, self["names"])], strict=True):
            first, *more = textwrap.wrap(
                names, max(width - len(row) - 2, 20), break_on_hyphens=False
            ) or [""]
            lines += [f"{row}  {first}", *(" " * len(row) + f"  {part}" for part in more)]
        hidden = [str(name) for name in self.columns if name not in (*shown.columns, "names")]
        return "\n".join(lines + [f"[also {', '.join(hidden)}]"] * bool(hidden))

    def _repr_html_(self) -> str | None:
        shown: Any = pd.DataFrame(self)
        if self._has_names():
            shown = shown.assign(names=list(map(names_text, self["names"])))
        with pd.option_context("display.max_colwidth", None):
            return shown._repr_html_()


def plain_text(value: Any) -> str:
    if isinstance(value, tuple):
        return names_text(value)
    return f"{value:.6f}" if isinstance(value, float) else str(value)


def cell_text(value: Any) -> str:
    """Return a table's cell as text on one line."""
    return (
        names_text((value,))
        if isinstance(value, str) and not value.isprintable()
        else plain_text(value)
    )
