"""The bias of autocorrelated samples: its correction, and its warning."""

import shutil
from pathlib import Path

import numpy as np
import oracle
import pytest
from entries import ENTRIES, WITHOUT_BIAS
from oracle import close
from scipy.signal import butter, filtfilt
from series import autoregressive, band_passed

import thoi_fast as tf

quiet = pytest.mark.filterwarnings("ignore:.*autocorrelated")


def whole(X, bias):
    """(D, 2): TC and O of all variables."""
    return tf.nplets_measures(tf.prepare(X, bias=bias))[0, :, ::2].numpy()


def test_no_correction():
    table = oracle.samples(6)
    expected = oracle.measures(oracle.covariance(table), [range(6)])[:, ::2]
    close(whole(table, "none"), expected)
    data = tf.prepare(oracle.covariance(table), covmat_precomputed=True, T=200, bias="none")
    close(tf.nplets_measures(data)[0, :, ::2], expected)
    with pytest.raises(ValueError, match="needs the samples"):
        tf.prepare(np.eye(3), covmat_precomputed=True, bias="spectrum")


def test_band_passed_series():
    tables = [band_passed(np.random.default_rng(seed), 245, 55) for seed in range(20)]
    with pytest.warns(tf.ThoiFastWarning, match='order 55 .* about 1[01] nats.*bias="spectrum"'):
        biased = whole(tables, "independent").mean(0)
    close(biased, [10.1, -3.5], 0.4)
    assert (np.abs(whole(tables, "spectrum").mean(0)) < np.abs(biased) / 10).all()


@quiet
@pytest.mark.parametrize("make", [autoregressive, band_passed])
@pytest.mark.slow
def test_correlated_systems(make):
    system, random = oracle.equicorrelated(30, 0.3), np.random.default_rng(0)
    tables = [make(random, 200, 30) @ np.linalg.cholesky(system).T for _ in range(300)]
    truth = oracle.equicorrelated_measures(30, 0.3)[0]
    before, after = (
        whole(tables, bias)[:, 0].mean() - truth for bias in ("independent", "spectrum")
    )
    assert abs(after) < 0.2 * before


@quiet
def test_regions_of_different_people_share_nothing(ageing):
    random = np.random.default_rng(0)
    draws = [ageing["X"][random.choice(161, 20, False), :, range(20)].T for _ in range(200)]
    close(whole(draws, "independent").mean(0), [0.95, -0.13], 0.03)
    assert (np.abs(whole(draws, "spectrum").mean(0)) < [0.1, 0.03]).all()


def test_white_noise_is_left_alone():
    tables = np.random.default_rng(0).normal(size=(100, 200, 20))
    assert np.abs(whole(tables, "spectrum") - whole(tables, "independent"))[:, 1].max() < 0.02


@quiet
def test_each_dataset_has_its_own_spectrum():
    random = np.random.default_rng(0)
    tables = [band_passed(random, 200, 20), random.normal(size=(300, 20))]
    close(whole(tables, "spectrum"), np.vstack([whole(table, "spectrum") for table in tables]))
    close(whole(tables, "spectrum")[1], whole(tables, "independent")[1], 1e-9)


def test_long_recordings():
    tables = [autoregressive(np.random.default_rng(d), 20_000, 40, 0.98) for d in range(4)]
    with pytest.warns(tf.ThoiFastWarning, match="autocorrelated"):
        before = whole(tables, "independent")[:, 0].mean()
    assert abs(whole(tables, "spectrum")[:, 0].mean()) < 0.1 * before


def test_a_rhythm_with_no_correlation_at_lag_one():
    table = band_passed(np.random.default_rng(0), 200, 20)
    with pytest.warns(tf.ThoiFastWarning, match="autocorrelated"):
        tf.nplets_measures(table * np.cos(np.pi / 2 * np.arange(200) + np.pi / 4)[:, None])


SLOW = band_passed(np.random.default_rng(0), 100, 9)


@pytest.mark.parametrize("name", ENTRIES)
def test_every_entry_point_warns_once(name):
    with pytest.warns(tf.ThoiFastWarning, match='autocorrelated.*="spectrum"') as caught:
        ENTRIES[name](SLOW)
    assert len(caught) == 1


def test_no_warning_where_it_does_not_matter():
    assert len(tf.multi_order_measures(SLOW, 3, 3)) == 84
    for call in WITHOUT_BIAS.values():
        assert call(SLOW) is not None


def test_everything_follows_the_choice(tmp_path):
    data = tf.prepare(SLOW, bias="spectrum")
    tc, _, o, _ = tf.nplets_measures(data)[0, 0].numpy()
    close(tf.features([data])["whole_o"], o)
    close(tf.bootstrap_ci(data, n_resamples=39, block_length=10)["estimate"], o)
    close(tf.hoi.Oinfo(SLOW).fit(9, biascorrect="spectrum"), o / np.log(2), 1e-6)
    options = {"n_surrogates": 19, "measure": "tc", "alternative": "greater", "seed": 0}
    plain = tf.surrogate_test(tf.prepare(SLOW, bias="none"), 9, **options)
    close(tf.surrogate_test(data, 9, **options).null - tc, plain.null - plain.table["score"][0])
    close(tf.sweep(data, checkpoint=tmp_path / "state").top(order=9)["o"], o)
    with pytest.raises(ValueError, match="bias was 'spectrum'"):
        tf.sweep(tf.prepare(SLOW, bias="none"), checkpoint=tmp_path / "state")


def test_intervals_keep_a_true_zero():
    """At the 5% level, 4 or more of 24 would happen in 3% of runs."""
    data = tf.prepare(
        [band_passed(np.random.default_rng(d), 245, 20) for d in range(24)], bias="spectrum"
    )
    rows = tf.bootstrap_ci(data, measure="tc", block_length=20, n_resamples=79, seed=0)
    assert (rows["p_value"] <= 0.05).sum() < 4


def test_a_narrow_band():
    table = band_passed(np.random.default_rng(1), 40_000, 16, band=(18, 22), rate=1000)
    assert abs(whole(table, "spectrum")[0, 0]) < 0.1


@quiet
@pytest.mark.parametrize("period", [25, 50])
def test_a_shared_rhythm_does_not_speak_for_all(period):
    wave = np.sign(np.sin(2 * np.pi * (np.arange(300) + 0.5) / period))[:, None]
    tables = wave + np.random.default_rng(0).normal(size=(40, 300, 10))
    values = tf.evaluate(tf.prepare(tables, copula=False, bias="spectrum"))[["tc", "o"]]
    close(values.mean(), oracle.equicorrelated_measures(10, 0.5)[::2], 0.06)


@pytest.mark.parametrize("argument", ["confounds", "given"])
def test_confounds_with_the_spectrum_of_the_data(argument):
    random = np.random.default_rng(0)
    tables, confounds = ([band_passed(random, 220, n) for _ in range(12)] for n in (16, 30))
    data = tf.prepare(tables, bias="spectrum", **{argument: confounds})
    assert abs(tf.nplets_measures(data)[0, :, 0].mean()) < 0.2


@pytest.mark.parametrize("slow", [False, True])
def test_strong_confounds_with_another_spectrum(slow):
    random = np.random.default_rng(0)
    confounds = random.normal(size=(12, 250, 12))
    confounds = confounds.cumsum(1) if slow else confounds
    tables = [
        band_passed(random, 250, 20) + nuisance @ random.normal(size=(12, 20))
        for nuisance in confounds
    ]
    data = tf.prepare(tables, confounds=confounds, bias="spectrum")
    assert abs(tf.nplets_measures(data)[0, :, 0].mean()) < 0.2


def test_a_checkpoint_of_the_first_spectral_term_is_finished_under_it(tmp_path):
    """The expected values are those that the release which began it gave for the whole sweep."""
    X = 1.5 * np.sin(np.arange(200) / 6)[:, None] + np.random.RandomState(0).normal(size=(200, 13))
    data, path = tf.prepare(X, bias="spectrum"), tmp_path / "state"
    shutil.copy(Path(__file__).parents[1] / "stored" / "checkpoint-2-spectrum.npz", path)
    for _ in range(2):
        with pytest.warns(tf.ThoiFastWarning, match="earlier form"):
            means = tf.sweep(data, top=1, checkpoint=path).summary["tc_mean"]
        close(means.iloc[[0, -1]], [0.30761319309469626, 1.9331711425904348])
    assert tf.sweep(data, 13).summary["tc_mean"][0] > 3


@pytest.mark.filterwarnings("ignore:Variables are linearly dependent")
def test_a_checkpoint_resumes_where_rounding_moves_its_terms(tmp_path):
    """The same samples in another order have the same correlations, but another spectrum."""
    random, path = np.random.default_rng(0), tmp_path / "state"
    X = filtfilt(*butter(4, [0.04, 0.2], "band"), random.normal(size=(400, 8)), axis=0)[50:-50]

    def means(table, **options):
        data = tf.prepare(table, copula=False, bias="spectrum")
        return tf.sweep(data, **options).summary["tc_mean"].to_numpy()

    begun = means(X, checkpoint=path)
    assert np.abs(means(3 * X) - begun).max() > 1e-9
    close(means(3 * X, checkpoint=path), begun)
    with pytest.raises(ValueError, match="other data"):
        means(random.permutation(X), checkpoint=path)


def test_real_data_draws_no_warning(fmri_file, ageing, shared_data):
    folders = (shared_data / "anesthesia" / "nets_by_subject").iterdir()
    files = (f.glob(f"*/*_Sub{n}.csv") for f in folders for n in set(range(1, 18)) - {10})
    for X in (tf.read(fmri_file), ageing["X"], [np.hstack(tf.read(paths)) for paths in files]):
        assert tf.sweep(tf.prepare(X, bias="spectrum"), 3, 3).orders == range(3, 4)


@pytest.mark.parametrize("drift", ["cosines", "polynomials"])
def test_a_drift_is_not_fitted_to_the_ends_of_filtered_series(drift):
    random, time = np.random.default_rng(0), (np.arange(245)[:, None] + 0.5) / 245
    confounds = np.cos(np.pi * time * np.arange(1, 7)) if drift == "cosines" else time ** [1, 2]
    noise = random.normal(size=(20, 445, 15))
    tables = filtfilt(*butter(4, [0.04, 0.32], "band"), noise, axis=1)[:, 100:-100]
    data = tf.prepare(tables, confounds=[confounds] * 20, copula=False, bias="spectrum")
    assert abs(tf.evaluate(data)["tc"].mean()) < 0.15  # of 0.6 without the correction


@pytest.mark.filterwarnings("ignore:Variables are linearly dependent")
def test_more_regions_than_their_band_has_directions():
    random = np.random.default_rng(0)
    tables = [band_passed(random, 245, 120, band=(0.01, 0.0275)) for _ in range(10)]
    data = tf.prepare(tables, bias="spectrum")
    assert abs(tf.evaluate(data, np.arange(120).reshape(-1, 10))["tc"].mean()) < 0.1  # of 1.3


@pytest.mark.parametrize(("length", "datasets"), [(150, 40), (1200, 3)])
def test_threads_change_nothing(length, datasets):
    """Small datasets go to spare threads in batches, and each large one has a thread."""
    tables = [autoregressive(np.random.default_rng(d), length + d, 60) for d in range(datasets)]
    together = tf.prepare(tables, bias="spectrum")
    close(
        tf.evaluate(together)["o"],
        [tf.evaluate(tf.prepare(table, bias="spectrum"))["o"][0] for table in tables],
    )
