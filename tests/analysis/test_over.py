"""One family of tests over n-plets, times and bands."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from oracle import close
from scipy.stats import false_discovery_control, t
from series import planted_epochs

import thoi_fast as tf

CLOCK = {"sfreq": 250, "tmin": -0.02}
PLANTED = [round(0.06 + 0.004 * step, 3) for step in range(10)]


@pytest.fixture(scope="module")
def study():
    """The synergy grows with age."""
    sizes = np.linspace(0, 1.5, 16)
    people = [planted_epochs(seed, size=size)[..., 16:24] for seed, size in enumerate(sizes)]
    return tf.across_trials(people, metadata={"age": 20 + 30 * sizes})


def test_a_synergy_in_40_ms_is_found_there_and_nowhere_else():
    data = tf.across_trials(planted_epochs(0), **CLOCK)
    test = tf.surrogate_test(data, 3, 3, over="time", n_surrogates=199, seed=0)
    passed = test.table.query("p_corrected <= 0.05")
    assert sorted(set(passed["time"])) == PLANTED == sorted(passed["time"][:10])
    assert set(passed["nplet"][:10]) == {(0, 1, 3)}
    assert test.significant == len(passed) and test.null.shape == (199, 40, 1)
    (ax,) = tf.plot.course(data, [[3, 1, 0]], test)
    assert ax.lines[1].get_xdata().tolist() == PLANTED


@pytest.mark.slow
def test_without_it_a_test_over_all_times_keeps_its_level():
    def rejects(seed):
        data = tf.across_trials(planted_epochs(seed, 60, size=0, channels=5, times=30))
        return (
            tf.surrogate_test(
                data, 3, 4, over="time", n_surrogates=19, top=1, seed=seed
            ).significant
            > 0
        )

    assert np.mean(list(map(rejects, range(400)))) <= 0.075


def test_trials_are_shuffled_alike_at_every_time():
    table = oracle.samples(4, 60)
    data = tf.across_trials(np.stack([table, -table, table**3], -1))
    null = tf.surrogate_test(data, over="time", n_surrogates=20, seed=0).null
    close(null, np.repeat(null[:, :1], 3, 1))
    assert len(np.unique(null[:, 0, 0])) == 20


@pytest.mark.parametrize("options", [{}, {"level": "variables"}])
def test_each_time_gets_the_same_relabellings(study, options):
    effect, options = tf.Regression("age", robust=False), options | {"seed": 1, "top": 20}
    test = tf.permutation_test(study, effect, 3, 3, over="time", **options)
    each = [
        tf.permutation_test(study.select(f"time == {k}"), effect, 3, 3, **options) for k in range(8)
    ]
    close(test.null, np.max([single.null for single in each], 0))
    for time, single in enumerate(each):
        close(test.table.query(f"time == {time}")["score"], single.table["score"])
    scores = test.table["score"].abs().to_numpy()
    close(test.table["p_value"], (1 + (test.null[:, None] >= scores).sum(0)) / 1000)
    np.testing.assert_allclose(
        test.table["q_value"], false_discovery_control(2 * t.sf(scores, 14)), 0.02
    )
    assert set(test.table.query("p_value <= 0.05")["time"]) == {4, 5, 6, 7}


def test_findings_are_counted_beyond_the_table(study):
    full, short = (
        tf.permutation_test(study, tf.Regression("age", measure="tc"), over="time", top=top, seed=0)
        for top in (20, 1)
    )
    assert (
        short.significant
        == (full.table["p_value"] <= 0.05).sum()
        > len(short.table.query("p_value <= 0.05"))
    )


def test_groups_may_be_of_sources_or_of_all_datasets(study):
    old = study.metadata["source"] >= 8
    effects = (
        tf.EffectSize(range(8), range(8, 16), paired=False),
        tf.EffectSize(~old, old, paired=False),
    )
    first, second = (
        tf.permutation_test(study, effect, 3, 3, over="time", seed=0) for effect in effects
    )
    assert first.table.equals(second.table) and first.table["nplet"][0] == (0, 1, 3)
    searched = tf.permutation_test(
        study, effects[0], 3, 3, over="time", method="search", n_permutations=3
    )
    close(searched.table["score"][0], first.table["score"][0])


def test_a_checkpoint_without_a_seed_and_an_executor(study, tmp_path):
    arguments, options = (
        (study, tf.Regression("age"), 3, 3),
        {"over": "time", "checkpoint": tmp_path / "test"},
    )
    first = tf.permutation_test(*arguments, **options)
    for index in range(3, 8):
        (tmp_path / "test" / f"{index}.npz").unlink()
    with ThreadPoolExecutor(2) as pool:
        close(tf.permutation_test(*arguments, executor=pool, **options).null, first.null)


def test_bad_input(study):
    effect = tf.Regression("age")
    for call, message in [
        (lambda: tf.permutation_test(study, effect, over="band"), "'band', but the metadata has"),
        (
            lambda: tf.permutation_test(study[:-1], effect, over="time"),
            "Select the values of 'time'",
        ),
        (lambda: tf.surrogate_test(study[:8]), 'pass over="time"'),
        (lambda: tf.surrogate_test(study, over="time"), "tells them apart: 'source'"),
        (lambda: tf.plot.course(tf.prepare(oracle.samples(4))), "needs times or frequencies"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
