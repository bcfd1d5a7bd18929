"""Compiles what the launchers launch, for a GPU that is not here.

A stand-in driver names the target, so Triton derives every signature from the real arguments.
TRITON_INTERPRET must be unset.
"""

import collections
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from triton.runtime.jit import JITFunction

from gpu import ptx
from thoi_fast.engine import runtime as runtimes

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


@contextmanager
def compiling_for(target, execute=False, multiprocessors=1, keep=True):
    """Yields a list that receives each launch. With `execute`, the PTX runs on CPU tensors."""
    launches = [] if keep else collections.deque(maxlen=1)
    driver = SimpleNamespace(
        target=target,
        get_current_target=lambda: TARGETS[driver.target],
        get_current_device=lambda: driver.target,
        get_current_stream=lambda device: 0,
    )

    def launcher(kernel, grid):
        def launch(*arguments, **options):
            # ptx.py knows the matrix instructions of sm_80, but not those of sm_90.
            with mock.patch.object(
                driver, "target", "sm_80" if execute and kernel.__name__ == "products" else target
            ):
                compiled = kernel.warmup(*arguments, grid=grid, **options)
            if execute:
                ptx.execute(compiled.asm["ptx"], grid[0], arguments)
            launches.append(
                SimpleNamespace(
                    name=compiled.name,
                    compiled=compiled,
                    programs=grid[0],
                    arguments=dict(zip(kernel.arg_names, arguments, strict=False)),
                )
            )

        return launch

    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(JITFunction, "__getitem__", launcher),
        mock.patch.object(runtimes, "triton_problem", lambda device: None),
        mock.patch("thoi_fast.kernels.launch.multiprocessors", lambda device: multiprocessors),
    ):
        yield launches
