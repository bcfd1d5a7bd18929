"""Tests and checkpoints that a release stored open and resume, and its seeds give its nulls."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stored_studies as studies
from oracle import close
from outputs import Page

import thoi_fast as tf
from thoi_fast.exhaustive import archive

STORED = Path(__file__).parents[1] / "stored"

pytestmark = pytest.mark.filterwarnings("ignore:.*(autocorrelated|baselines|No font|vary more)")


def test_a_seed_gives_the_null_that_it_gave():
    then = np.load(STORED / "nulls-1.npz")
    for name, null in studies.seeded_nulls().items():
        close(null, then[name], 1e-9)


@pytest.mark.parametrize("file", ["test-1-over.npz", "test-2.npz"])
def test_a_stored_test_over_time_opens(file, tmp_path):
    then, now = tf.Significance.load(STORED / file), studies.over_time()
    pd.testing.assert_frame_equal(then.table, now.table[list(then.table)])
    close(then.null, now.null, 1e-9)
    assert then.significant == now.significant == len(then.findings) > 0
    close(then.plot().lines[0].get_ydata(), now.plot().lines[0].get_ydata(), 1e-9)
    tf.report(then, tmp_path / "r.html")
    assert "at time 1" in Page(tmp_path / "r.html").text


def test_a_half_done_test_over_time_resumes(tmp_path):
    shutil.copytree(STORED / "checkpoint-3-over", tmp_path / "state")
    resumed = studies.over_time(checkpoint=tmp_path / "state")
    then = tf.Significance.load(STORED / "test-1-over.npz")
    close(resumed.null, then.null, 1e-9)
    pd.testing.assert_frame_equal(resumed.table[list(then.table)], then.table)


def test_a_result_with_networks_opens():
    then, now = tf.SweepResult.load(STORED / "result-4.npz"), studies.of_networks()
    pd.testing.assert_frame_equal(then.networks, now.networks)


def test_a_half_done_sweep_of_networks_resumes(tmp_path):
    shutil.copy(STORED / "checkpoint-4.npz", tmp_path / "state")
    assert 0 < np.load(tmp_path / "state")["0.counts"][..., 0].sum() < 42
    resumed = studies.of_networks(checkpoint=tmp_path / "state")
    then = tf.SweepResult.load(STORED / "result-4.npz")
    pd.testing.assert_frame_equal(resumed.networks, then.networks)


@pytest.mark.parametrize("kind", archive.VERSIONS)
def test_every_version_has_a_stored_file(kind):
    for version in range(1, archive.VERSIONS[kind] + 1):
        with archive.opened(STORED / f"{kind}-{version}.npz", kind) as (header, _):
            assert header["version"] == version


def test_a_checkpoint_of_spectra_is_finished_with_its_own_tapers(tmp_path):
    shutil.copy(STORED / "checkpoint-3-spectra.npz", tmp_path / "state")
    then = tf.SweepResult.load(STORED / "result-3-spectra.npz").summary["o_mean"]
    for _ in range(2):
        with pytest.warns(tf.ThoiFastWarning, match="begun with Slepian tapers"):
            close(studies.of_spectra(checkpoint=tmp_path / "state").summary["o_mean"], then, 1e-9)
    for _ in range(2):
        now = studies.of_spectra(checkpoint=tmp_path / "new").summary["o_mean"]
        assert np.abs(now - then).max() > 1e-4
