"""Warnings about samples and covariates that are valid, but probably not what was meant.

Each begins with a test that clean data passes in microseconds. Only then is the size of the error
estimated, as a change in the TC of a few variables.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.copula import copula_scores
from thoi_fast.estimators.nuisance import basis_of, residuals
from thoi_fast.inputs.covariates import Covariates
from thoi_fast.inputs.samples import Samples
from thoi_fast.support import extension
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import (
    as_category,
    function,
    keyword,
    listing,
    numbered,
    preparing,
    regressing,
)

_VARIABLES, _DATASETS, _SAMPLES = 12, 3, 20_000  # from which a size is estimated
_NOTABLE = 0.05  # nats
_RARE = 0.02  # the share of the other cells that a value standing for no data may have
_MOST_CODES = 30
_SPLINE_ROWS, _FOURTH_DIFFERENCE = 2048, np.array([1.0, -4, 6, -4, 1])
_FLAT = 0.01  # of the median size of a fourth difference
_FEWEST = 50  # samples, to tell two ways of conditioning apart
_SUBJECT = re.compile(
    r"(?i)(sub(j|ject)?|participant|patient|pid|id)([ _.]?(id|no|nr|num|number))?"
)


def _few(table: np.ndarray) -> np.ndarray:
    return table[:, : min(_VARIABLES, max(2, len(table) // 8))].astype(np.float64)


def _tc(table: np.ndarray, given: np.ndarray | None = None) -> float:
    """Return the copula's TC, less the leading term of its bias."""
    scores, (T, N) = copula_scores(table, "average")[0], table.shape
    if given is not None:
        scores = residuals(scores, basis_of(copula_scores(given, "average")[0]))
    with np.errstate(all="ignore"):
        return -np.linalg.slogdet(np.corrcoef(scores))[1] / 2 - N * (N - 1) / (4 * T)


def _where(dataset: int, datasets: Sequence[Samples]) -> str:
    return f"dataset {numbered(dataset)}" if len(datasets) > 1 else "the data"


def _filler_rows(table: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return a value that fills whole rows and is rare elsewhere, and those rows."""
    if table.shape[1] < 3 or np.count_nonzero(same := table[:, 0] == table[:, 1]) < 2:
        return None
    rows = np.flatnonzero(same)
    rows = rows[(table[rows] == table[rows, :1]).all(1)]
    values, counts = np.unique(table[rows, 0], return_counts=True)
    for value in values[np.argsort(-counts)][: min(8, (counts > 1).sum())]:
        filled = rows[table[rows, 0] == value]
        others = np.delete(table, filled, 0)
        if len(others) >= 8 and (others == value).mean() < _RARE:
            return value, filled
    return None


def warn_if_filled(datasets: Sequence[Samples]) -> bool:
    """Censored volumes and people who gave no answers are often stored as rows of one value."""
    found = {
        d: seen for d, dataset in enumerate(datasets) if (seen := _filler_rows(dataset.values))
    }
    if not found:
        return False
    dataset = max(found, key=lambda d: len(found[d][1]) / len(datasets[d].values))
    (value, rows), table = found[dataset], datasets[dataset].values
    few = _few(table)
    change = _tc(few) - _tc(np.delete(few, rows, 0))
    if len(rows) < 0.02 * len(table) and not abs(change) > _NOTABLE:
        return False
    remedy = f"pass {preparing(missing=float(str(value)), nan='drop')}"
    if (np.delete(table, rows, 0) == value).any(1).mean() > 0.05:
        remedy = f"delete those rows: {keyword('missing')} would take the value from others too"
    others = f", and likewise in {len(found) - 1:,} more" if len(found) > 1 else ""
    warn(
        f"{len(rows):,} of the {len(table):,} rows of {_where(dataset, datasets)} hold {value:g} "
        f"throughout{others}. They count as samples, and change the TC of {few.shape[1]} variables "
        f"by about {change:.2g} nats. If they stand for no data, {remedy}.",
        "filled rows",
    )
    return True


def _zero_share(table: np.ndarray) -> float:
    if np.count_nonzero(few := table[:: 1 + len(table) // 7, :64]) == few.size:
        return 0.0
    return 1 - np.count_nonzero(few := table[:: 1 + len(table) // 64, :64]) / few.size


def warn_if_empty(datasets: Sequence[Samples]) -> bool:
    """A failed scan has zeros in most of its rows, or in most cells where other datasets do not.
    Counts of spikes have them too, but are whole numbers."""
    shares = [_zero_share(dataset.values) for dataset in datasets]
    if max(shares) < 0.5:
        return False
    is_usual = np.median(shares) > 0.25 and min(shares) > _RARE
    failed = []
    for dataset in np.flatnonzero(np.array(shares) >= 0.5).tolist():
        table = datasets[dataset].values
        filled = table[table.any(1)]
        is_cut_off = table.shape[1] > 2 and (filled == 0).mean() < _RARE and (filled % 1).any()
        if is_cut_off or not is_usual:
            failed.append(dataset)
    if failed:
        others = f", and likewise in {len(failed) - 1:,} more" if len(failed) > 1 else ""
        warn(
            f"{(datasets[failed[0]].values == 0).mean():.0%} of the values of "
            f"{_where(failed[0], datasets)} are zero{others}, so its measures mean nothing. "
            "Inspect that recording, and leave it out if it failed. If whole rows of zeros stand "
            f"for no data, pass {preparing(missing=0.0, nan='drop')}.",
            "filled rows",
        )
    return bool(failed)


@np.errstate(over="ignore", invalid="ignore")
def _interpolated_rows(table: np.ndarray) -> np.ndarray:
    """Return the rows about which every variable follows a cubic or a line, though it moves."""
    rows: Any = slice(None)
    for column in table[:, :8].T:
        fourth = np.abs(np.convolve(column, _FOURTH_DIFFERENCE, "valid"))
        is_flat = fourth < _FLAT * np.partition(fourth, len(fourth) // 2)[len(fourth) // 2]
        rows = np.arange(len(fourth))[rows][(is_flat & (column[1:-3] != column[2:-2]))[rows]]
        if len(rows) < 3:
            return np.empty(0, int)
    return np.unique(np.add.outer(rows, [1, 2, 3]))


def warn_if_interpolated(datasets: Sequence[Samples]) -> None:
    """Some pipelines replace censored volumes by a spline, which swings widely in all regions."""
    flat_rows = extension.load().flat_rows
    for dataset in range(0, len(datasets), 1 + len(datasets) // 256):
        table = datasets[dataset].values[:_SPLINE_ROWS]
        if table.shape[1] < 3 or len(table) < _FEWEST:
            continue
        # This count is never too low: a median is under two means, and a flat row marks three.
        if 3 * flat_rows(table[:, :2], 2 * _FLAT) < _RARE * len(table):
            continue
        if (share := len(rows := _interpolated_rows(table)) / len(table)) < _RARE or share > 0.9:
            continue
        rest = _tc(np.delete(few := _few(table), rows, 0))
        if _tc(few) - rest > max(_NOTABLE, rest / 10):
            warn(
                f"At least {share:.0%} of the rows of {_where(dataset, datasets)} were "
                "interpolated, as censored volumes are by some pipelines. They count as samples, "
                "and add dependence. Leave them out: set them to NaN, and pass "
                f"{preparing(nan='drop')}.",
                "interpolated",
            )
            return


def warn_if_deficient(datasets: Sequence[Samples], blocks: list[str]) -> bool:
    """Say what a linear dependence among all columns means for blocks. `blocks` has each one's."""
    sizes = np.sort(np.unique(blocks, return_counts=True)[1])[::-1].cumsum()
    for dataset, samples in enumerate(datasets):
        found = dependence.in_samples(samples.values, 0)
        if found is not None and found.is_wide and found.rank is not None:
            warn(
                f"The {len(blocks)} columns of the {len(sizes)} blocks of "
                f"{_where(dataset, datasets)} are linearly dependent, with rank {found.rank}, as "
                "after an average reference or source reconstruction. N-plets of "
                f"{(sizes <= found.rank).sum() + 1} or more blocks can have more columns than that "
                "and are then artefacts, and the dependence itself makes synergy in smaller ones. "
                "Take fewer columns for each block, such as its first principal components, and "
                f"compare conditions that were treated alike, or use {function('surrogate_test')}.",
                "dependence",
            )
            return True
    return False


def warn_of_averaged_densities() -> None:
    warn(
        "These cross-spectral densities are means over frequencies or times, so more samples are "
        f"behind them than epochs times tapers, and such a {keyword('T')} corrects far too much. "
        f"Pass the epochs themselves to {function('spectra')}, with {keyword('bands')}."
    )


def warn_if_subjects(datasets: Sequence[Samples], names: Sequence[str]) -> None:
    """In a long table, each subject's number fills one stretch of rows."""
    table = datasets[0].values
    for column in (table[0] == table[1]).nonzero()[0].tolist():
        values = table[:, column]
        stretches = 1 + np.count_nonzero(values[1:] != values[:-1])
        is_named = _SUBJECT.fullmatch(names[column])
        if not (2 if is_named else 3) <= stretches <= len(values) // 2 or (values % 1).any():
            continue
        if is_named or len(np.unique(values)) == stretches <= len(values) // 8:
            warn(
                f"Column {names[column]!r} looks like the number of a subject or run: it keeps a "
                f"whole number through each of {stretches:,} stretches of rows. It counts as a "
                "variable, and every difference between the stretches as dependence. To pool them, "
                f"pass {preparing(runs=names[column])}. Otherwise make a dataset of each.",
                "subjects",
            )
            return


def _warn_if_constant(datasets: Sequence[Samples]) -> None:
    tables = [dataset.covariates["given"] for dataset in datasets if "given" in dataset.covariates]
    varying = {
        n for t in tables for n, gap in zip(t.names, np.ptp(t.values, axis=0), strict=True) if gap
    }
    idle = [name for name in tables[0].names if name not in varying]
    # A column of ones is an intercept, and does no harm.
    values = {tuple(t.values[0, t.names.index(n)] for n in idle if n in t.names) for t in tables}
    if idle and (len(values) > 1 or not varying):
        warn(
            f"{keyword('given')} has no effect for {listing(idle)}, which is constant within each "
            "dataset. It conditions on what changes from sample to sample. To allow for something "
            "that differs between people, such as age, put it into the metadata and make it a "
            f"covariate of {regressing()}.",
            "constant covariate",
        )


def _warn_if_codes(table: np.ndarray, given: Covariates, tc: float) -> bool:
    for column, values in enumerate(given.values.T):
        levels = len(np.unique(values))
        if given.categorical[column] or (values % 1).any():
            continue
        if 3 <= levels <= min(_MOST_CODES, len(values) // 10):
            kinds = [kind or place == column for place, kind in enumerate(given.categorical)]
            excess = tc - _tc(table, given._replace(categorical=tuple(kinds)).design())
            if excess > max(_NOTABLE, tc / 10):
                name = given.names[column]
                warn(
                    f"The covariate {name!r} has {levels} whole values, and is taken as a "
                    f"quantity. As a category it would explain {excess:.2g} nats more of the TC of "
                    f"{table.shape[1]} variables. If its values are codes, {as_category(name)}.",
                    "codes",
                )
                return True
    return False


def _warn_if_linear(table: np.ndarray, given: Covariates, tc: float) -> bool:
    centred = (table - table.mean(0)).T
    excess = tc - _tc(residuals(centred, basis_of(given.design().T)).T)
    if is_notable := excess > max(_NOTABLE, tc / 4):
        warn(
            f"{keyword('given')} conditions on the ranks of its covariates, and so leaves some of "
            f"their linear effect in: about {excess:.2g} nats of the TC of {table.shape[1]} "
            f"variables. Pass nuisance signals such as drift or motion as {keyword('confounds')}, "
            "which are regressed out first.",
            "linear covariate",
        )
    return is_notable


def warn_about_given(datasets: Sequence[Samples], are_ranked: bool) -> None:
    """Warn if the covariates do less than they were probably meant to."""
    _warn_if_constant(datasets)
    for samples in datasets[:_DATASETS] if are_ranked else ():
        samples = samples.at(slice(None, None, -(-len(samples.values) // _SAMPLES)))
        if (
            samples.values.shape[1] < 2
            or len(samples.values) < _FEWEST
            or list(samples.covariates) != ["given"]
        ):
            return
        table, given = _few(samples.values), samples.covariates["given"]
        tc = _tc(table, given.design())
        if _warn_if_codes(table, given, tc) or _warn_if_linear(table, given, tc):
            return
