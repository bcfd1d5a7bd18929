"""Sweeps against brute force, for every way of visiting and sharding."""

import itertools
import math
import pickle
import random
from functools import reduce
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import close
from plans import every_plan

import thoi_fast as tf
from thoi_fast.engine.cpu import matrices as cpu
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.planning import plan as plans
from thoi_fast.engine.planning import planner
from thoi_fast.engine.reductions.histogram import HistogramCounts
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric
from thoi_fast.support import extension

pytestmark = pytest.mark.filterwarnings("ignore:.*singular")
SIXTEEN = problem_of(tf.prepare([oracle.samples(16, seed=d) for d in range(2)]))


@given(st.data())
def test_against_brute_force(case):
    N, D, seed = (
        case.draw(st.integers(3, 11)),
        case.draw(st.integers(1, 3)),
        case.draw(st.integers(0, 99)),
    )
    variables = st.integers(0, N - 1)
    lowest = case.draw(st.integers(1, N))
    highest = case.draw(st.integers(lowest, N))
    include = case.draw(st.lists(variables, max_size=min(highest, 3), unique=True))
    dependent = case.draw(st.just([]) | st.lists(variables, min_size=2, max_size=4, unique=True))
    tables = [oracle.scores(oracle.samples(N, 80, seed + d)) for d in range(D)]
    for table in tables if dependent else ():
        table[:, dependent[0]] = table[:, dependent[1:]].sum(1)
    matrices, measure = [np.cov(t.T) for t in tables], case.draw(st.sampled_from(oracle.MEASURES))
    result = tf.sweep(
        matrices,
        lowest,
        highest,
        covmat_precomputed=True,
        T=80,
        top=3,
        include=include,
        metric=measure,
    )
    oracle.check_sweep(
        result, oracle.table(matrices, lowest, highest, 80, include, dependent), 3, measure=measure
    )


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("fixed", "lowest", "highest"), [(0, 2, 15), (0, 7, 7), (2, 4, 6), (1, 12, 14)]
)
@pytest.mark.parametrize("singular", [False, True])
def test_plans_threads_and_shards_agree(fixed, lowest, highest, singular):
    columns = [*range(14), 6 if singular else 14]
    problem = problem_of(tf.prepare([oracle.samples(15, seed=d)[:, columns] for d in range(2)]))
    histogram = HistogramCounts.of(np.linspace(-0.2, 0.6, 9))
    reference, shuffle = None, random.Random(0).shuffle
    for index, plan in enumerate(every_plan(15, fixed, lowest, highest)):
        job = Job(plan, 2, (Moments(), TopLists(as_metric("o", Cohort(2)), 7), histogram))
        backend = exact_backend(problem, 1 + index % 3)
        shards = list(plan.shards(plan.total_cost / (1 + 3 * index)))
        shuffle(shards)
        close(sum(map(plan.cost, shards)) / plan.total_cost, 1)
        job, shards = pickle.loads(pickle.dumps((job, shards)))
        result = SimpleNamespace(**reduce(job.merge, (backend.reduce(job, s) for s in shards)))
        reference = reference or result
        for name in ("counts", "keys", "ranks", "histogram"):
            np.testing.assert_array_equal(getattr(result, name), getattr(reference, name))
        np.testing.assert_array_equal(result.moments[:, :, :2], reference.moments[:, :, :2])
        close(result.moments[:, :, 2], reference.moments[:, :, 2])
        count = np.maximum(result.counts[..., :1], 1)
        close(np.sqrt(result.moments[:, :, 3] / count), np.sqrt(reference.moments[:, :, 3] / count))


@pytest.mark.parametrize("rho", [0, 0.3])
def test_equal_scores_are_in_lexicographic_order(rho):
    result = tf.sweep(oracle.equicorrelated(20, rho), covmat_precomputed=True, top=4)
    for order, largest in itertools.product(result.orders, (False, True)):
        first = list(itertools.islice(itertools.combinations(range(20), order), 4))
        assert result.top(largest, order)["nplet"].tolist() == first
    assert not result.summary["o_std"].any()


@pytest.mark.parametrize("condition", [10, 1e5])
@pytest.mark.slow
def test_thirty_variables_agree_with_direct_evaluation(condition):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    matrix = basis * np.geomspace(1, condition, 30) @ basis.T
    result = tf.sweep(matrix, covmat_precomputed=True)
    assert result.summary["count"].sum() == 2**30 - 466 and not result.summary["singular"].any()
    for order, largest in itertools.product(result.orders, (False, True)):
        best = result.top(largest, order)
        direct = tf.nplets_measures(matrix, best["nplet"].tolist(), covmat_precomputed=True)
        close(best["score"], direct[:, 0, 2], 1e-10)
        close(best["score"], oracle.measures(matrix, best["nplet"].tolist())[:, 2], 1e-10)


def test_many_variables_at_low_order():
    matrix = np.eye(700)
    matrix[np.ix_([5, 350, 699], [5, 350, 699])] = tf.systems.synergistic(3, 1)
    result = tf.sweep(matrix, 2, 3, covmat_precomputed=True, top=1)
    assert result.summary["count"].tolist() == [math.comb(700, 2), math.comb(700, 3)]
    assert result.top()["nplet"][0] == (5, 350, 699)
    close(result.top()["score"], oracle.measures(matrix, [[5, 350, 699]])[:, 2])


def test_planner_shares_work_where_that_pays():
    def kinds(N, lowest, highest):
        problem = problem_of(tf.prepare(np.eye(N), covmat_precomputed=True))
        return {stage.kind for stage in planner.cpu_plan(problem, lowest, highest).stages}

    assert kinds(30, 15, 15) == {plans.TREE}
    assert kinds(200, 4, 4) == {plans.PAIRS}
    assert kinds(30, 1, 1) == {plans.DIRECT}


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("condition", "tolerance"), [(30, 1e-12), (1e4, 1e-10)])
def test_orders_near_the_whole_system(monkeypatch, condition, tolerance):
    monkeypatch.setattr(planner, "_COMPLEMENT_SECONDS", 0)
    bases = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 40, 40)))[0]
    matrices = bases * np.geomspace(1, condition, 40) @ bases.swapaxes(1, 2)
    data = tf.prepare(matrices, covmat_precomputed=True, T=500)
    assert planner.cpu_plan(problem_of(data), 38, 40).stages[0].kind == plans.COMPLEMENT
    rows = oracle.table(matrices, 38, 40, 500)
    close(tf.multi_order_measures(data, 38)[oracle.MEASURES], rows[oracle.MEASURES], tolerance)
    kept = rows[[7 in nplet for nplet in rows["nplet"]]]
    oracle.check_sweep(tf.sweep(data, 38, include=[7], top=3), kept, 3)
    singular = tf.prepare(oracle.samples(39)[:, [*range(39), 0]])
    assert tf.sweep(singular, 39).summary["singular"].tolist() == [38, 1]


def test_bin_count_finds_its_range():
    table = oracle.samples(9)
    counts, edges = tf.sweep(table, bins=12).histogram
    frame = tf.multi_order_measures(table)
    np.testing.assert_array_equal(edges, np.histogram_bin_edges(frame["o"], 12))
    assert counts[0].tolist() == [
        np.histogram(o, edges)[0].tolist() for _, o in frame.groupby("order")["o"]
    ]
    assert tf.sweep(np.eye(4), covmat_precomputed=True, bins=3).histogram.counts.sum() == 5


def test_a_found_range_loses_no_value_that_the_second_pass_puts_beyond_it(runtime, monkeypatch):
    after = HistogramCounts.after
    monkeypatch.setattr(
        HistogramCounts,
        "after",
        lambda self, first: after(self, {"extremes": first["extremes"] / 2}),
    )
    table = oracle.samples(7)[:, [*range(7), 0]]
    with pytest.warns(tf.ThoiFastWarning, match="singular"):
        counts, edges = tf.sweep(table, 4, 4, bins=5, **runtime).histogram
    regular = [nplet for nplet in itertools.combinations(range(8), 4) if nplet[::3] != (0, 7)]
    o = oracle.of_samples([table], regular)[:, 0, 2]
    assert o.min() < edges[0] < edges[-1] < o.max()
    assert counts[0, 0].tolist() == np.histogram(o.clip(edges[0], edges[-1]), edges)[0].tolist()


def test_callable_metric_gets_bounded_batches():
    sizes = []

    def metric(values):
        sizes.append(len(values))
        return values[:, 0, 2]

    table = oracle.samples(22)
    assert tf.sweep(table, 10, 10, metric=metric).top().equals(tf.sweep(table, 10, 10).top())
    assert sum(sizes) == math.comb(22, 10) and max(sizes) <= 2**18


def test_singular_warning_has_count_and_example():
    table = oracle.samples(12)[:, [*range(12), 3]]
    with pytest.warns(
        tf.ThoiFastWarning, match=r"66 n-plets are singular.*'var_3', 'var_12'"
    ) as caught:
        tf.sweep(table, 3, 4)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "63 bits"),
        ({"min_order": 5, "max_order": 4}, "must not be above"),
        ({"max_order": 71}, "only 70 variables"),
        ({"max_order": 3, "top": 10**7}, "top must be"),
        ({"max_order": 3, "bins": 10**7}, "bins must be"),
        ({"max_order": 3, "bins": [0, 0]}, "rising"),
        ({"max_order": 3, "include": ["Amy"]}, "'Amy'"),
        ({"max_order": 3, "include": [1, 1]}, "repeats"),
        ({"max_order": 3, "include": range(4)}, "more than max_order"),
        ({"max_order": 3, "metric": "omega"}, "metric must be"),
        ({"max_order": 3, "metric": lambda values: values}, "one score per n-plet"),
        ({"max_order": 3, "metric": tf.EffectSize([0], [1, 2])}, "names dataset 2"),
        ({"max_order": 3, "backend": "gpu"}, "backend must be"),
        ({"max_order": 3, "threads": 0}, "threads must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        tf.sweep(np.eye(70), covmat_precomputed=True, **options)


@given(st.integers(0, 2), st.integers(3, 9), st.floats(0, 1), st.floats(0, 1))
def test_a_range_of_ranks_is_walked_in_families(fixed, order, start, length):
    backend, total = exact_backend(SIXTEEN), math.comb(16 - fixed, order - fixed)
    first = int(start * (total - 1))
    count = max(1, int(length * (total - first)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cpu, "_FAMILY_SECONDS", 0)
        walked = backend.ranked(order, first, count, fixed)
    nplets = extension.unrank(16, order, np.arange(first, first + count), fixed)
    np.testing.assert_array_equal(walked, backend.evaluate(nplets))
