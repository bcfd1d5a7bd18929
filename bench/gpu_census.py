"""What a sweep would ask of a GPU, counted from its real plan and the sm_80 code. None is needed.

Shards are enqueued on torch's meta device, where nothing has values. Bytes are the sizes of the
tensors that each operation uses, scratch and the buffers of close calls twice.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import thoi_fast as tf
from bench.harness import Settings
from bench.inputs import samples
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

_TO_READ_BACK = 6  # operations at the end of a shard: the last filter, a sum and four copies
_IN_FLOAT64 = re.compile(r"D(ADD|MUL|FMA|SETP|MNMX)|(F2F|I2F|F2I|ATOM|RED).*F64|MUFU.*64")


def _bytes(*nested: Any) -> int:
    return sum(t.numel() * t.element_size() for t in tree_leaves(nested) if torch.is_tensor(t))


class _Operations(TorchDispatchMode):
    count = moved = 0

    def __torch_dispatch__(self, function: Any, _: Any, given: Any = (), named: Any = None) -> Any:
        result = function(*given, **(named or {}))
        if not function.is_view and "empty" not in str(function):
            self.count += 1
            self.moved += _bytes(given if "new_" not in str(function) else (), result)
        return result


def _enqueue(N: int, D: int, mixed: bool) -> tuple[list[Any], int, int, int]:
    """The launches, the other operations with their bytes, and the number of values."""
    from gpu.offline import compiling_for

    from thoi_fast.engine.triton import screen
    from thoi_fast.engine.triton.matrices import TritonWalks

    problem = problem_of(tf.prepare([samples(N, 300, seed) for seed in range(D)]))
    backend = TritonWalks(problem, torch.device("meta"), 1)
    job = replace(
        backend.job(3, N, [Moments(), TopLists(as_metric("o", Cohort(D)), 10)]), mixed=mixed
    )
    with compiling_for("sm_80") as launches, _Operations() as others:
        for shard in job.plan.shards(backend.shard_budget(job)):
            criteria = job.criteria(job.empty())[0]
            own = screen.Screen(criteria, job.plan, backend.self_check, backend.device, 0)
            backend.enqueue(own, backend.reducer(replace(job, reductions=())), shard, mixed)
            others.count += _TO_READ_BACK
            others.moved += 2 * screen.SCREEN_BYTES
    return launches, others.count, others.moved, D * sum(job.plan.counts)


def _launch_bytes(launch: Any) -> int:
    named = {k: v for k, v in launch.arguments.items() if not k.endswith(("tags", "values"))}
    distinct = {id(v.untyped_storage()): v for v in named.values() if torch.is_tensor(v)}
    return _bytes(list(distinct.values()), [v for k, v in named.items() if "scratch" in k])


def _stand_in(value: Any) -> Any:
    """Zeros, with which no branch of the factorisation differs."""
    return torch.zeros(value.shape, dtype=value.dtype) if torch.is_tensor(value) else value


def _counted(opcodes: list[str]) -> np.ndarray:
    return np.array([len(opcodes), sum(bool(_IN_FLOAT64.match(code)) for code in opcodes)])


def _instructions(launches: list[Any]) -> np.ndarray:
    """All, and those in float64. The walk's are machine instructions, with its two loops taken as
    often as they run. The others are PTX as it runs on the CPU, which is somewhat more."""
    from gpu import offline, ptx

    total, per_thread = np.zeros(2), {}
    for launch in launches:
        given, key = launch.arguments, (launch.compiled.hash, launch.arguments.get("order"))
        if launch.name == "walk":
            if key[0] not in per_thread:
                per_thread[key[0]] = list(map(_counted, offline.opcodes_by_depth(launch.compiled)))
            outside, each_head, each_member = np.array(per_thread[key[0]])
            turns = -(-32 * given["heads"] // (128 * given["programs"]))
            each = outside + turns * (each_head + given["order"] * each_member)
        elif launch.name == "blocked":
            if key not in per_thread:
                blank = [_stand_in(v) for v in (given | {"last": -1}).values()]
                per_thread[key] = np.array(ptx.execute(launch.compiled.asm["ptx"], 1, blank)) / 128
            each = per_thread[key]
        else:  # one pass over their code: there are far fewer close calls than threads
            if key not in per_thread:
                per_thread[key] = sum(map(_counted, offline.opcodes_by_depth(launch.compiled)))
            each = per_thread[key]
        total += 128 * launch.programs * each
    return total


def report(_: Settings) -> None:
    from gpu.offline import resources

    print("| N = 30 | Device operations | Bytes | Instructions | In float64 | Registers | Spills |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for mixed in (False, True):
        launches, count, moved, values = _enqueue(30, 1, mixed)
        moved += sum(map(_launch_bytes, launches))
        instructions, in_float64 = _instructions(launches) / values
        distinct = {launch.compiled.hash: launch.compiled for launch in launches}.values()
        registers, spills, _ = np.max([resources(kernel) for kernel in distinct], axis=0)
        cells = [
            f"{x:,.0f}"
            for x in (
                count + len(launches),
                moved / values,
                instructions,
                in_float64,
                registers,
                spills,
            )
        ]
        print(f"| {'mixed' if mixed else 'double'} | {' | '.join(cells)} |", flush=True)
    launches = _enqueue(20, 200, False)[0]
    fewest = min(launch.programs for launch in launches)
    print(f"\n200 datasets of 20 variables: {len(launches)} launches of {fewest} or more programs.")
