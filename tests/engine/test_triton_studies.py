"""What Triton's kernels do with stored batches. tests/gpu runs larger cases as compiled code."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import oracle
import pytest
import torch
from cards import DEVICE, TRITON
from oracle import close
from series import near_ties, study_designs

import thoi_fast as tf
from thoi_fast.engine.device.run import DeviceRun, Way
from thoi_fast.engine.planning.sampling import Sampling
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.sweep import reduced
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

pytest.importorskip("triton")

from thoi_fast.engine.device.reducers import maps
from thoi_fast.kernels import batch, launch, relabelled

METADATA, EFFECTS = study_designs(12)
TABLES = [oracle.samples(6, 60, seed) for seed in range(12)]
STUDY = tf.prepare(TABLES, metadata=METADATA)


@pytest.fixture(autouse=True)
def no_torch_forms(monkeypatch):
    """Nothing here may fall back on them."""
    attempt = DeviceRun._attempt

    def checked(run, shard, way, tried):
        assert way != Way(False, False) and not run._kernels.in_torch
        return attempt(run, shard, way, tried)

    monkeypatch.setattr(DeviceRun, "_attempt", checked)


def assert_same_test(data, effect, *orders, **options):
    test = partial(tf.permutation_test, data, effect, *orders, n_permutations=19, seed=0, **options)
    there, here = test(**TRITON), test()
    close(there.null, here.null, 1e-9)
    assert there.significant == here.significant
    assert there.table["nplet"].equals(here.table["nplet"])
    close(*(each.table.select_dtypes("number") for each in (there, here)), 1e-9)


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.filterwarnings("ignore:.*(Subject|varies within)")
def test_a_null_is_the_cpus(name):
    side = ("less", "greater", "two-sided")[len(name) % 3]
    assert_same_test(STUDY, EFFECTS[name], 3, 3, alternative=side)


@pytest.mark.parametrize("name", ["between, robust", "within"])
@pytest.mark.filterwarnings("ignore:.*varies within")
def test_the_datasets_may_be_the_lanes(monkeypatch, name):
    monkeypatch.setattr(batch, "is_wide", lambda _: True)
    assert_same_test(tf.prepare([t[:, :4] for t in TABLES], metadata=METADATA), EFFECTS[name], 3, 3)


@pytest.mark.filterwarnings("ignore:.*(linearly dependent|are singular)")
def test_singular_and_constant_nplets_have_no_say_in_batches_of_a_walk(monkeypatch):
    monkeypatch.setattr("thoi_fast.engine.device.backend.STORED_BYTES", 0)
    tables = [oracle.samples(8, 60, seed) for seed in range(6)]
    tables[2][:, 7] = tables[2][:, 1]
    for table in tables:
        table[:, 2:5] = tables[0][:, 2:5]
    assert_same_test(tf.prepare(tables), tf.EffectSize([0, 1, 2], [3, 4, 5], paired=False), 2, 7)


@pytest.mark.parametrize("robust", [False, True])
def test_near_ties_need_the_margin(monkeypatch, robust):
    effect, data = tf.Regression("age", robust=robust), near_ties()
    assert_same_test(data, effect, 3, 3)
    monkeypatch.setattr(relabelled, "margin", lambda *_: 0.0)
    with pytest.raises(RuntimeError, match="float16"):
        assert_same_test(data, effect, 3, 3)
    monkeypatch.setattr("thoi_fast.engine.device.selfcheck.SelfCheck.fail", lambda *_: None)
    with pytest.raises(AssertionError):
        assert_same_test(data, effect, 3, 3)


def test_products_that_are_all_zero_stop_the_test(monkeypatch):
    """A compiler has done that."""
    run = launch.run

    def zeroed(kernel, programs, *arguments, **options):
        run(kernel, programs, *arguments, **options)
        if kernel is relabelled.products:
            arguments[2].zero_()

    monkeypatch.setattr(launch, "run", zeroed)
    with pytest.raises(RuntimeError, match="cannot be trusted"):
        assert_same_test(STUDY, EFFECTS["between"], 3, 3)


def test_a_covariate_that_explains_nearly_all_leaves_the_null_exact():
    """The first pass then misjudges the residuals' length."""
    age = np.random.default_rng(0).normal(size=12)
    o = tf.evaluate(STUDY, [[0, 1, 2]])["o"].to_numpy()
    metadata = {"age": age, "twin": o + 1e-7 * np.sin(np.arange(12) ** 2)}
    data = tf.prepare([table[:, :3] for table in TABLES], metadata=metadata)
    test = partial(tf.permutation_test, data, tf.Regression("age", "twin", robust=False), seed=0)
    close(test(n_permutations=9, **TRITON).null, test(n_permutations=9).null, 1e-6)


def test_scores_beyond_a_limit_are_counted():
    metric = as_metric(EFFECTS["between"], Cohort.of(STUDY))
    nplets = [nplet for order in (3, 4) for nplet in itertools.combinations(range(6), order)]
    scores = metric.scores(oracle.of_samples(TABLES, nplets))
    counting = ScoreCounts.beyond(metric, (-0.5, 1.0))
    _, state = reduced(problem_of(STUDY), range(3, 5), counting, Runtime.of(**TRITON))
    assert state["beyond"] == ((scores < -0.5) | (scores > 1)).sum() > 0


@pytest.mark.filterwarnings("ignore:.*(linearly dependent|are singular)")
@pytest.mark.parametrize("sparse", [0, 32])
@pytest.mark.parametrize(
    ("participation", "orders", "options"),
    [
        ("pairs", (2, 9), {"include": [6]}),
        ("variables", (4, 10), {}),
        ("pairs", (1, 4), {"include": [3]}),
        ("variables", (3, 3), {}),
        ("pairs", (4, 5), {"sample": 40, "seed": 1}),
    ],
)
def test_maps_and_histograms_are_the_cpus(monkeypatch, participation, orders, options, sparse):
    if orders[1] > 5 and not sparse:
        orders = (orders[0], 4)
    monkeypatch.setattr(maps, "_SPARSE", sparse)
    monkeypatch.setattr(maps, "_ENTRIES", 300)
    tables = [oracle.samples(11 if orders[1] == 10 else 10, seed=seed) for seed in range(2)]
    tables[1][:, 8] = tables[1][:, 0]
    bins = np.linspace(-0.1, 0.9, 700 if sparse else 6)
    call = partial(tf.sweep, tables, *orders, participation=participation, bins=bins, **options)
    there, here = call(top=0, **TRITON), call()
    close(*(each.participation.select_dtypes("number") for each in (there, here)), 1e-11)
    assert (there.histogram.counts == here.histogram.counts).all()
    if participation == "pairs":
        close(there.pairs(1, orders[1]), here.pairs(1, orders[1]), 1e-11)


@pytest.mark.parametrize(
    ("variables", "order", "fixed"),
    [(7, 3, 0), (40, 10, 2), (400, 10, 0), (130, 50, 1), (124, 62, 0), (150, 70, 3), (90, 88, 0)],
)
def test_draws_are_the_cpus(variables, order, fixed):
    """Ranks of 6 to 120 bits, and independent draws beyond that."""
    backend = Runtime.of(**TRITON).open(tf.prepare(np.eye(variables), covmat_precomputed=True))
    size = min(math.comb(variables - fixed, order - fixed) - 1, 2**40)
    plan = backend.job(order, order, [], fixed, Sampling(size, 2**61 + 12345)).plan
    found = backend.lists.drawn(plan, order, size - 30, 30)
    assert found.tolist() == plan.nplets(order, np.arange(size - 30, size)).tolist()


@pytest.mark.parametrize("entries", [2**20, 40])
def test_toggles_from_one_factorisation_equal_the_definition(monkeypatch, entries):
    for name in ("_CPU_ENTRIES", "_DEVICE_ENTRIES"):
        monkeypatch.setattr(f"thoi_fast.engine.device.evaluators.matrices.{name}", entries)
    tables = [oracle.samples(7, seed=seed) for seed in range(3)]
    tables[1][:, 6] = tables[1][:, 5]
    masks = (np.arange(1, 128, 3)[:, None] >> np.arange(7) & 1).astype(bool)
    toggled = (masks[:, None] ^ np.eye(7, dtype=bool)).reshape(-1, 7)
    has_none = ~toggled.any(1) | toggled[:, 5:].all(1) | masks[:, 5:].all(1).repeat(7)
    true = oracle.of_samples(tables, [np.flatnonzero(row) for row in toggled[~has_none]])
    backend = Runtime.of(**TRITON).open(tf.prepare(tables))
    for column, measure in enumerate(oracle.MEASURES):
        found = backend.toggles(torch.tensor(masks, device=DEVICE), as_metric(measure, Cohort(3)))
        found = found.cpu().numpy().ravel()
        assert (np.isnan(found) == has_none).all()
        close(found[~has_none], true[..., column].mean(1), 1e-11)


@pytest.mark.slow
def test_a_test_over_times_resumes_from_its_checkpoints_and_runs_on_an_executor(tmp_path):
    data = tf.windows([table[:, :4] for table in TABLES], 30, metadata=METADATA)
    test = partial(tf.permutation_test, data, EFFECTS["between, robust"], 3, 3, over="time")
    test = partial(test, n_permutations=19)
    with ThreadPoolExecutor(1) as pool:
        there = test(checkpoint=tmp_path / "state", executor=pool, **TRITON)
    again, here = test(checkpoint=tmp_path / "state", **TRITON), test(seed=there.seed)
    for each in (there, again):
        close(each.null, here.null, 1e-9)
        close(each.table[["time", "score", "p_value"]], here.table[["time", "score", "p_value"]])


def test_surrogates_share_launches_and_are_the_cpus(monkeypatch):
    runs, add = [], DeviceRun.add
    monkeypatch.setattr(DeviceRun, "add", lambda run, shard: runs.append(run) or add(run, shard))
    test = partial(tf.surrogate_test, TABLES[0][:, :4], 3, 3, n_surrogates=19, seed=0)
    close(test(**TRITON).null, test().null, 1e-11)
    assert len(set(runs)) == 2  # the data, and all of its surrogates
