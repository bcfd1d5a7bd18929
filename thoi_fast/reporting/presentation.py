"""A result as it is to be printed, exported, drawn or reported."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from thoi_fast.support.atomic import PathLike
from thoi_fast.support.methods import Notes, Step


class Figure(NamedTuple):
    draw: Callable[[], Any]  # it returns axes
    caption: str


class Story(NamedTuple):
    """What only a report has. It may take time to find out."""

    headline: str = ""
    paragraphs: tuple[str, ...] = ()
    figures: tuple[Figure, ...] = ()
    tables: tuple[
        tuple[str, pd.DataFrame], ...
    ] = ()  # by title, in place of the presentation's first ones
    steps: tuple[Step, ...] = ()


@dataclass
class Presentation:
    """`plots` are keyed by the option that saves them."""

    title: str
    notes: Notes
    tables: dict[str, pd.DataFrame]
    titles: dict[str, str] = field(default_factory=dict)
    plots: dict[str, Callable[[], Any]] = field(default_factory=dict)
    brief: dict[str, pd.DataFrame] = field(default_factory=dict)  # for people, in a table's place
    metadata: Collection[str] = ()  # the tables' columns that come from the datasets' metadata
    verdict: tuple[str, ...] = ()  # the sentences that the terminal shows below the tables
    story: Callable[[], Story] = Story
    save: Callable[[PathLike], None] | None = None  # the whole result, with the notes
