"""Chooses, by estimated cost, how the CPU visits each order."""

import itertools
import math
from functools import lru_cache

from thoi_fast.engine.planning.plan import (
    COMPLEMENT,
    UNIT_LANES,
    Plan,
    Stage,
    direct_stage,
    pair_stage,
    stage_cost,
    tree_stages,
)
from thoi_fast.estimators.contract import Problem
from thoi_fast.estimators.matrices import MatrixProblem, direct_cost

_TAILS = (4, 6, 8, 10, 11, 12, 13)
_LEFT_TO_PAIRS = 4  # the most orders, from the lowest up, that a tree walk leaves to other stages
_PAIR_SLOTS = 4096
_LARGEST_EXPONENT = 300
# The complement rounds differently from all other stages, and worse the larger the inverse's trace.
_COMPLEMENT_TRACE, _COMPLEMENT_SECONDS, _COMPLEMENT_GAIN = 1e5, 0.5, 3


def walk_limit(problem: MatrixProblem, max_order: int) -> int:
    """Return the highest order whose products are sure to stay in the floating-point range.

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
    """Return a direct stage of consecutive ranks, in units of some tens of microseconds."""
    width = min(32, int(1e-5 / direct_cost(fixed + size)), count // UNIT_LANES)
    return direct_stage(size, first, count, max(1, width))


def _tails(free: int, halvings: int) -> list[int]:
    """Return the lengths of tail to try. One variable less halves a unit."""
    longest = max(_TAILS[0], _TAILS[-1] - halvings)
    return [tail for tail in _TAILS if tail <= min(free, longest)]


@lru_cache(maxsize=256)
def _cheapest(
    variables: int, fixed: int, min_order: int, max_order: int, limit: int, halvings: int
) -> Plan:
    """A unit passes through every dataset, so with many of them its size is halved some times."""
    free, lowest, highest = variables - fixed, min_order - fixed, max_order - fixed
    walkable = min(highest, limit - fixed)

    def cost(stages: list[Stage]) -> float:
        return sum(stage_cost(stage, free, fixed) for stage in stages)

    def alone(size: int) -> Stage:
        options = [ranked_stage(size, fixed, 0, math.comb(free, size))]
        if 2 <= size <= walkable:
            options.append(pair_stage(free, size, max(1, max(8, _PAIR_SLOTS // free) >> halvings)))
        return min(options, key=lambda stage: cost([stage]))

    # Each order can be visited alone. A tree walk shares work between orders, but may do better
    # without the lowest few, and cannot take those above `walkable`.
    separate = [alone(size) for size in range(lowest, highest + 1)]
    above = separate[walkable + 1 - lowest :]
    starts = range(lowest, min(lowest + _LEFT_TO_PAIRS, walkable) + 1)
    candidates = [separate]
    for start, tail in itertools.product(starts, _tails(free, halvings)):
        below = separate[: start - lowest]
        candidates.append(below + tree_stages(free, start, walkable, tail) + above)
    return Plan(variables, fixed, min_order, max_order, tuple(min(candidates, key=cost)))


def walk_plan(
    problem: Problem,
    min_order: int,
    max_order: int,
    fixed: int,
    small_blocks: bool,
    limit: int = 24,
) -> Plan:
    """Plan the walks, up to an order that is safe for any matrices unless a `limit` is known."""
    halvings = (problem.D // (16 if small_blocks else 256)).bit_length()
    return _cheapest(problem.N, fixed, min_order, max_order, min(limit, max_order), halvings)


def cpu_plan(
    problem: MatrixProblem,
    min_order: int,
    max_order: int,
    fixed: int = 0,
    small_blocks: bool = False,
) -> Plan:
    N, limit = problem.N, walk_limit(problem, max_order)
    plan = walk_plan(problem, min_order, max_order, fixed, small_blocks, limit)
    if 2 * min_order <= N + fixed or plan.total_cost < _COMPLEMENT_SECONDS:
        return plan
    sizes = range(min_order - fixed, max_order - fixed + 1)
    stages = (direct_stage(size, 0, math.comb(plan.free, size), 8, COMPLEMENT) for size in sizes)
    other = Plan(N, fixed, min_order, max_order, tuple(stages))
    worthwhile = other.total_cost * _COMPLEMENT_GAIN < plan.total_cost
    return other if worthwhile and problem.whole_trace <= _COMPLEMENT_TRACE else plan


def direct_plan(
    variables: int, min_order: int, max_order: int, fixed: int = 0, width: int = 1
) -> Plan:
    """Visit each n-plet by itself, `width` of them in a lane."""
    sizes = range(min_order - fixed, max_order - fixed + 1)
    stages = (direct_stage(size, 0, math.comb(variables - fixed, size), width) for size in sizes)
    return Plan(variables, fixed, min_order, max_order, tuple(stages))
