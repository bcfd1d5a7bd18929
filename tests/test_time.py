"""Conditioning, and the dynamic O-information."""

import itertools

import entropic
import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close

import thoi_fast as tf

FRAME = pd.DataFrame(oracle.samples(7, 150), columns=list("abcdefg"))
NPLETS = [[0, 1, 2], [0, 1, 2, 3, 4], [3, 4]]


def centred(table):
    return table - table.mean(0)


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


def by_definition(scores, present, target, lags, nplets):
    N = scores.shape[1]
    table = centred(np.hstack([scores[present - lag] for lag in range(lags + 1)]))
    h = entropic.gaussian(table, len(table))
    pasts = [[v + N * lag for lag in range(1, lags + 1)] for v in range(N)]
    return [entropic.dynamic(h, [target], pasts[target], [pasts[v] for v in S]) for S in nplets]


@pytest.mark.parametrize("lags", [1, 3])
def test_dynamic_o(runtime, lags):
    tables = [oracle.samples(5, 90), oracle.samples(5, 70, 1)]
    found = tf.dynamic_o(tables, 1, 1, lags=lags, drivers=[4, 0, 3], **runtime)
    nplets = entropic.subsets([0, 3, 4])
    assert list(found) == ["dataset", "order", "nplet", "names", "dynamic_o"]
    assert found["nplet"].tolist() == nplets * 2
    expected = [
        by_definition(oracle.scores(t), np.arange(lags, len(t)), 1, lags, nplets) for t in tables
    ]
    close(found["dynamic_o"], np.ravel(expected), 1e-11)


def test_lags_never_reach_across_dropped_rows():
    holed = FRAME.iloc[:, :4].copy()
    holed.iloc[[20, 22, 90], 2] = np.nan
    times = holed.dropna().index
    present = [i for i, t in enumerate(times) if t - 1 in times and t - 2 in times]
    pairs = list(itertools.combinations([1, 2, 3], 2))
    expected = by_definition(oracle.scores(holed.dropna()), np.array(present), 0, 2, pairs)
    for X in (tf.prepare(holed.to_numpy(), nan="drop"), holed.dropna()):
        close(tf.dynamic_o(X, 0, 2, 2, lags=2)["dynamic_o"], expected, 1e-11)


def test_lags_never_reach_across_epochs():
    mne = pytest.importorskip("mne")
    table = FRAME.to_numpy()[:, :3]
    epochs = mne.EpochsArray(
        table.reshape(10, 15, 3).swapaxes(1, 2), mne.create_info(3, 100, "eeg")
    )
    expected = by_definition(
        oracle.scores(table), np.flatnonzero(np.arange(150) % 15), 0, 1, [(1, 2)]
    )
    close(tf.dynamic_o(epochs, 0)["dynamic_o"], expected)


def test_stored_dynamic_values(shared_data):
    stored = np.load(shared_data / "stored" / "dynamic.npz")
    data = tf.prepare(stored["X"])
    tables = [tf.dynamic_o(data, target, 2, 4, lags=3) for target in range(10)]
    values = [dict(zip(table["nplet"], table["dynamic_o"], strict=True)) for table in tables]
    rows = zip(stored["target"], stored["drivers"], strict=True)
    found = [values[target][tuple(sorted(row[row >= 0].tolist()))] for target, row in rows]
    close(np.divide(found, np.log(2)), stored["d_oinfo_bits"], 5e-4)


def test_dynamic_refusals():
    for arguments, options, message in [
        ((FRAME, "a"), {"drivers": ["a", "b"]}, "leave it out of drivers"),
        ((FRAME, "a"), {"lags": 30}, "Lower lags or max_order"),
        ((tf.prepare(np.eye(4), covmat_precomputed=True), 0), {}, "needs samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            tf.dynamic_o(*arguments, **options)
