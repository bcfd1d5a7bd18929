"""Compiles what the launchers launch, for a GPU that is not here.

A stand-in driver names the target, so Triton derives every signature from the real arguments.
TRITON_INTERPRET must be unset.
"""

import collections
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
from thoi_fast.engine import runtime as runtimes

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


@contextmanager
def compiling_for(target, execute=False):
    """Yields a list that receives each launch. With `execute`, the PTX runs on CPU tensors."""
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
                SimpleNamespace(
                    name=compiled.name,
                    compiled=compiled,
                    executed=executed,
                    programs=grid[0],
                    arguments=dict(zip(kernel.arg_names, arguments, strict=False)),
                )
            )

        return launch

    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(JITFunction, "__getitem__", launcher),
        mock.patch.object(runtimes, "triton_problem", lambda device: None),
    ):
        yield launches


def _disassembled(compiled):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        tools = triton.knobs.nvidia
        usage = subprocess.check_output([tools.cuobjdump.path, "-res-usage", file.name], text=True)
        code = subprocess.check_output(
            [tools.nvdisasm.path, "-c", file.name], text=True, stderr=subprocess.DEVNULL
        )
    return usage, code


def resources(compiled):
    """Registers, bytes of stack (spills) and machine instructions of an NVIDIA kernel."""
    usage, code = _disassembled(compiled)
    registers, stack = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    return int(registers), int(stack), len(re.findall(r"^\s+/\*[0-9a-f]{4,}\*/", code, re.M))


def opcodes_by_depth(compiled):
    """The machine code's opcodes: those outside loops, those in one loop, in two, and so on. The
    subroutines after the last exit, which divide subnormal numbers, are left out."""
    opcodes, labels, loops = [], {}, {}
    for line in _disassembled(compiled)[1].splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif found := re.match(r"\s+/\*[0-9a-f]{4,}\*/\s+(?:@\S+\s+)?([\w.]+)(.*)", line):
            opcodes.append(found[1])
            target = re.search(r"\.L\w+", found[2])
            if found[1].startswith("BRA") and target[0] in labels:
                loops[labels[target[0]]] = len(opcodes)
    by_depth = collections.defaultdict(list)
    for place in range(len(opcodes) - opcodes[::-1].index("EXIT")):
        by_depth[sum(start <= place < end for start, end in loops.items())].append(opcodes[place])
    return [by_depth[depth] for depth in sorted(by_depth)]
