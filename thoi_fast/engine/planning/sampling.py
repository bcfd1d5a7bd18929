"""Plans in which the orders that have too many n-plets are sampled."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from thoi_fast.engine.planning.plan import SAMPLED, Plan, Stage
from thoi_fast.engine.planning.planner import ranked_stage


class Sampling(NamedTuple):
    size: int  # of each order
    key: int


def sampled_plan(
    variables: int, fixed: int, orders: range, sampling: Sampling, whole: Callable[[int, int], Plan]
) -> Plan:
    """`whole` plans a range of orders that are not sampled."""

    def too_many(order: int) -> bool:
        return math.comb(variables - fixed, order - fixed) > sampling.size

    stages: list[Stage] = []
    for sampled, group in itertools.groupby(orders, too_many):
        of_group = list(group)
        if not sampled:
            stages += whole(of_group[0], of_group[-1]).stages
            continue
        for order in of_group:
            stage = ranked_stage(order - fixed, fixed, sampling.key + order, sampling.size)
            stages.append(stage._replace(kind=SAMPLED))
    return Plan(variables, fixed, orders[0], orders[-1], tuple(stages))
