"""Discrete data, as the counting kernels take it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thoi_fast.inputs.datasets import Datasets
from thoi_fast.inputs.estimator import Estimator
from thoi_fast.inputs.problem import Problem
from thoi_fast.support.wording import keyword, setting

_RADIX = 16  # a variable with more levels is written in several digits, so no state code overflows


class Digits(NamedTuple):
    """`Labels` of csrc/api.hpp."""

    planes: np.ndarray  # uint8, all of them end to end, each padded to a multiple of 64
    bits: np.ndarray  # uint64, the lowest bit of each of those bytes
    table: np.ndarray  # (planes, 2): where each starts, and its radix
    firsts: np.ndarray  # (D, N + 2): each variable's first plane; variable N is the covariates
    lengths: np.ndarray
    terms: np.ndarray
    unit: float


@dataclass(frozen=True, eq=False)
class Labels(Problem):
    """The matrices are those of independent variables, and only give the sizes."""

    codes: tuple[np.ndarray, ...] = ()  # (N + 1, T) each, from 0; the last row is the covariates
    corrected: bool = True  # by Miller and Madow

    @classmethod
    def counting(cls, codes: Sequence[np.ndarray], corrected: bool) -> "Labels":
        N = len(codes[0]) - 1
        sizes = Problem.of(np.broadcast_to(np.eye(N), (len(codes), N, N)), None)
        return cls(sizes.matrices, sizes.bias, codes=tuple(codes), corrected=corrected)

    def of_variables(self, variables: Sequence[int]) -> "Labels":
        return self.counting([rows[[*variables, -1]] for rows in self.codes], self.corrected)

    def only(self, datasets: slice | list[int]) -> "Labels":
        return self.counting([self.codes[d] for d in np.arange(self.D)[datasets]], self.corrected)

    def without_bias(self) -> "Labels":
        return replace(self, corrected=False)

    def fingerprint(self) -> np.ndarray:
        digests = b"".join(hashlib.sha256(rows.tobytes()).digest() for rows in self.codes)
        return np.frombuffer(digests, np.uint8).astype(np.float64)

    @cached_property
    def digits(self) -> Digits:
        planes: list[np.ndarray] = []
        radices, firsts = [], np.empty((self.D, self.N + 2), np.int64)
        for dataset, rows in enumerate(self.codes):
            for variable, row in enumerate(np.pad(rows, [(0, 0), (0, -rows.shape[1] % 64)])):
                firsts[dataset, variable] = len(planes)
                while largest := int(row.max()):
                    planes.append((row % _RADIX).astype(np.uint8))
                    radices.append(min(largest + 1, _RADIX))
                    row = row // _RADIX
            firsts[dataset, -1] = len(planes)
        starts = np.cumsum([0, *map(len, planes)])[:-1]
        lengths = np.array([rows.shape[1] for rows in self.codes], np.int64)
        # What a state with n samples adds to T times the entropy, in units that fill an integer.
        n = np.arange(1, lengths.max() + 1).astype(np.longdouble)
        unit = 2.0 ** (int(n[-1] * np.log(n[-1]) + n[-1]).bit_length() - 62)
        terms = np.append(0, np.rint((self.corrected / 2 - n * np.log(n)) / unit).astype(np.int64))
        flat = np.concatenate([np.empty(0, np.uint8), *planes])
        bits = np.packbits(flat & 1, bitorder="little").view("<u8")
        table = np.c_[starts, radices].astype(np.int64)
        return Digits(flat, bits, table, firsts, lengths, terms, unit)


def renumbered(values: np.ndarray) -> np.ndarray:
    """From 0, in rising order."""
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def joint(rows: np.ndarray) -> np.ndarray:
    """One label for the state of all the (C, T) rows."""
    states = np.zeros(rows.shape[1], np.int64)
    for row in rows:
        states = renumbered(states * np.int64(row.max() + 1) + row)
    return states.astype(np.int32)


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    """By average rank, so equal values share a bin. Those that have few enough stay as they are."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) <= bins:
        return codes.astype(np.int32)
    return renumbered((2 * counts.cumsum() - counts) * bins // (2 * len(values)))[codes]


def refuse_gaussian_options(estimator: Estimator, covariances: bool) -> None:
    options = {
        keyword("covmat_precomputed"): covariances,
        setting(copula=False): not estimator.copula,
        keyword("ties"): estimator.ties != "average",
        keyword("shrinkage"): estimator.shrinkage,
        setting(bias="spectrum"): estimator.bias == "spectrum",
    }
    if given := [name for name, used in options.items() if used]:
        raise ValueError(
            f"Discrete data is counted, and has no covariances, so {' and '.join(given)} cannot "
            f"apply. Leave that out, or leave out {keyword('discrete')}."
        )


def from_labels(
    tables: list[np.ndarray], names: tuple[str, ...], estimator: Estimator, keep_series: bool
) -> Datasets:
    """Columns beyond the names are covariates."""
    N, bins, codes = len(names), estimator.discrete, []
    for table in tables:
        rows = np.array([renumbered(c) if bins == 1 else _binned(c, bins) for c in table.T])
        codes.append(np.vstack([rows[:N], joint(rows[N:])]))
    problem = Labels.counting(codes, estimator.bias != "none")
    unknown, counts = np.broadcast_to(np.nan, (len(tables), N, N)), tuple(map(len, tables))
    return Datasets(unknown, counts, names, problem, [rows[:N] for rows in codes], estimator, {})
