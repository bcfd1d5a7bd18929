"""Regression, replication and the participants' columns on the command line."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import close
from outputs import Page, save

import thoi_fast as tf


@pytest.fixture
def data(run):
    """Ten subjects with two sessions each. The table lists the sessions in another order."""
    random, rows, tables = np.random.default_rng(0), [], []
    for subject, session in np.ndindex(10, 2):
        tables.append(random.normal(size=(80, 5)) + subject / 8 * random.normal(size=(80, 1)))
        save(f"d/sub-{subject:02}_ses-{'ab'[session]}_ts.csv", tables[-1])
        known = {"participant_id": f"sub-{subject:02}", "session_id": f"ses-{'ab'[session]}"}
        rows.append(known | {"age": 20 + 5 * subject, "site": subject % 3, "fd": random.random()})
    table = pd.DataFrame(rows)
    pd.concat([table[::-1], table[:1].assign(participant_id="sub-77")]).to_csv(
        "p.tsv", sep="\t", index=False
    )
    return tf.prepare(tables, metadata=table.astype({"site": "category"}))


@pytest.mark.parametrize(
    ("options", "effect"),
    [
        (
            "--effect age --covariates fd,site --categorical site",
            tf.Regression("age", ["fd", "site"]),
        ),
        (
            "--effect site --levels 2,0 --no-robust",
            tf.Regression("site", levels=(2, 0), robust=False),
        ),
        ("--effect session --covariates fd", tf.Regression("session_id", "fd")),
    ],
)
def test_an_effect_from_the_table_or_the_names(run, data, options, effect):
    output = run(
        f"permutation-test d/*.csv --participants p.tsv {options} --seed 0 --format json --report "
        "r.html"
    )
    expected, columns = (
        tf.permutation_test(data, effect, top=3, seed=0),
        ["score", "slope", "p_value", "q_value"],
    )
    close(pd.DataFrame(json.loads(output.out)["tests"])[columns], expected.table[columns])
    assert "without a file: '77'" in output.err
    assert json.loads(output.out)["counts"][0]["significant"] == expected.significant
    assert ("No n-plet is significant" in Page("r.html").text) == (expected.significant == 0)


def test_maps_replication_and_sweeps(run, data):
    line, effect = (
        "d/*.csv --participants p.tsv --effect age --seed 0 --format json",
        tf.Regression("age"),
    )
    maps = json.loads(run(f"permutation-test {line} --level variables").out)["tests"]
    close(
        [row["score"] for row in maps],
        tf.permutation_test(data, effect, level="variables").table["score"],
    )
    held = json.loads(run(f"replicate {line} --largest").out)["replication"]
    close(
        [row["held_out"] for row in held],
        tf.replicate(data, metric=effect, largest=True, seed=0)["held_out"],
    )
    run(f"sweep {line} --out r.npz --report r.html")
    assert "Highest effect of age" in run("show r.npz").out
    assert len(json.loads(run(f"search {line} --select age>30").out)["datasets"]) == 14


def test_features_have_the_participants_columns(run, data):
    table = pd.DataFrame(
        json.loads(run("features d/*.csv --participants p.tsv --format json").out)["features"]
    )
    close(table[["age", "fd"]], data.metadata[["age", "fd"]])
    close(table["mean_o"], tf.features(data)["mean_o"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--participants p.tsv --effect agee", "Did you mean 'age'"),
        ("--participants p.tsv --covariates age", "need --effect"),
        ("--effect age", "no column 'age'"),
        ("--participants p.tsv --effect age --group-by site", "takes the place of groups"),
    ],
)
def test_refusals(run, data, options, message):
    assert message in run(f"sweep d/*.csv {options}", 1).err


def test_runs_by_position_are_not_taken_for_people(run, data):
    assert "use --effect" in run("sweep d/*.csv --group-a 0-9 --group-b 10-19").err


def test_networks_come_from_a_table_or_from_schaefers_names(run):
    names = [
        f"7Networks_{side}_{n}_1" for side in ("LH", "RH") for n in ("Vis", "Cont_Par", "SomMot")
    ]
    table = pd.DataFrame({"participant_id": range(12), "age": np.sin(range(12))})
    table.assign(family=np.arange(12) // 2).to_csv("p.csv", index=False)
    for person in range(12):
        X = np.random.default_rng(person).normal(size=(60, 6))
        X[:, [0, 3, 2]] += 2 * (1 + np.sin(person)) * X[:, [1]]
        pd.DataFrame(X, columns=names).to_csv(f"sub-{person}.csv", index=False)
    networks = ["Vis", "Cont", "SomMot"] * 2
    pd.DataFrame({"x": range(6), "label": names, "Yeo_7": networks})[::-1].to_csv("r.csv")
    pd.DataFrame({"network": networks}).to_csv("plain.csv", index=False)
    line = "permutation-test sub-*.csv --participants p.csv --effect age --cluster family "
    line += "--max-order 3 --seed 0 --format csv"
    outputs = [
        run(f"{line} --level networks {flag} --plot cells.png").out
        for flag in ("", "--networks r.csv", "--networks plain.csv")
    ]
    assert len(set(outputs)) == 1 and "Cont, SomMot, Vis" in outputs[0]
    assert "pair_score" in run(f"{line} --level orders --report r.html").out
    run(f"{line.replace('--cluster family', '--no-robust')} --networks schaefer --out t.json")
    saved = json.loads(Path("t.json").read_text())
    assert sum(row["findings"] for row in saved["networks"]) == len(saved["findings"]) > 0
    swept = run(
        "sweep sub-1.csv --participation networks --plot-participation n.png --report s.html"
    )
    assert "combinations of networks" in swept.out
    assert "do not have Schaefer's names" in run("sweep a.csv --networks schaefer", 1).err


def test_subjects_are_counted_once_in_the_summary_of_a_large_study(run):
    for person, session in itertools.product(range(21), (1, 2)):
        save(f"sub-{person}_ses-{session}.csv", np.random.default_rng(session).normal(size=(30, 3)))
    pd.DataFrame({"participant_id": range(21), "sex": [*"FM" * 10, "F"]}).to_csv(
        "p.csv", index=False
    )
    said = run("sweep sub-*.csv --participants p.csv --effect session --covariates sex").err
    assert "sex: 11 F and 10 M" in said and "session: 21 1 and 21 2" in said
