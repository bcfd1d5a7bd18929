"""How Triton's kernels visit each order. A client that only hands out shards needs no Triton.

Heads of a tree stage are in lexicographic order here, and in colexicographic order on the CPU.
"""

import math
from dataclasses import replace

import numpy as np

from thoi_fast.engine.planning.plan import (
    EXTENSION,
    TREE,
    Plan,
    Stage,
    extended_before,
    extension_stage,
    tree_stages,
)

SHORTEST_TAIL, LONGEST_TAIL = 8, 10
MOST_WALKED_VARIABLES = 64  # an n-plet is a mask of an int64
LARGEST_EXTENDED_ORDER = 9  # whose head still fits in a thread's registers
LOWEST_ORDER = 3  # of both kernels. Below it S is set to twice TC, so that O is exactly zero


def _instructions(stage: Stage, free: int, fixed: int) -> float:
    """Count a stage's machine instructions. Those of listed n-plets include waiting for memory."""
    order = fixed + stage.lowest
    if stage.kind == TREE:
        return stage.size * 2**stage.width * (190 + 8 * (fixed + stage.head))
    if stage.kind == EXTENSION:
        each_head = 100 + 60 * order + order**3 / 3
        return stage.size * each_head + math.comb(free, stage.lowest) * (170 + 2 * order**2)
    return stage.size * (600 + 100 * order + order**3 * (1 if order <= 12 else 12))


def kernel_plan(direct: Plan) -> Plan:
    """Return the cheaper plan: each order alone, or a walk, which pays unless orders are sparse."""
    fixed, free = direct.fixed, direct.free
    alone = [
        extension_stage(free, stage.lowest)
        if stage.lowest >= 2 and LOWEST_ORDER <= fixed + stage.lowest <= LARGEST_EXTENDED_ORDER
        else stage
        for stage in direct.stages
    ]
    candidates, lowest = [alone], max(direct.min_order, LOWEST_ORDER)
    can_walk = free >= SHORTEST_TAIL and direct.variables <= MOST_WALKED_VARIABLES
    if can_walk and lowest <= direct.max_order:
        walked = tree_stages(
            free, lowest - fixed, direct.max_order - fixed, min(free, LONGEST_TAIL)
        )
        candidates.append(alone[: lowest - direct.min_order] + walked)
    best = min(candidates, key=lambda stages: sum(_instructions(s, free, fixed) for s in stages))
    return replace(direct, stages=tuple(best))


def nplets_in(stage: Stage, free: int, start: int, stop: int) -> int:
    """Count the n-plets of these units of a stage."""
    first, end = stage.items(start, stop)
    if stage.kind == EXTENSION:
        return extended_before(free, stage.lowest, end) - extended_before(free, stage.lowest, first)
    if stage.kind != TREE:
        return end - first
    sizes = range(max(stage.lowest - stage.head, 0), stage.highest - stage.head + 1)
    return (end - first) * sum(math.comb(stage.width, size) for size in sizes)


def pascal(rows: int) -> np.ndarray:
    """Return the table of C(n, k) for n and k below `rows`, which is at most 67."""
    table = np.zeros((rows, rows), np.int64)
    table[:, 0] = 1
    for n in range(1, rows):
        table[n, 1:] = table[n - 1, 1:] + table[n - 1, :-1]
    return table


def ranks_of_masks(masks: np.ndarray, free: int) -> np.ndarray:
    """Return the ranks of the walk's n-plets, in whose masks bit 0 is the last variable."""
    table, sizes, later = pascal(free + 1), np.zeros_like(masks), np.zeros_like(masks)
    for bit in range(free):
        is_member = masks >> bit & 1
        sizes += is_member
        later += is_member * table[bit][sizes]
    return table[free][sizes] - 1 - later
