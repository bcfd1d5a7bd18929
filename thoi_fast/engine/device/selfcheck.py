"""The CPU computes again what a GPU has found, and stops the work if they differ."""

from typing import NoReturn

import numpy as np

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.estimators.contract import Problem
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.tensors import Array
from thoi_fast.support.wording import setting

_NAN_COUNTS_AS = 0.01  # so a verdict may differ only near the threshold of the singularity rule
_FEW, _ENTRIES = 32, 2**22  # n-plets of a dataset that are not worth a call; gathered at once


class SelfCheck:
    def __init__(self, problem: Problem, threads: int, float32: bool, device: str) -> None:
        self.problem, self._threads, self._device = problem, threads, device
        self._roundoff = 2.0**-24 if float32 else 2.0**-53

    def evaluate(self, nplets: Nplets, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the (n, D, 4) measures, or (n, 1, 4) in the dataset of each row."""
        double = np.dtype(np.float64)
        if rows is None:
            return exact_backend(self.problem, self._threads).listed(nplets, double, False)
        measures, by_row = np.empty((len(rows), 1, 4)), np.argsort(rows, kind="stable")
        datasets, starts = np.unique(rows[by_row], return_index=True)
        if isinstance(self.problem, MatrixProblem) and len(rows) < _FEW * len(datasets):
            return self._gathered(self.problem, nplets, rows)
        for dataset, of_dataset in zip(datasets, np.split(by_row, starts[1:]), strict=False):
            backend = exact_backend(self.problem.only([dataset]), self._threads)
            measures[of_dataset] = backend.listed(nplets.rows(of_dataset), double, False)
        return measures

    def _gathered(self, problem: MatrixProblem, nplets: Nplets, rows: np.ndarray) -> np.ndarray:
        """Make each n-plet's matrix a dataset, so that one call takes those of many datasets."""
        measures = np.empty((len(rows), 1, 4))
        orders = np.full(len(rows), nplets.width) if nplets.orders is None else nplets.orders
        for order in np.unique(orders).tolist():
            of_order = np.flatnonzero(orders == order)
            for part in np.array_split(of_order, 1 + len(of_order) * (order + 8) ** 2 // _ENTRIES):
                members, datasets = nplets.indices[part, :order], rows[part]
                matrices = problem.matrices[
                    datasets[:, None, None], members[..., None], members[:, None]
                ]
                alone = problem.of(matrices, problem.bias[datasets, : order + 1], problem.threshold)
                whole = np.arange(order)[None]
                measures[part, 0] = exact_backend(alone, self._threads).evaluate(whole)[0]
        return measures

    def measures(
        self, nplets: Nplets, rows: np.ndarray, pairs: np.ndarray, margins: Array = 0.0
    ) -> np.ndarray:
        """Check the TC and S that the device found in these datasets. Return (n, 4) measures."""
        exact = self.evaluate(nplets, rows)[:, 0]
        for found, true in zip(pairs.T, exact[:, [0, 3]].T, strict=True):
            for i, gap in self._gaps(found, true, margins):
                if gap > self._tolerance(nplets.row(i), [rows[i]]):
                    self._differ(nplets.row(i), found[i], true[i])
        return exact

    def scores(
        self,
        indices: np.ndarray | Nplets,
        metric: Metric,
        found: np.ndarray,
        margins: Array = 0.0,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """Check scores over all datasets, or in that of each row, and return the CPU's."""
        nplets = indices if isinstance(indices, Nplets) else Nplets(indices)
        exact = self.evaluate(nplets, rows)
        true = metric.scores(exact)
        for i, gap in self._gaps(found, true, margins):
            allowed = self._tolerance(nplets.row(i), slice(None) if rows is None else [rows[i]])
            if gap > metric.errors(exact[i : i + 1], allowed)[0]:
                self._differ(nplets.row(i), found[i], true[i])
        return true

    def counts(self, regular: np.ndarray, visited: int) -> None:
        """Check each dataset's number of regular n-plets, among so many that it was to visit."""
        if (regular > visited).any() or ((regular < visited).any() and self.problem.regular):
            wrong = regular[regular != visited][0]
            self.fail(f"counted {wrong:,.0f} n-plets where there are {visited:,}")

    def _gaps(self, found: np.ndarray, true: np.ndarray, margins: Array) -> list[tuple[int, float]]:
        """Return the differences beyond the margins that need a closer look."""
        one_sided = np.isnan(found) != np.isnan(true)
        gaps = np.where(one_sided, _NAN_COUNTS_AS, np.nan_to_num(np.abs(found - true))) - margins
        return [(i, gaps[i]) for i in np.flatnonzero(gaps > 100 * self._roundoff).tolist()]

    def _tolerance(self, nplet: list[int], datasets: slice | list[int]) -> float:
        chosen = np.arange(self.problem.D)[datasets].tolist()
        return 100 * self._roundoff * len(nplet) * self.problem.only(chosen).condition(nplet)

    def _differ(self, nplet: list[int], found: float, true: float) -> NoReturn:
        self.fail(
            f"computed {found:.9g} for an n-plet of order {len(nplet)}, and the CPU {true:.9g}"
        )

    def fail(self, what: str) -> NoReturn:
        raise RuntimeError(
            f"The device {self._device} {what}. Its results cannot be trusted, so none are "
            f"returned. Pass {setting(backend='torch')} or {setting(device='cpu')}, and send us "
            f"the report of `thoi-fast check --device {self._device}`."
        )
