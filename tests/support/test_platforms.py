"""What differs between Linux, Windows and macOS."""

import os
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import oracle
import pytest
from processes import IS_WINDOWS
from series import FRAME

import thoi_fast as tf
from thoi_fast.support import atomic

SETUP = Path(__file__).parents[2] / "setup.py"
X86 = ["binding", "isa/sse2", "isa/avx2", "isa/avx512"]
NEON, PORTABLE = ["binding", "isa/neon"], ["binding", "isa/portable"]


@pytest.mark.parametrize(
    ("platform", "archflags", "files"),
    [
        ("linux-x86_64", "", [X86]),
        ("linux-aarch64", "-arch x86_64", [NEON]),
        ("linux-ppc64le", "", [PORTABLE]),
        ("linux-riscv64", "", [PORTABLE]),
        ("win-amd64", "", [X86]),
        ("win-arm64", "", [NEON]),
        ("macosx-11.0-arm64", "", [NEON]),
        ("macosx-10.9-x86_64", "", [X86]),
        ("macosx-10.9-universal2", "", [X86, NEON]),
        ("macosx-10.9-universal2", "-arch arm64", [NEON]),
    ],
)
def test_each_platform_gets_its_instruction_sets(platform, archflags, files):
    setup = runpy.run_path(str(SETUP))
    assert [
        list(setup["objects"](processor)) for processor in setup["processors"](platform, archflags)
    ] == files


def test_long_paths_in_any_script(tmp_path):
    folder = tmp_path.joinpath(*["Ω данные 数据 " + "x" * 50] * 5)
    atomic.reachable(folder).mkdir(parents=True)
    FRAME.to_csv(atomic.reachable(folder / "é.csv"), index=False)
    X = tf.read(folder / "é.csv")
    for _ in range(2):
        tf.sweep(X, checkpoint=folder / "ç").save(folder / "ñ.npz")
    oracle.close(tf.SweepResult.load(folder / "ñ.npz").top()["o"], tf.sweep(FRAME).top()["o"])
    assert sorted(os.listdir(atomic.reachable(folder))) == ["ç", "é.csv", "ñ.npz"]


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path):
    tf.sweep(FRAME, 3, 3).save(tmp_path / "r")
    threading.Timer(0.2, open(tmp_path / "r", "rb").close).start()  # noqa: SIM115
    tf.sweep(FRAME, 3, 4).save(tmp_path / "r")
    assert tf.SweepResult.load(tmp_path / "r").orders == range(3, 5)


def test_nothing_is_lost_to_a_file_that_stays_open(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).name == "r.npz":
            raise PermissionError(13, "Access is denied")
        real(source, target)

    tf.sweep(FRAME, 3, 3).save(tmp_path / "r.npz")
    monkeypatch.setattr(atomic, "_PATIENCE_SECONDS", 0.1)
    if not IS_WINDOWS:
        monkeypatch.setattr(os, "replace", replace)
    with open(tmp_path / "r.npz", "rb"), pytest.raises(PermissionError, match="new file is r-"):
        tf.sweep(FRAME, 3, 4).save(tmp_path / "r.npz")
    assert [len(tf.SweepResult.load(path).orders) for path in sorted(tmp_path.iterdir())] == [2, 1]


@pytest.mark.parametrize(
    ("encoding", "shown"), [("ascii", rb"\u03a9"), ("", "Ω".encode())], ids=["ascii", "usual"]
)
def test_patterns_without_a_shell_and_names_on_any_console(tmp_path, encoding, shown):
    for number, name in enumerate(["a1", "a2", "b1", "b2"]):
        table = oracle.samples(3, seed=number)
        np.savetxt(tmp_path / f"{name}.csv", table, header="Ω x y", comments="", encoding="utf-8")
    line = "-m thoi_fast sweep --group-a a*.csv --group-b b*.csv --unpaired"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    command = [sys.executable, *line.split()]
    assert shown in subprocess.check_output(command, cwd=tmp_path, env=environment)
