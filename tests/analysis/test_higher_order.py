"""The pairwise baseline, `p_members`, networks, the pooled score and listed n-plets."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
from cards import slow_with_triton
from oracle import close
from outputs import Page
from scipy import stats
from series import one_pair, study_designs

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.exhaustive.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Subject|varies within|too few for the states|No font)"
)

METADATA, EFFECTS = study_designs(24)
TABLES = [oracle.samples(7, 80, seed) for seed in range(24)]
LABELS = np.array(list("bacabca"))
STUDY = tf.prepare(TABLES, metadata=METADATA, networks=LABELS)
PAIRS = list(itertools.combinations(range(7), 2))


def nplets_of(order):
    return list(itertools.combinations(range(7), order))


def values_of(order, measure="o"):
    return oracle.of_samples(TABLES, nplets_of(order))[..., oracle.MEASURES.index(measure)]


def scores_and_null(Y, effect, count=19):
    """The oracle's, of (rows, datasets) values under the relabellings of seed 0."""
    random, subjects = np.random.default_rng(0), pd.factorize(METADATA["subject"])[0]
    if isinstance(effect, tf.EffectSize):
        swaps = random.random((count, 12)) < 0.5
        groups = [np.r_[swap, ~swap] for swap in np.vstack([np.zeros(12, bool), swaps])]
        scores = np.array([oracle.cohens_d(Y.T[~b], Y.T[b]) for b in groups])
    else:
        size, covariates = subjects.max() + 1, pd.DataFrame(METADATA)[list(effect.covariates)]
        draws = random.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
        model = Y, METADATA[effect.effect], covariates.to_numpy(), subjects, effect.robust
        scores = np.array([oracle.regression(*model, draw)[0] for draw in [None, *draws]])
    return scores[0], np.abs(scores[1:]).max(1)


def p_values(scores, null):
    return (1 + (null[:, None] >= np.abs(scores) - 1e-9).sum(0)) / (1 + len(null))


@pytest.mark.parametrize("name", ["between", "between, robust", "paired"])
@pytest.mark.parametrize("discrete", [False, True])
def test_every_pair_gets_the_same_test(name, discrete):
    data = tf.prepare(TABLES, metadata=METADATA, discrete=2 * discrete)
    Y = np.arctanh(
        [np.corrcoef(oracle.scores(table).T)[*zip(*PAIRS, strict=True)] for table in TABLES]
    ).T
    if discrete:
        Y = tf.evaluate(data, PAIRS)["tc"].to_numpy().reshape(24, -1).T
    scores, null = scores_and_null(Y, EFFECTS[name])
    test = tf.permutation_test(
        data, EFFECTS[name], 1, 4, n_permutations=19, alternative="less", seed=0
    )
    pairs = test.pairs.sort_values("nplet")
    assert pairs["nplet"].tolist() == PAIRS
    close(pairs[["score", "p_value"]], np.c_[scores, p_values(scores, null)], 1e-9)
    for row in test.table.itertuples():
        inside = pairs[[set(pair) <= set(row.nplet) for pair in PAIRS]]
        if row.order == 1:
            assert row.pair == () and np.isnan(row.pair_score)
            continue
        best = inside.loc[inside["score"].abs().idxmax()]
        assert (row.pair, row.pair_score, row.pair_p_value) == (
            *best[["nplet", "score", "p_value"]],
        )


def cell_means(order, measure="o"):
    cells = [tuple(sorted(LABELS[list(nplet)])) for nplet in nplets_of(order)]
    return pd.DataFrame(values_of(order, measure)).groupby(pd.Series(cells)).mean()


@pytest.mark.parametrize("name", ["between, robust", "paired"])
@slow_with_triton
def test_cells_are_tested_by_their_means(runtime, name):
    effect, options = EFFECTS[name], {"level": "networks", "n_permutations": 19, "seed": 0}
    test = tf.permutation_test(STUDY, effect, 3, 4, **options, **runtime)
    means = pd.concat([cell_means(order, effect.measure) for order in (3, 4)])
    scores, null = scores_and_null(means.to_numpy(), effect)
    close(test.table.set_index("networks")["score"][means.index], scores, 1e-9)
    close(test.null, null, 1e-9)


def pooled(Y, x, nuisance, blocks, signs):
    """The definition, with a loop over the blocks for the denominator."""
    projection = np.eye(len(x)) - nuisance @ np.linalg.pinv(nuisance)
    U = Y @ projection
    U /= np.linalg.norm(U, axis=1, keepdims=True)
    scores = []
    for sign in np.vstack([np.ones(signs.shape[1]), signs]):
        products = U * (projection @ (sign[blocks] * (projection @ x)))
        apart = sum((products[:, blocks == b].sum(1) ** 2).sum() for b in set(blocks))
        scores.append((products.sum(1) ** 2).sum() / apart)
    return np.array(scores)


@pytest.mark.parametrize("kind", ["between", "within", "cluster", "paired", "unpaired"])
@slow_with_triton
def test_the_pooled_score(runtime, kind):
    random, number = np.random.default_rng(1), np.arange(24)
    table = {"x": random.normal(size=24), "motion": random.normal(size=24), "family": number // 3}
    x, nuisance, blocks = table["x"], np.c_[np.ones(24), table["motion"]], number
    effect = tf.Regression("x", "motion", cluster="family" if kind == "cluster" else None)
    if kind == "within":
        table["subject"] = blocks = number // 2
        nuisance = np.c_[np.eye(12)[blocks], table["motion"]]
    elif kind == "cluster":
        blocks = table["family"]
    elif kind != "between":
        effect = tf.EffectSize(range(12), range(12, 24), paired=kind == "paired")
        x, blocks = 1.0 * (number >= 12), number % 12 if kind == "paired" else number
        nuisance = np.eye(12)[blocks] if kind == "paired" else np.ones((24, 1))
    data = tf.prepare(TABLES, metadata=table if kind == "cluster" else table | {"family": number})
    test = tf.permutation_test(
        data, effect, 3, 5, level="orders", n_permutations=19, seed=0, **runtime
    )
    signs = 1 - 2 * np.random.default_rng(0).integers(2, size=(19, blocks.max() + 1))
    expected = np.array([pooled(values_of(k), x, nuisance, blocks, signs) for k in (3, 4, 5)]).T
    rows = test.table.sort_values("order")
    close(np.vstack([rows["score"], test.null]), expected, 1e-9)
    centred = expected - np.median(expected, 0)
    standard = centred / np.median(np.abs(centred), 0)
    close(rows["p_value"], (standard.max(1)[:, None] >= standard[0] - 1e-9).mean(0))
    Z = np.arctanh([np.corrcoef(oracle.scores(t).T)[*zip(*PAIRS, strict=True)] for t in TABLES]).T
    of_pairs = pooled(Z, x, nuisance, blocks, signs)
    close(
        rows[["pair_score", "pair_p_value"]].iloc[0],
        [of_pairs[0], np.mean(of_pairs >= of_pairs[0])],
        1e-9,
    )


def test_listed_nplets_are_the_whole_family(runtime):
    effect, listed = EFFECTS["between"], [(0, 1, 2), (1, 3, 4, 6), (2, 5, 6)]
    stated = [["var_2", "var_0", "var_1"], *listed]
    test = tf.permutation_test(
        STUDY, effect, nplets=stated, n_permutations=19, top=1, seed=0, **runtime
    )
    scores, null = scores_and_null(oracle.of_samples(TABLES, listed)[..., 2], effect)
    close(test.table.sort_values("nplet")["score"], scores, 1e-9)
    close(test.null, null, 1e-9)
    turned = tf.prepare([t[:, ::-1] for t in TABLES], names=STUDY.names[::-1], metadata=METADATA)
    again = tf.permutation_test(turned, effect, nplets=test.table, n_permutations=19, seed=0)
    close(again.table["score"], test.table["score"], 1e-9)


@pytest.mark.parametrize(
    "options", [{"level": "networks"}, {"level": "orders"}, {"nplets": [[0, 1, 2], [1, 2, 4]]}]
)
def test_each_level_resumes_runs_on_an_executor_and_is_stored(options, tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-5)
    data = tf.windows(TABLES, 40, metadata=METADATA, networks=LABELS)
    test = partial(
        tf.permutation_test, data, EFFECTS["between, robust"], 3, 4, over="time", **options
    )
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "is_due", property(lambda _: 1 / 0))
        with contextlib.suppress(ZeroDivisionError):
            test(checkpoint=tmp_path / "state")
    with ThreadPoolExecutor(2) as pool:
        resumed = test(checkpoint=tmp_path / "state", executor=pool)
    assert test(checkpoint=tmp_path / "state").seed == resumed.seed
    resumed.save(tmp_path / "saved")
    loaded, fresh = tf.Significance.load(tmp_path / "saved"), test(seed=resumed.seed)
    close(loaded.null, fresh.null, 1e-9)
    for name in ("table", "findings", "pairs"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fresh, name))
    tf.report(loaded, tmp_path / "r.html")
    assert "same test of each pair" in Page(tmp_path / "r.html").text


def test_networks_may_be_stated_in_every_way():
    frame = pd.DataFrame(TABLES[0], columns=list("ABCDEFG")).assign(
        flat=1.0, motion=TABLES[1][:, 0]
    )
    by_label = {label: frame.columns[:7][label == LABELS].tolist() for label in "abc"}
    ways = [
        LABELS,
        [*LABELS, "x"],
        [*LABELS, "x", None],
        by_label,
        {label: np.flatnonzero(label == LABELS) for label in "abc"},
        pd.Series(LABELS, list("ABCDEFG"))[::-1],
    ]
    for networks in ways:
        data = tf.prepare(frame, constant="drop", confounds="motion", networks=networks)
        assert data._networks == tuple(LABELS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tf.prepare(TABLES, networks={"a": range(6)}), "'var_6' has no network"),
        (lambda: tf.prepare(TABLES, networks=[*"aabbcc", np.nan]), "'var_6' has no network"),
        (lambda: tf.prepare(TABLES, networks=list("ab")), "each of the 7 variables, not 2"),
        (lambda: tf.prepare(TABLES, networks={"a": range(7), "b": [0]}), "networks 'a' and 'b'"),
        (lambda: tf.prepare(TABLES, networks={"a": ["V1"]}), "'V1', which is no variable"),
        (lambda: tf.sweep(TABLES, participation="networks"), "Pass networks"),
        (
            lambda: tf.sweep(
                tf.prepare(oracle.samples(40), networks=range(40)), 3, 6, participation="networks"
            ),
            "40 networks make more than 200,000 cells",
        ),
        (lambda: tf.permutation_test(STUDY, EFFECTS["paired"], nplets=[["V1", 2]]), "names 'V1'"),
        (lambda: tf.permutation_test(STUDY, EFFECTS["paired"], nplets=[[0, 9]]), r"\[0, 9\]"),
        (lambda: tf.permutation_test(STUDY, EFFECTS["paired"], nplets=[]), "empty"),
        (
            lambda: tf.permutation_test(STUDY, EFFECTS["paired"], level="orders", method="search"),
            "needs method",
        ),
        (
            lambda: tf.permutation_test(
                STUDY, EFFECTS["paired"], level="orders", alternative="less"
            ),
            "either sign",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_one_pair_is_no_synergy_but_a_planted_one_is(tmp_path):
    def text_of(X, seed):
        test = tf.surrogate_test(X, 3, 3, n_surrogates=39, seed=seed)
        tf.report(test, tmp_path / "r.html")
        return test, Page(tmp_path / "r.html").text.partition("Variables are redundant")[0]

    test, text = text_of(one_pair(1), 1)
    assert test.significant and (test.findings["p_members"] > 0.05).all()
    assert "synerg" not in text and "redundan" not in text and "A correlated pair" in text
    X = one_pair(1)
    X[:, 5] += X[:, 3] + X[:, 4]
    test, text = text_of(X, 0)
    assert "var_3, var_4 and var_5" in text and "so it is synergistic" in text
    scores = oracle.scores(X[:, 3:6])
    least = min(
        stats.linregress(scores[:, j], regression_fit(scores, j)).rvalue ** 2 for j in range(3)
    )
    exact = 56 * stats.chi2.sf(-(600 - 3) * np.log(1 - least), 2)
    assert np.log(test.findings["p_members"][0]) == pytest.approx(np.log(exact), rel=0.1)


def test_two_unrelated_pairs_are_not_called_synergistic_or_redundant(tmp_path):
    X = np.random.default_rng(0).normal(size=(600, 4))
    X[:, 1::2] += 2 * X[:, ::2]
    test = tf.surrogate_test(X, 4, 4, n_surrogates=39, seed=0)
    assert test.significant and test.findings["p_members"][0] < 1e-9  # though Ω is truly zero
    tf.report(test, tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    assert "so it is" not in text and "may consist of unrelated parts, such as two pairs" in text


def regression_fit(table, column):
    others = np.delete(table, column, 1)
    return others @ np.linalg.lstsq(others, table[:, column])[0]


def test_the_ageing_data(ageing):
    data = tf.prepare(ageing["X"], metadata={"age": ageing["age"]}, networks=np.arange(20) // 5)
    test = partial(tf.permutation_test, data, tf.Regression("age"), 3, 3, seed=0)
    findings, pairs = (triplets := test()).findings, triplets.pairs
    assert (len(findings), (findings["pair_score"].abs() > findings["score"].abs()).sum()) == (
        23,
        19,
    )
    assert (pairs["nplet"][0], round(pairs["score"][0], 4)) == ((2, 8), 5.8824)
    close(test(level="orders").table[["score", "pair_score"]], [[2.50954, 8.03518]], 1e-5)
    cell = test(level="networks").table.iloc[0]
    assert (cell["networks"], round(cell["score"], 4)) == (("0", "0", "0"), 4.9111)
    table = tf.surrogate_test(ageing["X"][0], 3, 3, n_surrogates=1, top=1140).table
    least = table.loc[table["p_members"].idxmin()]
    assert (table["p_members"] < 0.05).sum() == 37 and least["nplet"] == (1, 2, 11)
    assert least["p_members"] == pytest.approx(2.09e-6, rel=3e-3)
