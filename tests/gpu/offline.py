"""Compiles what the launchers launch, for a GPU that is not here.

A stand-in driver names the target, so Triton derives every signature from the real arguments.
TRITON_INTERPRET must be unset.
"""

import re
import subprocess
import tempfile
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from triton.runtime.jit import JITFunction

from gpu import ptx
from thoi_fast.backends import batch, choose

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


@contextmanager
def compiling_for(target, execute=False):
    """Yields a list that receives each launch. With `execute`, the PTX also runs, on CPU tensors;
    torch then stands in for the reductions' kernels, whose threads cooperate."""
    launches = []
    driver = SimpleNamespace(
        get_current_target=lambda: TARGETS[target],
        get_current_device=lambda: target,
        get_current_stream=lambda device: 0,
    )

    def launcher(kernel, grid):
        def launch(*arguments, **options):
            compiled = kernel.warmup(*arguments, grid=grid, **options)
            executed = ptx.execute(compiled.asm["ptx"], grid[0], arguments) if execute else None
            launches.append(
                SimpleNamespace(name=compiled.name, compiled=compiled, executed=executed)
            )

        return launch

    reduction_kernel = (lambda name: None) if execute else batch._launcher
    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(JITFunction, "__getitem__", launcher),
        mock.patch.object(choose, "triton_problem", lambda device: None),
        mock.patch.object(batch, "_launcher", reduction_kernel),
    ):
        yield launches


def resources(compiled):
    """Registers, bytes of stack (spills) and machine instructions of an NVIDIA kernel."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        tools = triton.knobs.nvidia
        usage = subprocess.check_output([tools.cuobjdump.path, "-res-usage", file.name], text=True)
        code = subprocess.check_output(
            [tools.nvdisasm.path, "-c", file.name], text=True, stderr=subprocess.DEVNULL
        )
    registers, stack = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    return int(registers), int(stack), len(re.findall(r"^\s+/\*[0-9a-f]{4,}\*/", code, re.M))
