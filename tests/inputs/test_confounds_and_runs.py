"""Confounds, runs, earlier regressors, missing codes and categories. Any other warning fails."""

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import autoregressive, regressed

import thoi_fast as tf


def whole(X, **options):
    """TC and O of all variables, averaged over the datasets."""
    return tf.evaluate(tf.prepare(X, **options))[["tc", "o"]].mean().to_numpy()


def the_warning(pattern, X, **options):
    with pytest.warns(tf.ThoiFastWarning, match=pattern) as caught:
        values = whole(X, **options)
    assert len(caught) == 1
    return str(caught[0].message), values


@pytest.fixture
def random():
    return np.random.default_rng(11)


def test_each_run_is_regressed_and_standardised_and_the_bias_counts_it(random):
    lengths = [70, 90, 50]
    runs = [random.gamma(2, size=(T, 5)) * random.uniform(1, 9, 5) + T for T in lengths]
    confounds = [random.normal(size=(T, 3)) for T in lengths]
    left = [regressed(*pair) for pair in zip(runs, confounds, strict=True)]
    matrix = oracle.covariance(np.vstack([residuals / residuals.std(0) for residuals in left]))
    expected = oracle.measures(matrix, [range(5)], 210 - 2 - 9 - 4)[0, ::2]
    X, C, labels = np.vstack(runs), np.vstack(confounds), np.repeat(["b", "a", "c"], lengths)
    close(whole(X, confounds=C, runs=labels, removed=4), expected)
    frame = pd.DataFrame(np.c_[X, C], columns=list("abcdexyz")).assign(run=labels)
    close(
        whole(frame.sample(frac=1, random_state=0), confounds=list("xyz"), runs="run", removed=[4]),
        expected,
    )
    close(whole([X, X], confounds=[C, np.c_[C, C]], runs=labels.tolist(), removed=4), expected)


def test_drift_given_points_to_confounds(random):
    drift = np.c_[random.exponential(size=(500, 3)), np.exp(-np.arange(500) / 60)]  # and motion
    X = random.normal(size=(500, 10)) + drift @ random.normal(size=(4, 10))
    message, biased = the_warning("linear effect.*confounds", X, given=drift, bias="spectrum")
    assert biased[0] > 0.15
    assert float(message.split("about ")[1].split()[0]) == pytest.approx(biased[0], abs=0.05)
    close(whole(X, confounds=drift), 0, 0.05)


def test_a_monotone_effect_draws_no_warning(random):
    cause = random.normal(size=600)
    close(whole(cause[:, None] + random.normal(size=(600, 8)), given=np.exp(cause)), 0, 0.03)


def test_categories(random):
    scanner = random.integers(4, size=900)
    offsets = np.array([0, 2, -1.5, 1])[:, None] * random.uniform(0.5, 1, 9)
    frame = pd.DataFrame(random.normal(size=(900, 9)) + offsets[scanner]).add_prefix("r")
    _, biased = the_warning("4 whole values.*category", frame.assign(s=scanner), given="s")
    words = np.array(["GE", "Philips", "Siemens", "Canon"])[scanner]
    as_category = whole(frame.assign(s=pd.Categorical(scanner)), given="s")
    assert biased[0] > 0.5 and np.abs(as_category).max() < 0.05
    close(whole(frame.assign(s=words), given="s"), as_category)
    close(whole(frame, given=words), as_category)
    close(whole(frame, given=np.eye(4)[scanner]), as_category)
    close(whole(frame, confounds=pd.Series(words)), whole(frame, confounds=np.eye(4)[scanner]))
    with pytest.raises(ValueError, match="do not hold numbers: 't'"):
        tf.prepare(frame.assign(s=words, t=words), given="s")


def test_a_covariate_that_is_constant_in_each_dataset(random):
    people = random.normal(size=(5, 80, 4))
    ages = [pd.DataFrame({"age": age, "motion": random.normal(size=80)}) for age in range(5)]
    the_warning("no effect for 'age'.*Regression", people, given=ages)


def test_rows_are_aligned_by_their_labels(random):
    labels = [f"p{row}" for row in range(400)]
    cause = pd.Series(random.normal(size=400), labels)
    X = pd.DataFrame(random.normal(size=(400, 6)) + cause.to_numpy()[:, None], labels)
    for argument in ("given", "confounds"):
        expected = whole(X, **{argument: cause.to_numpy()})
        close(whole(X, **{argument: cause[::-1]}), expected)
        close(whole(X, **{argument: cause.reset_index(drop=True)}), expected)
        _, values = the_warning("by position", X, **{argument: cause.add_prefix("x")})
        close(values, expected)
    close(whole(X[50:], given=cause), whole(X[50:], given=cause.to_numpy()[50:]))


def test_regressors_that_were_removed_earlier(random):
    tables = [
        regressed(random.normal(size=(150, 20)), random.normal(size=(150, 40))) for _ in range(30)
    ]
    assert whole(tables)[0] > 0.2
    for bias in ("independent", "spectrum"):
        close(whole(tables, removed=40, bias=bias), 0, 0.05)
    matrices = [oracle.covariance(table) for table in tables]
    close(whole(matrices, covmat_precomputed=True, T=150, removed=40), whole(tables, removed=40))


@pytest.mark.parametrize("bias", ["independent", "spectrum"])
@pytest.mark.parametrize("lengths", [[300, 180], [120, 200, 160, 240, 100]])
def test_runs_with_their_own_baselines(random, bias, lengths):
    X = np.vstack([random.normal(size=(T, 8)) + random.normal(0, 1.5, 8) for T in lengths])
    message, _ = the_warning("jump at row.*runs", X, bias=bias)
    assert str(lengths[0]) in message
    close(whole(X, runs=np.repeat(range(len(lengths)), lengths), bias=bias), 0, 0.05)


def test_drift_spikes_and_task_blocks_are_no_runs(random):
    spiky = autoregressive(random, 400, 10, 0.95)
    spiky[[90, 250]] += 20
    blocks = (np.arange(400) // 40 % 2)[:, None] * random.uniform(2, 5, 10)
    walks = random.normal(size=(30, 400, 10)).cumsum(1)
    assert (
        tf.prepare([spiky, blocks + random.normal(size=(400, 10)), *walks], bias="spectrum").D == 32
    )


@pytest.mark.parametrize("code", [0, -9999.9])
def test_rows_of_one_value(random, code):
    X, gone = random.normal(size=(300, 7)).astype(np.float32), random.random(300) < 0.2
    X[gone] = code
    for table in (X, pd.DataFrame(X)):
        the_warning(f'hold {code:g} throughout.*missing={code:.1f}, nan="drop"', table)
        close(whole(table, missing=code, nan="drop"), whole(X[~gone]))
    with pytest.raises(ValueError, match="missing or infinite"):
        tf.prepare(X, missing=[code, 5])


def test_missing_codes_among_labels_and_text(random):
    items = random.integers(1, 10, (400, 4))
    frame = pd.DataFrame(items).astype(str)
    frame.iloc[:20, 1], frame.iloc[20:30] = "refused", "skipped"
    for discrete in (True, False):
        found = whole(frame[[0, 1]], missing=["refused", "skipped"], nan="drop", discrete=discrete)
        close(found, whole(items[30:, :2], discrete=discrete))


@pytest.mark.filterwarnings("ignore:.*so discrete")
def test_equal_answers_and_silent_bins_are_no_missing_rows(random):
    answers = (random.normal(size=(500, 1)) * 2 + random.normal(size=(500, 4))).round().clip(-3, 3)
    assert tf.prepare([answers, random.poisson(0.3, (500, 4))]).D == 2


def test_a_column_of_subject_numbers(random):
    subject = np.repeat([3, 1, 8, 9, 12, 14, 15, 20, 21], 60)
    frame = pd.DataFrame(random.normal(size=(540, 5))).add_prefix("r").assign(who=subject)
    with pytest.warns(tf.ThoiFastWarning, match='number of a subject.*runs="who"'):
        tf.prepare(frame)
    close(whole(frame, runs="who"), 0, 0.03)


def test_masked_cells_are_missing(random):
    X = np.ma.masked_greater(np.r_[np.full((9, 4), 1e20), random.normal(size=(200, 4))], 1e19)
    assert tf.prepare(random.normal(size=(209, 3)), given=X[:, 3], nan="drop").T == (200,)
    with pytest.raises(ValueError, match="missing|finite"):
        tf.hoi.Oinfo(X).fit()


def test_lags_surrogates_and_blocks_stay_within_runs(random):
    X, runs = autoregressive(random, 240, 4), np.repeat([0, 1, 2], 80)
    data = tf.prepare(X, runs=runs, bias="none")
    standard = np.vstack([(run - run.mean(0)) / run.std(0) for run in np.split(X, 3)])
    gapped = tf.prepare(pd.DataFrame(standard, np.arange(240) + runs), bias="none")
    close(*(tf.dynamic_o(each, target=0, lags=3).iloc[:, -1] for each in (data, gapped)))
    # All variables are nonzero in the same run, whichever way they are rotated or resampled in it.
    labels = random.integers(2, size=(240, 3)) + 2 * runs[:, None]
    data = tf.prepare(labels, runs=runs, discrete=True)
    assert tf.surrogate_test(data, n_surrogates=19, measure="tc", seed=0).null.min() > 2
    interval = tf.bootstrap_ci(data, measure="tc", block_length=40, n_resamples=99, seed=0)
    assert (interval["high"] - interval["low"])[0] < 0.15


def test_surrogates_lose_the_confounds_too(random):
    """Without that, every one of these would reject."""

    def p_value(seed):
        data = tf.prepare(random.normal(size=(100, 10)), confounds=random.normal(size=(100, 50)))
        options = {"measure": "tc", "alternative": "greater", "n_surrogates": 19, "seed": seed}
        return tf.surrogate_test(data, 10, **options).table["p_value"][0]

    assert sum(p_value(seed) <= 0.05 for seed in range(30)) <= 4


X = oracle.samples(4, 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confounds": np.eye(60)}, "60 confounds, which leave nothing"),
        ({"confounds": X[:, :1]}, "leave nothing of 'var_0'"),
        ({"confounds": X[:50]}, "confounds has 50 rows"),
        ({"confounds": np.r_[np.nan, np.ones(59)]}, "'covariate_0'.*missing"),
        ({"confounds": X, "discrete": True}, "Pass given"),
        ({"runs": np.arange(60)}, "run of only 1"),
        ({"removed": 59}, "only 60 samples"),
        ({"removed": [1, 2]}, "2 numbers"),
        ({"removed": 2, "discrete": 3}, "does not depend on removed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        tf.prepare(X, **options)


def test_a_column_that_is_constant_in_one_run():
    table, runs = X.copy(), np.arange(60) // 30
    table[30:, 2] = 0
    with pytest.raises(ValueError, match="constant in a run: 'var_2'"):
        tf.prepare(table, runs=runs)
    assert tf.prepare(table, runs=runs, constant="drop").N == 3


def test_a_matrix_that_is_not_positive_definite(random):
    table = random.normal(size=(120, 1)) + random.normal(size=(120, 12))
    matrix = pd.DataFrame(np.where(random.random(table.shape) < 0.55, np.nan, table)).corr()
    with pytest.warns(tf.ThoiFastWarning, match="not positive definite") as caught:
        tf.prepare(matrix, covmat_precomputed=True)
    shrinkage = float(str(caught[0].message).split("shrinkage=")[1].split(")")[0])
    summary = tf.sweep(tf.prepare(matrix, covmat_precomputed=True, shrinkage=shrinkage)).summary
    assert summary["singular"].sum() == 0 and summary["o_min"].min() > -0.3


@pytest.mark.parametrize("clipped", [0.999, 0.9999999, np.float32(0.999999), 1 - 2**-52])
def test_clipped_fisher_z(clipped):
    z = np.arctanh(oracle.equicorrelated(5, 0.4).clip(max=float(clipped)))
    with pytest.raises(ValueError, match="Fisher z.*np.tanh"):
        tf.prepare(z, covmat_precomputed=True)
    assert tf.prepare(7 * oracle.equicorrelated(5, 0.4), covmat_precomputed=True).N == 5


def test_advice_that_fits_the_input():
    with pytest.raises(ValueError, match=r"file names.*read\(X\)"):
        tf.sweep(["a.csv", "b.csv"])
    for table in (X * 1j, pd.DataFrame(X * 1j)):
        with pytest.raises(ValueError, match="values are complex.*np.abs"):
            tf.prepare(table, discrete=3)
    group = pd.Series(list("abbab"))
    assert tf.EffectSize(group == "a", (group == "b").tolist()) == tf.EffectSize([0, 3], [1, 2, 4])


def test_dates_are_quantities():
    dates = pd.Series(pd.date_range("2020-01-01", periods=60))
    close(whole(X, confounds=dates), whole(X, confounds=np.arange(60.0)))
