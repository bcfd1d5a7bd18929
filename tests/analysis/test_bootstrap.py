"""Bootstrap intervals."""

import numpy as np
import oracle
import pytest
from oracle import close
from scipy.stats import false_discovery_control
from series import autoregressive

import thoi_fast as tf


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
