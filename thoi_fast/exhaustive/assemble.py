"""From merged reductions to a result: ranks become n-plets, with measures computed in float64."""

from typing import Any

import numpy as np

from thoi_fast.backends import extension
from thoi_fast.backends.choose import exact_backend
from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.backends.partial import Job, Partial, best_first
from thoi_fast.backends.protocol import spans
from thoi_fast.inputs.problem import Problem

_SIGNS = np.array([[1.0], [-1.0]])


def _evaluate(backend: CpuBackend, job: Job, nplets: np.ndarray, rescore: bool) -> tuple[Any, Any]:
    """Measures averaged over the regular datasets, and scores if asked for."""
    means, scores = np.empty((len(nplets), 4)), np.empty(len(nplets))
    for first, count in spans(0, len(nplets), backend.batch_rows(nplets.shape[1])):
        rows = slice(first, first + count)
        measures = backend.evaluate(nplets[rows])
        regular = np.maximum((~np.isnan(measures)).sum(1), 1)
        means[rows] = np.nansum(measures, 1) / regular
        if rescore:
            scores[rows] = job.metric.scores(measures)
    return means, scores


def top_arrays(
    problem: Problem, job: Job, partial: Partial, originals: np.ndarray, top: int, rescore: bool
) -> dict[str, np.ndarray]:
    """`originals` maps the problem's variables back to the caller's."""
    plan, top = job.plan, min(top, job.top)
    shape = (*partial.keys.shape[:3], top)
    scores, measures = np.full(shape, np.nan), np.full((*shape, 4), np.nan)
    nplets = np.full((*shape, plan.max_order), -1, np.int32)
    for group in range(shape[0] if top else 0):
        backend = exact_backend(problem.only([group]) if job.per_dataset else problem)
        for index, order in enumerate(plan.orders):
            keys, ranks = partial.keys[group, index].copy(), partial.ranks[group, index]
            if rescore:
                members = extension.unrank(problem.N, order, ranks[ranks >= 0], plan.fixed)
                keys[ranks >= 0] = _evaluate(backend, job, members, True)[1]
                keys = np.where((ranks >= 0) & ~np.isnan(keys), keys * _SIGNS, np.inf)
            keys, ranks = best_first(keys, ranks, top)
            found = np.isfinite(keys)
            members = extension.unrank(problem.N, order, ranks[found], plan.fixed)
            scores[group, index][found] = (keys * _SIGNS)[found]
            measures[group, index][found] = _evaluate(backend, job, members, False)[0]
            nplets[group, index][found, :order] = np.sort(originals[members], axis=1)
    return {"scores": scores, "measures": measures, "nplets": nplets}


def singular_example(problem: Problem, job: Job, partial: Partial) -> tuple[int, int, list[int]]:
    """The number of singular n-plets, and the dataset and variables of one of them."""
    plan, totals = job.plan, job.plan.counts
    singular = np.array(totals) - partial.counts[..., 0]
    if not singular.any():
        return 0, 0, []
    index = int(singular.any(0).argmax())
    dataset, order = int(singular[:, index].argmax()), plan.orders[index]
    backend = exact_backend(problem.only([dataset]))
    core = _dependent_set(backend, plan.fixed, order)
    if len(core) > order:  # some smaller set is singular too: look through the order for it
        for first, count in spans(0, totals[index], backend.batch_rows(order)):
            rows = np.flatnonzero(backend.ranked(order, first, count, plan.fixed)[:, 0, 0].isnan())
            if len(rows):
                core = extension.unrank(problem.N, order, first + rows[:1], plan.fixed)[0].tolist()
                break
    spare = [variable for variable in range(problem.N) if variable not in core]
    return int(singular.sum(dtype=object)), dataset, core + spare[: max(0, order - len(core))]


def _dependent_set(backend: CpuBackend, fixed: int, largest: int) -> list[int]:
    """A singular set, found by bisection since its supersets are singular too. If that finds none
    of at most `largest` variables, some larger list."""
    N, supported = backend.problem.N, int(np.isfinite(backend.problem.bias[0, 1:, 0]).sum())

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
