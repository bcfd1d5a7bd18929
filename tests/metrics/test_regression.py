"""Regression: its scores, its test, q-values and maps. Any warning that is not expected fails."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracle import close
from scipy import stats
from series import autoregressive

import thoi_fast as tf

TRIPLETS = list(itertools.combinations(range(7), 3))


def study(subjects=24, runs=1, seed=0, strength=0.8):
    """People in whom the redundancy of the first four variables grows with age."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "subject": [f"s{number}" for number in range(subjects)],
            "age": random.uniform(20, 80, subjects),
            "site": np.resize(["Rome", "Oslo", "Lima"], subjects),
        }
    ).iloc[np.tile(np.arange(subjects), runs)]
    table = table.assign(
        motion=random.exponential(size=len(table)), run=np.repeat(range(runs), subjects)
    )
    shared = (np.arange(7) < 4) * strength
    X = [
        random.normal(size=(150, 7)) + shared * age / 50 * random.normal(size=(150, 1))
        for age in table["age"]
    ]
    return tf.prepare(X, metadata=table)


def values_of(data):
    """(triplets, datasets) values of O."""
    return tf.evaluate(data, TRIPLETS)["o"].to_numpy().reshape(data.D, -1).T


@pytest.mark.parametrize(
    ("runs", "effect", "formula", "term"),
    [
        (1, tf.Regression("age", ["motion", "site"]), "age + motion + site", "age"),
        (
            1,
            tf.Regression("site", "age", levels=("Oslo", "Rome")),
            "C(site, Treatment('Oslo')) + age",
            "Rome",
        ),
        (3, tf.Regression("age", "motion"), "age + motion", "age"),
        (3, tf.Regression("run", "motion"), "run + motion + C(subject)", "run"),
    ],
)
def test_slopes_and_t_are_statsmodels(runs, effect, formula, term):
    data = study(runs=runs)
    for row in tf.permutation_test(data, effect, 3, 4, top=2, n_permutations=9).table.itertuples():
        table = tf.evaluate(data, [row.nplet])
        if "subject" not in formula and runs > 1:
            table = table.groupby("subject").mean(numeric_only=True)
        fit = smf.ols(f"o ~ {formula}", table).fit()
        close(
            [row.slope, row.t],
            [fit.params.filter(like=term).item(), fit.tvalues.filter(like=term).item()],
            1e-9,
        )


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("effect", ["age", "run"])
def test_every_backend_has_the_same_test(runtime, robust, effect):
    data, metric = study(13, 2), tf.Regression(effect, "motion", robust=robust)
    test = tf.permutation_test(data, metric, 3, 3, top=35, n_permutations=70, seed=1, **runtime)
    columns = data.metadata[effect].to_numpy(), data.metadata[["motion"]].to_numpy()
    model = (values_of(data), *columns, np.tile(np.arange(13), 2), robust)
    close(test.table.sort_values("nplet")["score"], oracle.regression(*model)[0], 1e-9)
    random = np.random.default_rng(1)
    draws = random.permuted(np.tile(np.arange(13), (70, 1)), axis=1)
    draws = (
        draws if effect == "age" else 1 - 2 * np.random.default_rng(1).integers(2, size=(70, 13))
    )
    close(test.null, [np.abs(oracle.regression(*model, draw)[0]).max() for draw in draws], 1e-9)
    assert test.table["q_value"].between(0, 1).all()


def test_a_search_and_every_instruction_set_give_the_sweeps_null(instruction_set):
    data, options = study(), {"n_permutations": 19, "seed": 0}
    swept, searched = (
        tf.permutation_test(data, tf.Regression("age", "site"), method=method, effort=1, **options)
        for method in ("sweep", "search")
    )
    close(searched.null, swept.null, 1e-9)
    assert "q_value" not in searched.table


def test_two_conditions_are_the_paired_test():
    data = study(9, 2)
    test = tf.permutation_test(data, tf.Regression("run"), 3, 3, top=35).table.sort_values("nplet")
    paired = stats.ttest_rel(*np.split(values_of(data), 2, axis=1)[::-1], axis=1)
    close(test["t"], paired.statistic, 1e-9)
    assert np.allclose(test["q_value"], stats.false_discovery_control(paired.pvalue), rtol=0.02)


def test_few_subjects_are_rearranged_in_every_way():
    data = tf.prepare(study(8), metadata={"old": [True, False] * 4})
    ours = tf.permutation_test(data, tf.Regression("old", robust=False), 3, 3)
    theirs = tf.permutation_test(
        data, tf.EffectSize([1, 3, 5, 7], [0, 2, 4, 6], paired=False), 3, 3
    )
    close(np.sort(ours.null), np.sort(theirs.null) * 2**0.5, 1e-9)
    close(ours.table[["p_value", "q_value"]], theirs.table[["p_value", "q_value"]])
    close(theirs.table["mean_b"] - theirs.table["mean_a"], ours.table["slope"])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(("subjects", "strength"), [(6, 1), (40, 0.3), (300, 2)])
def test_q_values_and_the_number_of_findings(alternative, subjects, strength):
    data = study(subjects, strength=strength)
    options = {"alternative": alternative, "n_permutations": 99, "seed": 0}
    effect = tf.Regression("age", robust=False)
    whole = tf.permutation_test(data, effect, top=35, **options).table
    tails = {
        "two-sided": 2 * stats.t.sf(abs(whole["t"]), subjects - 2),
        "less": stats.t.cdf(whole["t"], subjects - 2),
    }
    expected = stats.false_discovery_control(
        tails.get(alternative, stats.t.sf(whole["t"], subjects - 2))
    )
    expected = dict(zip(whole["nplet"], expected, strict=True))
    brief = tf.permutation_test(data, effect, top=2, **options)
    assert len(whole) == 99 and brief.significant == (whole["p_value"] <= 0.05).sum()
    for table in (whole, brief.table):
        ratios = table["q_value"] / [expected[nplet] for nplet in table["nplet"]]
        assert (
            ratios[table["q_value"] > 1e-50].between(1 - 1e-9, 1.02).all()
            and ratios.min() > 1 - 1e-9
        )


class Shifted(tf.EffectSize):
    def __call__(self, measures):
        return super().__call__(measures) * 2


@pytest.mark.parametrize("kind", [tf.EffectSize, Shifted])
def test_findings_are_counted_where_bins_do_not_tell(monkeypatch, kind):
    monkeypatch.setattr("thoi_fast.engine.reductions.score_counts._STEP", 50)
    data = study(strength=1.5)
    old = data.metadata["age"] > data.metadata["age"].median()
    brief, whole = (
        tf.permutation_test(data, kind(~old, old, paired=False), top=top, n_permutations=39, seed=0)
        for top in (1, 35)
    )
    assert brief.significant == (whole.table["p_value"] <= 0.05).sum() > len(brief.table)


@pytest.mark.parametrize(
    "effect", [tf.Regression("age", "motion"), tf.EffectSize(range(12), range(12, 24))]
)
def test_maps_of_the_variables(effect, tmp_path):
    data = study()
    test = tf.permutation_test(
        data, effect, 3, 4, level="variables", seed=0, checkpoint=tmp_path / "c"
    )
    values, inside = (
        values_of(data),
        np.array([[v in nplet for nplet in TRIPLETS] for v in range(7)]),
    )
    synergy = inside @ (-values).clip(0) / np.maximum(inside.astype(int) @ (values < 0), 1)
    rows = test.table.query("order == 3 and kind == 'synergy'").sort_values("variable")
    assert len(test.table) == 28 and len(test.null) == 999
    if isinstance(effect, tf.EffectSize):
        close(rows["score"], oracle.cohens_d(synergy.T[:12], synergy.T[12:]), 1e-9)
        assert test.significant == 0
        return
    columns = data.metadata["age"].to_numpy(), data.metadata[["motion"]].to_numpy()
    close(rows["score"], oracle.regression(synergy, *columns, np.arange(24))[0], 1e-9)
    assert set(
        test.table.query("p_value <= 0.05 and order == 3 and kind == 'redundancy'")["variable"]
    ) >= {0, 1, 2, 3}
    close(
        test.table["q_value"],
        stats.false_discovery_control(2 * stats.t.sf(abs(test.table["score"]), 21)),
    )


def test_the_ageing_data(ageing):
    data = tf.prepare(ageing["X"], metadata={"age": ageing["age"]})
    ordinary, robust = (
        tf.permutation_test(data, tf.Regression("age", robust=robust), 3, 3, top=100, seed=0)
        for robust in (False, True)
    )
    best = ordinary.table.iloc[0]
    assert (best["nplet"], round(best["score"], 4), round(best["slope"], 8)) == (
        (2, 8, 9),
        -5.6016,
        -0.00106096,
    )
    assert (robust.table["nplet"][0], round(robust.table["score"][0], 4)) == ((1, 2, 12), 5.2202)
    assert [(test.table["q_value"] <= 0.05).sum() for test in (ordinary, robust)] == [80, 65]
    assert 20 <= robust.significant <= 30 and np.quantile(robust.null, 0.95) == pytest.approx(
        3.74, abs=0.1
    )


def test_runs_of_one_person_count_once():
    def tests(seed):
        random = np.random.default_rng(seed)
        X = [
            random.normal(size=(100, 9)) @ mixing
            for mixing in random.normal(size=(10, 9, 5))
            for _ in range(3)
        ]
        data = tf.prepare(
            X, metadata={"participant_id": np.arange(30) // 3, "late": np.arange(30) >= 15}
        )
        with pytest.warns(tf.ThoiFastWarning, match="several datasets in one group.*Regression"):
            wrong = tf.permutation_test(data, tf.EffectSize(range(15), range(15, 30)), seed=0)
        return wrong.significant > 0, tf.permutation_test(
            data, tf.Regression("late")
        ).significant > 0

    wrong, right = np.sum([tests(seed) for seed in range(20)], axis=0)
    assert wrong >= 8 and right <= 3


@pytest.mark.parametrize("slower", [False, True])
@pytest.mark.filterwarnings("ignore:The scores have heavier tails")
def test_a_small_group_that_varies_more(slower):
    random = np.random.default_rng(0)
    if slower:
        X = [autoregressive(random, 200, 6, 0.85 * (d < 10)) for d in range(50)]
    else:
        X = [
            random.normal(size=(200, 6))
            + (1 + random.normal() * (0.3 if d < 10 else 0.03)) * random.normal(size=(200, 1))
            for d in range(50)
        ]
    data = tf.prepare(X, bias="spectrum", metadata={"small": np.arange(50) < 10})
    for effect in (tf.Regression("small"), tf.EffectSize(range(10), range(10, 50), paired=False)):
        with pytest.warns(tf.ThoiFastWarning, match="vary more.*equally large groups"):
            tf.permutation_test(data, effect, 3, 3, n_permutations=19)
    assert (
        tf.permutation_test(
            data.select(slice(20)), tf.Regression("small"), 3, 3, seed=0
        ).significant
        == 0
    )


def test_who_is_left_out_and_unequal_lengths_are_said():
    with pytest.warns(tf.ThoiFastWarning, match="'s7' has none, and was left out"):
        tf.sweep(study(8, 2).select(slice(15)), metric=tf.Regression("run"))
    X = [oracle.samples(4, 80 + 5 * d, d) for d in range(10)]
    with pytest.warns(tf.ThoiFastWarning, match="length of the series changes with 'x'.*length=80"):
        tf.permutation_test(tf.prepare(X, metadata={"x": range(10)}), tf.Regression("x"))


def test_a_checkpoint_knows_the_design(tmp_path):
    data, path = study(), tmp_path / "state"
    first = tf.permutation_test(data, tf.Regression("age"), checkpoint=path)
    close(tf.permutation_test(data, tf.Regression("age"), checkpoint=path).null, first.null)
    other = tf.prepare(data, metadata={"age": data.metadata["age"] ** 2})
    with pytest.raises(ValueError, match="other scores"):
        tf.permutation_test(other, tf.Regression("age"), checkpoint=path)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({}, ["agee"], "no column 'agee'. Did you mean 'age'"),
        ({"x": [np.nan, *range(7)]}, ["age", "x"], "'x' has no value for subject 's0'"),
        ({"x": ["?", *map(str, range(7))]}, ["age", "x"], "numbers, but also '\\?'"),
        ({"x": [0, 1, 2, 0, 1, 2, 0, 1]}, ["x", "site"], "'site' explain 'x' entirely"),
        ({"x": [3] * 8}, ["x"], "in every dataset"),
        ({}, ["site"], "'Lima', 'Oslo', 'Rome'. Name the two"),
        ({"x": list("abcdefgg")}, ["age", "x"], "8 subjects are too few"),
        ({"subject": [1, 2] * 4}, ["age"], "2 subjects are too few"),
        ({}, [np.arange(8)], "names of columns"),
    ],
)
def test_refusals(columns, arguments, message):
    data = tf.prepare(study(8), metadata=columns) if columns else study(8)
    with pytest.raises(ValueError, match=message):
        tf.sweep(data, metric=tf.Regression(*arguments))


def test_figures_speak_of_the_effect():
    data, effect = study(), tf.Regression("age", "motion")
    ax = tf.plot.contrast(data, [0, 1, 2], effect)
    slope = smf.ols("o ~ age + motion", tf.evaluate(data, [[0, 1, 2]])).fit().params["age"]
    close(np.polyfit(*ax.lines[0].get_data(), 1)[0], slope, 1e-9)
    assert ax.get_xlabel() == "age, allowing for motion"
    assert "Cohen" not in tf.plot.effects(tf.permutation_test(data, effect, 3, 3)).get_ylabel()
