"""A report says what was found, in numbers that are computed here independently."""

import itertools
import json
import pickle
import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import oracle
import pandas as pd
import pytest
from outputs import Page, save

import thoi_fast as tf
from thoi_fast.reporting.phrases import held_out_text, number, with_error

from . import kinds

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def text_of(tmp_path):
    def text_of(result):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No font")
            tf.report(result, tmp_path / "r.html")
        assert not plt.get_fignums()
        return Page(tmp_path / "r.html").text.replace("−", "-")

    return text_of


def omega(tables):
    frame = oracle.table(list(map(oracle.covariance, tables)), 3, 3, len(tables[0]))
    return frame["o"].to_numpy().reshape(len(tables), -1)


def cohens_d(a, b):
    return (b.mean(0) - a.mean(0)) / np.sqrt((a.var(0, ddof=1) + b.var(0, ddof=1)) / 2)


def two_groups():
    """In b, variables 0 to 2 turn from synergy to redundancy, and 3 to 7 lose their redundancy."""
    systems = tf.systems
    a = systems.concatenate(systems.synergistic(3, 1.0), systems.redundant(5, 1.0))
    b = systems.concatenate(systems.redundant(3, 1.0), np.eye(5))
    return [systems.sample(a if seed < 12 else b, 300, seed=seed) for seed in range(24)]


def test_the_finding_of_two_groups(text_of):
    tables, names = two_groups(), np.array(list("ABCDEFGH"))
    data = tf.prepare(tables, names=names, metadata={"state": ["awake"] * 12 + ["deep"] * 12})
    test = tf.permutation_test(data, kinds.GROUPS, 3, 3, top=1, seed=1)
    text, values = text_of(test), omega(tables)
    d = cohens_d(values[:12], values[12:])
    passed = (1 + (test.null[:, None] >= abs(d) - 1e-9).sum(0)) / 1000 <= 0.05
    low, high = (passed & (d < 0)).sum(), (passed & (d > 0)).sum()
    assert low >= 10 and f"{passed.sum()} n-plets are significant" in text
    assert f"{low} lower in deep and {high} higher in deep" in text
    before, after = values[:12, 0].mean(), values[12:, 0].mean()
    assert f"A, B and C (Cohen's d = {d[0]:.3g}" in text
    assert (
        f"{before:+.2g} nats in awake to {after:+.2g} nats in deep, so synergy turns into" in text
    )
    members = names[np.array(list(itertools.combinations(range(8), 3)))[passed]]
    counts = pd.Series(members.ravel()).value_counts()
    said = re.findall(r"([A-H]) \((\d+)\)", text)
    assert len(said) == 5 and all(counts[name] == int(count) for name, count in said)
    assert int(said[0][1]) == counts.max()
    row = tf.replicate(data, 3, 3, metric=kinds.GROUPS, splits=10, seed=1).iloc[0]
    assert abs(d.min()) > d.max()
    held_out, se = re.search(r"(\S+) ± (\S+) in the other half", text).groups()
    assert se == f"{row['se']:#.2g}"
    assert held_out == f"{row['held_out']:.{len(se.partition('.')[2])}f}"
    assert "holds up" in text and "mean in awake" in text and "Nichols and Holmes (2002)" in text


def test_a_fitted_line_does_not_invent_a_change_of_sign(text_of):
    """Nobody is redundant, but the synergy grows so fast that a line begins well above zero."""
    tables = [kinds.person(5, (age / 80) ** 2, seed)[:, :3] for seed, age in enumerate(kinds.AGES)]
    data, values = tf.prepare(tables, metadata={"age": kinds.AGES}), omega(tables)[:, 0]
    text = text_of(tf.permutation_test(data, tf.Regression("age"), seed=0))
    assert f"to {values[-6:].mean():+.2g} nats in the highest, so synergy appears" in text


def test_without_an_effect_it_says_so(text_of):
    tables = [kinds.person(7, 0, seed, 80) for seed in range(24)]
    text = text_of(tf.permutation_test(tables, kinds.GROUPS, 3, 3, seed=0))
    assert "No n-plet is significant" in text and "does not show that the best one" in text
    assert "turns into" not in text
    text = text_of(tf.permutation_test(tables[:6], tf.EffectSize(range(3), range(3, 6))))
    assert "with 7 relabellings, no p-value can be below 0.12" in text
    assert "could not be tried. Each group needs at least four subjects" in text


def test_the_warnings_of_the_data_and_of_the_job_are_told(text_of):
    tables = [kinds.person(5, 0, seed, 60 if seed < 12 else 200) for seed in range(24)]
    with pytest.warns(tf.ThoiFastWarning) as caught:
        data = tf.prepare([np.c_[table, table[:, 0] > 0] for table in tables])
        test = tf.permutation_test(data, kinds.GROUPS, 3, 3, n_permutations=19)
    text = text_of(test)
    assert len(caught) == 2 and all(str(each.message).replace("−", "-") in text for each in caught)


def test_the_methods_follow_the_options(text_of):
    X = pd.DataFrame(oracle.samples(6, 600), columns=[*"abcde", "motion"])
    cases = {
        "Confounds (motion) were regressed": tf.prepare(X, confounds="motion"),
        "power spectrum, entropies were estimated through a Gaussian copula of the average ranks "
        "(Ince et al., 2017)": tf.prepare(X, bias="spectrum"),
        "2 equally full bins, with Miller": tf.prepare(X, discrete=2),
        "3 nearest neighbours (Kraskov": tf.prepare(X, neighbours=3),
        "Without a correction for bias, entropies were estimated for Gaussian variables from "
        "covariance matrices": tf.prepare(X.cov(), covmat_precomputed=True),
        "windows of 200 samples": tf.windows(X, 200),
        "1 recording, which gave 2 datasets of 300 samples": tf.windows(X, 300),
        "by their mean O-information over the datasets": tf.prepare([X[:300], X[300:]]),
        "low (4 frequencies from 4 to 7 Hz)": tf.spectra(X, 32, bands={"low": (3.5, 7.5)}),
    }
    for phrase, data in cases.items():
        assert phrase in text_of(tf.sweep(data, 3, 3, top=0))


@pytest.mark.filterwarnings("ignore:No font")
@pytest.mark.parametrize("kind", ["sweep of groups", "maps", "time", "bands"])
def test_a_saved_result_gives_the_same_report(kind, text_of, tmp_path):
    result = kinds.KINDS[kind](5)
    unpickled = pickle.loads(pickle.dumps(result))
    result.save(tmp_path / "saved")
    loaded = type(result).load(tmp_path / "saved")
    assert text_of(loaded) == text_of(result) and "Amygdala" in text_of(unpickled)
    if isinstance(result, tf.Significance):
        pd.testing.assert_frame_equal(loaded.table, result.table)
        assert np.array_equal(loaded.null, result.null) and loaded.seed == result.seed is not None
        assert (
            loaded.plot().get_title() == unpickled.plot().get_title() == result.plot().get_title()
        )


def test_stored_files_of_every_version_have_a_report(text_of):
    for path in STORED.glob("result-*.npz"):
        assert "This sweep measured" in text_of(tf.SweepResult.load(path))
    test, values = tf.Significance.load(STORED / "test-1.npz"), omega(two_groups())
    oracle.close(test.table["score"][0], cohens_d(values[:12], values[12:]).min())
    assert f"{test.significant} n-plets are significant" in text_of(test) and test.seed == 1
    with pytest.raises(tf.ArchiveError, match="is a thoi-fast test, not a thoi-fast result"):
        tf.SweepResult.load(STORED / "test-1.npz")


def test_the_call_in_a_report_gives_the_same_numbers(text_of):
    X = kinds.people(6)
    results = [
        tf.permutation_test(X, tf.Regression("age", "sex"), 3, 4, n_permutations=30),
        tf.sweep(X, metric=kinds.GROUPS, sample=5, include=[1], bins=[-1, 0, 1]),
    ]
    for result in results:
        call = text_of(result).partition("same numbers again:")[2].strip()
        again = eval(
            call, {name: getattr(tf, name) for name in re.findall(r"(\w+)\(", call)} | {"X": X}
        )
        assert text_of(again) == text_of(result)


@pytest.mark.parametrize(
    "line",
    [
        "permutation-test cube.npy --group-a 0-2 --group-b 3-5 --unpaired --n-permutations 9",
        "permutation-test cube.npy --group-a 0-2 --group-b 3-5 --n-permutations 5 --checkpoint c",
        "surrogate-test a.csv --n-surrogates 19",
        "sweep a.csv --sample 3",
        "search a.csv",
        "replicate a.csv --splits 3",
    ],
)
def test_the_command_in_a_report_gives_the_same_numbers(run, line):
    first = run(f"{line} --format json --report r.html").out
    text = Page("r.html").text
    words = shlex.split(text.partition("same numbers again:")[2])
    assert f"The random seed was {words[words.index('--seed') + 1]}." in text
    assert json.loads(run(" ".join(words[1:])).out) == json.loads(first)
    assert Page("r.html").text == text


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (
            "--splits 3",
            ["other data at 1 of 1 order", "So the choice holds up", "in 100% of the halves"],
        ),
        ("--largest --splits 2", ["at none of 1 order", "not even the chosen one lies above zero"]),
    ],
)
def test_a_replication_is_judged_in_the_direction_that_was_sought(run, flags, said):
    np.save("synergy.npy", tf.systems.sample(tf.systems.synergistic(3, 1.0), 2000, seed=0))
    run(f"replicate synergy.npy {flags} --report r.html")
    assert all(phrase in Page("r.html").text for phrase in said)


@pytest.mark.parametrize(("share", "splits", "agree"), [(0.1, 100, True), (0.5, 2, False)])
def test_whether_halves_agree_depends_on_their_number(share, splits, agree):
    row = pd.Series({"found": 1, "held_out": 1, "se": 0.1, "share": share, "name": "A"})
    assert ("No two halves" not in held_out_text(row, "", "", {}, True, splits)) == agree


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("search", "It visited all of them"),
        (
            "evaluate --nplet 0-2 --nplet 3-5",
            "lowest O-information is that of a, b and c, with -0.1",
        ),
        ("gradients --nplet 0-3 --pairs", "lowest gradient is that of"),
        ("gradients --nplet 0-3", "highest gradient is that of d,"),
        ("dynamic-o --target 5 --max-order 2", "lowest dynamic O-information is that of d and e"),
    ],
)
def test_every_command_opens_with_what_it_found(run, line, said):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 6)), columns=list("abcdef"))
    X["c"] += X["a"] + X["b"]
    X["f"] += (X["d"] + X["e"]).shift(fill_value=0)
    X.to_csv("x.csv", index=False)
    run(f"{line} x.csv --report r.html")
    assert said in Page("r.html").text.replace("−", "-")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(3.001, 3), "3.00"),
        (number(-0.02, 2, True), "−0.020"),
        (number(99.7), "100"),
        (number(12.2), "12"),
        (number(1234.5, 3, True), "+1234"),
        (number(0.0), "0"),
        (with_error(1.1123, 0.0213), "1.112 ± 0.021"),
        (with_error(-3.21, 1.26), "−3.2 ± 1.3"),
        (with_error(2.0, float("nan")), "2.0 ± nan"),
    ],
)
def test_estimates_keep_their_digits(text, expected):
    assert text == expected


def test_the_users_columns_are_not_explained_as_results(run):
    run("search cube.npy --group-a 0-2 --group-b 3-5 --report r.html")
    assert "strongest pair" not in Page("r.html").text
    pd.DataFrame({"t": np.arange(6) + 20.125, "o": 1.0}).to_csv("facts.csv", index=False)
    run("evaluate cube.npy --metadata facts.csv --report r.html")
    text = Page("r.html").text
    assert "ordinary t" not in text and "25.125" in text and "tc − dtc" in text


def test_ends_that_go_against_the_trend_are_not_told_as_the_finding(text_of):
    sizes = np.repeat([0.9, 0.3, 1.6, 0.8], 6)  # the synergy grows, but not from end to end
    tables = [kinds.person(6, size, seed, 3000)[:, :3] for seed, size in enumerate(sizes)]
    test = tf.permutation_test(tf.prepare(tables, metadata={"x": range(24)}), tf.Regression("x"))
    values = omega(tables)[:, 0]
    assert test.table["score"][0] < 0 < values[-6:].mean() - values[:6].mean()
    assert "although the fitted effect has the other sign" in text_of(test)


def test_the_methods_name_the_covariates_of_a_command(run):
    pd.DataFrame(oracle.samples(6), columns=[*"abcd", "csf", "pulse"]).to_csv("x.csv", index=False)
    run("sweep x.csv --confounds 4 --given pulse --report r.html")
    text = Page("r.html").text
    assert "Confounds (csf) were" in text and "covariates (pulse)" in text


def test_a_position_means_the_channel_and_not_the_trials_fact_of_that_name(run):
    mne, random = pytest.importorskip("mne"), np.random.default_rng(0)
    X = random.normal(size=(400, 4, 1))
    X[:, :3] += 3 * X[:, 3:]
    info, facts = mne.create_info([*"abcx"], 100, "eeg"), pd.DataFrame({"x": random.random(400)})
    mne.EpochsArray(X, info, metadata=facts, verbose="error").save("a-epo.fif", verbose="error")
    printed = run("evaluate a-epo.fif --across-trials --confounds 3 --format json").out
    (row,) = json.loads(printed)["measures"]
    assert row["order"] == 3 and abs(row["tc"]) < 0.02


def test_late_times_are_told_apart(run):
    np.save("long.npy", oracle.samples(3, 11_000))
    run("evaluate long.npy --windows 0.5 --sfreq 100 --select time>109 --report r.html")
    assert "109.245" in Page("r.html").text and "109.745" in Page("r.html").text


def test_a_saved_test_is_shown(run):
    first = run("permutation-test cube.npy --group-a 0-2 --group-b 3-5 --out t.npz --report a.html")
    assert run("show t.npz --report b.html --plot p.png").out == first.out
    assert Page("a.html").text == Page("b.html").text


def test_one_command_tells_what_changes_with_age(run, ageing):
    for person, X in enumerate(ageing["X"]):
        for half, rows in enumerate(np.split(X, [80])):
            save(f"bids/sub-{person}/func/sub-{person}_task-rest_run-{half}_timeseries.csv", rows)
    table = pd.DataFrame({"participant_id": [f"sub-{p}" for p in range(161)], "age": ageing["age"]})
    table.to_csv("bids/participants.tsv", sep="\t", index=False)
    output = run(
        "permutation-test bids/sub-*/func/*.csv --participants bids/participants.tsv --effect age "
        "--concatenate --bias spectrum --max-order 3 --seed 0 --report age.html"
    )
    assert output.err.count("\n") == 1 and "161 subjects; age 10.89 to 80" in output.err
    text = Page("age.html").text
    assert re.search(r"2\d n-plets are significant.* falling with age and .* rising with age", text)
    assert "var_1, var_2 and var_12" in text and "var_2, var_8 and var_9" in text
    assert "holds up in other data" in text


def test_many_datasets_are_summarised(run):
    np.save("many.npy", np.random.default_rng(0).normal(size=(2000, 40, 4)))
    output = run("sweep many.npy --dataset-axis 0 --per-dataset").out
    assert "all 2,000 datasets together" in output and output.count("\n") < 35
    assert re.search(r"3 +8000 +0 ", output)


def test_what_has_no_report_is_refused(tmp_path):
    with pytest.raises(TypeError, match="not of a DataFrame"):
        tf.report(pd.DataFrame(), tmp_path / "r.html")
