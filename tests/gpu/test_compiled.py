"""The kernels as the compiler makes them. The interpreter cannot be switched off once it is on, so
each check has a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("triton")


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["sm_90", "sm_80", "gfx942", "listed", "walks", "wide_walks", "low_orders", "studies"]
)
def test_compiles_for_a_target_or_runs_as_ptx(case):
    environment = {k: v for k, v in os.environ.items() if k != "TRITON_INTERPRET"}
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    command = [sys.executable, "-m", "gpu.check_compiled", case]
    child = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert child.stdout == f"checked {case}\n", child.stderr[-3000:]
