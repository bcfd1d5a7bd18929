"""Confounds, runs, categories and participants tables on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import close

import thoi_fast as tf

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def tc(output):
    return [row["tc"] for row in json.loads(output.out)["measures"]]


@pytest.fixture
def scans(run):
    """Two runs each of three subjects, as fMRIPrep and a parcellation leave them."""
    random, found = np.random.default_rng(0), {}
    for subject, number in np.ndindex(3, 2):
        names = [*MOTION, "csf", "trans_x_derivative1", "a_comp_cor_00", *["cosine00"] * number]
        confounds = pd.DataFrame(random.normal(size=(90, len(names))), columns=names)
        confounds["framewise_displacement"] = random.exponential(0.25, 90)
        series = random.normal(size=(90, 4)) + confounds[MOTION].to_numpy() @ random.normal(
            size=(6, 4)
        )
        confounds.loc[0, ["trans_x_derivative1", "framewise_displacement"]] = np.nan
        stem = f"sub-0{subject}_task-rest_run-{number + 1}"
        confounds.to_csv(
            f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a"
        )
        frame = pd.DataFrame(series + 9 * number, columns=list("abcd"))
        frame.to_csv(f"{stem}_seg-Sub32_desc-mean_series.tsv", sep="\t", index=False)
        found[subject, number] = frame, confounds
    return found


def test_confounds_are_paired_chosen_and_censored(run, scans):
    line = "evaluate *_series.tsv --confounds *confounds*.tsv --format json"
    frames, tables = zip(*scans.values(), strict=True)
    usual = [table.filter(regex="^(trans_.|rot_.|csf|cosine00)$") for table in tables]
    close(tc(run(line)), tf.evaluate(tf.prepare(frames, confounds=usual))["tc"])
    output = run(f"{line} --confound-columns trans_*,rot_? --censor 0.5 --concatenate")
    expected = []
    for subject in range(3):
        X, table = (
            pd.concat(
                [
                    scans[subject, n][k].bfill(limit=1) if k else scans[subject, n][0]
                    for n in (0, 1)
                ],
                ignore_index=True,
            )
            for k in (0, 1)
        )
        still = ~(table["framewise_displacement"] > 0.5) | (table.index % 90 == 0)
        options = {
            "confounds": table.filter(regex="trans|rot")[still],
            "runs": table.index[still] // 90,
        }
        expected += [tf.evaluate(tf.prepare(X[still], **options))["tc"][0]]
    close(tc(output), expected)
    assert "Censored" in output.err and "Read 3 datasets" in output.err
    assert [row["subject"] for row in json.loads(output.out)["measures"]] == ["00", "01", "02"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--confounds *run-1*confounds*", "None of the confounds fits sub-00_task-rest_run-2"),
        ("--confounds *confounds* --confound-columns cfs", "no column 'cfs'"),
        ("--confounds *confounds* --confound-columns aroma*", "No file of confounds has"),
        ("--censor 0.3", "need files of --confounds"),
        ("--join", "--concatenate"),
    ],
)
def test_refusals(run, scans, options, message):
    assert message in run(f"evaluate *_series.tsv {options}", 1).err


def test_covariates_in_the_file(run):
    random = np.random.default_rng(0)
    site = random.integers(3, size=300)
    frame = pd.DataFrame(
        random.normal(size=(300, 4)) + 2 * (site[:, None] == 1), columns=["a,b", "c", "d", "e"]
    )
    expected = tf.evaluate(tf.prepare(frame, given=pd.Categorical(site)))["tc"]
    frame.assign(site=site).to_csv("codes.csv", index=False)
    frame.assign(site=np.array(["Rome", "Oslo", "Lima"])[site]).to_csv("words.csv", index=False)
    assert "--categorical site" in run("evaluate codes.csv --given site").err
    for line in ("codes.csv --categorical site", "words.csv"):
        close(tc(run(f"evaluate {line} --given site --format json")), expected)
    close(
        tc(run("evaluate words.csv --runs site --format json")),
        tf.evaluate(tf.prepare(frame, runs=site))["tc"],
    )
    frame[:30] = -99
    frame.to_csv("gaps.csv", index=False)
    assert "--missing -99.0 --nan drop" in run("evaluate gaps.csv").err
    output = run('evaluate gaps.csv --missing -99.0 --nan drop --nplet "a,b",c --format json')
    close(tc(output), tf.evaluate(frame[30:], [[0, 1]])["tc"])


@pytest.mark.parametrize("name", ["p.xlsx", "p.csv"])
def test_participants_by_session_with_labels_in_a_later_column(run, scans, name):
    table = pd.DataFrame({"visit": [1, 2] * 3, "arm": list("xxyyxx"), "who": [0, 0, 1, 1, 2, 2]})
    (table.to_excel if name == "p.xlsx" else table.to_csv)(name, index=False)
    line = f"sweep *_series.tsv --concatenate --participants {name} --format json --group-by"
    rows = json.loads(run(f"{line} arm").out)["datasets"]
    assert [(row["subject"], row["group"]) for row in rows] == [("0", "x"), ("2", "x"), ("1", "y")]
    assert "twice, as '1' and as '2'" in run(f"{line} visit", 1).err


def test_a_survey_with_three_header_rows(run):
    keys = ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in range(3))
    Path("s.csv").write_text(f'Q1,Q2,Q3\n"Tired, mostly",Tense,Sad\n{keys}\n1,5,2\n3,1,2\n2,2,4\n')
    assert tf.read("s.csv").to_dict("list") == {"Q1": [1, 3, 2], "Q2": [5, 1, 2], "Q3": [2, 2, 4]}
