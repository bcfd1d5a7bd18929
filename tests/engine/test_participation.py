"""Maps of variables and pairs, against brute force."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import check_maps, close
from plans import every_plan

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.planning import plan as plans
from thoi_fast.engine.reductions.participation import Participation
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.inputs.datasets import problem_of

pytestmark = pytest.mark.filterwarnings("ignore:.*singular")


@given(st.data())
def test_against_brute_force(case):
    N, D = case.draw(st.integers(3, 10)), case.draw(st.integers(1, 2))
    variables = st.integers(0, N - 1)
    lowest = case.draw(st.integers(1, N))
    highest = case.draw(st.integers(lowest, N))
    include = case.draw(st.lists(variables, max_size=min(highest, 3), unique=True))
    twins = case.draw(st.just([]) | st.lists(variables, min_size=2, max_size=2, unique=True))
    columns = [twins[1] if [v] == twins[:1] else v for v in range(N)]
    matrices = [oracle.covariance(oracle.samples(N, 80, d)[:, columns]) for d in range(D)]
    kind = case.draw(st.sampled_from(["variables", "pairs"]))
    data = tf.prepare(matrices, covmat_precomputed=True, T=80)
    result = tf.sweep(data, lowest, highest, include=include, participation=kind)
    check_maps(result, oracle.table(matrices, lowest, highest, 80, include, twins), kind == "pairs")


def test_every_backend(runtime):
    matrices = [oracle.covariance(oracle.samples(10, seed=d)[:, [*range(10), 2]]) for d in range(2)]
    result = tf.sweep(
        matrices, covmat_precomputed=True, include=[4], participation="pairs", **runtime
    )
    check_maps(result, oracle.table(matrices, 3, 11, include=[4], dependent=[2, 10]))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize(("fixed", "lowest", "highest"), [(0, 2, 14), (2, 4, 6)])
def test_every_traversal(pairs, fixed, lowest, highest):
    backend = exact_backend(
        problem_of(tf.prepare([oracle.samples(14, seed=d) for d in range(2)])), 2
    )
    sizes = range(lowest - fixed, highest - fixed + 1)
    complement = tuple(
        plans.direct_stage(size, 0, math.comb(14 - fixed, size), 3, plans.COMPLEMENT)
        for size in sizes
    )
    every = [
        *every_plan(14, fixed, lowest, highest),
        plans.Plan(14, fixed, lowest, highest, complement),
    ]
    direct, *others = (
        backend.reduce(Job(plan, 2, (Participation(pairs),)), plans.Shard(0, plan.units))
        for plan in every
    )
    for state in others:
        np.testing.assert_array_equal(state["share_counts"], direct["share_counts"])
        np.testing.assert_allclose(state["share_sums"], direct["share_sums"], 1e-12, 1e-12)


@pytest.mark.usefixtures("instruction_set")
def test_mixed_precision():
    table = oracle.samples(21)
    mixed, double = (
        tf.sweep(table, include=[7], participation="pairs", precision=name)
        for name in ("mixed", "double")
    )
    assert mixed.precision == "mixed"
    for a, b in [(mixed.pairs(), double.pairs()), (mixed.participation, double.participation)]:
        close(a.select_dtypes("number"), b.select_dtypes("number"), 1e-5)


def test_checkpoint_executor_and_file(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-6)
    table, options = oracle.samples(10), {"participation": "pairs", "checkpoint": tmp_path / "c"}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoint, "is_due", property(lambda _: 1 / 0))
        tf.sweep(table, **options)
    with pytest.raises(ValueError, match="participation was 'pairs'"):
        tf.sweep(table, checkpoint=tmp_path / "c")
    with ThreadPoolExecutor(2) as pool:
        tf.sweep(table, executor=pool, **options).save(tmp_path / "r")
    rows = oracle.table([oracle.covariance(table)], 3, 10, 200)
    check_maps(tf.SweepResult.load(tmp_path / "r"), rows)


def test_refusals():
    plain = tf.sweep(oracle.samples(5))
    assert plain.participation is None
    for call in (plain.pairs, lambda: tf.plot.participation(plain)):
        with pytest.raises(ValueError, match="participation="):
            call()
    with pytest.raises(MemoryError, match="variables and not pairs"):
        tf.sweep(np.eye(3000), 3, 2000, covmat_precomputed=True, sample=1, participation="pairs")


def test_figures_show_the_table():
    result = tf.sweep([oracle.samples(6, seed=d) for d in range(3)], participation="pairs")
    drawn = tf.plot.participation(result, dataset=1, relative=False)[1].images[0].get_array()
    close(drawn.T.ravel().filled(np.nan), result.participation.query("dataset == 1")["synergy"])
    drawn = tf.plot.pairs(result, dataset=2, order=4)[0].images[0].get_array().filled(np.nan)
    close(drawn[np.triu_indices(6, 1)], result.pairs(2, 4)["redundancy"])
    close(drawn, drawn.T)


def test_second_order_gradients_and_irreducibility(runtime):
    system = tf.systems.concatenate(tf.systems.synergistic(4, 0.8), tf.systems.redundant(3, 0.7))
    table = tf.systems.sample(system, 500, seed=0)

    def o(nplet, *without):
        rest = [v for v in nplet if v not in without]
        return oracle.of_samples([table], [rest])[0, 0, 2] if len(rest) > 2 else 0

    for S in ([0, 1, 3, 4, 6], [1, 2, 5], [0, 3]):
        found, both = (
            tf.gradients(table, S[::-1], pairs=True, **runtime),
            itertools.combinations(S, 2),
        )
        expected = [(0, i, j, o(S) - o(S, i) - o(S, j) + o(S, i, j)) for i, j in both]
        assert list(found) == ["dataset", "first", "second", "gradient"]
        close(found, expected)
    nplets = [[0, 1, 2, 3], [0, 1, 3], [4, 5, 6], list(range(7)), [0, 3]]
    verdicts = tf.irreducible(table, nplets, **runtime)
    close(verdicts["largest_gradient"], [max(o(S) - o(S, v) for v in S) for S in nplets])
    assert verdicts["irreducible"].tolist() == [True, True, False, False, False]


def test_tse_complexity():
    tc = [0] + [oracle.equicorrelated_measures(k, 0.4)[0] for k in range(2, 10)]
    result = tf.sweep(oracle.equicorrelated(9, 0.4), 2, covmat_precomputed=True)
    close(result.tse_complexity(), [[0, sum(k / 9 * tc[-1] - tc[k - 1] for k in range(1, 10)), 0]])
    with pytest.raises(ValueError, match="min_order=2"):
        tf.sweep(oracle.samples(5)).tse_complexity()
