"""Conditioning on covariates."""

import entropic
import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import centred

import thoi_fast as tf

FRAME = pd.DataFrame(oracle.samples(7, 150), columns=list("abcdefg"))
NPLETS = [[0, 1, 2], [0, 1, 2, 3, 4], [3, 4]]


def conditional(table, given):
    h, rest = (
        entropic.gaussian(centred(oracle.scores(table)), len(table), given),
        np.delete(range(7), given),
    )
    return [entropic.four(h, rest[nplet].tolist()) for nplet in NPLETS]


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (FRAME, {"given": ["f", "b"]}),
        (FRAME.to_numpy(), {"given": np.array([1, 5])}),
        (FRAME.drop(columns=["b", "f"]), {"given": FRAME[["b", "f"]]}),
        ([FRAME.drop(columns=["b", "f"])], {"given": [FRAME[["b", "f", "f"]].assign(one=1)]}),
        (oracle.covariance(FRAME), {"given": [1, 5], "covmat_precomputed": True, "T": 150}),
    ],
)
def test_given_equals_conditional_entropies(X, options):
    data = tf.prepare(X, **options)
    assert (data.N, data.T) == (5, (150,))
    close(tf.nplets_measures(data, NPLETS)[:, 0], conditional(FRAME.to_numpy(), [1, 5]))
    close(tf.sweep(data, 5).summary["o_max"], [conditional(FRAME.to_numpy(), [1, 5])[1][2]])


def test_a_common_cause_goes_and_rows_are_dropped_together():
    random = np.random.default_rng(0)
    cause = random.normal(size=3000)
    table, cause[7] = cause[:, None] + random.normal(size=(3000, 4)), np.nan
    data = tf.prepare(table, given=cause, nan="drop", bias="spectrum")
    assert data.T == (2999,) and tf.nplets_measures(table)[0, 0, 0] > 0.5
    assert abs(tf.nplets_measures(data)[0, 0, 0]) < 0.003
    assert (
        tf.surrogate_test(data, n_surrogates=19, measure="tc", seed=0).table["p_value"].min() > 0.05
    )


def test_the_global_signal_makes_a_dependence_that_is_named():
    with pytest.warns(tf.ThoiFastWarning, match="linear"):
        tf.prepare(FRAME, given=FRAME.mean(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": "z"}, "'z'"),
        ({"given": list("abcdefg")}, "nothing is left"),
        ({"given": np.ones((10, 2))}, "10 rows"),
        ({"given": FRAME[["c"]]}, "leave nothing of 'c'"),
        ({"given": [0, 1, 2], "length": 7}, "3 for the covariates"),
    ],
)
def test_given_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        tf.sweep(tf.prepare(FRAME, **options))
