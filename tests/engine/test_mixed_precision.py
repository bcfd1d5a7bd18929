"""Mixed precision and the extremes-only mode against the float64 sweep."""

import numpy as np
import oracle
import pytest
from comparisons import assert_as_promised
from hypothesis import given
from hypothesis import strategies as st
from oracle import close
from series import conditioned

import thoi_fast as tf
from thoi_fast.engine.cpu import matrices as cpu
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.inputs.datasets import problem_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(singular|linear|fewer samples|autocorrelated)")


@pytest.fixture(autouse=True)
def small_sweeps_are_mixed_too(monkeypatch):
    monkeypatch.setattr(cpu, "_MIXED_SECONDS", 0)


@st.composite
def systems(draw):
    N, D, seed = draw(st.integers(12, 19)), draw(st.integers(1, 3)), draw(st.integers(0, 999))
    kind = draw(st.sampled_from(["samples", "conditioned", "weak", "ties", "singular"]))
    if kind == "conditioned":
        condition = 10 ** draw(st.floats(0.1, 8))
        return [conditioned(N, condition, seed + d) for d in range(D)]
    if kind == "ties":
        blocks = [oracle.equicorrelated(size, 0.3) for size in (N // 2, N - N // 2)]
        return [tf.systems.concatenate(*blocks)] * D
    if kind == "weak":
        return [np.cov(np.random.default_rng(seed + d).normal(size=(N, 5000))) for d in range(D)]
    columns = [*range(N - 1), 3 if kind == "singular" else N - 1]
    return [oracle.covariance(oracle.samples(N, seed=seed + d)[:, columns]) for d in range(D)]


@pytest.mark.usefixtures("instruction_set")
@given(systems(), st.data())
def test_mixed_equals_float64(matrices, case):
    N, D = len(matrices[0]), len(matrices)
    lowest = case.draw(st.integers(1, N // 2))
    highest = case.draw(st.integers(N // 2, N))
    measure = case.draw(st.sampled_from(oracle.MEASURES))
    ranking = [{"metric": measure}, {"metric": measure, "per_dataset": True}]
    ranking += [{"metric": tf.EffectSize([0], [1, 2], measure)}] * (D == 3)
    options = case.draw(st.sampled_from(ranking)) | {
        "include": case.draw(st.lists(st.integers(0, N - 1), max_size=2, unique=True)),
        "top": case.draw(st.sampled_from([0, 1, 5])),
    }
    data = tf.prepare(matrices, covmat_precomputed=True, T=case.draw(st.sampled_from([None, 300])))
    mixed = tf.sweep(data, lowest, highest, precision="mixed", **options)
    assert_as_promised(mixed, tf.sweep(data, lowest, highest, **options))


@pytest.mark.usefixtures("instruction_set")
@given(st.integers(18, 44), st.integers(1, 4), st.integers(3, 5), st.data())
def test_low_orders_equal_float64(N, D, highest, case):
    """The pair walk needs no regular whole: some tables have a copy, or fewer rows than columns."""
    random = np.random.default_rng(case.draw(st.integers(0, 999)))
    matrices = []
    for _ in range(D):
        T, noise = random.choice([12, 300, 3000]), random.choice([0.05, 0.5, 1, 30])
        table = random.normal(size=(T, 3)) @ random.normal(size=(3, N))
        table += noise * random.normal(size=(T, N))
        copy, source = random.integers(N, size=2)
        table[:, copy] = table[:, source] + random.choice([0, 0.03, 3]) * random.normal(size=T)
        matrices.append(np.cov(table.T))
    data = tf.prepare(matrices, covmat_precomputed=True, T=case.draw(st.sampled_from([None, 12])))
    measure = case.draw(st.sampled_from(oracle.MEASURES))
    ranking = [{"metric": measure}, {"metric": measure, "per_dataset": True}]
    ranking += [{"metric": tf.EffectSize([0, 1], range(2, D), measure)}] if D > 2 else []
    options = case.draw(st.sampled_from(ranking)) | {
        "include": case.draw(st.sampled_from([[], [], [7]])),
        "top": case.draw(st.sampled_from([0, 1, 40])),
        "participation": case.draw(st.sampled_from([None, "variables", "pairs"])),
    }
    lowest = case.draw(st.integers(2, highest))
    mixed = tf.sweep(data, lowest, highest, precision="mixed", **options)
    double = tf.sweep(data, lowest, highest, **options)
    assert_as_promised(mixed, double)
    if options["participation"]:
        close(*(each.participation.drop(columns="name") for each in (mixed, double)), 1e-5)
    if options["participation"] == "pairs":
        close(mixed.pairs(D - 1), double.pairs(D - 1), 1e-5)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("order", [3, 4, 7])
def test_float32_takes_low_orders_of_more_variables_than_samples(order):
    N = 70 if order < 7 else 24
    data = tf.prepare([oracle.samples(N, seed=d)[:60] for d in range(5)], copula=False)
    mixed = tf.sweep(data, order, order, precision="mixed")
    assert mixed.precision == "mixed" and float(mixed.precision_note.split()[2][:-1]) > 50
    assert_as_promised(mixed, tf.sweep(data, order, order))


@pytest.mark.usefixtures("instruction_set")
def test_heads_that_leave_the_tail_alone_do_not_share_its_rounding():
    for seed in range(6):
        matrix = tf.systems.concatenate(conditioned(9, 30, seed), conditioned(13, 400, seed))
        data = tf.prepare(matrix, covmat_precomputed=True)
        mixed, double = tf.sweep(data, precision="mixed"), tf.sweep(data)
        assert mixed.precision == "mixed"
        close(mixed.summary, double.summary, 2e-6)


def test_float32_takes_most_of_real_tables(anesthesia):
    from sklearn.datasets import load_breast_cancer

    scans = tf.prepare(anesthesia[::6, :22, :22], covmat_precomputed=True, T=245)
    for data in (scans, tf.prepare(load_breast_cancer().data[:, :23])):
        mixed = tf.sweep(data, precision="mixed")
        assert float(mixed.precision_note.split()[2][:-1]) > 80
        assert_as_promised(mixed, tf.sweep(data))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("condition", [30, 300])
def test_float32_takes_most_of_an_ordinary_sweep(condition):
    data = tf.prepare(conditioned(22, condition, 0), covmat_precomputed=True)
    mixed = tf.sweep(data, precision="mixed")
    assert mixed.precision == "mixed" and float(mixed.precision_note.split()[2][:-1]) > 50
    assert_as_promised(mixed, tf.sweep(data))


@pytest.mark.parametrize(
    ("matrix", "options", "reason"),
    [
        (conditioned(18, 1e8, 0), {}, "ill-conditioned"),
        (np.ones((18, 18)), {"min_order": 7}, "singular"),
        (conditioned(60, 10, 0), {"max_order": 3, "sample": 5000}, "walk"),
        (conditioned(18, 10, 0), {"bins": [0, 1]}, "histogram needs float64"),
        (conditioned(18, 10, 0), {"metric": lambda v: v[:, 0, 0]}, "callable metric"),
    ],
)
def test_the_result_says_why_float64_ran(matrix, options, reason, tmp_path):
    tf.sweep(matrix, covmat_precomputed=True, precision="mixed", **options).save(tmp_path / "r")
    result = tf.SweepResult.load(tmp_path / "r")
    assert result.precision == "double" and reason in result.precision_note


@given(systems(), st.sampled_from(oracle.MEASURES))
def test_extremes_alone_are_those_of_a_sweep(matrices, measure):
    data = tf.prepare(matrices, covmat_precomputed=True, T=300)
    backend = exact_backend(problem_of(data))
    found = Runner(backend).run(backend.job(2, data.N, [Extremes(measure)]))[1]["extremes"]
    expected = tf.sweep(data, 2).summary[[f"{measure}_min", f"{measure}_max"]]
    np.testing.assert_array_equal(np.where(np.isinf(found), np.nan, found).reshape(-1, 2), expected)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("conditions", [(1e7, 10), (10, 1e7, 10), (10, 10, 1e7)])
def test_datasets_that_float32_skips_still_count(conditions):
    matrices = [conditioned(18, condition, seed) for seed, condition in enumerate(conditions)]
    data = tf.prepare(matrices, covmat_precomputed=True)
    double = tf.sweep(data)
    assert_as_promised(tf.sweep(data, precision="mixed"), double)
    best = [double.top(order=order)["nplet"][0] for order in double.orders]
    assert tf.search(data)["nplet"].tolist() == best


@pytest.mark.filterwarnings("ignore:The samples are autocorrelated")
def test_all_people_of_the_ageing_data(ageing):
    data = tf.prepare(ageing["X"])
    double, mixed = tf.sweep(data), tf.sweep(data, precision="mixed")
    assert mixed.precision == "mixed"
    assert_as_promised(mixed, double)
    best = [double.top(order=order)["nplet"][0] for order in double.orders]
    assert tf.search(data)["nplet"].tolist() == best


@pytest.mark.usefixtures("instruction_set")
def test_large_values_keep_their_digits_in_every_order():
    """In float32, the one n-plet of the highest order would be off by up to 1e-5."""
    for seed in range(20):
        random = np.random.default_rng(seed)
        table = random.normal(size=(300, 18)) + 12 * random.normal(size=(300, 1))
        data = tf.prepare(table, copula=False)
        mixed, double = tf.sweep(data, top=0, precision="mixed"), tf.sweep(data, top=0)
        assert mixed.precision == "mixed"
        close(mixed.summary, double.summary, 3e-6)


def test_a_checkpoint_belongs_to_its_precision(tmp_path):
    table = oracle.samples(18)
    first = tf.sweep(table, precision="mixed", checkpoint=tmp_path / "c")
    again = tf.sweep(table, precision="mixed", checkpoint=tmp_path / "c")
    assert again.summary.equals(first.summary) and again.precision == "mixed"
    with pytest.raises(ValueError, match="precision was 'mixed'"):
        tf.sweep(table, checkpoint=tmp_path / "c")
