"""The units of a test: what is independent, and may therefore be exchanged.

They are subjects. If there is only one subject, they are the trials of its conditions, its epochs,
or the windows of its recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from thoi_fast.estimators.contract import Problem
from thoi_fast.inputs.metadata import subject_codes, subjects_of
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, passed_to, preparing


class TrialEstimator(Protocol):
    def problem(self, cells: Sequence[tuple[int, int]], trials: Sequence[np.ndarray]) -> Problem:
        """Estimate a dataset for each cell from these trials of its source.

        A cell is a source, and the number of one of its times or frequencies.
        """


@dataclass(frozen=True, eq=False)
class Conditions:
    """The groups of trials that `by` made. Each has the trials of one source and condition."""

    labels: pd.DataFrame  # of each group: its `source`, and the columns of `by`
    trials: list[np.ndarray]  # of each group
    runs: list[np.ndarray]  # for each source, a number for each trial's run
    estimator: TrialEstimator


@dataclass(frozen=True, eq=False)
class Cut:
    """How datasets were cut from their sources. Each array has an entry for each dataset."""

    function: Literal["windows", "across_trials", "spectra"]
    sources: np.ndarray
    groups: np.ndarray  # a window's epoch, or else the group of trials
    places: np.ndarray  # a window's first row, or else the number of the time or frequency
    size: int = 1  # the samples of one window, trial or segment
    conditions: Conditions | None = None

    def only(self, datasets: Sequence[int]) -> "Cut":
        rows = list(datasets)
        return replace(
            self, sources=self.sources[rows], groups=self.groups[rows], places=self.places[rows]
        )

    @property
    def has_overlap(self) -> bool:
        """Whether any two windows share samples."""
        order = np.lexsort((self.places, self.groups, self.sources))
        sources, groups, steps = (
            np.diff(x[order]) for x in (self.sources, self.groups, self.places)
        )
        overlaps = (sources == 0) & (groups == 0) & (steps > 0) & (steps < self.size)
        return self.function == "windows" and bool(overlaps.any())


def has_one_subject(metadata: pd.DataFrame, cut: Cut) -> bool:
    subjects = subjects_of(metadata)
    return not np.ptp(cut.sources) if subjects is None else subjects.nunique(dropna=False) == 1


class Units(NamedTuple):
    """Whose each dataset is."""

    noun: Literal["subjects", "epochs", "windows", "datasets"] = "subjects"
    labels: np.ndarray | None = None  # unless the metadata names the subjects
    cut: Cut | None = None

    @classmethod
    def of(cls, metadata: pd.DataFrame | None, cut: Cut | None) -> "Units":
        if cut is None or metadata is None:
            return cls()
        if np.ptp(cut.sources) or not has_one_subject(metadata, cut):
            return cls(cut=cut)
        if cut.function != "windows":
            return cls("datasets" if subjects_of(metadata) is None else "subjects", cut=cut)
        if np.ptp(cut.groups):
            return cls("epochs", cut.groups, cut)
        return cls("windows", cut.places, cut)

    def only(self, datasets: Sequence[int]) -> "Units":
        labels = None if self.labels is None else self.labels[list(datasets)]
        return Units(self.noun, labels, self.cut and self.cut.only(datasets))

    def codes(self, metadata: pd.DataFrame) -> np.ndarray:
        """Number the units as they first appear."""
        if self.labels is None:
            return subject_codes(metadata)
        return pd.factorize(self.labels)[0].astype(np.int64)

    @property
    def overlap(self) -> bool:
        return self.noun == "windows" and self.cut is not None and self.cut.has_overlap

    def apart(self, together: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return rows of datasets whose windows share no samples, from a random first row on."""
        assert self.cut is not None
        places, size = self.cut.places[together], self.cut.size
        first = random.choice(places[places[:, 0] < places[:, 0].min() + size, 0])
        taken: set[int] = set()
        kept = []
        for row in np.argsort(places[:, 0], kind="stable"):
            gaps = np.abs(places[row, :, None] - np.array([*taken, *places[row]]))
            if places[row, 0] >= first and not ((gaps > 0) & (gaps < size)).any():
                taken.update(places[row].tolist())
                kept.append(row)
        return together[np.sort(kept).astype(int)]

    def caution(self) -> None:
        """Warn if they are not independent."""
        if self.overlap:
            warn(
                "The windows of this recording overlap, but count as independent, so chance alone "
                f"can be significant. Leave out {keyword('step')}, so that no two windows share "
                "samples."
            )
        elif self.noun == "datasets":
            warn(
                "All datasets were cut from the same trials or segments of one recording, but "
                "count as independent subjects, so chance alone can be significant. Within one "
                f"person, compare conditions that {keyword('by')} makes. Any other effect needs "
                "several people."
            )

    def equal_lengths(self, samples: int) -> str:
        """Say how to give every dataset so many samples."""
        if self.cut is None or self.cut.function == "windows":
            return preparing(length=samples)
        return passed_to(f"{self.cut.function}(X", length=samples // self.cut.size)
