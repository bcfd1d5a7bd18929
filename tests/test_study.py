"""A whole study from the command line: groups, forecasts, reports, and losing nothing."""

import json
import os
import signal
import subprocess
import sys
import threading
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from filelock import FileLock
from oracle import close
from processes import python, wait_until
from test_cli import CUBE, FRAME, run  # noqa: F401

import thoi_fast as tf
from thoi_fast.backends import protocol
from thoi_fast.exhaustive import forecast
from thoi_fast.support import progress

# ruff: noqa: F811


def save(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, table, delimiter=",")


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
    assert "lists nobody" in run(f"{line} --group-by g", 1).err


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "srcset")]

    def handle_data(self, data):
        self.text += data


def test_a_report_keeps_names_as_text_and_loads_nothing(run):
    names = ["<b>", "<script>alert(1)</script>", '"><img src=//x>', "$a_$, b", "line\nbreak"]
    FRAME.set_axis(names, axis=1).assign(copy=FRAME["d"]).to_parquet("x.parquet")
    run("sweep x.parquet --participation pairs --bins 5 --report a.html --out r.npz")
    run("show r.npz --report b.html")
    for page in (Page("a.html"), Page("b.html")):
        assert not page.tags & {"b", "script", "link", "iframe", "object"}
        assert len(page.links) == 5 and all(
            link.startswith("data:image/png") for link in page.links
        )
        assert "url(" not in page.text and "@import" not in page.text
        for part in (
            *names[:2],
            '"$a_$, b"',
            "are singular",
            "x.parquet",
            "top = 10",
            tf.__version__,
        ):
            assert part in page.text


def test_the_anesthesia_study_in_one_command(run, shared_data):
    os.symlink(shared_data / "anesthesia" / "nets_by_subject", "nets")
    groups = "--group-a nets/Awake/*/*.csv --group-b nets/Deep/*/*.csv --join --exclude-subjects 10"
    output = run(f"permutation-test {groups} --bias spectrum --max-order 3 --report a.html")
    assert "Read 32 datasets of 245 samples and 55 variables" in output.err
    assert (
        "Deep against Awake" in Page("a.html").text
        and "Visual_" in Page("a.html").text + output.out
    )


@pytest.mark.parametrize(("suffix", "reader"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_every_table_is_exported_also_from_a_saved_result(run, suffix, reader):
    run("sweep cube.npy --bins 4 --out r.npz")
    run(f"show r.npz --out x.{suffix} --plot p.png")
    result = tf.sweep(CUBE, bins=4)
    close(reader(f"x.{suffix}"), result.summary)
    close(reader(f"x.highest.{suffix}")["score"], result.top(True)["score"])
    close(reader(f"x.histogram.{suffix}")["count"], result.histogram.counts.ravel())
    assert reader(f"x.datasets.{suffix}")["file"][5] == "cube.npy[5]"
    assert tf.SweepResult.load("r.npz").files == ("cube.npy",) * 6
    assert run("show r.npz --table lowest --format csv").out.startswith("order,score")


def test_files_are_written_though_nobody_reads(run):
    closed, end = os.pipe()
    os.close(closed)
    line = "sweep a.csv --out r.csv --plot p.png --report r.html"
    child = subprocess.run(
        [sys.executable, "-m", "thoi_fast", *line.split()], stdout=end, stderr=subprocess.PIPE
    )
    assert b"Traceback" not in child.stderr
    assert {"r.csv", "r.lowest.csv", "p.png", "r.html"} <= set(os.listdir())


def test_targets_are_checked_first(run):
    assert "zip archive" in run("sweep a.csv --out r.mat").err
    FRAME.to_csv("r.lowest.csv", index=False)
    assert "already an input" in run("sweep r.lowest.csv --out r.csv", 1).err
    if os.path.isdir("/proc/self"):
        assert run("sweep a.csv --report /proc/r.html", 1).err.startswith("Error: Cannot write")


def test_a_checkpoint_is_locked(tmp_path):
    with FileLock(tmp_path / "c.lock"), pytest.raises(RuntimeError, match="Another job"):
        tf.sweep(FRAME, checkpoint=tmp_path / "c")
    tf.sweep(FRAME, checkpoint=tmp_path / "c")


def test_a_hang_up_saves_the_checkpoint(tmp_path):
    code = """
import sys, thoi_fast.exhaustive.checkpoint as checkpoint
checkpoint.Checkpoint.save_if_due = lambda *_: open(sys.argv[1] + ".begun", "w").close()
tf.sweep(np.eye(40), covmat_precomputed=True, checkpoint=sys.argv[1], progress=False)
"""
    with python(code, tmp_path / "c") as child:
        wait_until((tmp_path / "c.begun").exists)
        child.send_signal(signal.SIGHUP)
        assert child.wait() == 129
    assert np.load(tmp_path / "c")["0.counts"].sum() > 0


def test_a_sweep_of_years_is_refused_with_ways_out(run):
    save("wide.csv", oracle.samples(58))
    message = run("sweep wide.csv --threads 2", 1).err
    assert all(
        part in message for part in ("years", "--max-order 1", "--sample", "thoi-fast search")
    )
    assert "--max-order" in run("features wide.csv --threads 2", 1).err
    row = json.loads(run("features wide.csv --max-order 3 --format json").out)["features"][0]
    table = oracle.samples(58)
    close(
        [row["whole_o"], row["max_o"]],
        [tf.nplets_measures(table)[0, 0, 2], tf.sweep(table, 3, 3).top(True)["o"][0]],
    )


def test_a_long_job_speaks_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(protocol, "CALL_SECONDS", 1e-4)
    for module, name in [
        (forecast, "_WORTH_SAYING"),
        (progress, "_FIRST_LINE"),
        (progress, "_DELAY_SECONDS"),
    ]:
        monkeypatch.setattr(module, name, 0)
    tf.sweep(oracle.samples(20))
    first, second, *_ = capsys.readouterr().err.splitlines()
    assert first.startswith("1,048,365 n-plets will take about") and second.endswith("left.")
    tf.sweep(oracle.samples(20), progress=False)
    assert not capsys.readouterr().err


def test_waiting_for_workers_is_said(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.Client(n_workers=0, **place) as client:
        threading.Timer(0.5, client.cluster.scale, [1]).start()
        tf.sweep(FRAME, executor=client)
    assert capsys.readouterr().err.count("Waiting for dask workers") == 1


def test_results_show_their_names_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    names = [f"ctx-lh-superior-{index}" for index in range(5)]
    data = tf.prepare(CUBE, names=names)
    test = tf.permutation_test(data, tf.EffectSize(range(3), range(3, 6)))
    for shown in (tf.sweep(data).top(), tf.search(data), test):
        assert max(map(len, repr(shown).splitlines())) <= 80 and "array" not in repr(shown)
        assert all(name in repr(shown) and name in shown._repr_html_() for name in names)
    assert "p_value" in repr(test) and names[0] in tf.sweep(data)._repr_html_()


def test_nothing_positive_is_called_synergy(run):
    save("r.csv", tf.systems.sample(tf.systems.redundant(5, 1.0), 500, seed=0))
    assert (
        "Most synergistic" not in (output := run("sweep r.csv").out) and "Most redundant" in output
    )
    ax = tf.sweep(tf.read("r.csv")).plot()
    words = [text.get_text() for text in (*ax.texts, *ax.get_legend().get_texts())]
    assert "redundancy" in words and not any("synergy" in word for word in words)
