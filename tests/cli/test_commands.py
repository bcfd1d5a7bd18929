import io
import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import CUBE, FRAME, band_passed

import thoi_fast as tf
from thoi_fast.cli import streaming


def test_sweep(run):
    result = json.loads(
        run(
            "sweep a.csv --format json --top 2 --exclude e --include s --bins 4 --out r.npz "
            "--plot p.png --checkpoint c"
        ).out
    )
    expected = tf.sweep(FRAME.iloc[:, :4], top=2, include="s")
    assert list(result) == ["summary", "lowest", "highest", "histogram"]
    pd.testing.assert_frame_equal(pd.DataFrame(result["summary"]), expected.summary)
    assert result["highest"] == json.loads(json.dumps(expected.top(True).to_dict("records")))
    assert tf.SweepResult.load("r.npz").top().equals(expected.top())
    with open("p.png", "rb") as figure:
        assert figure.read(4) == b"\x89PNG"
    assert (
        ", ".join(tf.sweep(FRAME).top()["names"][0])
        in run("sweep a.csv").out.split("Lowest O-information")[1]
    )


@pytest.mark.parametrize("name", ["m.csv", "m.parquet", "m.json"])
def test_measures_are_streamed_in_the_librarys_order(run, name, monkeypatch):
    monkeypatch.setattr(streaming, "_CELLS_AT_ONCE", 44)
    assert run(f"measures cube.npy --min-order 2 --out {name}").out == ""
    with open(name, "rb") as file:
        readers = {
            "m.csv": pd.read_csv,
            "m.parquet": pd.read_parquet,
            "m.json": lambda f: pd.DataFrame(json.load(f)["measures"]),
        }
        pd.testing.assert_frame_equal(
            readers[name](file), tf.multi_order_measures(CUBE, 2), rtol=0, atol=1e-15
        )


def test_names_stay_text_in_a_spreadsheet(run):
    run("measures a.csv --out m.csv")
    with open("m.csv", encoding="utf-8") as file:
        assert file.readline().startswith("\ufeffdataset,tc,dtc,o,s,'=cmd(),Größe,var_s,")
    best = pd.read_csv(io.StringIO(run("search a.csv --format csv").out))
    assert best["names"].iloc[-1].startswith("'=cmd()")
    assert len(run("measures a.csv").out.splitlines()) == 17


def test_other_commands(run):
    def rows(line, key):
        return pd.DataFrame(json.loads(run(f"{line} --format json").out)[key])

    effect, groups = tf.EffectSize(range(3), range(3, 6)), "--group-a 0-2 --group-b 3,4,5"
    close(
        rows(f"search cube.npy --largest {groups} --plot s.svg", "best")["score"],
        tf.search(CUBE, metric=effect, largest=True)["score"],
    )
    close(rows("features a.csv cube.npy", "features").iloc[:, 2:], tf.features([FRAME, *CUBE]))
    close(
        rows(f"permutation-test cube.npy {groups} --plot t.pdf", "tests")["p_value"],
        tf.permutation_test(CUBE, effect, top=3).table["p_value"],
    )
    expected = tf.surrogate_test(FRAME, n_surrogates=19, top=3, seed=1).table
    close(
        rows("surrogate-test a.csv --n-surrogates 19 --seed 1", "tests")["p_value"],
        expected["p_value"],
    )
    assert json.loads(run("info --format json").out) == tf.info()
    assert "instruction_set" in run("info").out


def test_singular_values_are_null_and_the_warning_is_on_stderr(run):
    FRAME.assign(copy=FRAME["d"]).to_csv("b.csv", index=False)
    output = run("sweep b.csv --format json")
    assert json.loads(output.out)["summary"][-1]["o_mean"] is None
    assert "Warning: 15 n-plets are singular" in output.err and "--shrinkage" in output.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep nothing.csv", "nothing.csv does not exist"),
        ("sweep a.csv --max-order 9", "--max-order is 9"),
        ("sweep a.csv holed.csv", "--nan drop"),
        ("sweep a.csv --columns x", "--columns has 'x'"),
        ("sweep a.csv --out a.csv", "already an input"),
        ("sweep a.csv --out missing/r.npz", "folder does not exist"),
        ("sweep a.csv --checkpoint cube.npy", "not a thoi-fast checkpoint"),
        ("sweep a.csv --device cuda:99", "--device cpu"),
        ("measures a.csv --out m.xlsx", "must end in"),
        ("sweep a.csv --out r.xlsx", "must end in"),
        ("sweep million.npy", "1,000,001 datasets, and the limit is 1,000,000"),
        ("measures wide.npy --out m.csv", "the disk has"),
        ("permutation-test cube.npy", "--group-a"),
    ],
)
def test_errors_are_one_message(run, line, message):
    FRAME.mask(FRAME > 3).to_csv("holed.csv", index=False)
    np.save("wide.npy", oracle.samples(50))
    np.save("million.npy", np.zeros((10**6 + 1, 2, 1), np.uint8))
    output = run(line, status=1)
    assert output.out == "" and output.err.count("Error: ") == 1 and message in output.err


def test_scheduler(run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            run(f"sweep a.csv --scheduler {cluster.scheduler_address}").out
            == run("sweep a.csv").out
        )
        assert cluster.scheduler.n_tasks > 0


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "thoi_fast", "sweep", "--help"]
    child = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert "min-order" in child.stdout and "torch" not in child.stderr


def test_warnings_speak_in_flags(run):
    FRAME.corr().to_csv("matrix.csv")
    np.save("slow.npy", band_passed(np.random.default_rng(0), 100, 9))
    np.save("short.npy", CUBE[:3, :30])
    for line, advice, remedy in [
        ("sweep matrix.csv --max-order 3", "Pass --covmat-precomputed,", "--covmat-precomputed"),
        ("sweep slow.npy", "Pass --bias spectrum", "--bias spectrum"),
        ("sweep a.csv -T 9", "Leave -T out", "-T 80"),
        (
            "permutation-test short.npy cube.npy --group-a 0-2 --group-b 3-8 --unpaired",
            "--length 30",
            "--length 30",
        ),
        ("sweep cube.npy --group-a 0,1 --group-b 2,3", "4, 5 are in neither", "--group-b 2-5"),
    ]:
        assert advice in run(line).err and "Warning" not in run(f"{line} {remedy}").err
    assert "shape (6, 50, 5) with datasets on axis 0" in run("search cube.npy --include 2").err


def test_maps_samples_and_gradients(run):
    flags = "--sample 7 --seed 1 --tse --plot-pairs p.png --plot-participation v.svg"
    result = json.loads(run(f"sweep a.csv --format json {flags}").out)
    expected = tf.sweep(FRAME, 2, sample=7, seed=1, participation="pairs")
    close(pd.DataFrame(result["participation"])["synergy"], expected.participation["synergy"])
    pairs = pd.DataFrame(result["pairs"]).query("order == 3")
    close(pairs["redundancy"], expected.pairs(order=3)["redundancy"])
    close(pd.DataFrame(result["tse"]), expected.tse_complexity())
    result = json.loads(run("gradients a.csv --nplet s,d,e,0 --pairs --format json").out)
    assert result["gradients"][0]["names"] == ["=cmd()", "s"] and len(result["irreducible"]) == 1
    expected = tf.gradients(FRAME, [0, 2, 3, 4], pairs=True)
    close(pd.DataFrame(result["gradients"])["gradient"], expected["gradient"])


@pytest.mark.filterwarnings("ignore:From order")
@pytest.mark.parametrize("name", ["x.csv", "x.tsv", "x.xlsx", "x.parquet"])
def test_text_labels(run, name):
    words = np.array(
        [["none", "none", "no"], ["none", "so, so", "yes"], ["a", "none", "yes"]] * 9
        + [["a", "so, so", "no"]] * 9
    )
    frame = pd.DataFrame(words, columns=list("abc")).assign(id=[f"s{i}" for i in range(36)])
    writers = {"tsv": partial(frame.to_csv, sep="\t"), "csv": frame.to_csv, "xlsx": frame.to_excel}
    writers.get(name[2:], frame.to_parquet)(name)
    assert "--discrete labels." in run(f"sweep {name} --exclude id", 1).err
    assert "'id'" in run(f"sweep {name} --discrete labels", 1).err
    output = run(f"sweep {name} --discrete labels --bias none --exclude id --format json").out
    close(json.loads(output)["lowest"][0]["o"], -np.log(2))


def test_given_and_dynamic_o(run):
    output = run("dynamic-o a.csv --given e --target s --lags 2 --format json").out
    expected = tf.dynamic_o(tf.prepare(FRAME, given="e"), "s", lags=2)
    close(pd.DataFrame(json.loads(output)["dynamic_o"])["dynamic_o"], expected["dynamic_o"])


def test_the_users_own_text_stays_as_it_is(run, tmp_path):
    (tmp_path / "max_order").mkdir()
    FRAME.assign(max_order=1.0).to_csv("max_order/bias=none.csv", index=False)
    message = run("sweep max_order/bias=none.csv", status=1).err
    file = os.path.join("max_order", "bias=none.csv")
    assert f"Dataset 0 ({file}) has 1 constant columns: 'max_order'." in message
    assert "pass --constant drop." in message
    file = os.path.join("runs", "min_order", "T=3.csv")
    assert f"{file} does not" in run(f"sweep {file}", status=1).err
    FRAME.assign(row=range(80)).to_csv("counter.csv", index=False)
    assert "Leave it out with --exclude" in run("sweep counter.csv", status=1).err


def test_an_export_takes_the_tables_of_the_one_it_replaces_away(run, tmp_path):
    run("sweep cube.npy --bins 3 --participation pairs --out r.csv")
    (tmp_path / "r.notes.csv").write_text("the user's own")
    run("sweep a.csv --out r.csv")
    names = ["r.csv", "r.highest.csv", "r.lowest.csv", "r.notes.csv"]
    assert sorted(path.name for path in tmp_path.glob("r.*")) == names
    run("search a.csv --out r.csv")
    assert sorted(path.name for path in tmp_path.glob("r.*")) == ["r.csv", "r.notes.csv"]
