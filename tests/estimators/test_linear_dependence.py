"""Linear relations that the copula would turn into synergy. Any other warning fails a test."""

import re

import numpy as np
import oracle
import pandas as pd
import pytest
from entries import ENTRIES, WITHOUT_BIAS
from hypothesis import given
from hypothesis import strategies as st
from series import average_referenced, eeg

import thoi_fast as tf

NAMES = ["Fz", "C3", "C4", "Pz", "Oz", "Cz"]


def the_warning(X, **options):
    with pytest.warns(tf.ThoiFastWarning, match="linearly dependent") as caught:
        tf.prepare(X, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    return str(caught[0].message)


def relations(message):
    return [set(re.findall("'(.*?)'", group)) for group in re.findall(r"\(('.*?')\)", message)]


def following_the_advice(tables, message):
    spare = re.findall("'(.*?)'", message.split("Leave out")[1])
    return tf.prepare([table.drop(columns=spare) for table in tables])


def frame(table):
    return pd.DataFrame(table).add_prefix("v")


def interpolated(table):
    table = table.copy()
    table[:, 5] = (table[:, 1] + table[:, 2]) / 2
    return table


@pytest.mark.parametrize("channels", [6, 64])
@pytest.mark.parametrize(
    "saved",
    [
        np.float64,
        np.float32,
        lambda x: x.round(2),
        lambda x: x.round(1),
        lambda x: 1e-6 * x.round(),
    ],
)
def test_average_reference(channels, saved):
    table = frame(saved(average_referenced(eeg(channels, 40 * channels))))
    message = the_warning(table)
    assert f"rank {channels - 1}" in message and f"more than {channels - 1} variables" in message
    assert "artefacts" in message and not relations(message)
    assert "Leave out" not in message and "surrogate_test" in message


def test_an_interpolated_channel_names_three_and_no_other():
    table = pd.DataFrame(interpolated(eeg()).round(3), columns=NAMES)
    message = the_warning(table)
    assert set(re.findall("'(.*?)'", message)) == {"C3", "C4", "Cz"}
    assert following_the_advice([table], message).names == tuple(NAMES[:5])


def test_a_small_relation_beside_an_average_reference():
    table = frame(average_referenced(interpolated(eeg(20, 500))).round(2))
    message = the_warning(table)
    assert relations(message) == [{"v1", "v2", "v5"}] and "rank 18" in message


@pytest.mark.parametrize("removed", [3, 20])
def test_removed_components(removed):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(32, 32)))[0][:, removed:]
    table = frame((eeg(32, 2000) @ basis @ basis.T).astype(np.float32))
    message = the_warning(table)
    assert f"rank {32 - removed}" in message and not relations(message)


def test_the_warning_gives_the_synergy_that_a_reference_makes():
    """Half of N referenced channels have the correlation -1 / (N - 1)."""
    table = average_referenced(np.random.default_rng(0).normal(size=(20_000, 16)))
    stated = float(re.search(r"about (\S+) nats at order 8", the_warning(table))[1])
    assert stated == pytest.approx(oracle.equicorrelated_measures(8, -1 / 15)[2], abs=0.002)


@pytest.mark.filterwarnings("ignore:.*linearly dependent")
@pytest.mark.parametrize("copula", [True, False])
def test_surrogates_obey_the_relation(copula):
    """Of 40 tests at the 5% level, more than 5 reject in 1% of runs."""

    def p_value(seed, shared=0):
        random = np.random.default_rng(seed)
        sources = random.laplace(size=(600, 9)) * np.linspace(0.7, 1.5, 9)
        sources[:, :3] += shared * random.normal(size=(600, 1))
        data = tf.prepare(average_referenced(sources), copula=copula)
        return tf.surrogate_test(data, 3, 7, n_surrogates=19, seed=seed).table["p_corrected"].min()

    assert sum(p_value(seed) <= 0.05 for seed in range(40)) <= 5
    assert p_value(0, shared=2) <= 0.05


def test_shares_of_a_whole():
    shares = (100 * np.random.default_rng(0).dirichlet([2] * 4, 300)).round(1)
    message = the_warning(frame(np.c_[shares, eeg(4, 300)]))
    assert relations(message) == [{"v0", "v1", "v2", "v3"}]


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([2, 5]))
def test_bipolar_channels(seed, count, decimals):
    pairs = np.random.default_rng(seed).permutation(12)[: 2 * count].reshape(-1, 2)
    table = eeg(12, 300, seed)
    table = np.c_[table, table[:, pairs[:, 0]] - table[:, pairs[:, 1]]].round(decimals)
    found = relations(the_warning(frame(table)))
    expected = [{f"v{a}", f"v{b}", f"v{12 + i}"} for i, (a, b) in enumerate(pairs)]
    assert sorted(map(sorted, found)) == sorted(map(sorted, expected))


def test_one_of_many_datasets():
    tables = [eeg(seed=seed) for seed in range(30)]
    tables[17] = interpolated(tables[17])
    assert "('var_1', 'var_2', 'var_5') in dataset 17" in the_warning(tables)


def test_a_rounded_covariance_and_no_copula():
    table = average_referenced(eeg()).round(2)
    assert "rank 5" in the_warning(np.cov(table.T), covmat_precomputed=True, T=200)
    assert "rank 5" in the_warning(table, copula=False)


@pytest.mark.parametrize("name", ENTRIES | WITHOUT_BIAS)
def test_every_entry_point_warns_once(name):
    with pytest.warns(tf.ThoiFastWarning, match="linearly dependent") as caught:
        (ENTRIES | WITHOUT_BIAS)[name](average_referenced(eeg()).round(2))
    assert len(caught) == 1


@pytest.mark.parametrize("variables", [2, 3, 5, 20, 60])
@pytest.mark.filterwarnings("ignore:.*singular")  # a handful of samples may rank alike
def test_white_noise_draws_no_warning(variables):
    random = np.random.default_rng(0)
    for length in (variables + 1, variables + 2, variables + 5, 2 * variables, 500):
        tables = random.normal(size=(100, length, variables))
        assert tf.nplets_measures(tables).shape == (1, 100, 4)


def test_spikes_and_extreme_scales_are_no_relation():
    table = eeg(8, 500)
    table[[0, 6]] = -1e6
    assert tf.prepare([table, eeg(8) * np.geomspace(1e-200, 1e200, 8), np.exp(eeg(8))]).D == 3


def test_real_data_draws_no_warning(fmri_file):
    from sklearn.datasets import load_breast_cancer

    assert [tf.prepare(X).N for X in (tf.read(fmri_file), load_breast_cancer().data)] == [31, 30]


def test_published_data_draws_no_warning(shared_data, ageing, anesthesia):
    assert tf.prepare(ageing["X"]).D == 161
    assert tf.prepare(anesthesia, covmat_precomputed=True, T=245).D == 32
    for state in ("Awake", "Deep"):
        folder = shared_data / "anesthesia" / "nets_by_subject" / state
        for subject in set(range(1, 18)) - {10}:
            assert tf.prepare(np.hstack(tf.read(folder.glob(f"*/*_Sub{subject}.csv")))).N == 55
