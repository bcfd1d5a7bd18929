"""The compiled steps of the spectral bias, against their definitions in the time domain."""

import numpy as np
import pytest
from oracle import close
from scipy.linalg import null_space, toeplitz
from scipy.optimize import brentq
from scipy.special import digamma
from series import autoregressive, band_passed
from statsmodels.regression.linear_model import burg

from thoi_fast.estimators.bias import bias_terms, chi_square_terms
from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.gaussian.spectrum import spectral_terms
from thoi_fast.estimators.nuisance import basis_of, residuals
from thoi_fast.support import extension

pytestmark = pytest.mark.usefixtures("instruction_set")


def fourier(rows):
    return np.fft.rfft(np.ascontiguousarray(rows)).view(float)


def terms_of(power, variables, basis=None):
    basis = np.empty((0, len(power) + 1)) if basis is None else basis
    pivots = np.empty((min(variables, len(power) - len(basis)), 2))
    arrays = {"power": power, "removed_fourier": fourier(basis), "pivots": pivots}
    extension.run([("spectral_pivots", arrays)])
    return chi_square_terms(pivots, variables)


def spectrum_of(rows, basis=None):
    """The logarithm of each frequency's share of the power, from frequency 1 on."""
    rows, power = np.ascontiguousarray(rows), np.empty(rows.shape[1] - 1)
    basis = rows[:0] if basis is None else np.ascontiguousarray(basis)
    arrays = {"series": rows, "removed": basis}
    arrays |= {f"{name}_fourier": fourier(series) for name, series in arrays.items()}
    extension.run([("shared_spectrum", arrays | {"power": power})])
    return np.log(power[::2] / power[::2].sum())


def unit_rows(table):
    rows = table.T - table.mean(0)[:, None]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def lattice(rows, independent_rows):
    """Burg's filter at the order that pays, and the summed variance of its errors."""
    T = rows.shape[1]
    forward, backward, model, loss = rows, rows, np.ones(1), 0
    found = [(-8, model, np.square(rows).sum() / T)]
    for lag in range(1, min(64, T // 4) + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        k = -2 * (forward * backward).sum() / (forward**2 + backward**2).sum()
        forward, backward = forward + k * backward, backward + k * forward
        model = np.append(model, 0) + k * np.append(0, model[::-1])
        loss += independent_rows * (T - lag) * np.log1p(-k * k) + 4
        found.append((loss, model, (forward**2 + backward**2).sum() / 2 / (T - lag)))
    return min(found, key=lambda each: each[0])[1:]


def of_filter(model, T):
    finer = -(-8192 // T) | 1
    fine = np.roll(np.abs(np.fft.fft(model, T * finer)) ** -2.0, finer // 2)
    power = fine.reshape(T, finer).mean(1)[1 : T // 2 + 1]
    return np.log(power / power.sum())


def independent(rows):
    variances = np.linalg.eigvalsh(rows @ rows.T)
    return variances.sum() ** 2 / (variances @ variances)


@pytest.mark.parametrize("length", [12, 245, 100_000])
def test_a_flat_spectrum_gives_the_usual_correction(length):
    close(terms_of(np.ones(length - 1), 20), bias_terms(length, 20), 1e-10)


def test_a_band_is_as_many_independent_samples_as_it_has_frequencies():
    power = np.where(np.arange(300) < 70, 1, 1e-14)
    close(terms_of(power, 40), bias_terms(71, 40), 1e-9)


@pytest.mark.parametrize("weakest", [0.5, 1e-4, 1e-14])
def test_the_terms_of_a_steep_spectrum_follow_their_definition(weakest):
    power = np.geomspace(1, weakest, 41)
    power /= power.sum()

    def log_pivot(q):
        delta = np.exp(
            brentq(lambda x: (power / (power + np.exp(x))).sum() - q, -80, 9, xtol=1e-14)
        )
        freedom = max(q**2 / np.square(power / (power + delta)).sum() - q, 1)
        return np.log(q * delta) + digamma(freedom / 2) - np.log(freedom / 2)

    steps = np.diff([log_pivot(q) for q in range(1, 41)]) / 2
    close(np.diff(terms_of(power, 41)[:, 0], 2)[1:], steps, 1e-9)


@pytest.mark.parametrize("variables", [5, 200])
@pytest.mark.parametrize("make", [autoregressive, band_passed])
@pytest.mark.parametrize(("T", "weakest"), [(120, 1), (120, 0.3), (121, 1e-3), (150, 1e-8)])
def test_removed_directions_leave_the_eigenvalues_of_the_rest(T, weakest, make, variables):
    power = weakest + (1 - weakest) / (1 + (np.arange(T // 2 + 1) / (T / 5)) ** 16)
    basis = basis_of(make(np.random.default_rng(0), T, 25).T)
    rest = null_space(np.vstack([np.ones(T), basis]))
    left = np.linalg.eigvalsh(rest.T @ toeplitz(np.fft.irfft(power, T)) @ rest)
    found = terms_of(np.repeat(power[1:], 2)[: T - 1], variables, basis)
    np.testing.assert_allclose(found, terms_of(left, variables), rtol=1e-3)


def test_the_model_of_one_series_is_burgs():
    random = np.random.default_rng(0)
    row = unit_rows(band_passed(random, 300, 1) + 0.02 * random.normal(size=(300, 1)))
    order = len(lattice(row, 1)[0]) - 1
    close(spectrum_of(row), of_filter(np.append(1, -burg(row[0], order)[0]), 300), 1e-8)
    assert order > 3


@pytest.mark.parametrize(("T", "N"), [(41, 2), (200, 7), (301, 30), (700, 5)])
def test_the_model_of_many_series(T, N):
    table = autoregressive(np.random.default_rng(0), T, N) * np.arange(1, N + 1) + 100
    rows = unit_rows(table)
    close(spectrum_of(table.T), of_filter(lattice(rows, independent(rows))[0], T), 1e-9)


@pytest.mark.parametrize(("N", "rhythms"), [(9, 1), (50, 2), (128, 6)])
def test_shared_rhythms_are_scaled_down_to_the_other_components(N, rhythms):
    random = np.random.default_rng(0)
    waves = np.sin(np.outer(np.arange(400), 0.9 + 0.3 * np.arange(rhythms)))
    rows = unit_rows(
        autoregressive(random, 400, N, 0.4) + waves @ random.choice([-1.5, 1.5], (rhythms, N))
    )
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    sizes[:rhythms] = np.sqrt(np.square(sizes[rhythms:]).mean())
    levelled = left * sizes @ right
    close(spectrum_of(rows), of_filter(lattice(levelled, independent(levelled))[0], 400), 1e-8)


@pytest.mark.parametrize(("T", "C"), [(60, 1), (150, 14), (201, 5)])
def test_removed_directions_are_filled_in_as_for_a_stationary_series(T, C):
    random = np.random.default_rng(0)
    basis = basis_of(random.normal(size=(T, C)).cumsum(0).T)
    table = band_passed(random, T, 8) + 0.05 * random.normal(size=(T, 8))
    rows = unit_rows(residuals(table.T, basis).T)
    model, variance = lattice(rows, independent(rows))
    for _ in range(4):
        lagged = np.fft.irfft(variance / np.abs(np.fft.rfft(model, 2**16)) ** 2)[:T]
        precise = np.linalg.solve(toeplitz(lagged), basis.T)
        doubt = np.linalg.inv(basis @ precise)
        filled = [rows - rows @ precise @ doubt @ basis, np.linalg.cholesky(doubt).T @ basis]
        model, variance = lattice(np.vstack(filled), independent(rows))
    close(spectrum_of(rows, basis), of_filter(model, T), 1e-7)


@pytest.mark.parametrize("T", [2100, 3001])
def test_long_series_get_their_smoothed_periodogram_unless_they_are_white(T):
    rows = unit_rows(autoregressive(np.random.default_rng(0), T, 20))
    reach = int(100 / independent(rows))
    pooled = np.pad(np.square(np.abs(np.fft.rfft(rows))).sum(0)[1:], reach, "symmetric")
    smoothed = np.convolve(pooled, np.ones(2 * reach + 1), "valid")
    close(spectrum_of(rows), np.log(smoothed / smoothed.sum()), 1e-9)
    assert np.ptp(spectrum_of(np.random.default_rng(0).normal(size=(20, T)))) == 0


def test_the_pivots_of_odd_series_stay_within_the_range_of_a_spectrum():
    """The weakest power is 1e-14 of the strongest, and half the logarithm of that is -16."""
    random = np.random.default_rng(0)
    for _ in range(300):
        T, N = random.choice([2, 3, 4, 5, 9, 24, 97]), random.choice([1, 2, 13, 40])
        C = random.integers(T - 1) * random.integers(2)
        rows = random.normal(size=(N + C, T))
        rows = [
            rows,
            rows.cumsum(1).cumsum(1),
            np.sin(np.arange(T) * random.uniform(0, 3) + rows[:, :1]),
            rows[:1] * rows[:, :1],
            (-1.0) ** np.arange(T) + 1e-7 * rows,
            np.where(rows[:, :1] > 0, 0.1, rows),
            np.full(rows.shape, 0.1),
        ][random.integers(7)]
        basis = basis_of(rows[N:] + random.choice([1e-3, 1e3]) * random.normal(size=(C, T)))
        (terms,) = spectral_terms([Series(residuals(rows[:N], basis), basis)], N)
        supported = terms[1 : T - len(basis), 1] / np.arange(1, min(N + 1, T - len(basis)))
        assert supported[0] == 0 and ((supported[1:] < 0) & (supported[1:] > -20)).all()
