"""Kraskov's estimator."""

import re
import tracemalloc

import numpy as np
import oracle
import pytest
from oracle import MEASURES, close
from series import autoregressive, average_referenced

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.run import State


def test_the_values_of_jidt(shared_data):
    stored = np.load(shared_data / "stored" / "kraskov.npz")
    nplets = [row[row >= 0] for row in stored["nplets"]]
    close(tf.evaluate(tf.prepare(stored["X"], neighbours=4), nplets)["o"], stored["o"], 1e-9)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("T", "k", "theiler", "given"),
    [
        (9, 7, 0, []),
        (64, 1, 0, []),
        (257, 4, 3, []),
        (300, 7, 0, [7]),
        (1030, 3, 0, []),
        (1100, 4, 2, [7]),
    ],
)
def test_each_sample_against_the_definition(T, k, theiler, given):
    X = oracle.samples(8, T)
    X[:, 0] = np.random.default_rng(0).standard_cauchy(T) ** 3
    data = tf.prepare(X, neighbours=k, theiler=theiler, given=given or None)
    nplets = [[2], [1, 0], [0, 1, 2], [5, 1, 3, 2], [0, 2, 3, 4, 6], list(range(7))]
    expected = np.array([oracle.kraskov(X, nplet, k, theiler, given) for nplet in nplets])
    close(tf.local_nplets_measures(data, nplets)[:, 0], expected)
    close(tf.evaluate(data, nplets)[MEASURES], expected.mean(1))


def test_a_product_is_found_where_the_copula_misses_it():
    X = np.random.default_rng(0).normal(size=(500, 12))
    X[:, 9] = X[:, 2] * X[:, 5] + X[:, 9] / 2
    options = {"n_surrogates": 19, "alternative": "less", "seed": 0}
    test = tf.surrogate_test(tf.prepare(X, neighbours=4), 3, 3, **options)
    assert test.table["nplet"][0] == (2, 5, 9) and test.table["p_value"][0] == 0.05
    assert test.table["o"][0] < -0.3 and abs(tf.evaluate(X, [[2, 5, 9]])["o"][0]) < 0.01
    assert (2, 5, 9) not in tf.surrogate_test(X, 3, 3, **options).table["nplet"].tolist()


def test_rounded_values_are_told_apart_alike_every_time():
    X = tf.systems.sample(tf.systems.redundant(3, 1.0), 3000, seed=0)
    exact, first, second = (
        tf.evaluate(tf.prepare(table, neighbours=4), threads=threads)[MEASURES]
        for table, threads in [(X, 1), (X.round(1), 1), (X.round(1), 2)]
    )
    assert first.equals(second)
    close(first[["tc", "o"]], exact[["tc", "o"]], 0.03)
    with pytest.warns(tf.ThoiFastWarning, match=r"mostly ties.*discrete=True"):
        tf.prepare(X > 0, neighbours=4)


@pytest.mark.parametrize("memory", [0.9, 0.97])
def test_the_advice_on_time_series_removes_their_bias(memory):
    series = [autoregressive(np.random.default_rng(seed), 3000, 4, memory) for seed in range(8)]
    with pytest.warns(tf.ThoiFastWarning, match="only near in time") as caught:
        biased = tf.evaluate(tf.prepare(series, neighbours=4))["tc"].mean()
    theiler = int(re.search(r"theiler=(\d+)", str(caught[0].message))[1])
    mended = tf.evaluate(tf.prepare(series, neighbours=4, theiler=theiler))["tc"].mean()
    assert biased > 0.1 and abs(mended) < max(0.03, biased / 5)


def test_surrogates_obey_an_average_reference():
    X = average_referenced(np.random.default_rng(0).normal(size=(400, 5)))
    with pytest.warns(tf.ThoiFastWarning, match="average reference"):
        data = tf.prepare(X, neighbours=4)
    assert tf.surrogate_test(data, 4, 4, measure="tc", n_surrogates=19, seed=0).significant == 0


def test_long_series_need_no_table_of_all_distances():
    system = tf.systems.redundant(3, 1.0)
    tracemalloc.start()
    found = tf.evaluate(tf.prepare(tf.systems.sample(system, 40_000, seed=0), neighbours=4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(found[["tc", "o"]], tf.evaluate(system, covmat_precomputed=True)[["tc", "o"]], 0.02)
    assert peak < 2e7


def test_slow_nplets_still_have_a_unit_for_each_thread(monkeypatch):
    sizes, with_shards = [], State.with_shards

    def noted(state, shards, arrays):
        sizes.extend(shard.stop - shard.start for shard in shards)
        return with_shards(state, shards, arrays)

    monkeypatch.setattr(State, "with_shards", noted)
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-7)
    tf.sweep(tf.prepare(oracle.samples(7, 5000), neighbours=4), 3, 3, threads=2)
    assert sizes == [2, 2, 1]  # 35 triplets, in units of eight


def test_the_command_line(run):
    output = run("evaluate a.csv --neighbours 3 --theiler 1 --format csv").out
    expected = oracle.kraskov(tf.read("a.csv").to_numpy(), range(5), 3, 1).mean(0)
    close(list(map(float, output.strip().split(",")[-4:])), expected)


X = oracle.samples(40, 300)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tf.prepare(np.eye(4), covmat_precomputed=True, neighbours=4), "needs the samples"),
        (lambda: tf.sweep(tf.prepare(X, neighbours=4), precision="mixed"), "no mixed precision"),
        (lambda: tf.sweep(tf.prepare(X, neighbours=4)), "will take about .* years"),
        (lambda: tf.sweep(tf.prepare(X, neighbours=4), backend="torch"), "processor only"),
        (lambda: tf.bootstrap_ci(tf.prepare(X[:, :3], neighbours=4)), "no bootstrap"),
        (lambda: tf.prepare(X, neighbours=4, bias="spectrum"), "bias cannot apply"),
        (lambda: tf.prepare(X, neighbours=4, theiler=150), "needs more than 305"),
        (lambda: tf.prepare(X, theiler=5), "theiler needs neighbours"),
        (lambda: tf.prepare(X, neighbours=0), "neighbours"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
