"""Triton's walk, extension and screen. The interpreter is slow, so tests/gpu has larger cases."""

import math
import shutil
from pathlib import Path

import numpy as np
import oracle
import pytest
from cards import TRITON
from comparisons import assert_as_promised
from series import conditioned
from stored_studies import noise

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.device import pace
from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.run import DeviceRun, Way
from thoi_fast.engine.planning import plan as plans
from thoi_fast.engine.planning.device import kernel_plan, nplets_in
from thoi_fast.engine.planning.planner import direct_plan

pytest.importorskip("triton")

from thoi_fast.engine.device.evaluators import extension, walk
from thoi_fast.engine.device.reducers import screen
from thoi_fast.kernels import batch

TABLES = [oracle.samples(9, seed=seed) for seed in range(3)]
ROWS = oracle.table(list(map(oracle.covariance, TABLES)), 3, 9, 200)
SORTED, DOUBLE, MIXED = Way(False, False), Way(True, False), Way(True, True)


@pytest.fixture
def ways(monkeypatch):
    """Lists the way of each attempt at a shard."""
    tried, attempt = [], DeviceRun._attempt
    monkeypatch.setattr(pace, "_measured", {})
    monkeypatch.setattr(extension, "_FEWEST_MIXED", 0)
    monkeypatch.setattr(
        DeviceRun, "_attempt", lambda *arguments: tried.append(arguments[2]) or attempt(*arguments)
    )
    return tried


def one_cause(variables, seed=0):
    """A system that float32 may take even with few heads: well conditioned, with no O near zero."""
    loadings = np.random.default_rng(seed).uniform(0.4, 0.7, variables)
    return np.where(np.eye(variables), 1, np.outer(loadings, loadings))


@pytest.mark.parametrize(
    ("options", "precision"),
    [({"per_dataset": True}, "double"), ({"metric": tf.EffectSize([2], [0, 1])}, "mixed")],
)
def test_results_are_the_cpus_own(options, precision, ways):
    data = tf.prepare([one_cause(9, seed) for seed in range(3)], covmat_precomputed=True, T=200)
    result = tf.sweep(data, top=2, precision=precision, **options, **TRITON)
    assert result.precision == precision and SORTED not in ways
    assert_as_promised(result, tf.sweep(data, top=2, **options))


@pytest.mark.filterwarnings("ignore:Variables are linearly")
def test_float64_redoes_only_the_heads_that_fail():
    """The first variable is nearly the tail's sum, so the head that holds it is ill conditioned."""
    weights = np.eye(11)
    weights[0] = [0.01, *[1] * 10]
    data = tf.prepare(weights @ one_cause(11) @ weights.T, covmat_precomputed=True)
    result = tf.sweep(data, top=2, precision="mixed", **TRITON)
    share = sum(math.comb(10, order) for order in range(3, 11)) / (2**11 - 67)
    assert result.precision_note == f"float32 took {share:.1%} of the n-plets."
    assert_as_promised(result, tf.sweep(data, top=2))


@pytest.mark.parametrize("highest", [3, 9])
@pytest.mark.parametrize("shift", [1e-8, -1e-8])
def test_float32_leaves_a_doubtful_sign_to_float64(ways, highest, shift):
    """A triplet's O is zero where a correlation equals its partial correlation."""
    matrix = one_cause(9)
    a, b = matrix[0, 1], matrix[0, 2]
    matrix[1, 2] = matrix[2, 1] = a * b / (1 + ((1 - a * a) * (1 - b * b)) ** 0.5) + shift
    assert 1e-10 < abs(oracle.measures(matrix, [[0, 1, 2]])[0, 2]) < 1e-8
    result = tf.sweep(
        matrix, 3, highest, covmat_precomputed=True, top=0, precision="mixed", **TRITON
    )
    assert ways == [MIXED] and (result.precision == "mixed" or highest == 3)
    oracle.check_sweep(result, oracle.table([matrix], 3, highest), 0, tolerance=1e-5)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.filterwarnings("ignore:.*(singular|linearly)")
def test_low_orders_with_include_and_a_copy(precision, ways):
    matrices = [oracle.covariance(table[:, [*range(8), 2]]) for table in TABLES[:2]]
    options = {"covmat_precomputed": True, "T": 200, "top": 2, "include": [4]}
    result = tf.sweep(matrices, 4, 4, precision=precision, **options, **TRITON)
    rows = oracle.table(matrices, 4, 4, 200, [4], [2, 8])
    oracle.check_sweep(result, rows, 2, tolerance=1e-10 if precision == "double" else 1e-5)
    assert ways == [MIXED if precision == "mixed" else DOUBLE]


@pytest.mark.filterwarnings("ignore:.*(singular|linearly)")
def test_an_ill_conditioned_head_does_not_hide_a_copy():
    table = oracle.samples(6)
    table[:, 5], table[:, 0] = table[:, 4] + 1e-4 * table[:, 5], table[:, 3]
    data = tf.prepare(table, copula=False)
    found = tf.sweep(data, 4, 4, top=0, **TRITON).summary["singular"]
    assert found.tolist() == [math.comb(4, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("highest", [3, 9])
def test_cutoffs_carry_over_shards_and_batches(monkeypatch, highest):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-9)
    monkeypatch.setattr("thoi_fast.engine.device.backend.STORED_BYTES", 4000)
    result = tf.sweep(TABLES, 3, highest, top=3, participation="pairs", **TRITON)
    rows = ROWS.query("order <= @highest")
    oracle.check_sweep(result, rows, 3)
    oracle.check_maps(result, rows)


def test_many_datasets_share_a_program(monkeypatch):
    monkeypatch.setattr(batch, "is_wide", lambda _: True)
    tables, effect = [t[:, :5] for t in TABLES], tf.EffectSize([0, 2], [1])
    assert_as_promised(
        tf.sweep(tables, 4, metric=effect, **TRITON), tf.sweep(tables, 4, metric=effect)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capacity", "expected"), [(100, [MIXED] * 2), (10, [MIXED] * 2 + [DOUBLE] * 2 + [SORTED])]
)
def test_an_overflow_loses_nothing(monkeypatch, ways, capacity, expected):
    """A second attempt starts with the cut-offs that the first has found."""
    monkeypatch.setattr(screen, "CAPACITY", capacity)
    result = tf.sweep(one_cause(9), covmat_precomputed=True, top=1, precision="mixed", **TRITON)
    assert ways == expected and (result.precision == "mixed") == (SORTED not in ways)
    oracle.check_sweep(result, oracle.table([one_cause(9)], 3, 9), 1, tolerance=1e-5)


@pytest.mark.slow
def test_ill_conditioned_data_leaves_float32():
    data = tf.prepare(conditioned(9, 1e5, 0), covmat_precomputed=True)
    result = tf.sweep(data, precision="mixed", **TRITON)
    assert result.precision == "double" and "ill-conditioned" in result.precision_note
    assert_as_promised(result, tf.sweep(data))


def test_ties_and_zeros_are_settled_as_on_the_cpu():
    matrix = tf.systems.concatenate(oracle.equicorrelated(5, 0.3), np.eye(4))
    result = tf.sweep(matrix, 2, covmat_precomputed=True, **TRITON)
    assert_as_promised(result, tf.sweep(matrix, 2, covmat_precomputed=True))


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [screen.CAPACITY, 1])
@pytest.mark.parametrize("highest", [3, 9])
@pytest.mark.parametrize("fault", [1e-6, np.nan])
def test_a_wrong_device_stops_the_sweep(monkeypatch, capacity, highest, fault):
    """It reads the correlations wrongly."""
    monkeypatch.setattr(screen, "CAPACITY", capacity)
    upload, entry = Lists.array, np.corrcoef(oracle.scores(TABLES[0]).T)[np.triu_indices(9, 1)]

    def misread(lists, values, *dtype, **named):
        if values.ndim == 3 and values.dtype.kind == "f":
            values = np.where(
                np.isclose(values[..., None], entry, 0, 1e-14).any(-1), values + fault, values
            )
        return upload(lists, values, *dtype, **named)

    monkeypatch.setattr(Lists, "array", misread)
    with pytest.raises(RuntimeError, match="cannot be trusted.*thoi-fast check"):
        tf.sweep(TABLES[0], 3, highest, **TRITON)


def test_a_device_that_skips_work_stops_the_sweep(monkeypatch):
    monkeypatch.setattr(walk.Walk, "_launch", lambda *_: None)
    with pytest.raises(
        RuntimeError, match="counted 0 n-plets where there are 466.*cannot be trusted"
    ):
        tf.sweep(TABLES[0], **TRITON)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("checkpoint-3-triton", {"participation": "variables"}),
        pytest.param("checkpoint-3-triton-mixed", {"precision": "mixed"}, marks=pytest.mark.slow),
    ],
)
def test_a_released_checkpoint_resumes(tmp_path, name, options):
    """Its tail has eight variables, and it stopped among the heads of three members."""
    system = tf.systems.concatenate(tf.systems.redundant(7, 0.5), tf.systems.synergistic(6, 0.7))
    system += np.diag(np.arange(13) / 8)
    shutil.copy(Path(__file__).parents[1] / "stored" / f"{name}.npz", tmp_path / "state")
    call = {"covmat_precomputed": True, "T": 100, "top": 3, "checkpoint": tmp_path / "state"}
    result, rows = tf.sweep(system, **call, **options, **TRITON), oracle.table([system], 3, 13, 100)
    oracle.check_sweep(result, rows, 3, tolerance=1e-5 if "precision" in options else 1e-10)
    if "participation" in options:
        oracle.check_maps(result, rows, pairs=False)


def test_a_stored_checkpoint_of_extensions_resumes(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored/checkpoint-4-triton.npz", tmp_path / "state")
    with np.load(tmp_path / "state") as state:
        assert plans.EXTENSION in state["0.stages"][:, 0]
        assert 0 < state["0.counts"][..., 0].sum() < math.comb(14, 3)
    result = tf.sweep(X := noise(80, 14), 3, 3, top=3, checkpoint=tmp_path / "state", **TRITON)
    oracle.check_sweep(result, oracle.table([oracle.covariance(X)], 3, 3, 80), 3)


def test_an_interrupted_shard_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-9)
    attempt, shards = DeviceRun._attempt, []

    def interrupted(run, shard, *rest):
        progress = attempt(run, shard, *rest)
        shards.append(shard)
        if len(shards) == 2:
            raise KeyboardInterrupt
        return progress

    monkeypatch.setattr(DeviceRun, "_attempt", interrupted)
    options = {"top": 2, "participation": "variables", "checkpoint": tmp_path / "state"} | TRITON
    with pytest.raises(KeyboardInterrupt):
        tf.sweep(TABLES[0][:, :7], 3, 3, **options)
    result = tf.sweep(TABLES[0][:, :7], 3, 3, **options)
    rows = oracle.table([oracle.covariance(TABLES[0][:, :7])], 3, 3, 200)
    assert shards == [(0, 1), (1, 2), (1, 2)]
    oracle.check_sweep(result, rows, 2)
    oracle.check_maps(result, rows, pairs=False)


@pytest.mark.parametrize(
    ("variables", "lowest", "highest", "kinds"),
    [
        (34, 3, 34, {plans.TREE}),
        (34, 1, 34, {plans.DIRECT, plans.TREE}),
        (30, 15, 15, {plans.TREE}),
        (64, 60, 64, {plans.TREE}),
        (65, 61, 65, {plans.DIRECT}),
        (55, 3, 8, {plans.EXTENSION}),
        (1000, 3, 3, {plans.EXTENSION}),
    ],
)
def test_plans_cover_their_orders_in_shards_of_any_size(variables, lowest, highest, kinds):
    plan = kernel_plan(direct_plan(variables, lowest, highest))
    assert {stage.kind for stage in plan.stages} == kinds
    shards = list(plan.shards(plan.total_cost / 20))
    parts = (part for shard in shards for part in plan.parts(shard))
    assert sum(nplets_in(stage, variables, *units) for stage, *units in parts) == sum(plan.counts)
    assert len(shards) <= 22 and max(map(plan.cost, shards)) < plan.total_cost / 19


def test_shards_follow_the_measured_speed(monkeypatch):
    monkeypatch.setattr(pace, "_measured", {})
    card = pace.Pace("work", 30)
    card.note(6, 10, 0.2)  # it was compiling
    assert card.speed == 7.5
    for _ in range(2):
        card.note(0.2 * card.speed, 0.2 * card.speed / 500, 0.2)
    assert card.speed == pytest.approx(500)
    card.note(1e-3, 1e-3, 0.2)  # a last small shard says nothing
    assert pace.Pace("work", 30).speed == pytest.approx(500)
    for _ in range(20):
        card.note(0.2 * card.speed, 1, 0.2)  # every shard takes a second, however small
    assert card.speed == 30 / 64
