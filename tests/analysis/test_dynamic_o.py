"""The dynamic O-information."""

import itertools

import entropic
import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import centred

import thoi_fast as tf

FRAME = pd.DataFrame(oracle.samples(7, 150), columns=list("abcdefg"))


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
