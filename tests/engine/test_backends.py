"""What every backend must do alike."""

import itertools
import math

import numpy as np
import oracle
import pytest
import torch
from cards import slow_with_triton
from oracle import close
from scipy.stats import multivariate_normal

import thoi_fast as tf
from thoi_fast.engine.backend import Backend
from thoi_fast.engine.device.evaluators.listed import listed_batches
from thoi_fast.engine.device.reducers.tensors import TensorReducer
from thoi_fast.engine.reductions.histogram import HistogramCounts
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.runtime import Runtime
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

pytestmark = pytest.mark.filterwarnings("ignore:.*singular")


def opened(data, runtime):
    return Runtime.of(**runtime).open(data)


@pytest.mark.parametrize(("order", "count"), [(1, 5), (2, 1), (3, 129), (8, 37), (12, 9), (14, 3)])
def test_listed(runtime, order, count):
    tables = [oracle.samples(16, 120), oracle.samples(16, 75, seed=1)]
    nplets = oracle.random_nplets(16, order, count)
    result = tf.nplets_measures(tables, nplets, **runtime)
    assert (result.dtype, result.device.type) == (torch.float64, runtime["device"])
    close(result, oracle.of_samples(tables, nplets))
    assert order > 2 or not result[..., 2].any()


@pytest.mark.parametrize("longest", [6, 13])
def test_mixed_orders(runtime, longest):
    table, nplets = oracle.samples(14), [[3, 1], list(range(longest)), [5], [9, 2, 4], [0, 13]]
    close(tf.nplets_measures(table, nplets, **runtime), oracle.of_samples([table], nplets))


@pytest.mark.parametrize(("variables", "order"), [(300, 6), (44, 13)])
def test_ranks_above_32_bits(runtime, variables, order):
    table, total = oracle.samples(variables, 400), math.comb(variables, order)
    assert total > 2**33
    last = list(itertools.combinations(range(variables - order - 2, variables), order))
    result = opened(tf.prepare(table), runtime).ranked(order, total - len(last), len(last))
    close(result, oracle.of_samples([table], last))
    second = [[*range(1, order), last] for last in range(order, order + 5)]
    result = opened(tf.prepare(table), runtime).ranked(
        order, math.comb(variables - 1, order - 1), 5
    )
    close(result, oracle.of_samples([table], second))


def test_float32_at_high_correlation(runtime):
    matrix = oracle.equicorrelated(24, 0.99).astype(np.float32)
    result = tf.nplets_measures(matrix, covmat_precomputed=True, **runtime)
    assert result.dtype == torch.float32
    close(result[0, 0], oracle.equicorrelated_measures(24, float(matrix[0, 1])), 2e-4)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_singular_nplets_alone_are_nan(runtime, dtype):
    table = oracle.samples(14).astype(dtype)
    table[:, 5] = table[:, 1]
    nplets = [[1, 5], [0, 1, 2], [5, 3, 1], [5, 3, 2], list(range(13)), [0, *range(2, 14)]]
    with pytest.warns(tf.ThoiFastWarning, match=r"3 n-plets are singular.*'var_1', 'var_5'"):
        result = tf.nplets_measures(table, nplets, **runtime).cpu()
    assert result[[0, 2, 4]].isnan().all()
    regular = oracle.of_samples([table], [nplets[i] for i in (1, 3, 5)])
    close(result[[1, 3, 5]], regular, 1e-12 if dtype == np.float64 else 1e-6)


def test_dependence_behind_a_small_pivot(runtime):
    """The last pivot is rounding error amplified past the threshold; the trace still tells."""
    for seed in range(5):
        a, b = np.random.default_rng(seed).normal(size=(2, 500))
        data = tf.prepare(np.c_[a, a + 1e-4 * b, b], copula=False)
        orders = list(itertools.permutations(range(3)))
        assert tf.nplets_measures(data, orders, **runtime).isnan().all()
        assert tf.nplets_measures(data, [[0, 1]], **runtime).isfinite().all()


def test_table(runtime):
    tables = [oracle.samples(6), oracle.samples(6, seed=1)]
    frame = tf.multi_order_measures(tables, 2, 5, **runtime)
    rows = oracle.table(list(map(oracle.covariance, tables)), 2, 5, 200)
    close(frame[oracle.MEASURES], rows[oracle.MEASURES])
    assert [tuple(np.flatnonzero(m)) for m in frame.filter(like="var_").to_numpy()] == list(
        rows["nplet"]
    )


def test_sweep_with_walk_effect_size_include_and_singular_sets(runtime):
    matrices = [
        oracle.covariance(oracle.samples(10, seed=d)[:, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 2]])
        for d in range(4)
    ]
    result = tf.sweep(
        matrices,
        covmat_precomputed=True,
        T=200,
        top=4,
        include=[4],
        metric=tf.EffectSize([0, 3], [1, 2]),
        **runtime,
    )
    rows = oracle.table(matrices, 3, 11, 200, include=[4], dependent=[2, 10])
    oracle.check_sweep(result, rows, 4, lambda v: oracle.cohens_d(v[[0, 3]], v[[1, 2]]))


@pytest.mark.parametrize("metric", ["dtc", lambda values: values[:, :, 1].mean(1)])
def test_sweep_of_one_order_with_histogram(runtime, metric):
    matrices = [oracle.covariance(oracle.samples(22, seed=d)) for d in range(2)]
    edges = [-np.inf, -0.01, 0, 0.002, 0.05, 0.1]
    result = tf.sweep(matrices, 3, 3, covmat_precomputed=True, metric=metric, bins=edges, **runtime)
    rows = oracle.table(matrices, 3, 3)
    oracle.check_sweep(result, rows, 10, measure="dtc")
    for dataset, part in rows.groupby("dataset"):
        assert (
            result.histogram.counts[dataset, 0].tolist()
            == np.histogram(part["o"], edges)[0].tolist()
        )


def test_sweep_per_dataset_and_ties(runtime):
    matrices = [np.eye(20), oracle.covariance(oracle.samples(20))]
    result = tf.sweep(matrices, 3, 3, covmat_precomputed=True, per_dataset=True, top=5, **runtime)
    rows = oracle.table(matrices[1:], 3, 3)
    for largest in (False, True):
        best = result.top(largest)
        assert best["dataset"].tolist() == [0] * 5 + [1] * 5
        assert best["nplet"][:5].tolist() == [(0, 1, last) for last in range(2, 7)]
        expected = rows.sort_values("o", ascending=not largest)[:5]
        assert best["nplet"][5:].tolist() == expected["nplet"].tolist()
        close(best[oracle.MEASURES][5:], expected[oracle.MEASURES])


def test_float32_sweep_reports_float64_scores(runtime):
    table = oracle.samples(9).astype(np.float32)
    result = tf.sweep(table, top=3, **runtime)
    rows = oracle.table([oracle.covariance(table)], 3, 9, 200)
    close(result.top()["score"], rows["o"].nsmallest(3))
    close(result.summary["o_mean"], rows.groupby("order")["o"].mean(), 1e-5)


@pytest.mark.parametrize(
    "metric", ["s", tf.EffectSize([0], [1, 2]), lambda values: values[:, 1, 0]]
)
def test_neighbours(runtime, metric):
    tables = [oracle.samples(9, seed=d) for d in range(3)]
    masks = np.array([[1, 0, 1, 1, 0, 0, 0, 1, 0], [1] * 9, [0, 0, 0, 1, 1, 0, 1, 1, 1]], bool)
    backend, scoring = opened(tf.prepare(tables), runtime), as_metric(metric, Cohort(3))
    toggled = [np.flatnonzero(mask ^ flip) for mask in masks for flip in np.eye(9, dtype=bool)]
    values = oracle.of_samples(tables, toggled)
    if metric == "s":
        expected = values[..., 3].mean(1)
    elif isinstance(metric, tf.EffectSize):
        o = values[..., 2].T
        expected = (o[1:].mean(0) - o[0]) / o[1:].std(0, ddof=1)
    else:
        expected = values[:, 1, 0]
    close(backend.toggles(backend.array(masks), scoring).reshape(-1), expected, 1e-9)


def test_local(runtime):
    table, nplets = oracle.samples(6, 43), [[4, 0, 2, 5], [1, 3], [2, 3, 4]]
    z, matrix = oracle.scores(table), oracle.covariance(table)

    def surprise(subset):
        return -multivariate_normal(cov=matrix[np.ix_(subset, subset)]).logpdf(z[:, subset])

    result = tf.local_nplets_measures(table, nplets, **runtime)
    for row, nplet in enumerate(nplets):
        tc = sum(surprise([j]) for j in nplet) - surprise(nplet)
        dtc = sum(surprise([i for i in nplet if i != j]) for j in nplet) - (
            len(nplet) - 1
        ) * surprise(nplet)
        close(result[row, 0], np.c_[tc, dtc, tc - dtc, tc + dtc])


def test_searches_run_on_the_backend(runtime):
    table = oracle.samples(6)
    nplets, scores = tf.greedy(table, 3, 5, repeat=3, beam=True, **runtime)
    close(scores[:, -1], oracle.of_samples([table], nplets.cpu().numpy())[:, 0, 2])
    options = {"repeat": 3, "max_iterations": 4, "initial_temp": 0.01, "seed": 1}
    for anneal, arguments in [
        (tf.simulated_annealing, [4]),
        (tf.simulated_annealing_multi_order, []),
    ]:
        expected = anneal(table, *arguments, **options)
        result = anneal(table, *arguments, **options, **runtime)
        assert result[0].tolist() == expected[0].tolist()
        close(result[1], expected[1])


@pytest.mark.parametrize(
    "nplets",
    [[[0, 1, 2], [0, 1, 1]], [[0, 1], [0, 1, 1]], [[0, 1, 2], [0, 1, 70]], [[0, 1, 2], [0, 1, -1]]],
)
@pytest.mark.parametrize("variables", [5, 70])
def test_bad_indices_are_named(runtime, nplets, variables):
    with pytest.raises(ValueError, match=rf"N-plet 1, \[0, 1, {nplets[1][2]}\]"):
        tf.nplets_measures(np.eye(variables), nplets, covmat_precomputed=True, **runtime)


def test_reductions_never_read_a_value_back():
    """Tensors on the meta device have no values, so any wait for the device would raise."""
    data = tf.prepare([oracle.samples(12, seed=d) for d in range(2)])
    backend = Runtime.of("torch", "meta").open(data)
    job = backend.job(
        3, 4, [Moments(), TopLists(as_metric("o", Cohort(2)), 5), HistogramCounts.of(range(4))]
    )
    reducer = TensorReducer(job, backend.lists)
    for stage in job.plan.stages:
        for stored in listed_batches(backend.lists, job.plan, stage, 0, stage.units):
            reducer.add(stored, job.reductions)
    assert reducer.states["top"]["keys"].is_meta


def test_no_nplets(runtime):
    assert tf.nplets_measures(oracle.samples(4), [], **runtime).shape == (0, 1, 4)


@pytest.mark.parametrize(("variables", "lowest", "highest"), [(15, 1, 15), (16, 7, 9), (60, 2, 3)])
def test_a_table_marks_its_rows_as_itertools_lists_them(variables, lowest, highest):
    frame = tf.multi_order_measures([oracle.samples(variables, 500)] * 2, lowest, highest)
    sizes = range(lowest, highest + 1)
    members = [v for k in sizes for row in itertools.combinations(range(variables), k) for v in row]
    assert np.nonzero(frame.filter(like="var_").to_numpy())[1].tolist() == 2 * members


class Difference(tf.EffectSize):
    def __call__(self, measures):
        return (measures[:, list(self.b), 2] - measures[:, list(self.a), 2]).mean(1)


@slow_with_triton
def test_a_subclass_of_the_effect_size_keeps_its_formula(runtime):
    tables, effect = [oracle.samples(5, seed=d) for d in range(6)], Difference([0, 1, 2], [3, 4, 5])
    rows = oracle.table(list(map(oracle.covariance, tables)), 3, 3, 200)
    result = tf.sweep(tables, 3, 3, metric=effect, **runtime)
    oracle.check_sweep(result, rows, 10, lambda v: (v[3:] - v[:3]).mean(0))
    close(tf.search(tables, 3, 3, metric=effect, **runtime)["score"], result.top()["score"][:1])
    values = rows["o"].to_numpy().reshape(6, -1)
    signs = np.array(list(itertools.product([1, -1], repeat=3))[1:])
    null = np.abs(signs @ (values[3:] - values[:3]) / 3).max(1)
    for method in ("sweep", "search"):
        close(tf.permutation_test(tables, effect, 3, 3, method=method, **runtime).null, null)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("datasets", [1, 11])
@pytest.mark.filterwarnings("ignore:Variables are linearly")
def test_toggles_of_every_small_order_equal_listed_nplets(datasets):
    """The last dataset has a copy, so that sets are singular before a move, after it, or both."""
    tables = [oracle.samples(21, seed=seed)[seed:] for seed in range(datasets)]
    tables[-1][:, 4] = tables[-1][:, 17]
    data, random = tf.prepare(tables), np.random.default_rng(0)
    backend, metric = Runtime.of().open(data), as_metric("o", Cohort.of(data))
    masks = np.array([random.permutation(21) < order for order in [*range(2, 13)] * 4])
    expected = Backend.toggles(backend, masks, metric)
    expected[masks[:, 4] & masks[:, 17]] = np.nan
    oracle.close(backend.toggles(masks, metric), expected)
    wanted = masks | (masks.sum(1, keepdims=True) < 5)
    oracle.close(backend.toggles(masks, metric, highest=5)[wanted], expected[wanted])
