"""Measures from an entropy function h(columns), in nats, one subset at a time."""

import itertools
from collections import Counter

import numpy as np
import oracle


def gaussian(table, T=None, given=()):
    """Of second moments about zero. T is for the bias."""
    matrix = table.T @ table / (len(table) - 1)

    def joint(columns):
        return float(oracle.entropy(matrix, np.array(columns, int), T)) if len(columns) else 0

    return lambda columns: joint([*columns, *given]) - joint(given)


def counted(table, corrected=False, given=()):
    def joint(columns):
        counts = np.array(list(Counter(map(tuple, table[:, list(columns)].tolist())).values()))
        p = counts / len(table)
        return -(p * np.log(p)).sum() + corrected * (len(p) - 1) / (2 * len(table))

    return lambda columns: joint([*columns, *given]) - joint(given)


def parts(members):
    return [[v for v in members if v != gone] for gone in members]


def four(h, members):
    tc = sum(h([v]) for v in members) - h(members)
    dtc = sum(map(h, parts(members))) - (len(members) - 1) * h(members)
    return np.array([tc, dtc, (tc - dtc) * (len(members) > 2), tc + dtc])


def mutual(h, a, b, given=()):
    return h([*a, *given]) + h([*b, *given]) - h([*a, *b, *given]) - h(given)


def dynamic(h, present, past, blocks):
    def transfer(some):
        return mutual(h, [c for block in some for c in block], present, past)

    return (1 - len(blocks)) * transfer(blocks) + sum(map(transfer, parts(blocks)))


def subsets(members):
    return [c for k in range(1, len(members) + 1) for c in itertools.combinations(members, k)]


def atoms(h, N, a, b):
    """By solving for the atoms whose sums below each pair of nodes give its redundancy."""
    nodes = {"r": [[a], [b]], "u1": [[a]], "u2": [[b]], "s": [[a, b]]}
    pairs = list(itertools.product(nodes, nodes))

    def below(x, y):
        return x == y or x == "r" or y == "s"

    sums = [[below(p, q) and below(f, g) for p, f in pairs] for q, g in pairs]
    least = [
        min(mutual(h, past, [N + v for v in now]) for past in nodes[p] for now in nodes[f])
        for p, f in pairs
    ]
    return dict(zip(map("t".join, pairs), np.linalg.solve(sums, least), strict=True))
