"""The CPU computes again what a GPU has found, and stops the work if they differ."""

from typing import NoReturn

import numpy as np

from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.problem import Problem
from thoi_fast.support.tensors import Array
from thoi_fast.support.wording import setting

_NAN_COUNTS_AS = 0.01  # so a verdict may differ only near the threshold of the singularity rule


class SelfCheck:
    def __init__(self, problem: Problem, threads: int, single: bool, device: str) -> None:
        self.problem, self._threads, self._device = problem, threads, device
        self._roundoff = 2.0**-24 if single else 2.0**-53

    def evaluate(self, nplets: Nplets, rows: np.ndarray | None = None) -> np.ndarray:
        """(n, D, 4), or (n, 1, 4) in the dataset of each row."""
        double = np.dtype(np.float64)
        if rows is None:
            return CpuBackend(self.problem, self._threads).listed(nplets, double, False)
        measures, by_row = np.empty((len(rows), 1, 4)), np.argsort(rows, kind="stable")
        datasets, starts = np.unique(rows[by_row], return_index=True)
        for dataset, own in zip(datasets, np.split(by_row, starts[1:]), strict=False):
            backend = CpuBackend(self.problem.only(slice(dataset, dataset + 1)), self._threads)
            measures[own] = backend.listed(nplets.rows(own), double, False)
        return measures

    def measures(
        self, nplets: Nplets, rows: np.ndarray, pairs: np.ndarray, margins: Array = 0.0
    ) -> np.ndarray:
        """The (n, 4) measures of n-plets in these datasets, whose TC and S the device found."""
        exact = self.evaluate(nplets, rows)[:, 0]
        for found, true in zip(pairs.T, exact[:, [0, 3]].T, strict=True):
            for i, gap in self._gaps(found, true, margins):
                if gap > self._tolerance(nplets.row(i), [rows[i]]):
                    self._fail(nplets.row(i), found[i], true[i])
        return exact

    def scores(
        self,
        indices: np.ndarray | Nplets,
        metric: Metric,
        found: np.ndarray,
        margins: Array = 0.0,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """The same for scores, in all datasets or that of each row."""
        nplets = indices if isinstance(indices, Nplets) else Nplets(indices)
        exact = self.evaluate(nplets, rows)
        true = metric.scores(exact)
        for i, gap in self._gaps(found, true, margins):
            allowed = self._tolerance(nplets.row(i), slice(None) if rows is None else [rows[i]])
            if metric.groups is not None:  # an effect size divides by the spread
                values = [exact[i, metric.groups == group, metric.measure] for group in (0, 1)]
                spread = np.concatenate([own - own.mean() for own in values]).std()
                allowed *= 4 * (1 + abs(true[i])) / spread if spread > 4 * allowed else np.inf
            if gap > allowed:
                self._fail(nplets.row(i), found[i], true[i])
        return true

    def _gaps(self, found: np.ndarray, true: np.ndarray, margins: Array) -> list[tuple[int, float]]:
        """The differences beyond the margins that need a closer look."""
        one_sided = np.isnan(found) != np.isnan(true)
        gaps = np.where(one_sided, _NAN_COUNTS_AS, np.nan_to_num(np.abs(found - true))) - margins
        return [(i, gaps[i]) for i in np.flatnonzero(gaps > 100 * self._roundoff).tolist()]

    def _tolerance(self, nplet: list[int], datasets: slice | list[int]) -> float:
        """Rounding errors grow with the order and with the trace of the inverse."""
        matrices = self.problem.matrices[:, np.array(nplet)[:, None], nplet][datasets]
        traces = (1 / np.abs(np.linalg.eigvalsh(matrices)).clip(1e-30)).sum(1)
        return 100 * self._roundoff * len(nplet) * float(traces.max())

    def _fail(self, nplet: list[int], found: float, true: float) -> NoReturn:
        raise RuntimeError(
            f"The device {self._device} computed {found:.9g} for an n-plet of order {len(nplet)}, "
            f"and the CPU {true:.9g}. Its results cannot be trusted, so none are returned. Pass "
            f"{setting(backend='torch')} or {setting(device='cpu')}, and send us the report of "
            f"`thoi-fast check --device {self._device}`."
        )
