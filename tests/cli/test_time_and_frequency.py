"""Windows, trials, spectra and blocks from the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import close
from series import as_epochs, planted_band, planted_epochs

import thoi_fast as tf


def table_of(output):
    return pd.read_csv(io.StringIO(output.out))


def test_windows(run):
    np.save("long.npy", X := planted_band(0, length=900))
    line = "sweep long.npy --windows 3 --step 2 --sfreq 100 --select time>2 --out r --format csv"
    found, expected = table_of(run(line)), tf.sweep(tf.windows(X, 3, 2, sfreq=100)[1:]).summary
    close(found["o_min"], expected["o_min"])
    assert found["time"].unique().tolist() == [3.495, 5.495, 7.495]
    assert table_of(run("show r --format csv")).equals(found)


def test_spectra_of_blocks(run):
    np.save("long.npy", X := planted_band(0))
    line = (
        "--spectra --sfreq 100 --bands alpha=8-12,18-27 --blocks x=0,2 --blocks y=1 --blocks z=3-4"
    )
    options = {"bands": [(8, 12), (18, 27)], "blocks": {"x": [0, 2], "y": [1], "z": [3, 4]}}
    for flags, more in {
        "--lags 6": {"lags": 6},
        "--tapers 5 --resolution 2": {"tapers": 5, "resolution": 2},
    }.items():
        found = table_of(run(f"evaluate long.npy {line} {flags} --format csv"))
        close(found["o"], tf.evaluate(tf.spectra(X, 100, **options, **more))["o"])
    test = table_of(
        run(
            f"surrogate-test long.npy {line} --over band --n-surrogates 39 --seed 0 --plot p.png "
            "--format csv"
        )
    )
    assert (
        test.query("p_corrected <= 0.05")["band"].tolist() == ["18-27"] and Path("p.png").exists()
    )


def test_trials_from_epochs_and_from_arrays(run):
    values, facts = planted_epochs(0, times=6), pd.DataFrame({"speed": np.linspace(0, 1, 120) ** 2})
    (epochs := as_epochs(values, facts)).save("a-epo.fif", fmt="double", verbose="error")
    np.save("trials.npy", values)
    found = table_of(
        run("evaluate a-epo.fif --across-trials --by event --confounds speed --format csv")
    )
    expected = tf.evaluate(tf.across_trials(epochs, by="event", confounds="speed"))
    close(found[["time", "o"]], expected[["time", "o"]], 1e-9)
    found = table_of(
        run("dynamic-o trials.npy --across-trials --sfreq 250 --target 3 --lags 2 --format csv")
    )
    expected = tf.dynamic_o(tf.across_trials(values, sfreq=250), 3, lags=2)
    close(found[["time", "dynamic_o"]], expected[["time", "dynamic_o"]])


def test_a_study_over_time(run):
    people = [planted_epochs(seed, size=seed >= 6)[..., 18:22] for seed in range(12)]
    for subject, values in enumerate(people):
        for number, half in enumerate(np.split(values, 2)):
            np.save(f"sub-{subject}_run-{number}.npy", half)
    pd.DataFrame({"participant_id": range(12), "group": ["a"] * 6 + ["b"] * 6}).to_csv(
        "p.csv", index=False
    )
    line = "permutation-test sub-*.npy --concatenate --participants p.csv --across-trials"
    line += " --over time --max-order 3"
    data = tf.across_trials(
        people, runs=np.arange(120) // 60, metadata={"group": ["a"] * 6 + ["b"] * 6}
    )
    effects = {
        "--group-by": tf.EffectSize(range(6), range(6, 12), paired=False),
        "--effect": tf.Regression("group"),
    }
    for flag, effect in effects.items():
        found = table_of(
            run(f"{line} {flag} group --checkpoint c{flag} --report r.html --format csv")
        )
        expected = tf.permutation_test(data, effect, 3, 3, over="time", top=3).table
        close(found[["time", "score", "p_value"]], expected[["time", "score", "p_value"]], 1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--spectra", "Pass --sfreq in Hz"),
        ("--spectra --windows 20", "Choose one of --windows and --spectra"),
        ("--bands 8-12", "--bands needs --spectra"),
        ("--windows 20 --length 30", "--length cannot apply with --windows"),
        ("--spectra --sfreq 50 --bands alpha", "as in alpha=8-12"),
        ("--blocks 0,1", "as in --blocks left=C3,P3"),
        ("--across-trials", "trials are the samples"),
    ],
)
def test_bad_input(run, flags, message):
    assert message in run(f"sweep a.csv {flags}", 1).err


@pytest.mark.parametrize("flags", ["--across-trials --over time", "--spectra --over frequency"])
def test_one_persons_conditions_equal_the_call(run, flags):
    epochs = as_epochs(planted_epochs(0, 30, channels=4, times=32))
    epochs.save("a-epo.fif", fmt="double", verbose="error")
    line = f"permutation-test a-epo.fif {flags} --by event --length 12 --effect event --max-order 3"
    printed = pd.read_csv(io.StringIO(run(f"{line} --n-permutations 19 --seed 0 --format csv").out))
    make, over = (tf.spectra, "frequency") if "spectra" in flags else (tf.across_trials, "time")
    data, options = make(epochs, by="event", length=12), {"n_permutations": 19, "top": 3, "seed": 0}
    test = tf.permutation_test(data, tf.Regression("event"), 3, 3, over=over, **options)
    assert np.allclose(printed[[over, "score", "p_value"]], test.table[[over, "score", "p_value"]])
