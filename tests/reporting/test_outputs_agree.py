"""Every output of a test tells what `evaluate` and the full table give.

Each case draws a design with a planted effect, shuffles the datasets, and lets the effect differ
between the values of `over`.
"""

import itertools
import json
import re

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from outputs import Page, save

import thoi_fast as tf
from thoi_fast.analysis.significance import drawing, scored
from thoi_fast.plot.findings import draw_null
from thoi_fast.reporting.phrases import number

pytestmark = pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")

N, PEOPLE = 7, 24
NPLETS = list(itertools.combinations(range(N), 3))


def drawn_study(seed):
    """At one or two values, the first five variables share a signal that follows the effect."""
    random = np.random.default_rng(seed)
    over, values = [("time", [0.1, 0.2, 0.3, 0.4]), ("band", ["theta", "beta", "alpha"])][seed % 2]
    values, is_quantity = random.permutation(values).tolist(), seed % 4 < 2
    table = pd.DataFrame(itertools.product(range(PEOPLE), values), columns=["subject", over])
    x = random.random(len(table)) if is_quantity else (table["subject"] % 2).to_numpy()
    table["x"] = x if is_quantity else np.where(x, "ill", "well")
    size = x * table[over].isin(values[: random.integers(1, 3)]).to_numpy()
    X = random.normal(size=(len(table), 150, N))
    X[..., :5] += 1.5 * size[:, None, None] * random.normal(size=(len(table), 150, 1))
    X[..., 6] += random.integers(2) * size[:, None] * (X[..., 5] - X[..., 0])
    people, places = random.permutation(PEOPLE), random.permutation(len(values))
    rows = np.add.outer(people * len(values), places)
    rows = (rows if random.random() < 0.5 else rows.T).ravel()
    return tf.prepare(X[rows], metadata=table.iloc[rows]), over


def full_table(data, over, null):
    """The oracle's score of each value and n-plet, from `evaluate`, and its p-value."""
    frames = []
    for value, rows in tf.evaluate(data, NPLETS).groupby(over, sort=False):
        Y, x = rows["o"].to_numpy().reshape(PEOPLE, -1).T, rows["x"].to_numpy()[:: len(NPLETS)]
        x = x if x.dtype.kind == "f" else 1.0 * (x == "well")
        scores = oracle.regression(Y, x, np.empty((PEOPLE, 0)), np.arange(PEOPLE))[0]
        slopes = np.polyfit(x, Y.T, 1)[0]
        frames.append(
            pd.DataFrame({over: value, "nplet": NPLETS, "score": scores, "slope": slopes})
        )
    table = pd.concat(frames).sort_values("score", key=abs, ascending=False, ignore_index=True)
    above = (null[:, None] >= table["score"].abs().to_numpy() - 1e-9).sum(0)
    return table.assign(p_value=(1 + above) / (1 + len(null)))


def check_figure(ax, data, over, full):
    """Each line has the mean or the score at each place, and a dot where that is significant."""
    nplet, ticks = full["nplet"][0], ax.xaxis.get_major_formatter()
    values, rows = tf.evaluate(data, [nplet]), full[full["nplet"].isin([nplet])].set_index(over)
    lines = [line for line in ax.lines if len(line.get_xdata()) != 2 or line.get_marker() == "o"]
    for line, dots in zip(lines[::2], lines[1::2], strict=True):
        where, marked = (
            [ticks(x) if over == "band" else x for x in each.get_xdata()] for each in (line, dots)
        )
        expected = rows["score"]
        if values["x"].dtype.kind != "f":
            expected = values[values["x"] == line.get_label()].groupby(over)["o"].mean()
        close(line.get_ydata(), expected[where], 1e-9)
        assert set(marked) == set(rows.index[rows["p_value"] <= 0.05])


def check_report(text, data, over, full):
    found, best = full[full["p_value"] <= 0.05], full.iloc[0]
    assert f"{len(found)} findings are significant" in text
    if 0 < (low := (found["score"] < 0).sum()) < len(found):
        assert re.search(rf": {low} \w+ \w+ \w+ and {len(found) - low} ", text)
    names = "var_{}, var_{} and var_{}".format(*best["nplet"])
    where = f"{'in' if over == 'band' else 'at'} {over} {best[over]}"
    assert f"{names} {where} (score = {number(best['score'], 3)}," in text
    rows = tf.evaluate(data, [best["nplet"]]).query(f"{over} == @best['{over}']")
    if rows["x"].dtype.kind == "f":
        low, high = rows["x"].quantile([0.25, 0.75])
        ends = rows["o"][rows["x"] <= low].mean(), rows["o"][rows["x"] >= high].mean()
    else:
        ends = rows.groupby("x")["o"].mean()
    first, second = (re.escape(number(end, 2, True)) for end in ends)
    assert re.search(f"goes from {first} nats in [a-z ]+ to {second} nats", text)
    counts = np.bincount(np.concatenate(list(set(found["nplet"]))))
    said = re.findall(r"var_(\d) \((\d+)\)", text)
    assert [int(n) for _, n in said] == sorted(counts, reverse=True)[:5]
    assert f"recurs most in {found['nplet'].nunique()} significant n-plets" in text
    assert all(counts[int(variable)] == int(count) for variable, count in said)


@pytest.mark.parametrize("seed", range(6))
def test_figure_report_and_file_agree_with_the_full_table(seed, tmp_path):
    data, over = drawn_study(seed)
    options = {"over": over, "top": 1 + seed % 3, "n_permutations": 199, "seed": seed}
    test = tf.permutation_test(data, tf.Regression("x"), 3, 3, **options)
    full = full_table(data, over, test.null)
    found = full[full["p_value"] <= 0.05]
    test.save(tmp_path / "saved")
    for result in (test, tf.Significance.load(tmp_path / "saved")):
        assert result.significant == len(found) > len(result.table.query("p_value <= 0.05"))
        pd.testing.assert_frame_equal(pd.DataFrame(result.findings[list(full)]), found, rtol=1e-8)
        check_figure(result.plot(), data, over, full)
    if seed % 4 > 1:
        check_figure(tf.plot.course(data, [full["nplet"][0]], test, by="x")[0], data, over, full)
    tf.report(result, tmp_path / "r.html")
    check_report(Page(tmp_path / "r.html").text, data, over, full)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("over", [None, "time"])
def test_all_findings_of_surrogates_count(alternative, over, monkeypatch, tmp_path):
    X = oracle.samples(8, 400)
    data = tf.windows(X, 200) if over else X
    options = {"alternative": alternative, "over": over, "n_surrogates": 39, "seed": 0}
    short, full = (tf.surrogate_test(data, 3, 5, top=top, **options) for top in (2, 70))
    expected = full.table.query("p_corrected <= 0.05").sort_values("score", ignore_index=True)
    assert short.significant == len(expected) > len(short.table)
    pd.testing.assert_frame_equal(short.findings.sort_values("score", ignore_index=True), expected)
    monkeypatch.setattr(scored, "MOST_LISTED", 20)
    capped = tf.surrogate_test(data, 3, 5, top=2, **options)
    with pytest.warns(tf.ThoiFastWarning, match=f"most extreme of {len(expected)} findings"):
        assert len(capped.findings) < 30
    tf.report(capped, tmp_path / "r.html")
    low, text = (expected["score"] < 0).sum(), Page(tmp_path / "r.html").text
    assert f"{low} below zero and {len(expected) - low} above" in text or "all below zero" in text


@pytest.mark.parametrize("kind", ["trials", "orders", "times", "pooled", "subjects"])
def test_the_figure_of_the_null_shows_the_corrected_p_value(kind, monkeypatch, tmp_path):
    random = np.random.default_rng(0)
    epochs = random.normal(size=(80, 5, 6))
    epochs[..., :3] += 2 * random.normal(size=(80, 1, 3))  # the times differ in their scale
    people = tf.prepare(random.normal(size=(20, 50, 5)), metadata={"x": random.normal(size=20)})
    relabelled = {"max_order": 4, "n_permutations": 199, "seed": 0}
    rotated = {"max_order": 4, "n_surrogates": 199, "seed": 0}
    test = {
        "trials": lambda: tf.permutation_test(
            tf.across_trials(epochs, by=random.permutation(["a"] * 55 + ["b"] * 25)),
            tf.Regression("condition"),
            over="time",
            **relabelled,
        ),
        "orders": lambda: tf.surrogate_test(epochs[..., 5], **rotated),
        "times": lambda: tf.surrogate_test(
            tf.across_trials(epochs[..., 3:]), over="time", **rotated
        ),
        "pooled": lambda: tf.permutation_test(
            people, tf.Regression("x"), level="orders", **relabelled
        ),
        "subjects": lambda: tf.permutation_test(people, tf.Regression("x"), **relabelled),
    }[kind]()
    test.save(tmp_path / "saved")
    drawn = []
    monkeypatch.setattr(
        drawing, "draw_null", lambda ax, *given: drawn.append(given) or draw_null(ax, *given)
    )
    tf.report(tf.Significance.load(tmp_path / "saved"), tmp_path / "r.html")
    ((null, observed, *_),) = drawn
    least = test.table.get("p_corrected", test.table["p_value"]).min()
    assert least > 0.02 and (1 + (null >= observed - 1e-9).sum()) / 200 == pytest.approx(least)


def test_the_terminal_and_the_exports_have_every_finding(run):
    random, groups = np.random.default_rng(0), ["ill", "well"] * 12
    for person, group in enumerate(groups):
        X = random.normal(size=(150, N))
        X[:, :5] += 1.5 * (group == "ill") * random.normal(size=(150, 1))
        save(f"sub-{person}.csv", X)
    pd.DataFrame({"participant_id": range(24), "group": groups}).to_csv("p.csv", index=False)
    line = "permutation-test sub-*.csv --participants p.csv --effect group --max-order 3 --seed 0"
    said = run(f"{line} --out t.csv").out
    count = len(findings := pd.read_csv("t.findings.csv"))
    assert count >= 10 and len(pd.read_csv("t.csv")) == 3
    assert (
        f"{count} n-plets are significant" in said and f"--table findings lists all {count}" in said
    )
    printed = json.loads(run(f"{line} --format json").out)
    assert printed["counts"][0]["significant"] == len(printed["findings"]) == count
    close([row["score"] for row in printed["findings"]], findings["score"], 1e-12)
    assert run(f"{line} --table findings --format csv").out.count("\n") == count + 1
    confirmed = json.loads(run(f"{line} --nplets t.findings.csv --nplets 4-6 --format json").out)
    assert len(confirmed["tests"]) == count + 1 and len(confirmed["pairs"]) == 21


def test_an_nplet_that_changes_its_sign_counts_once(tmp_path):
    random = np.random.default_rng(0)
    epochs = random.normal(size=(400, 4, 2))
    epochs[..., 0] += random.normal(size=(400, 1))
    epochs[:, 3, 1] += epochs[:, :3, 1].sum(1)
    trials = tf.across_trials(epochs, names=list("abcd"))
    test = tf.surrogate_test(trials, 3, 3, over="time", n_surrogates=39, seed=0)
    assert test.significant == 7 and (test.findings["score"] < 0).sum() == 3
    tf.report(test, tmp_path / "r.html")
    assert "Every variable is in equally many" in Page(tmp_path / "r.html").text


def test_a_sample_is_not_taken_for_the_whole(tmp_path):
    result = tf.sweep(oracle.samples(16), 3, 8, sample=300, participation="variables", seed=0)
    tf.report(result, tmp_path / "r.html")
    text, maps = Page(tmp_path / "r.html").text, result.participation
    assert "Lowest O-information in the sample" in text and "Most synergistic" not in text
    shares = result.summary["synergistic"] / result.summary["count"]
    assert f"runs from {shares.min():.1%} at order" in text
    relative = maps["synergistic"] / maps.groupby("order")["synergistic"].transform("mean")
    best = relative.groupby(maps["name"]).mean().nlargest(3).index
    assert "{}, {} and {} are in the most synergistic".format(*best) in text


def test_results_of_cut_datasets_say_their_time_and_band():
    X = oracle.samples(4, 600)
    for data, axis in [
        (tf.windows(X, 300), "time"),
        (tf.spectra(X, 32, bands=[(4, 8), (9, 12)]), "band"),
    ]:
        tables = [
            tf.sweep(data).summary,
            tf.gradients(data),
            tf.irreducible(data, [[0, 1, 2]]),
            tf.bootstrap_ci(data, [[0, 1, 2]], n_resamples=39, block_length=5, seed=0),
        ]
        for table in tables:
            assert table[axis].tolist() == data.metadata[axis][table["dataset"]].tolist()
