"""A range of ranks as whole problems that can be walked.

The n-plets that start with given members, and take the others from some variable on, have
consecutive ranks. A range is a few large branches of that kind, and small ones at its ends.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Branch(NamedTuple):
    first: int  # rank
    size: int
    members: tuple[int, ...]
    start: int  # the other members are any of the variables from here on


def branches(
    variables: int, order: int, fixed: int, ranks: range, worthwhile: Callable[[Branch], bool]
) -> Iterator[Branch]:
    """Yield the worthwhile branches that lie within the ranks, in order. Its parts are taken to be
    no more worthwhile than a branch."""
    whole = Branch(0, math.comb(variables - fixed, order - fixed), tuple(range(fixed)), fixed)
    waiting = [whole]
    while waiting:
        first, count, members, start = branch = waiting.pop()
        overlap = min(first + count, ranks.stop) - max(first, ranks.start)
        if overlap <= 0 or not worthwhile(branch):
            continue
        if overlap == count:
            yield branch
            continue
        with_start = math.comb(variables - start - 1, order - len(members) - 1)
        waiting.append(Branch(first + with_start, count - with_start, members, start + 1))
        waiting.append(Branch(first, with_start, (*members, start), start + 1))
