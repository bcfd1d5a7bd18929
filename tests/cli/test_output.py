"""Reports and exports, and that nothing is lost."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from oracle import close
from outputs import Page, save
from series import CUBE, FRAME

import thoi_fast as tf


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
            "--bins 5",
            tf.__version__,
        ):
            assert part in page.text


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
    if sys.platform == "linux":
        assert run("sweep a.csv --report /proc/r.html", 1).err.startswith("Error: Cannot write")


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
