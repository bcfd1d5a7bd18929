"""What a result offers to be printed, exported, drawn or reported."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from thoi_fast.exhaustive.result import SweepResult


@dataclass
class Offer:
    """`figures` are keyed by the option that saves them; a report has them all."""

    title: str
    tables: dict[str, pd.DataFrame]
    titles: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    brief: dict[str, pd.DataFrame] = field(default_factory=dict)  # for people, in a table's place
    sweep: SweepResult | None = None
