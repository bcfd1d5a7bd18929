"""The measures from their entropy definitions, sharing no algebra with the kernels."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import digamma, ndtri
from scipy.stats import rankdata

MEASURES = ["tc", "dtc", "o", "s"]


def samples(variables, length=200, seed=0):
    """Tie-free, correlated and not Gaussian."""
    random = np.random.default_rng(seed)
    shared = random.normal(size=(length, 3)) @ random.normal(size=(3, variables))
    return np.sinh(random.normal(size=(length, variables)) + 0.6 * shared)


def scores(table, ties="average"):
    """From 1.18 on, SciPy ranks float32 values in float32, which would round the scores."""
    return ndtri(rankdata(table, ties, axis=0).astype(float) / (len(table) + 1))


def covariance(table):
    return np.atleast_2d(np.cov(scores(table).T))


def kraskov(table, nplet, k=4, theiler=0, given=()):
    """Each sample's four measures, from the whole table of distances."""
    Z, m, times = (table - table.mean(0)) / table.std(0), len(nplet), np.arange(len(table))
    apart = {v: abs(Z[:, v, None] - Z[:, v]) for v in (*nplet, *given)}
    is_other = abs(times[:, None] - times) > theiler
    radius = np.sort(np.where(is_other, np.max([*apart.values()], 0), np.inf))[:, k - 1, None]

    def psi(variables):
        inside = [is_other, *(apart[v] < radius for v in (*variables, *given))]
        return digamma(1 + np.all(inside, 0).sum(1))

    tc = digamma(k) + (m - 1) * psi([]) - sum(psi([v]) for v in nplet)
    dtc = (m - 1) * digamma(k) + psi([]) - sum(psi(set(nplet) - {v}) for v in nplet)
    return np.c_[tc, dtc, tc - dtc, tc + dtc] * (m > 1)


def equicorrelated(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


def equicorrelated_measures(size, rho):
    def log_det(k):
        return (k - 1) * np.log1p(-rho) + np.log1p((k - 1) * rho)

    tc, dtc = -log_det(size) / 2, (size * log_det(size - 1) - (size - 1) * log_det(size)) / 2
    return np.array([tc, dtc, tc - dtc, tc + dtc])


def entropy(matrix, subsets, T, each=2 * np.pi * np.e):
    k = subsets.shape[-1]
    log_det = np.linalg.slogdet(matrix[subsets[..., :, None], subsets[..., None, :]])[1]
    bias = 0
    if T is not None:
        bias = (np.log(np.longdouble(2) / (T - 1)) + digamma((T - np.arange(1, k + 1)) / 2)).sum()
    # Extended precision, since the measures are small differences of sums of large entropies.
    return (k * np.log(np.longdouble(each)) + log_det - bias) / 2


def measures(matrix, nplets, T=None):
    """(B, 4) for n-plets of one order."""
    nplets = np.asarray(nplets)
    k = nplets.shape[1]
    # Each variable's constant cancels. It is left out, as some systems have no extended precision.
    h = partial(entropy, matrix, T=T, each=1)
    whole = h(nplets)
    tc = h(nplets[..., None]).sum(1) - whole
    dtc = sum(h(np.delete(nplets, j, 1)) - whole for j in range(k)) + whole
    return np.stack([tc, dtc, tc - dtc, tc + dtc], -1).astype(float)


def of_samples(tables, nplets):
    """(B, D, 4) for n-plets of any orders."""
    covariances = [(covariance(table), len(table)) for table in tables]
    if len({len(nplet) for nplet in nplets}) == 1:
        return np.stack([measures(matrix, nplets, T) for matrix, T in covariances], 1)
    return np.array([[measures(m, [nplet], T)[0] for m, T in covariances] for nplet in nplets])


def random_nplets(variables, order, count, seed=0):
    return np.random.default_rng(seed).random((count, variables)).argsort(1)[:, :order]


def table(matrices, lowest, highest, T=None, include=(), dependent=()):
    """Every n-plet as a row; NaN where it holds all of `dependent`."""
    frames = []
    for dataset, matrix in enumerate(matrices):
        for order in range(lowest, highest + 1):
            nplets = [
                c
                for c in itertools.combinations(range(len(matrix)), order)
                if set(include) <= set(c)
            ]
            if not nplets:
                continue
            with np.errstate(all="ignore"):
                values = measures(matrix, nplets, T)
            values[[bool(dependent) and set(dependent) <= set(c) for c in nplets]] = np.nan
            values[:, 2] *= order > 2
            frame = pd.DataFrame(values, columns=MEASURES)
            frames.append(frame.assign(dataset=dataset, order=order, nplet=nplets))
    return pd.concat(frames, ignore_index=True)


def cohens_d(a, b):
    """Along the first axis."""
    pooled = (len(a) * a.var(0) + len(b) * b.var(0)) / (len(a) + len(b) - 2)
    return (b.mean(0) - a.mean(0)) / np.sqrt(pooled)


def close(actual, expected, tolerance=1e-12):
    actual = actual.cpu().numpy() if hasattr(actual, "cpu") else actual
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), rtol=0, atol=tolerance
    )


def check_sweep(
    result, rows, top, score=lambda values: values.mean(0), measure="o", tolerance=1e-10
):
    """Compare a sweep with the brute-force `table`. `score` maps (D, B) values to (B,)."""
    groups, summary = rows.groupby(["dataset", "order"]), result.summary
    assert list(zip(summary["dataset"], summary["order"], strict=True)) == list(groups.groups)
    assert summary["count"].tolist() == groups.size().tolist()
    assert summary["singular"].tolist() == (groups.size() - groups["o"].count()).tolist()
    assert summary["synergistic"].tolist() == groups["o"].agg(lambda o: (o < 0).sum()).tolist()
    for name in MEASURES:
        for kind in ("min", "max", "mean"):
            close(summary[f"{name}_{kind}"], groups[name].agg(kind), tolerance)
        close(summary[f"{name}_std"], groups[name].std(ddof=0), tolerance)
    for order, part in rows.groupby("order"):
        values = part.pivot(index="dataset", columns="nplet", values=measure)
        with np.errstate(all="ignore"):
            truth = pd.Series(score(values.to_numpy()), list(map(str, values.columns))).dropna()
        for largest in (False, True):
            best = result.top(largest, order)
            close(best["score"], truth.sort_values(ascending=not largest)[:top], tolerance)
            close(best["score"], truth[list(map(str, best["nplet"]))], tolerance)
            assert best["nplet"].is_unique


def check_maps(result, rows, pairs=True):
    """Compare a sweep's participation with the brute-force `table`."""
    N, columns = len(result.names), ["redundant", "synergistic", "redundancy", "synergy"]

    def shares(part, groups):
        masks = np.array([[v in nplet for v in range(N)] for nplet in part["nplet"]])
        inside, o = masks[:, groups].all(2).T, part["o"].to_numpy()
        counts = [inside @ (side * o > 0).astype(int) for side in (1, -1)]
        sums = [inside @ np.where(side * o > 0, side * o, 0) for side in (1, -1)]
        with np.errstate(invalid="ignore"):
            return np.c_[*counts, *np.divide(sums, counts)]

    both, found = list(itertools.combinations(range(N), 2)), result.participation
    for (dataset, order), part in rows.groupby(["dataset", "order"]):
        of_order = found[(found["dataset"] == dataset) & (found["order"] == order)]
        close(
            of_order[["variable", *columns]], np.c_[range(N), shares(part, np.arange(N)[:, None])]
        )
        if pairs:
            close(result.pairs(dataset, order), np.c_[both, shares(part, both)])
    if pairs:
        close(result.pairs()[columns], shares(rows[rows["dataset"] == 0], both))


def _less(Y, nuisance):
    return Y - Y @ nuisance @ np.linalg.pinv(nuisance)


def regression(Y, x, covariates, subjects, robust=True, draw=None):
    """The scores of (n-plets, datasets) values, and their denominators for an effect of length 1.

    `draw` is an order of the subjects, or if x varies within them a sign for each.
    """
    member = np.eye(subjects.max() + 1)[subjects]
    means = member / member.sum(0)
    within = not np.allclose(x, x @ means @ member.T)
    nuisance = (
        np.c_[member, covariates] if within else np.c_[np.ones(len(means.T)), means.T @ covariates]
    )
    if not within:
        Y, x, member = Y @ means, x @ means, np.eye(len(means.T))
    y, x = _less(Y, nuisance), _less(x, nuisance)
    if draw is not None:
        x = x * draw[subjects] if within else _less(x[draw], nuisance)
    shares = y * x @ member / np.linalg.norm(x)
    left = ((y**2).sum(1) - shares.sum(1) ** 2) / (len(x) - np.linalg.matrix_rank(nuisance) - 1)
    lengths = np.sqrt((shares**2).sum(1) if robust else left)
    return shares.sum(1) / lengths, lengths
