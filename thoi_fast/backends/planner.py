"""Chooses, by estimated cost, how the CPU visits each order."""

import math
from functools import lru_cache

from thoi_fast.backends import costs
from thoi_fast.backends.plan import (
    UNIT_LANES,
    Plan,
    Stage,
    direct_stage,
    pair_stage,
    stage_cost,
    tree_stages,
)
from thoi_fast.inputs.problem import Problem

_TAILS = (4, 6, 8, 10, 12, 13)
_PAIR_SLOTS = 4096
_LARGEST_EXPONENT = 300


def _walk_limit(problem: Problem, max_order: int) -> int:
    """The highest order whose products are sure to stay in the floating-point range.

    k diagonal entries with the sum t have a product of at most (t / k)^k, and the determinant is
    at least its reciprocal.
    """
    safe = 24
    if max_order <= safe:
        return max_order
    trace = min(problem.largest_trace, 1 / problem.threshold)
    while safe < max_order and (safe + 1) * math.log10(trace / (safe + 1)) < _LARGEST_EXPONENT:
        safe += 1
    return safe


def ranked_stage(size: int, fixed: int, first: int, count: int) -> Stage:
    """Direct evaluation of consecutive ranks, in units of some tens of microseconds."""
    width = min(32, int(1e-5 / costs.direct(fixed + size)), count // UNIT_LANES)
    return direct_stage(size, first, count, max(1, width))


@lru_cache(maxsize=256)
def _cheapest(variables: int, fixed: int, min_order: int, max_order: int, limit: int) -> Plan:
    free, lowest, highest = variables - fixed, min_order - fixed, max_order - fixed
    walkable = min(highest, limit - fixed)

    def cost(stages: list[Stage]) -> float:
        return sum(stage_cost(stage, free, fixed) for stage in stages)

    def alone(size: int) -> Stage:
        options = [ranked_stage(size, fixed, 0, math.comb(free, size))]
        if 2 <= size <= walkable:
            options.append(pair_stage(free, size, max(8, _PAIR_SLOTS // free)))
        return min(options, key=lambda stage: cost([stage]))

    separate = [alone(size) for size in range(lowest, highest + 1)]
    candidates = [separate]
    for start in range(lowest, min(lowest + 4, walkable) + 1):
        for tail in (tail for tail in _TAILS if tail <= free):
            tree = tree_stages(free, start, walkable, tail)
            candidates.append(separate[: start - lowest] + tree + separate[walkable + 1 - lowest :])
    return Plan(variables, fixed, min_order, max_order, tuple(min(candidates, key=cost)))


def cpu_plan(problem: Problem, min_order: int, max_order: int, fixed: int = 0) -> Plan:
    return _cheapest(problem.N, fixed, min_order, max_order, _walk_limit(problem, max_order))


def direct_plan(variables: int, min_order: int, max_order: int, fixed: int = 0) -> Plan:
    sizes = range(min_order - fixed, max_order - fixed + 1)
    stages = (direct_stage(size, 0, math.comb(variables - fixed, size), 1) for size in sizes)
    return Plan(variables, fixed, min_order, max_order, tuple(stages))
