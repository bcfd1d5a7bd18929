"""Subjects and groups from file names and participants tables."""

import json
import shutil
from pathlib import Path

import pandas as pd
from oracle import close
from outputs import Page, save
from series import CUBE

import thoi_fast as tf


def scores(output):
    return [row["score"] for row in json.loads(output.out)["lowest"]]


def test_patterns_pair_by_subject_and_join_files(run):
    for state, labels, first in (("awake", ["1", "2", "10"], 0), ("deep", ["01", "02", "010"], 3)):
        for label, table in zip(labels, CUBE[first:], strict=False):
            save(f"{state}/left/ts_Sub{label}.csv", table[:, :2])
            save(f"{state}/right/ts_Sub{label}.csv", table[:, 2:])
    save("awake/left/ts_Sub4.csv", CUBE[0, :, :2])
    line = "permutation-test --group-a awake/*/*.csv --group-b deep/*/*.csv --format json"
    assert "pass --join" in run(line, 1).err
    assert "no file for 'right'" in run(f"{line} --join", 1).err
    output = run(f"{line} --join --exclude-subjects sub-04")
    result, expected = (
        json.loads(output.out),
        tf.permutation_test(CUBE, tf.EffectSize(range(3), range(3, 6)), top=3),
    )
    close(pd.DataFrame(result["tests"])[["score", "p_value"]], expected.table[["score", "p_value"]])
    assert set(result["tests"][0]["names"]) <= {"left_0", "left_1", "right_0", "right_1", "right_2"}
    roster = [(row["group"], row["subject"], row["pair"]) for row in result["datasets"]]
    assert roster == [(g, s, i) for g in ("awake", "deep") for i, s in enumerate(["1", "2", "10"])]
    assert output.err.split()[:5] == ["dataset", "subject", "group", "pair", "file"]
    lonely = run("sweep --group-a awake/left/* --group-b deep/left/* --min-order 2", 1).err
    assert "--unpaired" in lonely and "--exclude-subjects 4" in lonely


def test_a_participants_table(run):
    for number, table in enumerate(CUBE):
        save(f"sub-{number:02}/func/sub-{number:02}_ts.csv", table)
    groups = ["old", "young", "young", "old", "young", "n/a"]
    table = pd.DataFrame(
        {"age": 1, "participant_id": [f"sub-{n:02}" for n in range(6)], "g": groups}
    )
    table[::-1].to_csv("p.tsv", sep="\t", index=False)
    line = (
        f"sweep {' '.join(map(str, Path().glob('sub-*/*/*')))} --participants p.tsv --format json"
    )
    assert "one of 'age'" in run(f"{line} --group-by x", 1).err
    output = run(f"{line} --group-by g --group-a young --group-b old")
    expected = tf.sweep(CUBE[:5], metric=tf.EffectSize([1, 2, 4], [0, 3]))
    close(scores(output), expected.top()["score"])
    assert "'5' is in neither group" in output.err
    titled = "Cohort 2\t\t\n# exported\n" + table.rename(columns=str.upper).to_csv(
        sep="\t", index=False
    )
    Path("p.tsv").write_text(titled + "\t\tend\n")
    assert run(f"{line} --group-by g --group-a young --group-b old").out == output.out
    Path("p.tsv").write_text("")
    assert "has no rows" in run(f"{line} --group-by g", 1).err


def test_the_anesthesia_study_in_one_command(run, shared_data):
    shutil.copytree(shared_data / "anesthesia" / "nets_by_subject", "nets")
    groups = "--group-a nets/Awake/*/*.csv --group-b nets/Deep/*/*.csv --join --exclude-subjects 10"
    output = run(f"permutation-test {groups} --bias spectrum --max-order 3 --report a.html")
    assert "Read 32 datasets of 245 samples and 55 variables" in output.err
    assert (
        "Deep against Awake" in Page("a.html").text
        and "Visual_" in Page("a.html").text + output.out
    )
