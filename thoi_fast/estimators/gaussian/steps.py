"""The warning about runs that were laid end to end, each with its own baselines."""

from typing import NamedTuple

import numpy as np

from thoi_fast.estimators.gaussian.autocorrelation import autocorrelation
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, numbered

_WINDOW, _SHORTEST = 4, 16  # samples on either side of a step, and in a run
_COLUMNS = 24
_LAG, _LASTING = 16, (0.04, 0.12)  # series with steps keep some autocorrelation at that lag
_ABRUPT = 6  # times the median change between two windows
_LEAST_GAIN = 0.005  # of the variance, for a row to be tried as a step
_SHARE = 0.05  # of the variance, which the baselines must explain


class Steps(NamedTuple):
    rows: list[int]  # where a new baseline begins
    excess: float  # the nats that they add to the TC of the columns that were looked at
    columns: int


def _tc(table: np.ndarray) -> float:
    return -np.linalg.slogdet(np.corrcoef(table.T))[1] / 2


def _splits(table: np.ndarray) -> list[int]:
    """Return the rows at which to cut, so that the pieces' means explain most of the variance."""
    found, pending = [], [(0, len(table))]
    while pending:
        first, last = pending.pop()
        if (length := last - first) < 2 * _SHORTEST:
            continue
        sizes = np.arange(_SHORTEST, length - _SHORTEST + 1)
        sums = (table[first:last] - table[first:last].mean(0)).cumsum(0)[sizes - 1]
        gains = np.square(sums).sum(1) * length / (sizes * (length - sizes))
        if gains.max() > _LEAST_GAIN * table.size:
            found.append(row := first + int(sizes[gains.argmax()]))
            pending += [(first, row), (row, last)]
    return sorted(found)


def _is_step(before: np.ndarray, after: np.ndarray) -> bool:
    """Tell whether the change in the mean happens where the two meet, and is unusually abrupt."""
    change, w = after.mean(0) - before.mean(0), _WINDOW
    sums = np.append(0, np.vstack([before, after]) @ change / (change @ change)).cumsum()
    jumps = (sums[2 * w :] - 2 * sums[w:-w] + sums[: -2 * w]) / w
    return max(0.6, _ABRUPT * np.median(np.abs(jumps))) < jumps[len(before) - w] < 1.6


def find(table: np.ndarray, scores: np.ndarray) -> Steps | None:
    """A step is abrupt, unlike drift, and lasts, unlike a spike. Blocks of a task are no runs: they
    switch back and forth along one direction."""
    T, N = table.shape
    lasting = min(max(_LASTING[0], 50 / T), _LASTING[1])  # short series show more by chance
    if N < 2 or T < 4 * _LAG or autocorrelation(scores[:_COLUMNS], _LAG) < lasting:
        return None
    columns = slice(None, None, -(-N // min(_COLUMNS, T // 8)))
    table = table[:, columns].astype(np.float64)
    table = table / np.abs(table).max(0)
    table = (table - table.mean(0)) / table.std(0)
    rows = _splits(table)
    for _ in range(2):  # once false cuts are gone, the true ones have their whole runs beside them
        runs = np.split(table, rows)
        rows = [row for row, *pair in zip(rows, runs, runs[1:], strict=False) if _is_step(*pair)]
    if not rows:
        return None
    means = np.array([run.mean(0) for run in np.split(table, rows)])
    within = np.vstack([run - run.mean(0) for run in np.split(table, rows)])
    sizes = np.linalg.svd(means - means.mean(0), compute_uv=False)
    is_task = len(rows) > 2 and sizes[0] ** 2 > 0.95 * sizes @ sizes
    if is_task or within.var() > 1 - _SHARE or not within.std(0).min() > 1e-9:
        return None
    excess = _tc(scores[columns].T) - _tc(within)
    return Steps(rows, excess, table.shape[1]) if abs(excess) > 0.05 else None


def report(found: dict[int, Steps], datasets: int) -> None:
    if not found:
        return
    dataset = max(found, key=lambda dataset: abs(found[dataset].excess))
    rows, excess, columns = found[dataset]
    where = f"dataset {numbered(dataset)}" if datasets > 1 else "the data"
    others = f", and likewise in {len(found) - 1:,} more" if len(found) > 1 else ""
    warn(
        f"The baselines of {where} jump at row {listing(rows)}, as where runs are joined{others}. "
        f"That changes the TC of {columns} variables by about {excess:.2g} nats. Give each "
        f"sample's run as {keyword('runs')}, so that each run is standardised by itself.",
        "steps",
    )
