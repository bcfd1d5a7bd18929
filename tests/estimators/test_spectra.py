"""Cross-spectra, complex samples and Hermitian matrices."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
import spectral
from oracle import MEASURES, close
from scipy.io import loadmat
from series import as_epochs, autoregressive, average_referenced, planted_band

import thoi_fast as tf


def complex_samples(N, T=80, seed=0):
    return oracle.samples(N, T, seed) + 1j * oracle.samples(N, T, seed + 99)


def test_the_rates_of_the_ecog_data(shared_data):
    series = loadmat(shared_data / "ecog" / "ECoG_data.mat")
    blocks = {f"block {b}": [2 * b, 2 * b + 1] for b in range(5)}
    for condition, rows in pd.read_csv(shared_data / "ecog" / "rates.csv").groupby("condition"):
        options = {"bands": [0, 125], "lags": 4, "resolution": 0.125, "blocks": blocks}
        data = tf.spectra(series[condition], 250, **options)
        with pytest.warns(tf.ThoiFastWarning, match="no bias term"):
            found = tf.evaluate(data, [list(map(int, text.split())) for text in rows["blocks"]])
        close(found["o"], rows["o_rate"], 1e-8)


def test_a_delayed_sum_has_its_closed_form():
    """At every frequency x and y are independent, and z has a third of its power from each."""
    X = np.random.default_rng(0).normal(size=(200_000, 3))
    X[5:, 2] += X[2:-3, 0] + X[:-5, 1]
    for options in ({"lags": 5}, {"resolution": 0.1}):
        found = tf.evaluate(tf.spectra(X, 100, bands=[(0, 20), (20, 50)], **options))
        close(found[["tc", "o"]], [[np.log(3) / 2, np.log(3 / 4) / 2]] * 2, 0.01)
    assert abs(tf.evaluate(X)["o"].item()) < 1e-4


@pytest.mark.parametrize("options", [{"lags": 2, "resolution": 0.05}, {"resolution": 0.01}])
def test_a_known_autoregression_at_each_frequency(options):
    random = np.random.default_rng(1)
    weights = random.normal(size=(2, 4, 4)) / 4.5
    noise, length = random.normal(size=(300_000, 4)), 300_000
    phases = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(length), [1, 2]))
    filters = np.eye(4) - np.tensordot(phases, weights, 1)
    X = np.fft.irfft(
        np.linalg.solve(filters, np.fft.rfft(noise, axis=0)[..., None])[..., 0], axis=0
    )
    found = tf.evaluate(tf.spectra(X, 1, **options))
    matrices = spectral.of_model(weights, found["frequency"])
    expected = [spectral.measures(spectral.entropy(matrix[None]), range(4)) for matrix in matrices]
    assert np.ptp(np.array(expected)[:, 0]) > 0.25
    close(found[["tc", "dtc", "o"]], np.array(expected)[:, :3], 0.03)


def test_unrelated_series_with_different_spectra_have_no_dependence():
    random = np.random.default_rng(0)
    sources = [
        np.hstack(
            [autoregressive(random, 2000, 1, memory) for memory in np.linspace(-0.8, 0.9, 20)]
        )
        for _ in range(10)
    ]
    close(tf.evaluate(tf.spectra(sources, 100))[["tc", "o"]].mean(), 0, 0.02)
    assert tf.evaluate(tf.spectra(sources, 100, bias="none"))["tc"].mean() > 1.5


def test_segments_cross_no_run_or_gap(runtime):
    X, runs = oracle.samples(5, 700), np.arange(700) >= 250
    X[430, 2] = np.nan
    data = tf.spectra(
        X, 64, resolution=2, bands={"low": (0, 9), "high": (20, 26)}, runs=runs, nan="drop"
    )
    first, second = (run / np.nanstd(run[~np.isnan(run).any(1)], 0) for run in np.split(X, [250]))
    matrices, count = spectral.multitaper([first, second[:180], second[181:]], 32)
    assert (count, count) == data.T and data.metadata["band"].tolist() == ["low", "high"]
    running = runtime | {"backend": runtime["backend"].replace("triton", "auto")}
    for band, steps in enumerate([slice(2, 5), slice(10, 14)]):
        expected = spectral.measures(spectral.entropy(matrices[steps], count), [0, 2, 3, 4])
        close(tf.evaluate(data, [[0, 2, 3, 4]], **running)[MEASURES].iloc[band], expected)


def test_epochs_are_segments_and_know_their_rate():
    values = oracle.samples(4, 40 * 50).reshape(40, 50, 4)
    data = tf.spectra(as_epochs(values.swapaxes(1, 2)))
    matrices, count = spectral.multitaper(values, 50)
    assert data.metadata["frequency"].tolist() == list(range(10, 116, 5))
    expected = spectral.measures(spectral.entropy(matrices[[4]], count), range(4))
    close(tf.evaluate(data.select("frequency == 20"))[MEASURES].iloc[0], expected)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("N", "highest"), [(12, 12), (30, 3)])
def test_the_walks_take_hermitian_matrices(N, highest):
    Z = complex_samples(N)
    of = spectral.entropy(np.cov(Z.T)[None], len(Z) - 1)
    for data in (tf.prepare(Z), tf.prepare(np.cov(Z.T), covmat_precomputed=True, T=len(Z))):
        result = tf.sweep(data, 3, highest)
        every = [spectral.measures(of, nplet) for nplet in itertools.combinations(range(N), 3)]
        close(result.summary[[f"{name}_mean" for name in MEASURES]].iloc[0], np.mean(every, 0))
        for best in (result.top(order=order).iloc[0] for order in result.orders):
            close(best[MEASURES], spectral.measures(of, best["nplet"]))
            close(best["score"], best["o"])


def test_mnes_cross_spectral_densities():
    from mne.time_frequency import csd_fourier

    epochs = as_epochs(oracle.samples(4, 40 * 50).reshape(40, 50, 4).swapaxes(1, 2))
    density = csd_fourier(epochs.apply_baseline(verbose="error"), 10, 40, verbose="error")
    matrices = np.array([density.get_data(frequency) for frequency in density.frequencies])
    each = tf.evaluate(density, T=40)
    assert each["frequency"].tolist() == list(density.frequencies) and each["names"][0][0] == "E0"
    close(each[MEASURES].iloc[1], spectral.measures(spectral.entropy(matrices[[1]], 40), range(4)))
    close(tf.evaluate(tf.spectra(density, bands=[10, 40], T=40))["o"], each["o"].mean())


@pytest.mark.slow
def test_a_synergy_in_one_band_is_found_there_and_nowhere_else():
    bands = {"theta": (4, 8), "alpha": (8, 13), "beta": (18, 27), "gamma": (32, 45)}
    for options in ({}, {"lags": 12}):
        data = tf.spectra(planted_band(0), 100, bands=bands, **options)
        test = tf.surrogate_test(data, 3, 3, over="band", n_surrogates=99, seed=0)
        passed = test.table.query("p_corrected <= 0.05")
        assert set(passed["band"]) == {"beta"}
        assert passed["nplet"][0] == (0, 1, 3) and passed["o"][0] < -0.1


def test_a_covariate_is_given_at_each_frequency():
    X = oracle.samples(5, 640)
    matrices, count = spectral.multitaper([X], 32)
    joint = spectral.entropy(matrices[2:15], count)
    expected = spectral.measures(
        lambda columns: joint(np.c_[columns, [4]]) - joint(np.array([[4]])), range(4)
    )
    close(tf.evaluate(tf.spectra(X, 32, bands=[0, 16], given=[4]))[MEASURES].iloc[0], expected)


def test_an_average_reference_is_noticed_and_kept_in_surrogates():
    X = average_referenced(np.random.default_rng(0).normal(size=(4000, 5)))
    with pytest.warns(tf.ThoiFastWarning, match="reference"):
        data = tf.spectra(X, 100, bands=[5, 45])
    assert tf.surrogate_test(data, 3, 3, n_surrogates=39, seed=0).significant == 0


def test_thinning_correlated_coefficients_removes_their_bias():
    random = np.random.default_rng(0)
    Z = [
        autoregressive(random, 3000, 8, 0.9) + 1j * autoregressive(random, 3000, 8, 0.9)
        for _ in range(9)
    ]
    with pytest.warns(tf.ThoiFastWarning, match=r"one time in \d+") as caught:
        assert tf.evaluate(Z)["tc"].mean() > 0.03
    step = int(str(caught[0].message).split("one time in ")[1].split(",")[0])
    close(tf.evaluate([series[::step] for series in Z])["tc"].mean(), 0, 0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": None}, "Pass sfreq in Hz"),
        ({"bands": {"high": (40, 60)}}, "'high'.*Nyquist frequency, 50 Hz"),
        ({"bands": [10.2, 10.4]}, "no frequency in it.*lower resolution"),
        ({"bands": "alpha"}, "lowest and highest frequency"),
        ({"resolution": 0.1}, "no 1,000 unbroken samples"),
        ({"resolution": 30}, "no frequency far enough"),
        ({"lags": 90}, "Lower lags"),
        ({"resolution": 0.5}, "Order 8 needs more.*raise resolution or tapers"),
        ({"bias": "spectrum"}, "bias term of their own"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tf.sweep(tf.spectra(oracle.samples(8, 400), **{"sfreq": 100} | options))


def test_what_has_no_meaning_is_refused():
    data = tf.spectra(oracle.samples(4, 900), 50, bands=[5, 20])
    for call, message in [
        (lambda: tf.sweep(data, precision="mixed"), "no mixed precision"),
        (lambda: tf.dynamic_o(data, 0), "no time to lag"),
        (lambda: tf.local_nplets_measures(data, [[0, 1, 2]]), "no local measures"),
        (lambda: tf.prepare(complex_samples(4), discrete=3), "real numbers are needed"),
        (lambda: tf.prepare(complex_samples(4)[:4], covmat_precomputed=True), "Hermitian|variance"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
