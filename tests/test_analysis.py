import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from scipy.stats import false_discovery_control
from series import autoregressive

import thoi_fast as tf

TABLES = [oracle.samples(6, 60, seed) for seed in range(8)]
OMEGA = oracle.table(list(map(oracle.covariance, TABLES)), 3, 6, 60)["o"].to_numpy().reshape(8, -1)


def test_features_equal_those_of_the_full_table():
    tables = [oracle.samples(5, 90), oracle.samples(11, 300, 1), oracle.samples(3, 40, 2)]
    result = tf.features(tables)
    assert result.shape == (3, 21)
    for (_, row), table in zip(result.iterrows(), tables, strict=True):
        N, full = table.shape[1], tf.multi_order_measures(table, 2)
        pairs, rest = full[full["order"] == 2], full[full["order"] > 2]
        expected = {f"whole_{m}": rest[m].iloc[-1] for m in oracle.MEASURES}
        expected |= {
            f"{k}_{m}": rest[m].agg(k) for m in oracle.MEASURES for k in ("mean", "max", "min")
        }
        expected |= {
            "mean_mi": pairs["tc"].mean(),
            "std_mi": pairs["tc"].std(ddof=0),
            "order_max_o": rest["order"][rest["o"].idxmax()] / N,
            "order_min_o": rest["order"][rest["o"].idxmin()] / N,
            "prop_synergistic": (rest["o"] < 0).mean(),
        }
        close(row[list(expected)], list(expected.values()))
    close(tf.features(tf.prepare(TABLES)), tf.features(TABLES))


def test_gradients():
    nplet = [4, 0, 3, 5]
    result = tf.gradients(TABLES[:2], nplet)
    values = oracle.of_samples(TABLES[:2], [nplet] + [[v for v in nplet if v != j] for j in nplet])[
        ..., 2
    ]
    assert result["variable"].tolist() == nplet * 2
    close(result["gradient"], (values[0] - values[1:]).T.ravel())
    effect = tf.gradients(tf.systems.synergistic(5, 1), covmat_precomputed=True)
    assert effect["name"][effect["gradient"].idxmin()] == "var_4"


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("method", ["sweep", "search"])
def test_permutation_test_against_enumeration(paired, alternative, method):
    if paired:
        groups = [
            [i + 4 * s for i, s in enumerate(swaps)]
            for swaps in itertools.product([0, 1], repeat=4)
        ]
    else:
        groups = [list(group) for group in itertools.combinations(range(8), 3)]
    fold = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    null = np.array([fold(oracle.cohens_d(OMEGA[g], np.delete(OMEGA, g, 0))).max() for g in groups])
    effect = tf.EffectSize(groups[0], range(len(groups[0]), 8), paired=paired)
    result = tf.permutation_test(TABLES, effect, alternative=alternative, method=method)
    close(np.sort(result.null), np.sort(null[1:]), 1e-9)
    close(fold(result.table["score"][0]), null[0], 1e-9)
    close(result.table["p_value"], [(null >= fold(d) - 1e-9).mean() for d in result.table["score"]])


def test_p_values_corrected_across_orders_keep_their_level():
    """At the level 0.1, 200 null runs reject 20 times, give or take 13 (three sigma)."""
    random, within, across = np.random.default_rng(0), 0, 0
    for seed in range(200):
        X = random.normal(size=(60, 8))
        table = tf.surrogate_test(X, 2, n_surrogates=39, top=1, seed=seed).table
        assert (table["p_corrected"] >= table["p_value"]).all()
        within += table["p_value"].min() <= 0.1
        across += table["p_corrected"].min() <= 0.1
    assert 7 <= across <= 33 < within
    planted = tf.systems.sample(
        tf.systems.concatenate(np.eye(4), tf.systems.synergistic(3, 1)), 200, 0
    )
    assert tf.surrogate_test(planted, n_surrogates=99, seed=0).table["p_corrected"][0] == 0.01


def test_tests_keep_their_level():
    """At the level 0.2, 150 null runs reject 30 times, give or take 15 (three sigma)."""
    random, permuted, shifted = np.random.default_rng(0), 0, 0
    for seed in range(150):
        tables = random.normal(size=(16, 40, 5))
        effect = tf.EffectSize(range(8), range(8, 16), paired=seed % 2)
        permuted += (
            tf.permutation_test(tables, effect, n_permutations=39, top=1, seed=seed)
            .table["p_value"]
            .min()
            <= 0.2
        )
        table = autoregressive(random, 150, 5)
        shifted += (
            tf.surrogate_test(table, 3, 3, n_surrogates=19, top=1, seed=seed).table["p_value"].min()
            <= 0.2
        )
    assert 15 <= permuted <= 45 and 15 <= shifted <= 45


def test_planted_effects_are_found():
    planted = tf.systems.concatenate(np.eye(4), tf.systems.synergistic(3, 0.8))
    tables = [tf.systems.sample(np.eye(7) if d < 10 else planted, 200, d) for d in range(20)]
    for table in (
        tf.permutation_test(tables, tf.EffectSize(range(10), range(10, 20)), 3, 3, seed=0).table,
        tf.surrogate_test(tables[-1], 3, 3, n_surrogates=199, seed=0).table,
    ):
        assert (
            table["nplet"][0] == (4, 5, 6)
            and table["p_value"][0] < 0.01 < table["p_value"][1:].min()
        )


@pytest.mark.parametrize("ties", ["average", "ordinal"])
def test_intervals_cover(ties):
    """100 intervals at 90% cover 90 times, give or take 9."""
    system, covered = tf.systems.redundant(4, 0.7), 0
    truth = oracle.measures(system, [range(4)])[0, 0]
    for seed in range(100):
        data = tf.prepare(tf.systems.sample(system, 200, seed), ties=ties)
        row = tf.bootstrap_ci(data, measure="tc", confidence=0.9, n_resamples=99, seed=seed).iloc[0]
        covered += row["low"] <= truth <= row["high"]
    assert 81 <= covered <= 99


def test_repeated_rows_do_not_shift_the_intervals():
    """Resampling raises TC of 12 independent variables by about 66 / 2T = 0.33."""
    table = np.random.default_rng(0).normal(size=(100, 12))
    row = tf.bootstrap_ci(table, measure="tc", n_resamples=199, seed=0).iloc[0]
    assert (
        row["low"] < 0 < row["high"] and abs(row["low"] + row["high"] - 2 * row["estimate"]) < 0.1
    )


def test_blocks_and_false_discovery_rate():
    table = autoregressive(np.random.default_rng(0), 1000, 4, 0.9)
    table[:, 1:3] += table[:, :1]
    options = {"n_resamples": 199, "seed": 0, "measure": "tc"}
    with pytest.warns(tf.ThoiFastWarning, match="block_length"):
        rows = tf.bootstrap_ci(table, [[0, 1, 2], [2, 3]], **options)
    blocks = tf.bootstrap_ci(table, [[0, 1, 2], [2, 3]], block_length=60, fdr=True, **options)
    assert blocks["high"][0] - blocks["low"][0] > 2 * (rows["high"][0] - rows["low"][0])
    close(blocks["estimate"], oracle.of_samples([table], [[0, 1, 2], [2, 3]])[:, 0, 0])
    close(blocks["q_value"], false_discovery_control(blocks["p_value"]))


def test_plots_show_the_numbers():
    from matplotlib.figure import Figure

    result = tf.sweep(TABLES, bins=10)
    ax = Figure().subplots()
    assert result.plot(ax, dataset=2) is ax
    close(ax.lines[-1].get_ydata(), result.summary.query("dataset == 2")["o_min"])
    close(
        tf.sweep(TABLES).plot(Figure().subplots()).lines[-3].get_ydata(),
        result.summary.groupby("order")["o_max"].max(),
    )
    ax = tf.plot.membership(result, Figure().subplots())
    best = pd.concat([result.top(order=order)[:1] for order in result.orders])
    assert ax.collections[0].get_offsets().tolist() == [
        [len(n), v] for n in best["nplet"] for v in n
    ]
    ax = tf.plot.contrast(
        TABLES, [0, 1, 2], tf.EffectSize(range(4), range(4, 8)), Figure().subplots()
    )
    close([line.get_ydata() for line in ax.lines], OMEGA[:, 0].reshape(2, 4).T)
