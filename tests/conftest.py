import importlib.util
import os
import sys
import warnings
from pathlib import Path

import cards
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")
if not cards.IS_COMPILED:
    os.environ["TRITON_INTERPRET"] = "1"

from series import CUBE, FRAME

import thoi_fast as tf
from thoi_fast.cli import main
from thoi_fast.engine.cpu import backend as cpu
from thoi_fast.engine.device.routing import Router

cpu._WAKING_SECONDS = 0  # so that small cases use threads too

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def quick_interpreter():
    """It prepares the language anew for every call within a kernel, which takes most of its time.
    For our own functions, the launch has done that already."""
    if importlib.util.find_spec("triton") is None:
        return
    from triton.runtime.interpreter import InterpretedFunction

    prepared_anew = InterpretedFunction.__call__

    def call(function, *arguments, **named):
        if function.fn.__module__.startswith("thoi_fast"):
            return function.rewrite()(*arguments, **named)
        return prepared_anew(function, *arguments, **named)

    InterpretedFunction.__call__ = call


@pytest.fixture(scope="session", autouse=True)
def emulated_card():
    if not cards.RUNS_PTX:
        yield
        return
    from gpu.offline import compiling_for

    with compiling_for("sm_90", execute=True, keep=False):
        yield


@pytest.fixture(autouse=True)
def small_jobs_on_the_card(request, monkeypatch):
    """The tests' jobs are so small that `backend="auto"` would leave them all to the processor."""
    if "routed" not in request.keywords:
        monkeypatch.setattr(Router, "prefers_host", lambda *_: False)


@pytest.fixture(autouse=True)
def figures_are_closed():
    """Otherwise matplotlib's warning of too many figures would meet some later test."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(params=["cpu", "torch", "triton"])
def runtime(request):
    """The keywords of each backend: on a GPU if there is one, else Triton's interpreter."""
    if request.param == "triton":
        pytest.importorskip("triton")
    return {"backend": request.param, "device": "cpu" if request.param == "cpu" else cards.DEVICE}


@pytest.fixture(params=tf.info()["instruction_sets"])
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("THOI_FAST_SIMD", request.param)
    assert tf.info()["instruction_set"] == request.param


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("THOI_FAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("THOI_FAST_DATA does not name the folder of published data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def anesthesia(shared_data):
    """Covariances of 16 subjects awake, then of the same 16 in deep anesthesia."""
    with np.load(shared_data / "anesthesia" / "covariances.npz") as file:
        return np.concatenate([file["Awake"], file["Deep"]])


@pytest.fixture(scope="session")
def fmri_file():
    return Path(pytest.importorskip("nitime").__file__).parent / "data" / "fmri_timeseries.csv"


@pytest.fixture(scope="session")
def ageing(shared_data):
    return dict(np.load(shared_data / "ageing" / "ageing.npz"))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that has a.csv and cube.npy."""
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("a.csv", index=False)
    np.save("cube.npy", CUBE)

    def run(line, status=0):
        words = line.split() if isinstance(line, str) else line
        monkeypatch.setattr(sys, "argv", ["thoi-fast", *words])
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings(action="always"):
            main()
        output = capsys.readouterr()
        assert stopped.value.code == status, output.err
        return output

    return run
