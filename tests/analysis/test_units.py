"""A test exchanges only what is independent. Any warning that is not expected fails."""

import pickle
import warnings
from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
from cards import slow_with_triton
from oracle import close
from scipy import stats
from series import as_epochs, lasting_trials, twins, wandering_trials

import thoi_fast as tf
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.inputs.resampling import halves_in_time

pytestmark = pytest.mark.filterwarnings("error::thoi_fast.ThoiFastWarning")

CONDITION = tf.Regression("condition")
EPOCHS, LABELS = lasting_trials(0, (14, 20), 5, 3)


def brief(data, effect, seed=0, **options):
    return tf.permutation_test(data, effect, 3, 3, seed=seed, **{"n_permutations": 19} | options)


def shuffled_labels(labels, count, seed):
    """The test hands each place among the sorted trials to another trial."""
    random, by_group = np.random.default_rng(seed), np.argsort(labels, kind="stable")
    for _ in range(count):
        order, shuffled = np.arange(len(labels)), labels.copy()
        order[np.argsort(by_group)] = random.permutation(np.argsort(by_group))
        shuffled[by_group[order]] = labels[by_group]
        yield shuffled


def differences(data):
    """The (times or bands, n-plets) O-information in b less that in a."""
    values = tf.multi_order_measures(data, 3, 3)["o"].to_numpy().reshape(2, data.D // 2, -1)
    return values[1] - values[0]


MAKERS = {
    "plain": tf.across_trials,
    "length": partial(tf.across_trials, length=12),
    "width": partial(tf.across_trials, width=3),
    "confounds": partial(tf.across_trials, confounds=np.sin(np.arange(34.0) ** 2)),
    "given": partial(tf.across_trials, given=[4]),
    "blocks": partial(tf.across_trials, blocks={"a": [0, 4], "b": [1], "c": [2], "d": [3]}),
    "neighbours": partial(tf.across_trials, neighbours=2),
    "complex": lambda X, by: tf.across_trials(X + 1j * X[..., ::-1] ** 2, by=by, width=3),
    "tapers": lambda X, by: tf.spectra(np.cos(X.repeat(8, 2).cumsum(2)), 24, by=by, length=9),
    "model": lambda X, by: tf.spectra(
        np.cos(X.repeat(8, 2).cumsum(2)), 24, by=by, lags=1, bands=[(2, 3), (5, 6)]
    ),
}


@pytest.mark.parametrize("name", MAKERS)
def test_one_persons_trials_are_shuffled_and_estimated_again(name):
    warnings.filterwarnings("ignore", "Successive complex samples")
    data = (make := partial(MAKERS[name], EPOCHS))(by=LABELS)
    each = np.array([differences(make(by=labels)) for labels in shuffled_labels(LABELS, 5, 0)])
    test = brief(data, CONDITION, n_permutations=5, over=data.metadata.columns[2])
    close(test.null[..., 0], np.abs(each).max(2), 1e-9)
    close(test.table["score"].abs().max(), np.abs(differences(data)).max(), 1e-9)
    averaged = brief(data, CONDITION, n_permutations=5)
    close(averaged.null[:, 0], np.abs(each.mean(1)).max(1), 1e-9)


@slow_with_triton
def test_every_way_to_state_and_run_the_test_of_trials_agrees(runtime, tmp_path, monkeypatch):
    data = tf.across_trials(EPOCHS, by=LABELS)
    test, is_b = partial(brief, data, over="time"), data.metadata["condition"] == "b"
    expected = test(CONDITION)
    close(test(tf.EffectSize(~is_b, is_b), **runtime).null, expected.null, 1e-9)
    if runtime["backend"] != "cpu":
        return
    close(test(CONDITION, method="search").null, expected.null, 1e-9)
    close(test(CONDITION, nplets=oracle.random_nplets(5, 3, 99)).null, expected.null, 1e-9)
    monkeypatch.setattr("thoi_fast.analysis.significance.trials._MOST_DRAWS", 4)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoint, "is_due", property(lambda _: 1 / 0))
        test(CONDITION, checkpoint=tmp_path / "state")
    assert test(CONDITION, checkpoint=tmp_path / "state").table.equals(expected.table)
    assert brief(pickle.loads(pickle.dumps(data)), CONDITION).null.shape == (19, 1)


def test_trials_stay_within_their_runs_and_other_conditions():
    """Each run, and each hand, has a dependence of its own, and another share of the labels."""
    random, strata = np.random.default_rng(0), np.repeat([0, 1], 120)
    epochs = random.normal(size=(240, 3, 1))
    epochs += 3 * strata[:, None, None] * random.normal(size=(240, 1, 1))
    labels = np.where(random.random(240) < 0.15 + 0.7 * strata, "a", "b")
    assert brief(tf.across_trials(epochs, by=labels), CONDITION).significant == 1
    by = {"condition": labels, "hand": strata}
    for options in ({"by": labels, "runs": strata}, {"by": pd.DataFrame(by)}):
        assert brief(tf.across_trials(epochs, **options), CONDITION).significant == 0


def test_a_difference_in_one_person_is_found_at_its_time():
    epochs, labels = lasting_trials(1, (80, 60, 70))
    epochs[labels == "b", 2, 5] = (epochs[:, 0] - 2 * epochs[:, 1] + epochs[:, 2] / 3)[
        labels == "b", 5
    ]
    effect = tf.Regression("condition", levels=("a", "b"))
    data = tf.across_trials(epochs, by=labels)
    test = brief(data, effect, over="time", n_permutations=99)
    assert set(test.findings["time"]) == {5} and test.findings["nplet"][0] == (0, 1, 2)
    row = tf.replicate(data.select("time == 5"), 3, 3, metric=effect, splits=3, seed=0).iloc[0]
    assert row["nplet"] == (0, 1, 2) and row["held_out"] < -0.3


def test_what_a_shuffle_cannot_answer_is_said():
    epochs, labels = lasting_trials(0)
    with pytest.warns(tf.ThoiFastWarning, match="changes only 1 times"):
        brief(tf.across_trials(epochs, by=np.sort(labels)), CONDITION)
    with pytest.warns(tf.ThoiFastWarning, match="Each run has one condition"):
        brief(tf.across_trials(epochs, by=labels, runs=labels), CONDITION)
    with pytest.warns(tf.ThoiFastWarning, match="same trials or segments of one recording"):
        brief(tf.across_trials(epochs), tf.Regression("time"))
    data = tf.across_trials(epochs, by=labels)
    epochs[:, 0] = epochs[::-1, 1]
    with pytest.raises(ValueError, match="epochs have changed"):
        brief(data, CONDITION)


@pytest.mark.parametrize("effect", [tf.Regression("time"), tf.EffectSize(range(23), range(23, 46))])
def test_windows_that_overlap_are_no_units(effect):
    X = np.random.default_rng(0).normal(size=(1000, 6))
    with pytest.warns(tf.ThoiFastWarning, match="overlap.*Leave out step"):
        brief(data := tf.windows(X, 100, 20), effect)
    brief(data.select(slice(None, None, 5)), tf.Regression("time"))
    rows = [tf.replicate(data, 3, 3, metric=effect, splits=2, seed=seed) for seed in range(10)]
    assert np.mean([row["held_out"][0] / row["found"][0] for row in rows]) < 0.4


def test_no_sample_of_overlapping_windows_is_in_both_halves(monkeypatch):
    X = np.arange(400.0)[:, None] + np.random.default_rng(0).random((400, 3))
    with warnings.catch_warnings(action="ignore"):
        data = tf.windows(X, 100, 15, copula=False)
    seen, of_parts = [], type(data._estimator).of_parts
    monkeypatch.setattr(
        type(data._estimator), "of_parts", lambda e, p: seen.append(p) or of_parts(e, p)
    )
    halves_in_time(data, np.random.default_rng(1))
    first, second = ({v for series in half for v in series.values[0]} for half in seen)
    assert not first & second and len(first | second) == 400


def test_the_windows_of_one_epoch_count_once():
    epochs = as_epochs(lasting_trials(0, (6, 6), 4, 120)[0])
    data = tf.windows(epochs, 0.16)
    test = brief(data, tf.Regression("event", robust=False))
    means = tf.evaluate(data, [test.table["nplet"][0]]).groupby("epoch")["o"].mean()
    close(test.table["score"][0], stats.ttest_ind(means[1::2], means[::2]).statistic)


@pytest.mark.parametrize("column", ["subject_id", "Subject", "SubjID", "participant", "ID"])
def test_every_name_for_the_subjects_column_counts(column):
    X = [oracle.samples(4, 60, seed) for seed in range(24)]
    tests = [
        brief(
            make(X, metadata={name: np.arange(24) // 3, "x": np.arange(24) > 11}),
            tf.Regression("x"),
        )
        for make in (tf.prepare, partial(tf.windows, length=60))
        for name in ("subject", column)
    ]
    assert all(test.table.equals(tests[0].table) for test in tests)


@pytest.mark.parametrize(("runs", "effect"), [(1, "age"), (2, "age"), (2, "dose")])
def test_a_cluster_has_one_sign(runtime, runs, effect):
    random, subjects = np.random.default_rng(0), np.repeat(range(14), runs)
    families = random.permutation(np.arange(14) % 6)
    table = {
        "subject": subjects,
        "family": families[subjects],
        "dose": random.normal(size=14 * runs),
    }
    table |= {"age": random.normal(size=14)[subjects], "motion": random.normal(size=14 * runs)}
    data = tf.prepare([oracle.samples(5, 60, seed) for seed in range(14 * runs)], metadata=table)
    model = tf.Regression(effect, "motion", cluster="family")
    test = brief(data, model, n_permutations=63, **runtime)

    Y = tf.multi_order_measures(data, 3, 3)["o"].to_numpy().reshape(data.D, -1)
    columns, inside = np.c_[Y, table[effect], table["motion"]], np.eye(14)[subjects]
    nuisance, clusters = inside, table["family"]
    if effect == "age":
        columns, nuisance, clusters = inside.T @ columns / runs, np.ones(14), families
    design = np.c_[nuisance, columns[:, -1]]
    left = columns - design @ np.linalg.lstsq(design, columns)[0]
    shares = np.eye(6)[clusters].T @ (left[:, :-2] * left[:, [-2]])
    shares /= np.linalg.norm(shares, axis=0)
    signs = 1 - 2 * (np.arange(1, 64)[:, None] >> np.arange(6) & 1)
    close(test.table.sort_values("nplet")["score"], shares.sum(0), 1e-9)
    close(np.sort(test.null), np.sort(np.abs(signs @ shares).max(1)), 1e-9)


def test_relatives_draw_a_warning_whose_advice_works():
    with pytest.warns(tf.ThoiFastWarning, match='Regression.effect, cluster="family_id"'):
        brief(twins(1), tf.Regression("age"))
    effect = tf.Regression("age", cluster="family_id")
    assert sum(brief(twins(seed), effect, seed).significant > 0 for seed in range(20)) <= 3
    assert repr(tf.Regression("age")).endswith("robust=True)")  # as released checkpoints know it
    for table, message in [
        ({"family_id": np.arange(40) % 2}, "only 2 clusters"),
        ({"subject": np.arange(40) // 4}, "differs between the datasets of one subject"),
    ]:
        with pytest.raises(ValueError, match=message):
            brief(tf.prepare(twins(0), metadata=table), effect)


@pytest.mark.parametrize(
    "options", [{}, {"width": 2, "runs": np.arange(200) // 100}, {"discrete": 2}]
)
def test_surrogates_keep_a_drift_across_trials(options):
    warnings.filterwarnings("ignore", "The baselines|The samples are autocorrelated")
    test = partial(tf.surrogate_test, min_order=3, max_order=3, over="time", n_surrogates=19)
    runs = [
        test(tf.across_trials(wandering_trials(seed, 2), **options), seed=seed)
        for seed in range(20)
    ]
    assert sum(run.significant > 0 for run in runs) <= 3


def test_trends_over_a_session_are_no_finding_but_a_synergy_is():
    warnings.filterwarnings("ignore", "The baselines")
    test = partial(tf.surrogate_test, min_order=3, max_order=3, n_surrogates=19, seed=0)
    each = np.random.default_rng(0).normal(size=(20, 200, 5, 1))
    each += np.linspace(-1, 1, 200)[:, None, None] * [[1], [-1], [0.5], [0.7], [0.3]]
    assert sum(test(tf.across_trials(X)).significant > 0 for X in each) <= 3
    each[0, :, 4] += 2 * (each[0, :, 2] - each[0, :, 3])
    assert test(tf.across_trials(each[0])).findings["nplet"][0] == (2, 3, 4)


def test_numbered_sites_draw_a_warning_whose_advice_works():
    site = np.repeat([1, 3, 5, 6], 12)
    table = {"site": site, "ill": np.arange(48) % 12 < np.where(site == 3, 10, 3)}
    data = tf.prepare([oracle.samples(4, 60, seed) for seed in range(48)], metadata=table)
    with pytest.warns(tf.ThoiFastWarning, match="'site' has 4 whole values.*category"):
        brief(data, tf.Regression("ill", "site"))
    brief(
        tf.prepare(data, metadata=data.metadata.astype({"site": "category"})),
        tf.Regression("ill", "site"),
    )


def test_q_values_are_withheld_where_the_t_distribution_fails():
    """Some people are far out on the effect, and some on the measure."""
    warnings.filterwarnings("ignore", "The subjects of the smaller group")
    random = np.random.default_rng(0)
    X = random.normal(size=(40, 100, 7))
    X += (random.random((40, 1, 7)) < 0.25) * 3 * random.normal(size=(40, 100, 1))
    x = np.exp(1.5 * random.normal(size=40))
    X[x.argmax()] += 9 * random.normal(size=(100, 1))
    data = tf.prepare(X, metadata={"x": x})
    with pytest.warns(tf.ThoiFastWarning, match="heavier tails.*a few subjects weigh.*robust"):
        test = brief(data, tf.Regression("x", robust=False), n_permutations=199)
    assert test.table["q_value"].isna().all()
    assert (brief(data, tf.Regression("x"), n_permutations=199).table["q_value"] > 0.05).all()


@pytest.mark.parametrize("make", [tf.across_trials, partial(tf.spectra, sfreq=16, resolution=1)])
def test_the_advice_on_unequal_conditions_works(make):
    people = list(np.random.default_rng(0).normal(size=(6, 60, 3, 16)))
    kinds = np.where(np.arange(60) % 6, "standard", "deviant")
    over = "time" if make is tf.across_trials else "frequency"
    with pytest.warns(tf.ThoiFastWarning, match=r"(across_trials|spectra)\(X, length=10\)"):
        brief(make(people, by=kinds), CONDITION, over=over)
    brief(data := make(people, by=kinds, length=10), CONDITION, over=over)
    spread = np.flatnonzero(kinds == "standard")[[0, 5, 11, 16, 22, 27, 33, 38, 44, 49]]
    alone = make(people[0][spread], by=["standard"] * 10)
    close(*(tf.evaluate(d)["o"] for d in (data.select("source == 0 and condition > 'e'"), alone)))
    with pytest.raises(ValueError, match="in condition 'deviant', has only 10 .*Pass length=10"):
        make(people, by=kinds, length=11)


def test_nearly_equal_lengths_are_told_apart():
    X = [oracle.samples(3, 15 + (seed in (0, 1, 2)), seed) for seed in range(14)]
    with pytest.warns(tf.ThoiFastWarning, match="15.43 and 15 samples"):
        brief(X, tf.EffectSize(range(7), range(7, 14)))


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(40, 40), (15, 65)])
def test_a_test_of_trials_keeps_its_level(counts):
    """300 null runs reject 15 times, give or take 11 (three sigma)."""
    runs = (lasting_trials(seed, counts) for seed in range(300))
    tests = (
        brief(tf.across_trials(X, by=labels), CONDITION, seed, over="time")
        for seed, (X, labels) in enumerate(runs)
    )
    assert 4 <= sum(test.significant > 0 for test in tests) <= 26
