"""The walk of a GPU: heads in lexicographic order, each with the subsets of a tail of eight."""

import itertools
import math
from dataclasses import replace

import numpy as np

from thoi_fast.engine.planning.plan import Plan, Stage, tree_stages
from thoi_fast.support import extension

TAIL = 8  # as in kernels/walk.py, which cannot be imported without Triton
LARGEST_HEAD = 64  # beyond that, a thread is too slow at a factorisation of its own

# A subset's highest bit is the tail's first variable. Its place is among those of its size.
PLACES = np.zeros(2**TAIL, np.int64)
for _size in range(TAIL + 1):
    for _place, _subset in enumerate(itertools.combinations(range(TAIL), _size)):
        PLACES[sum(1 << (TAIL - 1 - variable) for variable in _subset)] = _place


def _direct_instructions(order: int) -> float:
    """Count those of an n-plet's unranking, logarithms, gathers and factorisation."""
    return 100 + 50 * order + order**3


def _walk_instructions(pivots: int) -> float:
    """Count those of a head's factorisation, and of each subset's logarithms and diagonal."""
    each_subset = 150 + 12 * pivots
    return _direct_instructions(pivots + TAIL) + 2**TAIL * each_subset


def walked_if_cheaper(direct: Plan) -> Plan:
    """The walk emits every subset of its tail, which pays unless the orders are sparse."""
    fixed, free = direct.fixed, direct.free
    if free < TAIL or min(direct.max_order, direct.variables - TAIL) > LARGEST_HEAD:
        return direct
    stages = tree_stages(free, direct.min_order - fixed, direct.max_order - fixed, TAIL)
    direct_work = sum(s.size * _direct_instructions(fixed + s.lowest) for s in direct.stages)
    walk_work = sum(s.size * _walk_instructions(fixed + s.head) for s in stages)
    return direct if direct_work < walk_work else replace(direct, stages=tuple(stages))


def nplets_per_head(stage: Stage) -> int:
    """Those of the stage's orders."""
    sizes = range(max(stage.lowest - stage.head, 0), stage.highest - stage.head + 1)
    return sum(math.comb(TAIL, size) for size in sizes)


def walked_ranks(free: int, head: int, numbers: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """Return the ranks of these numbered heads, each joined with its subset of the tail."""
    members, ranks = extension.unrank(free - TAIL, head, numbers), PLACES[subsets]
    for taken in np.unique(np.bitwise_count(subsets)).tolist():
        own, size = np.bitwise_count(subsets) == taken, head + taken
        ranks[own] += math.comb(free, size) - math.comb(TAIL, taken)
        for i in range(head):  # less the n-plets that have a later member in this place
            later = np.array([math.comb(free - 1 - v, size - i) for v in range(i, free)])
            ranks[own] -= later[members[own, i] - i]
    return ranks
