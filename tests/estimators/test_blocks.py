"""Several columns as one variable."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
import spectral
from oracle import MEASURES, close

import thoi_fast as tf

BLOCKS = {"a": [7, 0], "b": [2], "c": [1, 4, 5], "d": [8, 9], "e": [3]}
X = oracle.samples(11, 150)


def measures(nplet, table=X):
    matrix = oracle.covariance(table)
    of = spectral.in_blocks(
        lambda columns: oracle.entropy(matrix, columns, len(table)), [*BLOCKS.values()]
    )
    return spectral.measures(of, list(nplet))


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_every_nplet_of_blocks(backend):
    nplets = [nplet for k in range(1, 6) for nplet in itertools.combinations(range(5), k)]
    for given in (X, oracle.covariance(X)):
        data = tf.prepare(given, blocks=BLOCKS, covmat_precomputed=given is not X, T=150)
        assert data.names == tuple(BLOCKS)
        close(tf.evaluate(data, nplets, backend=backend)[MEASURES], list(map(measures, nplets)))


def test_analyses_take_blocks():
    data, whole = tf.prepare(X, blocks=BLOCKS), measures(range(5))[2]
    without = [measures(np.delete(range(5), gone))[2] for gone in range(5)]
    close(tf.gradients(data)["gradient"], whole - np.array(without))
    close(tf.features(data)["whole_o"], whole)
    close(tf.search(data, 4, 4)["score"], min(without))
    interval = tf.bootstrap_ci(data, [["a", "c", "e"]], n_resamples=199, seed=0).iloc[0]
    assert interval["low"] < measures([0, 2, 4])[2] < interval["high"]
    assert tf.replicate(data, 3, 3, largest=True, splits=3, seed=0)["held_out"].item() > 0


def test_surrogates_keep_a_block_together():
    test = tf.surrogate_test(tf.prepare(X, blocks=BLOCKS), 5, 5, n_surrogates=1, seed=3)
    copy, shifts = X.copy(), np.random.default_rng(3).integers(150, size=5)
    for columns, shift in zip(BLOCKS.values(), shifts, strict=True):
        copy[:, columns] = np.roll(X[:, columns], -shift, 0)
    close(test.null, abs(measures(range(5), copy)[2]))


def test_a_dropped_column_leaves_its_block():
    frame = pd.DataFrame(X).rename(columns=str).assign(flat=1.0)
    blocks = {name: list(map(str, columns)) for name, columns in BLOCKS.items()}
    data = tf.prepare(frame, blocks=blocks | {"b": ["flat", "2"]}, constant="drop")
    close(tf.evaluate(data)[MEASURES].iloc[0], measures(range(5)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": {"a": [0, 1], "b": [1, 2]}}, "'var_1' is in block 'b' and in block 'a'"),
        ({"blocks": BLOCKS, "given": [2]}, "in the covariates"),
        ({"blocks": {"a": []}}, "has no column"),
        ({"blocks": [[0, 1]]}, "a name and its columns"),
        ({"blocks": BLOCKS, "discrete": 2}, "takes no blocks"),
        ({"blocks": BLOCKS, "length": 9}, "Order 5 needs more than 9 samples"),
    ],
)
@pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tf.sweep(tf.prepare(X, **options))
