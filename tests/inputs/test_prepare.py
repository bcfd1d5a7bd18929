"""prepare(), and each way in which input is treated differently from THOI on purpose."""

import logging

import numpy as np
import oracle
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import close
from scipy.stats import rankdata

import thoi_fast as tf
from thoi_fast.estimators.copula import copula_scores

X = oracle.samples(5, 60)
EXPECTED = oracle.of_samples([X], [range(5)])


def changed(table, place, value):
    table = table.copy()
    table[place] = value
    return table


@pytest.mark.parametrize(
    "form",
    [
        X[::-1], np.asfortranarray(X), X.tolist(), [X], (X,), X[None], X.astype(">f8"),
        X.astype(object), torch.tensor(X, requires_grad=True), pd.DataFrame(X),
        pd.DataFrame(X).astype("Float64"), rankdata(X, axis=0).astype(np.int16), [X.tolist()],
        tf.prepare(X),
    ],
)  # fmt: skip
def test_forms_of_data(form):
    result = tf.nplets_measures(form)
    assert result.dtype == torch.float64
    close(result, EXPECTED)


def test_ties_do_not_invent_dependence():
    random = np.random.default_rng(0)
    table = random.random((1000, 3)) < 0.1
    with pytest.warns(tf.ThoiFastWarning, match="discrete") as caught:
        result = tf.nplets_measures(table)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert abs(result[0, 0, 0]) < 0.01
    with pytest.warns(tf.ThoiFastWarning):
        close(tf.nplets_measures(random.permutation(table)), result)


@pytest.mark.parametrize("ties", ["average", "ordinal"])
@pytest.mark.parametrize("length", [200, 70_000])
def test_ranks(ties, length):
    table = np.arcsinh(oracle.samples(4, length)).round(1)
    z = oracle.scores(table, ties)
    close(tf.prepare(table, ties=ties).covariances[0], np.cov(z.T))


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40),
    st.integers(2, 130),
    st.sampled_from(["average", "ordinal"]),
    st.sampled_from([1, -1]),
)
def test_ranks_of_any_floats_in_any_layout(pool, length, ties, direction):
    table = np.random.default_rng(0).choice(pool, (length, 6))[::direction, ::2]
    scores, coarse = copula_scores(table, ties)
    close(scores.T, oracle.scores(table, ties))
    counts = [np.unique(column, return_counts=True)[1] for column in table.T]
    few = [(len(c) < 8 and 2 * len(c) <= length) or 2 * c.max() > length for c in counts]
    assert coarse.tolist() == few


@pytest.mark.parametrize("length", [500, 1024, 1025])
@pytest.mark.parametrize("flushing", [False, True])
def test_ranks_of_values_that_differ_in_their_last_bits(flushing, length):
    steps = np.random.default_rng(0).integers(-300, 300, size=(length, 4))
    table = [1, -1, 1e300, 0] * (1 + steps * 2.0**-52) + [0, 0, 0, 1] * (steps // 9)
    table[::7, 3] = -0.0
    torch.set_flush_denormal(flushing)
    try:
        close(tf.prepare(table).covariances[0], oracle.covariance(table))
    finally:
        torch.set_flush_denormal(False)


def test_complex_values_without_an_imaginary_part_are_real():
    close(tf.prepare(X + 0j).covariances, tf.prepare(X).covariances)


def test_options():
    holed = changed(X, (7, 2), np.inf)
    close(
        tf.nplets_measures(tf.prepare(holed, nan="drop")),
        oracle.of_samples([np.delete(X, 7, 0)], [range(5)]),
    )
    data = tf.prepare(np.insert(X, 1, 3.0, axis=1), constant="drop", names=list("abcdef"))
    assert (data.names, data.D, data.N, data.T) == (tuple("acdef"), 1, 5, (60,))
    close(tf.nplets_measures(data, [list("acdef")]), EXPECTED)
    for scale in (1, 1e-200, 1e200):
        result = tf.nplets_measures(tf.prepare(X * scale, copula=False))
        close(result[:, 0], oracle.measures(np.cov(X.T), [range(5)], 60))
    shrunk = tf.prepare(np.ones((3, 3)), covmat_precomputed=True, shrinkage=0.25)
    close(tf.nplets_measures(shrunk)[0, 0], oracle.equicorrelated_measures(3, 0.75))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            [X, changed(X, ([40, 41], 2), np.nan)],
            {},
            r"'var_2' of dataset 1 has 2 .* row 40.*nan=\"drop\"",
        ),
        (np.ma.masked_greater(X, 3), {}, "missing"),
        (changed(X, (slice(None), 3), 1), {}, r"constant columns: 'var_3'.*constant=\"drop\""),
        (X[:, 0], {}, r"shape \(60,\)"),
        ([X, X[:, :4]], {}, "Dataset 1 has 4 variables"),
        (pd.DataFrame(X).assign(subject="s1"), {}, "'subject'"),
        (
            [pd.DataFrame(X, columns=list("abcde")), pd.DataFrame(X, columns=list("abcdz"))],
            {},
            "'e', 'z'",
        ),
        ("data.csv", {}, "thoi_fast.read"),
        ([], {}, "number of datasets"),
        (X[:1], {}, "at least 2"),
        (X, {"names": ["a"]}, "5 names"),
        (X, {"ties": "first"}, "ties must be"),
        (X, {"shrinkage": 2}, "shrinkage must be"),
        (np.broadcast_to(0.0, (2, 10**6)), {}, "transposed"),
        (X, {"covmat_precomputed": True}, "square"),
        (changed(np.eye(3), (0, 1), 0.5), {"covmat_precomputed": True}, "not symmetric"),
        (changed(np.eye(3), (0, 1), np.nan), {"covmat_precomputed": True}, "not finite"),
        (changed(np.eye(3), (1, 1), -1), {"covmat_precomputed": True}, "negative diagonal"),
        (changed(np.eye(3), (1, 1), 0), {"covmat_precomputed": True}, "zero variance"),
        (np.eye(3), {"covmat_precomputed": True, "T": [50, 50]}, "T has length 2"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(ValueError, match=message):
        tf.prepare(data, **options)


@pytest.mark.parametrize(
    "nplets",
    [[0, 1, 2], [[0.5, 1]], [[True, False]], [[]], [[[0, 1]]], [["x"]], 3, [[0, 1, 2, 3, 4, 4]]],
)
def test_bad_nplets(nplets):
    with pytest.raises(ValueError, match="(?i)n-?plet"):
        tf.nplets_measures(X, nplets)


def test_too_few_samples():
    with pytest.warns(tf.ThoiFastWarning, match=r"\(samples, variables\)"):
        data = tf.prepare(X.T)
    for call in (
        tf.nplets_measures,
        tf.multi_order_measures,
        tf.sweep,
        tf.nplets_measures_hot_encoded,
    ):
        with pytest.raises(ValueError, match="Order 60 .* T = 5"):
            call(data)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_average_reference(dtype):
    table = np.arcsinh(oracle.samples(8, 5000))
    matrix = np.cov((table - table.mean(1, keepdims=True)).T).astype(dtype)
    with pytest.warns(tf.ThoiFastWarning, match="linearly dependent"):
        data = tf.prepare(matrix, covmat_precomputed=True)
    with pytest.warns(tf.ThoiFastWarning, match="1 n-plet is singular"):
        frame = tf.multi_order_measures(data)
    assert frame["tc"].isna().tolist() == (frame["order"] == 8).tolist()


def test_frames_label_the_result_and_are_aligned():
    frame = pd.DataFrame(X, columns=["s", "order", "var_s", "b", "c"])
    result = tf.multi_order_measures([frame, frame.iloc[:, ::-1]], 4, 4)
    assert list(result)[4:] == ["s", "var_var_s", "var_order", "var_s", "b", "c", "order"]
    close(result["s"][:5], result["s"][5:])
    assert tf.sweep(frame, 5).top()["names"][0] == tuple(frame.columns)


def test_a_table_too_large_is_refused_at_once():
    for call in (
        tf.multi_order_measures,
        tf.multi_order_measures_hot_encoded,
        tf.local_multi_order_measures,
    ):
        with pytest.raises(MemoryError, match=r"[\d.]+ [TP]B of memory.*sweep\(\)"):
            call(oracle.samples(40))


def test_quiet(capsys):
    handlers, level = list(logging.root.handlers), logging.root.level
    tf.multi_order_measures(X)
    assert (logging.root.handlers, logging.root.level, capsys.readouterr()) == (
        handlers,
        level,
        ("", ""),
    )
    tf.sweep(X, progress=True)
    assert "100%" in (text := capsys.readouterr().err) and "left" in text


def test_samples_of_a_system():
    system = tf.systems.concatenate(tf.systems.redundant(3, 0.5), tf.systems.independent(1))
    close(system, [[1.25, 0.25, 0.5, 0], [0.25, 1.25, 0.5, 0], [0.5, 0.5, 1, 0], [0, 0, 0, 1]])
    close(np.cov(tf.systems.sample(system, 200_000, seed=1).T), system, 0.015)
