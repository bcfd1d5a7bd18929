"""The relabellings of a permutation test, as a reduction."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from oracle import close

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.metrics.effect_size import _drawn_groups

TABLES = [oracle.samples(9, 60, seed) for seed in range(14)]
PAIRED = tf.EffectSize(range(7), range(7, 14))


def brute_force_null(tables, effect, count, highest):
    rows = oracle.table([oracle.covariance(table) for table in tables], 3, highest, 60)
    values = rows[effect.measure].to_numpy().reshape(len(tables), -1)[[*effect.a, *effect.b]]
    labels = _drawn_groups(effect, count, np.random.default_rng(1))
    return [np.abs(oracle.cohens_d(values[~row], values[row])).max() for row in labels]


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("a", "b", "paired"), [(7, 7, True), (2, 3, False), (30, 45, False), (70, 70, True)]
)
def test_null_against_brute_force(a, b, paired):
    tables = [oracle.samples(7, 60, seed) for seed in range(a + b)]
    effect = tf.EffectSize(range(a), range(a, a + b), "dtc", paired)
    test = tf.permutation_test(tables, effect, n_permutations=50, seed=1)
    close(test.null, brute_force_null(tables, effect, 50, 7), 1e-10)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")
@pytest.mark.parametrize("people", [11, 43, 128])
def test_null_where_the_last_datasets_vary_most(people):
    """The kernel adds the last datasets' terms only if they could make a new extreme."""
    random = np.random.default_rng(people)
    shared = np.where(np.arange(people) < 0.85 * people, 0.3, 1.0)[:, None, None]
    X = random.normal(size=(people, 40, 24)) + shared * random.normal(size=(people, 40, 1))
    effect = tf.EffectSize(range(people // 2), range(people // 2, people), paired=False)
    for side in ("less", "greater", "two-sided"):
        options = {"n_permutations": 200, "alternative": side, "seed": 0}
        ours, plain = (
            tf.permutation_test(X, effect, 3, 3, backend=backend, **options).null
            for backend in ("cpu", "torch")
        )
        close(ours, plain)


def test_null_on_every_backend(runtime):
    test = tf.permutation_test(TABLES, PAIRED, 3, 4, n_permutations=40, seed=1, **runtime)
    close(test.null, brute_force_null(TABLES, PAIRED, 40, 4), 1e-10)


@pytest.mark.parametrize(
    ("paired", "counts"), [(True, [2, 47, 60, 80, 90, 93]), (False, [1, 66, 74, 84, 94, 96])]
)
def test_a_seed_gives_the_p_values_of_the_first_release(paired, counts):
    effect = tf.EffectSize(range(7), range(7, 14), paired=paired)
    test = tf.permutation_test(TABLES, effect, 3, 5, n_permutations=99, top=2, seed=5)
    close(test.table["p_value"] * 100, counts)


def test_executor_and_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-5)
    options = {"n_permutations": 99, "seed": 0}
    expected = tf.permutation_test(TABLES, PAIRED, **options)
    with ThreadPoolExecutor(2) as pool:
        spread = tf.permutation_test(TABLES, PAIRED, executor=pool, **options)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoint, "is_due", property(lambda _: 1 / 0))
        tf.permutation_test(TABLES, PAIRED, checkpoint=tmp_path / "c", **options)
    resumed = tf.permutation_test(TABLES, PAIRED, checkpoint=tmp_path / "c", **options)
    for test in (spread, resumed):
        assert test.table.equals(expected.table) and (test.null == expected.null).all()
    with pytest.raises(ValueError, match="seed was 0"):
        tf.permutation_test(TABLES, PAIRED, checkpoint=tmp_path / "c", n_permutations=99, seed=1)


def test_without_a_seed_a_checkpoint_keeps_its_drawn_groups(tmp_path):
    first, again = (
        tf.permutation_test(TABLES, PAIRED, n_permutations=20, checkpoint=tmp_path / "c")
        for _ in range(2)
    )
    assert (first.null == again.null).all()


@pytest.mark.parametrize("datasets", [999, 1100])
def test_very_many_datasets(datasets):
    """Sums of 16 bits give way to wider ones there."""
    tables = np.random.default_rng(0).normal(size=(datasets, 12, 7))
    data = tf.prepare(tables, copula=False, metadata={"late": np.arange(datasets) >= 500})
    effects = tf.EffectSize(range(500), range(500, datasets), paired=False), tf.Regression("late")
    for effect in effects:
        ours, plain = (
            tf.permutation_test(data, effect, n_permutations=50, seed=0, backend=backend).null
            for backend in ("cpu", "torch")
        )
        close(ours, plain)
