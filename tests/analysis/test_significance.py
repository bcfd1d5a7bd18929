import itertools

import numpy as np
import oracle
import pytest
from oracle import close
from series import autoregressive

import thoi_fast as tf

TABLES = [oracle.samples(6, 60, seed) for seed in range(8)]
OMEGA = oracle.table(list(map(oracle.covariance, TABLES)), 3, 6, 60)["o"].to_numpy().reshape(8, -1)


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


@pytest.mark.slow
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


@pytest.mark.slow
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
