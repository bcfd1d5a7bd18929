"""Calls that run, but do not mean what the caller thinks. Each warning's advice is followed."""

import re
import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import band_passed

import thoi_fast as tf

X = oracle.samples(6, 80)
MATRIX = np.corrcoef(X.T)
WHOLE = oracle.measures(MATRIX, [range(6)])


@pytest.mark.parametrize("given", [MATRIX, [MATRIX] * 3, np.cov(X.T).round(4), np.triu(MATRIX)])
@pytest.mark.filterwarnings("ignore:.*(discrete|singular)")
def test_a_matrix_given_as_samples(given):
    with pytest.warns(tf.ThoiFastWarning, match="covmat_precomputed=True") as caught:
        tf.sweep(given, 3, 3, T=80)
    assert sum("covmat_precomputed" in str(item.message) for item in caught) == 1


def test_an_ignored_T():
    for T in (500, [80, 80], "many"):
        with pytest.warns(tf.ThoiFastWarning, match=r"T is ignored.*\(80\)"):
            close(tf.nplets_measures(X, T=T), tf.nplets_measures(X))
    assert tf.prepare(X, T=80).T == (80,) and tf.prepare([X, X[:50]], T=[80, 50]).T == (80, 50)


def _fisher(matrix):
    return np.where(np.eye(6), np.inf, np.arctanh(matrix - np.eye(6)))


@pytest.mark.parametrize(
    ("saved", "what"),
    [
        (MATRIX - np.diag(MATRIX.diagonal()), "zero or empty diagonal"),
        (np.where(np.eye(6), np.nan, MATRIX), "zero or empty diagonal"),
        (np.triu(MATRIX), "only its upper triangle"),
        (np.tril(MATRIX, -1), "only its lower triangle and a zero"),
        (np.where(np.tri(6, k=-1), np.nan, MATRIX), "only its upper triangle"),
        (_fisher(MATRIX), "Fisher z"),
        (np.triu(_fisher(MATRIX)), "upper triangle and an infinite diagonal"),
    ],
)
def test_the_advice_restores_a_connectivity_matrix(saved, what):
    with pytest.raises(ValueError, match=what) as caught:
        tf.prepare(saved, covmat_precomputed=True, constant="drop")
    scope = {"np": np, "C": saved.copy()}
    exec(re.search(r"correlations: (.*?)\.( If|$)", str(caught.value))[1], scope)
    close(tf.nplets_measures(scope["C"], covmat_precomputed=True)[0], WHOLE)


def test_empty_variables():
    tables = [np.where(np.arange(6) == d, np.nan, X) for d in range(2)]
    tables[0][5, 3] = np.nan
    for nan in ("raise", "drop"):
        with pytest.raises(ValueError, match="'var_0'.*drop-columns"):
            tf.prepare(tables, nan=nan)
    with pytest.warns(tf.ThoiFastWarning, match="left out: 'var_0', 'var_1'"):
        data = tf.prepare(tables, nan="drop-columns")
    warnings.filterwarnings("ignore", "Variables that were empty")
    assert (data.names, data.T) == (("var_2", "var_3", "var_4", "var_5"), (79, 80))
    holed = pd.DataFrame(tables[1]).corr()
    with pytest.raises(ValueError, match="drop-columns"):
        tf.prepare(holed, covmat_precomputed=True)
    data = tf.prepare(holed, covmat_precomputed=True, nan="drop-columns")
    close(tf.nplets_measures(data)[0], oracle.measures(MATRIX, [[0, 2, 3, 4, 5]]))


@pytest.mark.filterwarnings("ignore:.*autocorrelated")
def test_groups_of_unequal_length():
    """With the advice followed, 4 or more rejections of 12 would happen in 0.2% of runs."""
    random, effect = np.random.default_rng(0), tf.EffectSize(range(10), range(10, 20), "tc")
    rejected = 0
    for seed in range(12):
        tables = [band_passed(random, 120 if d < 10 else 240, 20) for d in range(20)]
        with pytest.warns(tf.ThoiFastWarning, match=r"not exchangeable.*length=120"):
            assert tf.permutation_test(tables, effect, 19, seed=seed).table["p_value"][0] < 0.05
        test = tf.permutation_test(tf.prepare(tables, length=120), effect, 19, seed=seed)
        rejected += test.table["p_value"][0] < 0.05
    assert rejected < 4
    with pytest.raises(ValueError, match="length=120"):
        tf.prepare(tables, length=121)


@pytest.mark.parametrize(
    "call",
    [
        tf.permutation_test,
        lambda X, effect: tf.permutation_test(X, effect, method="search"),
        lambda X, effect: tf.sweep(X, metric=effect),
        lambda X, effect: tf.search(X, metric=effect),
        lambda X, effect: tf.greedy(X, metric=effect),
    ],
)
def test_datasets_in_neither_group(call):
    tables = [oracle.samples(5, 50, seed) for seed in range(8)]
    with pytest.warns(tf.ThoiFastWarning, match="8 datasets, 6, 7 are in neither") as caught:
        call(tables, tf.EffectSize(range(3), range(3, 6)))
    assert len(caught) == 1
