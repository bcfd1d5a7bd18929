"""What the oracle says of a drawn study, and comparisons that allow only for rounding.

A value within rounding of zero, of a bin's edge or of a rival may fall on either side. So counts
are checked against the range that this leaves, which for nearly all data is a single number.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import oracle

EXACT, MIXED = 1e-8, 1e-5  # float64 on ill-conditioned data; means and stds of mixed precision


def _codes(nplets):
    return (1 << np.asarray(nplets, np.int64)).sum(-1)


@dataclass
class Measures:
    """Stands in place of an entropy function, and gives each sample's measures of an n-plet."""

    local: object


class Truth:
    """The measures of every subset, as (datasets, 2^N, 4) `values` by the subset's bits."""

    def __init__(self, entropies, copies, N):
        self.N, self.values = N, np.zeros((len(entropies), 2**N, 4))
        for values, entropy, pair in zip(self.values, entropies, copies, strict=True):
            known = np.zeros(2**N, np.longdouble)
            for order in range(1, N + 1):
                nplets = self.nplets(order)
                codes = _codes(nplets)
                if isinstance(entropy, Measures):
                    values[codes] = [entropy.local(nplet).mean(0) for nplet in nplets]
                    continue
                known[codes] = entropy(nplets)
                if pair is not None:
                    known[codes[codes & _codes(pair) == _codes(pair)]] = np.nan
                tc = known[1 << nplets].sum(1) - known[codes]
                dtc = known[codes[:, None] - (1 << nplets)].sum(1) - (order - 1) * known[codes]
                values[codes] = np.c_[tc, dtc, (tc - dtc) * (order > 2), tc + dtc]

    def nplets(self, order, include=()):
        every = np.array(list(itertools.combinations(range(self.N), order)))
        return every[np.isin(every, include).sum(1) == len(include)]

    def of(self, nplets):
        """(datasets, n-plets, 4)."""
        return self.values[:, [_codes(nplet) for nplet in nplets]]


def between(count, surely, perhaps):
    assert np.all(surely <= count) and np.all(count <= perhaps), (count, surely, perhaps)


def check_scores(scores, values, metric):
    expected, sensitivity = metric.score(values)
    agree = np.abs(np.asarray(scores) - expected) <= EXACT * sensitivity
    assert (agree | (np.isnan(scores) & np.isnan(expected)) | (EXACT * sensitivity > 1)).all()


def check_best(best, truth, nplets, metric, top, largest, datasets=slice(None)):
    """`best` has the `top` best of these n-plets, in order, with their scores and measures."""
    sign, scores, found = -1 if largest else 1, best["score"].to_numpy(), best["nplet"].tolist()
    listed = np.isin(_codes(nplets), [_codes(nplet) for nplet in found])
    assert listed.sum() == len(found) <= top and (np.diff(sign * scores) >= 0).all()
    check_scores(scores, truth.of(found)[datasets], metric)
    oracle.close(best[oracle.MEASURES], np.nanmean(truth.of(found)[datasets], 0), EXACT)
    others, sensitivity = metric.score(truth.values[datasets][:, _codes(nplets[~listed])])
    last = sign * scores[-1] if 0 < len(found) == top else np.inf
    assert not top or not (sign * others + EXACT * sensitivity < last).any()


def check_summary(row, values, tolerance):
    """Of one dataset and order, whose values are (n-plets, 4)."""
    regular = values[~np.isnan(values[:, 0])]
    assert (row["count"], row["singular"]) == (len(values), len(values) - len(regular))
    doubt = EXACT * (row["order"] > 2)
    between(row["synergistic"], (regular[:, 2] < -doubt).sum(), (regular[:, 2] < doubt).sum())
    for kind, allowed in {"min": EXACT, "max": EXACT, "mean": tolerance, "std": tolerance}.items():
        expected = getattr(regular, kind)(0) if len(regular) else np.nan
        found = [row[f"{measure}_{kind}"] for measure in oracle.MEASURES]
        assert np.allclose(found, expected, 0, allowed, equal_nan=True), (kind, found, expected)


def check_histogram(counts, edges, o):
    lower, upper = edges[:-1, None], edges[1:, None]
    inside = [(o > lower + doubt) & (o < upper - doubt) for doubt in (EXACT, -EXACT)]
    between(counts, *(each.sum(1) for each in inside))
    assert counts.sum() <= (o == o).sum()


def check_shares(frame, inside, o, tolerance):
    """A map, whose rows have the n-plets that (rows, n-plets) `inside` marks."""
    for sign, count, mean in ((1, "redundant", "redundancy"), (-1, "synergistic", "synergy")):
        between(frame[count].to_numpy(), *(inside @ (sign * o > d) for d in (EXACT, -EXACT)))
        gap = frame[mean].fillna(0) * frame[count] - inside @ np.where(sign * o > 0, sign * o, 0)
        assert (gap.abs() <= tolerance * inside.sum(1)).all()


def check_cells(frame, networks, values):
    """Of one dataset and order, whose n-plets have these networks and (n-plets, 4) values."""
    regular, cells = ~np.isnan(values[:, 0]), np.sort(networks, 1)
    assert frame["count"].sum() == regular.sum()
    for row in frame.itertuples():
        inside = values[regular & (cells == row.networks).all(1)]
        assert row.count == len(inside)
        oracle.close([row.tc, row.dtc, row.o, row.s], inside.mean(0), EXACT)


def check_pooled(score, values, metadata, model):
    """`values` is (datasets, n-plets)."""
    columns = np.c_[metadata[[model.effect, *model.covariates]], values]
    inside = np.eye(len(metadata))[metadata["subject"]]
    inside, blocks = inside[:, inside.any(0)], metadata[model.cluster or "subject"].to_numpy()
    nuisance = inside
    if model.effect == "age":
        columns, blocks = (inside / inside.sum(0)).T @ columns, blocks[inside.argmax(0)]
        nuisance = np.ones(len(columns))
    design = np.c_[nuisance, columns[:, 1 : 1 + len(model.covariates)]]
    left = columns - design @ np.linalg.lstsq(design, columns)[0]
    lengths = np.linalg.norm(Y := left[:, -values.shape[1] :], axis=0)
    products = Y / lengths * left[:, :1]
    apart = sum((products[blocks == block].sum(0) ** 2).sum() for block in set(blocks))
    assert abs(score - (products.sum(0) ** 2).sum() / apart) < 100 * EXACT / lengths.min()
