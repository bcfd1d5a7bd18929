"""Sweeps of random n-plets."""

import math

import numpy as np
import oracle
import pandas as pd
import pytest
from cards import slow_with_triton
from comparisons import assert_same
from hypothesis import given
from hypothesis import strategies as st
from oracle import close
from scipy.stats import chisquare

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.support import extension


def draws(variables, order, count, key):
    return extension.unrank(variables, order, np.arange(count), key=key)


@given(st.integers(1, 16), st.data())
def test_draws_are_a_permutation_of_all_nplets(N, case):
    order = case.draw(st.integers(1, N))
    total = math.comb(N, order)
    drawn = draws(N, order, total, case.draw(st.integers(0, 2**62)))
    np.testing.assert_array_equal(
        np.unique(drawn, axis=0), extension.list_nplets(N, order, 0, total)
    )


@pytest.mark.parametrize(("N", "order"), [(1000, 3), (60, 30), (200, 15), (200, 190), (400, 50)])
def test_draws_are_distinct_and_even_at_any_count(N, order):
    drawn = draws(N, order, 20_000, 1)
    assert len(np.unique(drawn, axis=0)) == 20_000 and (np.diff(drawn) > 0).all()
    share = order / N
    z = (np.bincount(drawn.ravel(), minlength=N) - 20_000 * share) / math.sqrt(
        20_000 * share * (1 - share)
    )
    assert len(z) == N and np.abs(z).max() < 4.5 and 0.75 < z.std() < 1.25


def test_every_pair_of_draws_is_equally_likely():
    codes = [(2 ** draws(5, 2, 2, key)).sum(1) @ [32, 1] for key in range(9000)]
    counts = np.unique(codes, return_counts=True)[1]
    assert len(counts) == 90 and chisquare(counts).pvalue > 0.001


def visited(result, tables):
    """Every n-plet of a sweep whose top lists hold them all, as the oracle has it."""
    frames = []
    for order in result.orders:
        nplets = result.top(order=order)["nplet"].tolist()
        for dataset, values in enumerate(oracle.of_samples(tables, nplets).swapaxes(0, 1)):
            frame = pd.DataFrame(values, columns=oracle.MEASURES)
            frames.append(frame.assign(dataset=dataset, order=order, nplet=nplets))
    return pd.concat(frames, ignore_index=True)


@slow_with_triton
def test_every_reduction_sees_the_same_sample(runtime):
    tables = [oracle.samples(11, seed=d) for d in range(2)]
    options = {"sample": 50, "seed": 3, "top": 50, "include": [6], "participation": "pairs"}
    result = tf.sweep(tables, bins=4, **options, **runtime)
    assert result.sampled == (4, 5, 6, 7, 8)
    assert result.summary["count"].tolist() == [45, *[50] * 5, 45, 10, 1] * 2
    rows = visited(result, tables)
    oracle.check_sweep(result, rows, 50)
    oracle.check_maps(result, rows, pairs=False)
    assert result.histogram.counts.sum() == len(rows)
    assert set(result.top(order=5)["nplet"]) == set(
        tf.sweep(tables, **options).top(order=5)["nplet"]
    )


def test_more_nplets_than_63_bits_count(tmp_path):
    table = oracle.samples(200, 300)
    tf.sweep(table, 15, 15, sample=40, top=40, seed=0).save(tmp_path / "r")
    result = tf.SweepResult.load(tmp_path / "r")
    oracle.check_sweep(result, visited(result, [table]), 40)
    assert result.sampled == (15,) and "sampled=15..15" in repr(result)


def test_a_seed_fixes_it_for_any_threads_and_a_checkpoint_without_one(tmp_path, monkeypatch):
    table, options = oracle.samples(40), {"max_order": 6, "sample": 20_000}
    expected = tf.sweep(table, seed=1, threads=1, **options)
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-4)
    assert_same(tf.sweep(table, seed=1, threads=3, **options), expected)
    assert not tf.sweep(table, seed=2, **options).top().equals(expected.top())
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoint, "is_due", property(lambda _: 1 / 0))
        tf.sweep(table, 6, checkpoint=tmp_path / "c", **options)
    resumed = tf.sweep(table, 6, checkpoint=tmp_path / "c", **options)
    close(
        resumed.top()["score"], oracle.of_samples([table], resumed.top()["nplet"].tolist())[:, 0, 2]
    )


def test_standard_errors_match_the_spread_over_seeds():
    data = tf.prepare(oracle.samples(12))
    exact = tf.sweep(data, 2)
    runs = [tf.sweep(data, 2, sample=300, seed=seed, top=0) for seed in range(300)]
    rows, truth = pd.DataFrame([run.summary.iloc[4] for run in runs]), exact.summary.iloc[4]
    tse = pd.concat([run.tse_complexity() for run in runs])
    for z in [
        (rows["o_mean"] - truth["o_mean"]) / rows["o_se"],
        (rows["synergistic"] / 300 - truth["synergistic"] / 924) / rows["synergistic_se"],
        (tse["tse"] - exact.tse_complexity()["tse"][0]) / tse["se"],
    ]:
        assert abs(z.mean()) < 0.3 and 0.85 < z.std() < 1.2
    assert runs[0].summary.query("not sampled")["o_se"].eq(0).all()


def test_singular_draws_are_counted_and_named():
    table = oracle.samples(90)[:, [*range(90), 4]]
    with pytest.warns(tf.ThoiFastWarning, match="singular.*'var_4'"):
        result = tf.sweep(table, 45, 45, sample=400, seed=0)
    assert 60 < result.summary["singular"][0] < 140


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("datasets", [16, 23])
def test_many_datasets_have_the_sample_that_each_has_alone(datasets):
    data = tf.prepare([oracle.samples(14, seed=seed)[seed:] for seed in range(datasets)])
    options = {"sample": 70, "seed": 3, "include": [5], "per_dataset": True}
    together = tf.sweep(data, 2, 12, **options)
    for dataset in (0, 6, datasets - 1):
        alone = tf.sweep(data.select(dataset), 2, 12, **options)
        of_dataset = together.summary.query("dataset == @dataset")
        oracle.close(of_dataset.drop(columns="dataset"), alone.summary.drop(columns="dataset"))
        best = together.top().query("dataset == @dataset")
        assert best["score"].tolist() == alone.top()["score"].tolist()
