"""Comparisons of two sweeps' results."""

import numpy as np
import oracle
from oracle import close


def assert_same(a, b):
    exact = [column for column in a.summary if not column.endswith(("mean", "std", "se"))]
    assert a.summary[exact].equals(b.summary[exact])
    oracle.close(a.summary, b.summary)
    for order in (None, *a.orders):
        assert all(a.top(largest, order).equals(b.top(largest, order)) for largest in (False, True))
    assert (a.histogram is None) == (b.histogram is None)
    assert a.histogram is None or all(map(np.array_equal, a.histogram, b.histogram))


def assert_as_promised(mixed, double):
    rounded = mixed.summary.filter(regex="_mean|_std").columns
    assert mixed.summary.drop(columns=rounded).equals(double.summary.drop(columns=rounded))
    close(mixed.summary[rounded], double.summary[rounded], 1e-5)
    for order in double.orders:
        for largest in (False, True):
            assert mixed.top(largest, order).equals(double.top(largest, order))
