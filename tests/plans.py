"""Plans that make a sweep take each traversal."""

import math

from thoi_fast.engine.planning import plan as plans


def every_plan(N, fixed, lowest, highest):
    free, sizes = N - fixed, range(lowest - fixed, highest - fixed + 1)
    families = [[plans.direct_stage(size, 0, math.comb(free, size), 3) for size in sizes]]
    families += [[plans.pair_stage(free, size, rows) for size in sizes] for rows in (2, 50)]
    families += [
        plans.tree_stages(free, sizes[0], sizes[-1], tail) for tail in range(4, min(free, 13) + 1)
    ]
    return [plans.Plan(N, fixed, lowest, highest, tuple(stages)) for stages in families]
