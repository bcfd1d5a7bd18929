"""Discrete data, as the counting kernels take it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thoi_fast.estimators.contract import Ability, SampleProblem
from thoi_fast.estimators.counting.persistence import warn_if_persistent
from thoi_fast.estimators.counting.undersampling import warn_if_undersampled
from thoi_fast.support.types import Arrays

# A variable with more levels is written in several digits, so that no state code overflows.
_DIGIT_BITS, _LARGEST_DIGIT = 4, 15
_SECONDS_PER_SAMPLE = 1e-9  # of one pass
_MOST_BITS = 6  # of csrc/estimators/counting/bitsets.hpp, where each one doubles the cost


@dataclass(frozen=True, eq=False)
class Labels(SampleProblem):
    """Each series has labels from 0, and one row of covariates: their joint state."""

    kernel, description = "counting", "Discrete data"
    abilities = frozenset({Ability.LOCAL_MEASURES})

    corrected: bool = True  # by Miller and Madow

    def without_bias(self) -> "Labels":
        return replace(self, corrected=False)

    def caution(self, order: int) -> None:
        warn_if_undersampled(self.series, self.corrected, order)
        warn_if_persistent(self.series, order)

    def ranked_cost(self, order: int) -> float:
        """An entropy takes one pass over the samples when that of its prefix is in hand."""
        samples, is_binary = self._extent
        share = 2.0 ** (order - _MOST_BITS - 1) if is_binary and order <= _MOST_BITS else 1
        return 5e-8 + _SECONDS_PER_SAMPLE * samples * share

    def cost(self, order: int) -> float:
        """Once all samples are alone in their states, further passes are free."""
        return self.ranked_cost(order) * order * (1 + min(order, 16) / 4)

    def tables(self, free: int, sizes: set[int], planned: set[int]) -> dict[str, tuple[int, ...]]:
        """An order reads the entropies of the one below, and fills its own if the next is due."""
        wanted = {size - 1 for size in sizes if size} | {s for s in sizes if s + 1 in planned}
        return {f"entropies_{size}": (self.D, math.comb(free, size)) for size in wanted}

    def arrays(self) -> Arrays:
        return self._digits

    @cached_property
    def _extent(self) -> tuple[float, bool]:
        """The mean number of samples, and whether all variables are binary."""
        return float(self._digits["lengths"].mean()), bool((self._digits["table"][:, 1] == 2).all())

    @cached_property
    def _digits(self) -> Arrays:
        """The arrays of csrc/estimators/counting/labels.hpp."""
        planes: list[np.ndarray] = []
        radices, firsts = [], np.empty((self.D, self.N + 2), np.int64)
        for dataset, labels in enumerate(self.series):
            rows = np.vstack([labels.values, labels.covariates])
            for variable, row in enumerate(np.pad(rows, [(0, 0), (0, -rows.shape[1] % 64)])):
                firsts[dataset, variable] = len(planes)
                largest = int(row.max())
                for shift in range(0, largest.bit_length(), _DIGIT_BITS):
                    planes.append((row >> shift).astype(np.uint8) & _LARGEST_DIGIT)
                    radices.append(min(largest >> shift, _LARGEST_DIGIT) + 1)
            firsts[dataset, -1] = len(planes)
        starts = np.cumsum([0, *map(len, planes)])[:-1]
        lengths = np.array([labels.values.shape[1] for labels in self.series], np.int64)
        # What a state with n samples adds to T times the entropy, in units that fill an integer.
        n = np.arange(1, lengths.max() + 1).astype(np.longdouble)
        unit = 2.0 ** (int(n[-1] * np.log(n[-1]) + n[-1]).bit_length() - 62)
        terms = np.append(0, np.rint((self.corrected / 2 - n * np.log(n)) / unit).astype(np.int64))
        flat = np.concatenate([np.empty(0, np.uint8), *planes])
        bits = np.packbits(flat & 1, bitorder="little").view("<u8")
        table = np.c_[starts, radices].astype(np.int64)
        indexes = {"table": table, "firsts": firsts, "lengths": lengths}
        return {"planes": flat, "bits": bits, "terms": terms, "unit": np.array(unit)} | indexes
