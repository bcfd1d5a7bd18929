"""Discrete data, against counting by hand."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import entropic
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close

import thoi_fast as tf
from thoi_fast.engine import backend as backends

pytestmark = pytest.mark.filterwarnings("ignore:From order")
BITS = np.array(list(itertools.product([0, 1], repeat=2)) * 25)
XOR = np.c_[BITS, BITS[:, 0] ^ BITS[:, 1]]


def labels(levels, length, seed=0):
    """Dependent, and with no constant column."""
    random = np.random.default_rng(seed)
    private, shared = (
        random.integers(levels, size=(length, len(levels))),
        random.integers(9, size=(length, 1)),
    )
    table = np.where(random.random(private.shape) < 0.4, shared % levels, private)
    table[:2] = [[0], [1]]
    return table


def rows_of(tables, lowest, highest, corrected=True, include=(), given=()):
    N, rows = tables[0].shape[1] - len(given), []
    for dataset, table in enumerate(tables):
        h = entropic.counted(table, corrected, given)
        rows += [
            (*entropic.four(h, S), dataset, len(S), S)
            for S in entropic.subsets(range(N))
            if lowest <= len(S) <= highest and set(include) <= set(S)
        ]
    return pd.DataFrame(rows, columns=[*oracle.MEASURES, "dataset", "order", "nplet"])


@given(st.lists(st.sampled_from([2, 2, 3, 5, 17, 300]), min_size=3, max_size=7), st.data())
def test_against_counting(levels, case):
    lengths = case.draw(st.lists(st.integers(8, 200), min_size=1, max_size=2))
    tables = [labels(np.array(levels), T, seed) for seed, T in enumerate(lengths)]
    covariates = case.draw(st.sampled_from([[], [len(levels) - 1]]))
    N, corrected = len(levels) - len(covariates), case.draw(st.booleans())
    lowest = case.draw(st.integers(1, N))
    highest = case.draw(st.integers(lowest, N))
    include = case.draw(st.lists(st.integers(0, N - 1), max_size=min(2, highest), unique=True))
    bias = "independent" if corrected else "none"
    data = tf.prepare(tables, discrete=True, bias=bias, given=covariates or None)
    rows = rows_of(tables, lowest, highest, corrected, given=covariates)
    close(tf.multi_order_measures(data, lowest, highest)[oracle.MEASURES], rows[oracle.MEASURES])
    listed = tf.nplets_measures(data, [S[::-1] for S in rows.query("dataset == 0")["nplet"]])
    close(listed.transpose(0, 1).reshape(-1, 4), rows[oracle.MEASURES])
    kept = rows[[set(include) <= set(S) for S in rows["nplet"]]].groupby(["dataset", "order"])
    summary = tf.sweep(data, lowest, highest, include=include).summary
    close(summary[["s_mean", "o_min"]], np.c_[kept["s"].mean(), kept["o"].min()])


@pytest.mark.usefixtures("instruction_set")
def test_sweep_with_maps_checkpoint_executor_and_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-5)
    tables = [labels(np.full(9, 3), 300, seed) for seed in range(2)]
    data, rows = tf.prepare(tables, discrete=True), rows_of(tables, 4, 6)
    options = {"participation": "pairs", "checkpoint": tmp_path / "c", "top": 3}
    with ThreadPoolExecutor(2) as pool:
        result = tf.sweep(data, 4, 6, executor=pool, **options)
    oracle.check_sweep(result, rows, 3, tolerance=1e-12)
    oracle.check_maps(result, rows)
    with pytest.raises(ValueError, match="other data"):
        tf.sweep(tf.prepare(tables[::-1], discrete=True), 4, 6, **options)
    best = tf.sweep(data, 4, 6, sample=20, seed=0).top()
    close(best["score"], [rows[rows["nplet"] == S]["o"].mean() for S in best["nplet"]])


def test_closed_forms_and_kinds_of_label():
    mixed = pd.DataFrame({"a": XOR[:, 0] > 0, "b": pd.Categorical(np.array(["x", "y"])[XOR[:, 1]])})
    mixed["c"] = np.array([2**60, 2**60 + 1])[XOR[:, 2]]
    for X, o in [(XOR, -1), (mixed, -1), (XOR.astype(str), -1), (XOR[:, [0, 0, 0]], 1)]:
        close(tf.nplets_measures(tf.prepare(X, discrete=True, bias="none"))[0, 0, 2], o * np.log(2))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("length", [63, 64, 65, 700])
def test_bits_on_both_sides_of_a_word_and_of_the_popcounts_limit(length):
    tables = [labels(np.full(9, 2), T) for T in (length, 130)]
    tables[0][2:, 4] = tables[0][2:, 3] & tables[0][2:, 5]  # leaves some states empty
    found = tf.multi_order_measures(tf.prepare(tables, discrete=True, given=8), 1)
    close(found[oracle.MEASURES], rows_of(tables, 1, 8, given=[8])[oracle.MEASURES])


def test_no_state_code_overflows():
    table = labels(np.full(70, 1000), 150)[np.arange(400) % 150]
    values = tf.nplets_measures(tf.prepare(table, discrete=True))[0, 0]
    close(values, entropic.four(entropic.counted(table, True), range(70)), 1e-11)


def test_bins_are_equally_full():
    table = oracle.samples(3, 120)
    quartiles = table.argsort(0).argsort(0) // 30
    found = tf.nplets_measures(tf.prepare(table, discrete=4))
    close(found[0, 0], entropic.four(entropic.counted(quartiles, True), range(3)))


def test_a_hidden_parity_is_found():
    table = np.random.default_rng(0).integers(2, size=(500, 40))
    table[:, 31] = table[:, [3, 11, 20]].sum(1) % 2
    data = tf.prepare(table, discrete=True)
    assert tf.sweep(data, 3, 4).top()["nplet"][0] == (3, 11, 20, 31)
    assert tf.irreducible(data, [[3, 11, 20, 31]])["irreducible"][0]
    test = tf.surrogate_test(
        tf.prepare(table[:, [3, 11, 20, 31, 0]], discrete=True), n_surrogates=19
    )
    assert test.table.query("order == 4")["p_value"].iloc[0] == 0.05


def test_searches_gradients_and_statistics():
    tables = [labels(np.full(8, 2), 200, seed) for seed in range(6)]
    one, rows = tf.prepare(tables[0], discrete=True), rows_of(tables[:1], 2, 8)
    o = dict(zip(rows["nplet"], rows["o"], strict=True))
    lowest = rows.query("order > 2").groupby("order")["o"].min()
    close(tf.search(one, effort=1e-6, seed=0)["score"].iloc[-1], lowest[8])
    close(tf.search(one)["score"], lowest)
    nplets, scores = tf.greedy(one, 3, 5, repeat=2)
    close(scores[:, -1], [o[tuple(sorted(S))] for S in nplets.tolist()])
    nplets, scores = tf.simulated_annealing(one, 4, repeat=2, max_iterations=5)
    close(scores, [o[tuple(sorted(S))] for S in nplets.tolist()])
    S = (0, 2, 3, 7)
    close(tf.gradients(one, S)["gradient"], [o[S] - o[tuple(part)] for part in entropic.parts(S)])
    close(tf.features(one)["whole_o"], [lowest[8]])
    interval = tf.bootstrap_ci(one, [S], n_resamples=99, seed=0).iloc[0]
    assert interval["low"] < o[S] < interval["high"]
    effect, values = tf.EffectSize(range(3), range(3, 6)), rows_of(tables, 3, 3)["o"].to_numpy()
    test = tf.permutation_test(tf.prepare(tables, discrete=True), effect, 3, 3)
    close(abs(test.table["score"][0]), abs(oracle.cohens_d(*values.reshape(2, 3, -1))).max(), 1e-9)


def test_dynamic_o_sees_a_lagged_xor():
    table = np.random.default_rng(0).integers(2, size=(4000, 3))
    table[1:, 0] = table[:-1, 1] ^ table[:-1, 2]
    h = entropic.counted(np.hstack([table[1:], table[:-1]]), True)
    found = tf.dynamic_o(tf.prepare(table, discrete=True), 0)["dynamic_o"]
    close(found, [entropic.dynamic(h, [0], [3], [[4], [5]])])
    close(found, [-np.log(2)], 0.01)


def test_local_values_average_to_the_plug_in_ones():
    table = labels(np.array([2, 20, 3, 4, 2]), 90)
    data, expected = (
        tf.prepare(table, discrete=True, given=4),
        rows_of([table], 3, 3, False, given=[4]),
    )
    close(
        tf.local_nplets_measures(data, expected["nplet"].tolist())[:, 0].mean(1),
        expected[oracle.MEASURES],
    )


@pytest.mark.filterwarnings("ignore:The labels seldom change")  # voices hold their notes
def test_the_chorales(shared_data):
    stored = np.load(shared_data / "stored" / "chorales.npz")
    data = tf.prepare(stored["notes"], discrete=True, bias="none")
    close(tf.local_nplets_measures(data)[0, 0, :, 2] / np.log(13), stored["local_o_base13"])
    close(tf.nplets_measures(data)[0, 0, 2], -0.174904995449)


@pytest.mark.filterwarnings("error:From order")
def test_undersampling_draws_one_warning_whose_advice_holds():
    data = tf.prepare(np.random.default_rng(0).integers(2, size=(2000, 12)), discrete=True)
    with pytest.warns(tf.ThoiFastWarning, match="From order 9 on.*below 9") as caught:
        assert tf.sweep(data).summary["o_mean"][7] < -0.3
    assert len(caught) == 1 and tf.sweep(data, 3, 8).summary["o_mean"].abs().max() < 0.02


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: tf.sweep(data, device="cuda"), "processor only"),
        (lambda data: tf.sweep(data, precision="mixed"), "no mixed precision"),
        (tf.gaussian_copula, "no copula"),
        (lambda _: tf.prepare(XOR, discrete=True, shrinkage=0.1), "shrinkage cannot apply"),
        (lambda _: tf.prepare(XOR, discrete=2, bias="spectrum"), "spectrum"),
        (lambda _: tf.prepare(XOR, discrete=1), "discrete must be at least 2"),
        (lambda _: tf.sweep(tf.prepare(labels(np.full(50, 2), 60), discrete=True)), "order below"),
        (lambda _: tf.prepare(pd.DataFrame({"a": ["x", None, "y"]}), discrete=True), "missing"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(tf.prepare(XOR, discrete=True))


def test_labels_that_seldom_change():
    """The surrogates that the warning names keep a true null, which zero would not."""

    def slow(seed):
        flips = np.random.default_rng(seed).random((3000, 6)) < 0.015
        return tf.prepare(flips.cumsum(0) % 2, discrete=True)

    with pytest.warns(tf.ThoiFastWarning, match="seldom change.*surrogate_test") as caught:
        values = [tf.evaluate(slow(seed))["o"][0] for seed in range(20)]
    stated = float(str(caught[0].message).split("O-information of ")[1].split()[0])
    assert max(values) < 0 and stated == pytest.approx(np.mean(values), rel=0.5)
    tests = (tf.surrogate_test(slow(seed), 6, n_surrogates=19, seed=0) for seed in range(20))
    assert sum(test.table["p_value"][0] <= 0.05 for test in tests) <= 3
