"""What a study's files, its participants and its confounds say is used, or reported."""

import gzip
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import close
from outputs import Page
from scipy.io import savemat

import thoi_fast as tf

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
TEST = "permutation-test sub-* --participants p.tsv --max-order 3 --seed 0 --n-permutations 199"


def scan(seed, strength=0.5, T=120, N=5):
    random = np.random.default_rng(seed)
    return random.normal(size=(T, N)) + strength * (np.arange(N) < 3) * random.normal(size=(T, 1))


def write(name, table):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(table).add_prefix("R" * isinstance(table, np.ndarray))
    table.to_csv(name, sep="\t", index=False, na_rep="n/a")


@pytest.fixture
def table(run):
    def of(line, warning=None):
        """It must give that warning, or none."""
        output = run(shlex.split(f"{line} --format csv"))
        warnings = re.findall("Warning: (.*)", output.err)
        assert len(warnings) == bool(warning) and re.search(warning or "", "".join(warnings))
        of.said = output.err
        return pd.read_csv(io.StringIO(output.out))

    return of


def cohort(**columns):
    for person in range(24):
        write(f"sub-{person:02}_ts.tsv", scan(person, 0.3 + person / 20))
    write("p.tsv", {"participant_id": [f"sub-{n:02}" for n in range(24)]} | columns)


def test_a_code_for_no_data_is_no_value(table):
    cohort(iq=np.where(np.arange(24) % 9, 80 + 2 * np.arange(24), -999), sex=np.arange(24) % 2)
    line = f"{TEST} --effect iq --covariates sex"
    expected = table(f"{line} --exclude-subjects 0,9,18")
    found = table(f"{line} --missing=-999,0 --report r.html", "'iq' has no value for subject '00'")
    close(found["score"], expected["score"])
    assert "In 'iq', -999 stood for no data" in Page("r.html").text
    assert "'sex'" not in table.said


def test_a_code_that_nobody_named_draws_a_warning_whose_advice_works(run, table):
    cohort(iq=np.where(np.arange(24) % 9, 80 + 2 * np.arange(24), -999))
    advice = re.search("stands for no data.*: (--select .*)\\.", run(f"{TEST} --effect iq").err)[1]
    assert table(f"{TEST} --effect iq {advice}")["p_value"][0] < 0.05


def test_padded_numbers_letter_case_and_repeated_rows(run, table):
    groups = ["control"] * 12 + ["patient"] * 12
    cohort(age=range(5, 29), site=["a", "b", "c"] * 8, group=groups)
    line = f"{TEST} --effect age --covariates site"
    expected, by_group = table(line), table(f"{TEST} --effect group")
    groups[20] = "Patient"
    cohort(AGE=[f"{age:02}" for age in range(5, 29)], Site=["01", "02", "03"] * 8, group=groups)
    close(table(line)["score"], expected["score"])
    close(table(f"{TEST} --effect group", "'Patient' was taken for")["score"], by_group["score"])
    table(f"{TEST} --group-by group", "'Patient' was taken for 'patient'")
    with open("p.tsv", "a") as file:
        file.write("sub-03\t08\t01\tcontrol\nsub-04\t44\t02\tcontrol\n")
    assert "subject 4, and the rows disagree on 'age'" in run(line, 1).err


@pytest.mark.parametrize("style", ["pandas", "R"])
def test_a_table_with_an_index(table, style):
    cohort(age=range(24))
    expected, people = table(f"{TEST} --effect age"), pd.read_csv("p.tsv", sep="\t")
    people.index += 1
    people.to_csv("p.tsv", sep="\t", index_label=False if style == "R" else None)
    close(table(f"{TEST} --effect age")["score"], expected["score"])


def test_a_row_for_one_session_does_not_serve_another(table):
    for name in ("1_ses-1", "1_ses-2", "2_ses-1", "2_ses-2"):
        write(f"sub-{name}_ts.tsv", scan(0))
    write("p.tsv", {"subject": [1, 2, 2], "session": ["ses-1", 1, 2], "mood": [3, 4, 5]})
    close(table("evaluate sub-* --participants p.tsv")["mood"], [3, np.nan, 4, 5])


def test_tasks_that_not_all_subjects_have(run, table):
    for person in range(24):
        write(f"sub-{person}_task-rest_ts.tsv", scan(person))
        if person % 2 or person < 3:
            write(f"sub-{person}_task-film_ts.tsv", scan(50 + person, 1.5))
    write("p.tsv", {"participant_id": range(24), "group": ["a", "b"] * 12})
    output = run(line := f"{TEST} --effect group")
    assert "differ in task ('film', 'rest')" in output.err
    for advice in re.search("pass (--covariates task) or (.*)\\.", output.err).groups():
        output = run(shlex.split(f"{line} {advice} --format csv"))
        assert "differ in task" not in output.err
        assert pd.read_csv(io.StringIO(output.out))["p_value"].min() > 0.05
    assert "differ in task" in run(f"{TEST} --group-by group --concatenate").err


def test_a_scan_counts_once(table):
    runs = [scan(0), scan(1)]
    for number, values in enumerate(runs):
        write(f"sub-1_run-{number}_seg-a_ts.tsv", values)
    expected = table(line := "evaluate sub-* --concatenate")
    write("sub-1_seg-a_ts.tsv", np.vstack(runs))
    close(table(line, "would count them twice")["tc"], expected["tc"])
    Path("sub-1_seg-a_ts.tsv").rename("sub-1_run-9_seg-a_ts.tsv")
    table(line, "holds the same samples")
    Path("sub-1_run-9_seg-a_ts.tsv").rename("sub-1_run-1_seg-b_ts.tsv")
    assert table(line)["seg"].tolist() == ["a", "b"]


def test_sites_that_count_their_people_alike(table):
    for seed, (site, person) in enumerate((s, p) for s in ("north", "south") for p in (1, 2)):
        write(f"{site}/sub-{person}/sub-{person}_run-1_ts.tsv", scan(seed))
    rows = table(line := "evaluate '*/sub-*/*' --concatenate", "have the same label")
    assert rows["folder"].tolist() == ["north", "south"] * 2
    advice = re.search("pass (--subject .*)\\.", table.said)[1]
    assert table(f"{line} {advice}")["subject"].nunique() == 4


def test_directions_of_encoding_are_runs(table):
    scans = {"AP": scan(0, N=6), "PA": scan(1, N=6)}
    for name, values in scans.items():
        write(f"sub-1_dir-{name}_seg-a_ts.tsv", values[:, :3])
        write(f"sub-1_dir-{name}_seg-b_ts.tsv", values[:, 3:])
    data = tf.prepare(np.vstack(list(scans.values())), runs=np.repeat([0, 1], 120))
    close(table("evaluate sub-* --join --concatenate")["tc"], tf.evaluate(data)["tc"], 1e-9)
    table("evaluate sub-* --join", "different scans")


@pytest.mark.parametrize("is_old", [False, True])
def test_confounds_of_every_version(table, is_old):
    random, X = np.random.default_rng(0), scan(0)
    names = [*MOTION, "csf", "white_matter", "cosine00", "global_signal", "framewise_displacement"]
    names += ["non_steady_state_outlier00", "non_steady_state_outlier01"]
    if is_old:
        names = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "CSF", "WhiteMatter", "Cosine00"]
        names += ["GlobalSignal", "FramewiseDisplacement"]
        names += ["NonSteadyStateOutlier00", "NonSteadyStateOutlier01"]
    values = np.c_[random.normal(size=(120, 9)), X.mean(1), random.random(120), np.eye(120, 2)]
    X[:2] += 30
    write("sub-1_ts.tsv", X)
    write("sub-1_confounds.tsv", confounds := pd.DataFrame(values, columns=names))

    def expected(kept):
        return tf.evaluate(tf.prepare(X[kept], confounds=values[kept, :9]))["tc"]

    line, is_steady = "evaluate sub-1_ts.tsv --confounds '*confounds.tsv'", np.arange(120) > 1
    close(table(f"{line} --report r.html")["tc"], expected(is_steady), 1e-9)
    assert "not yet in the steady state" in Page("r.html").text
    close(table(f"{line} --censor 0.8")["tc"], expected(is_steady & (values[:, 10] <= 0.8)), 1e-9)
    write("sub-1_confounds.tsv", confounds.assign(framewise_displacement_filtered=X[:, 4] ** 2))
    close(table(f"{line} --censor 2")["tc"], expected(is_steady & (X[:, 4] ** 2 <= 2)), 1e-9)


def test_confounds_that_are_taken_whole(table):
    X, signals = scan(0), pd.DataFrame(scan(1, N=2), columns=["a", "global_signal"])
    write("sub-1_ts.tsv", X)
    expected = tf.evaluate(tf.prepare(X, confounds=signals))["tc"]
    line = "evaluate sub-1_ts.tsv --confounds sub-1_c.csv"
    for header, warning in [(True, "also 'global_signal'"), (False, None)]:
        for options in ({"index": False, "lineterminator": ",\n"}, {"index": header}):
            signals.to_csv("sub-1_c.csv", header=header, **options)
            close(table(line, warning)["tc"], expected, 1e-9)


def test_an_empty_first_confound_is_filled_and_reported(table):
    X, signals = scan(0), pd.DataFrame(scan(1, N=2), columns=["a", "b"])
    signals.loc[0, "b"] = np.nan
    write("sub-1_ts.tsv", X)
    write("c.tsv", signals)
    expected = tf.evaluate(tf.prepare(X, confounds=signals.bfill()))["tc"]
    close(table("evaluate sub-1_ts.tsv --confounds c.tsv")["tc"], expected, 1e-9)
    assert "first value of 'b'" in table.said


def test_a_network_in_two_letter_cases_is_one(table):
    write("rest.tsv", scan(0))
    write("regions.tsv", {"network": ["Vis", "VIS", "Vis", "Motor", "Motor"]})
    line = "sweep rest.tsv --networks regions.tsv --participation networks --table networks"
    assert "Vis, Vis, Vis" in table(line, "'VIS' was taken for 'Vis'").to_numpy()


@pytest.mark.parametrize("option", ["--networks", "--confounds", "--metadata"])
@pytest.mark.parametrize(
    "content", [gzip.compress(b"a,b\n1,2\n" * 9, mtime=0)[:20], b"a,b\n1,\0x\n" * 9]
)
def test_a_damaged_side_table_is_named(run, option, content):
    write("rest.tsv", scan(0))
    Path("side.csv").write_bytes(content)
    assert re.search("side.csv.*damaged", run(f"sweep rest.tsv {option} side.csv", 1).err)


@pytest.mark.parametrize("are_gone", [False, True])
def test_a_file_of_outliers_censors(table, are_gone):
    X, marks = scan(0), (np.arange(120) % 7 == 3).astype(int)
    write("sub-1_ts.tsv", X[marks == 0] if are_gone else X)
    write("sub-1_outliers.tsv", {"framewise_displacement": marks})
    found = table("evaluate sub-1_ts.tsv --confounds '*outliers.tsv'")
    close(found["tc"], tf.evaluate(X[marks == 0])["tc"], 1e-9)


def cell(items):
    cells = np.empty((1, len(items)), object)
    for place, item in enumerate(items):
        cells[0, place] = item
    return cells


def test_matlab_files_name_their_variables(table):
    trials, labels = np.stack([scan(seed, 1, 4).T for seed in range(30)]), np.array(list("abcde"))
    for name, order in (("1.mat", [0, 1, 2, 3, 4]), ("2.mat", [0, 4, 1, 3, 2])):
        savemat(name, {"data": {"label": cell(labels[order]), "trial": cell(trials[:, order])}})
    expected = tf.evaluate(tf.across_trials(trials), [[0, 1, 2]])["o"]
    found = table("evaluate 1.mat 2.mat --across-trials --nplet a,b,c")
    close(found["o"], np.tile(expected, 2), 1e-9)
    assert "'data.trial' was read" in table.said
    X = scan(0)
    regions = [X[:, [0, 1]], *(X[:, [column]] for column in range(1, 5))]
    savemat("roi.mat", {"data": cell(regions), "names": cell(labels)})
    pd.testing.assert_frame_equal(tf.read("roi.mat"), pd.DataFrame(X, columns=labels))


def test_an_array_that_is_no_series_is_named(table):
    np.savez("units.npz", waveform_mean=scan(0), spike_times=np.arange(9.0))
    table("evaluate units.npz", "'waveform_mean', which by its name holds no samples")
    table("evaluate units.npz --variable waveform_mean")


@pytest.mark.parametrize("separator", ["\t", ",", ";"])
@pytest.mark.parametrize("column", [0, 2])
def test_an_empty_parcel_keeps_its_place(table, separator, column):
    X = scan(0)
    X[:, column] = np.nan
    pd.DataFrame(X).to_csv("x.txt", sep=separator, header=False, index=False)
    close(tf.read("x.txt"), X)
    table("evaluate x.txt --nan drop-columns --report r.html", f"left out: 'var_{column}'")
    assert f"were empty were left out: 'var_{column}'" in Page("r.html").text


def test_a_header_with_too_many_names(table):
    Path("x.csv").write_text(
        "a,b,c,d,e,f\n" + pd.DataFrame(scan(0)).to_csv(header=False, index=False)
    )
    table("evaluate x.csv --exclude f", "has 6 names, but its rows have only 5 values")


def test_windows_of_epochs_equal_the_call(table):
    mne = pytest.importorskip("mne")
    events = np.c_[np.arange(4) * 500, np.zeros(4, int), [1, 2, 1, 2]]
    values, info = np.stack([scan(seed).T for seed in range(4)]), mne.create_info(5, 100, "eeg")
    epochs = mne.EpochsArray(values, info, events, -0.2, {"go": 1, "stop": 2}, verbose="error")
    epochs.save("x-epo.fif", fmt="double", verbose="error")
    found, expected = (
        table("evaluate x-epo.fif --windows 0.6"),
        tf.evaluate(tf.windows(epochs, 0.6)),
    )
    close(found[["time", "epoch", "o"]], expected[["time", "epoch", "o"]], 1e-6)
    assert found["event"].tolist() == expected["event"].tolist()
