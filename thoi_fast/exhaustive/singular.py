"""One warning about singular n-plets, with their number and an example."""

from collections.abc import Callable, Iterable

import numpy as np

from thoi_fast.engine.cpu.backend import CpuBackend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.contract import Outcome
from thoi_fast.inputs.datasets import Datasets, highest_order, problem_of, warn_singular
from thoi_fast.support.limits import spans
from thoi_fast.support.tensors import Array, namespace, to_numpy

_WORTH_PROVING = 4096


class SingularTally:
    def __init__(self, data: Datasets) -> None:
        self._data, self._count = data, 0
        self._example: tuple[int, list[int]] = (0, [])

    def add(
        self, tc: Array, nplet_of: Callable[[int], Iterable[int]], first_dataset: int = 0
    ) -> None:
        """`tc` is (B, D), and `nplet_of` gives the n-plet of a row."""
        if (
            len(tc) * tc.shape[1] > _WORTH_PROVING + self._data.D * self._data.N**2
            and problem_of(self._data).regular
        ):
            return
        singular = tc != tc
        if count := int(namespace(tc).count_nonzero(singular)):
            if not self._count:
                row, dataset = divmod(int(to_numpy(singular).argmax()), tc.shape[1])
                self._example = (first_dataset + dataset, list(map(int, nplet_of(row))))
            self._count += count

    def warn(self) -> None:
        if self._count:
            warn_singular(self._data, self._count, *self._example)


def warn_after_sweep(
    data: Datasets, outcome: Outcome, regular: np.ndarray, first_dataset: int = 0
) -> None:
    """Warn of a sweep's singular n-plets. `regular` counts the others, by dataset and order."""
    problem, plan, originals, _ = outcome
    totals = plan.counts
    singular = np.array(totals) - regular
    if not singular.any():
        return
    index = int(singular.any(0).argmax())
    dataset, order = int(singular[:, index].argmax()), plan.orders[index]
    backend = exact_backend(problem.only([dataset]))
    core = _dependent_set(backend, plan.fixed, order, highest_order(data))
    if len(core) > order:  # some smaller set is singular too: look through the order for it
        for first, count in spans(0, totals[index], backend.batch_rows(order)):
            nplets = plan.nplets(order, np.arange(first, first + count))
            if len(singular_ones := nplets[np.isnan(backend.evaluate(nplets)[:, 0, 0])]):
                core = singular_ones[0].tolist()
                break
    spare = [variable for variable in range(problem.N) if variable not in core]
    example = sorted(originals[core + spare[: max(0, order - len(core))]])
    warn_singular(data, int(singular.sum(dtype=object)), first_dataset + dataset, example)


def _dependent_set(backend: CpuBackend, fixed: int, largest: int, supported: int) -> list[int]:
    """Find a singular set by bisection, since its supersets are singular too.

    It looks among the first `supported` variables. If that finds none of at most `largest`
    variables, it returns some larger list.
    """
    N = backend.problem.N

    def is_singular(variables: list[int]) -> bool:
        if not variables:
            return False
        return bool(np.isnan(backend.evaluate(np.array([sorted(variables)]))[0, 0, 0]))

    core, pool = list(range(fixed)), list(range(fixed, supported))
    if not is_singular(core + pool):
        return list(range(N))
    while len(core) <= largest and not is_singular(core):
        low, high = 0, len(pool)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_singular(core + pool[:middle]) else (middle, high)
        core, pool = [*core, pool[low]], pool[:low]
    return core
