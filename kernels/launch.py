"""The launchers. A GPU, the interpreter and the offline compiler all go through these.

They allocate, and enqueue kernels on the tensors' device; none of them waits for it.
"""

import itertools
import math
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl

from . import blocked, unrolled, walk

THREADS = 128
REDUCED_BLOCK = 1024  # n-plets that a program of a reduction takes
TAIL = walk.TAIL

Pair = tuple[torch.Tensor, torch.Tensor]


class System(NamedTuple):
    matrices: torch.Tensor  # (D, N + 1, stride)
    biases: torch.Tensor  # (D, N + 1, 2)
    limits: torch.Tensor  # the singularity threshold and its reciprocal

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (*self, self.matrices.shape[1] - 1, self.matrices.shape[2])


class Source(NamedTuple):
    """`count` n-plets: the rows of `values`, or, if it is a binomial table, consecutive ranks."""

    values: torch.Tensor
    order: int
    size: int
    steps: int = 0  # the table's rows have 2**steps entries; 0 for given indices
    fixed: int = 0
    last: int = 0  # the number of n-plets after the first one

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.values, self.fixed, self.last, self.size


def run(kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
    device = arguments[0].device
    with (
        torch.cuda.device(device) if device.type == "cuda" else nullcontext(),
        np.errstate(all="ignore"),
    ):
        target = None if unrolled.INTERPRETED else triton.runtime.driver.active.get_current_target()
        options = {"num_warps": THREADS // (target.warp_size if target else 32)}
        if target and target.backend == "cuda":
            options["maxnreg"] = 255
        kernel[(programs,)](*arguments, **constants, **options, enable_fp_fusion=True, num_stages=1)


def _block(items: int) -> int:
    """The interpreter pays per program, so it gets large ones."""
    return min(triton.next_power_of_2(max(items, 2)), 2**14) if unrolled.INTERPRETED else THREADS


def scratch_bytes(order: int, tail: int, itemsize: int) -> int:
    """Per n-plet and dataset."""
    if not tail and order <= unrolled.MAX_ORDER:
        return 0
    size = triton.cdiv(order, blocked.TILE) * blocked.TILE + tail
    return size * ((size + 2) * itemsize + 4)


def _factorise(system: System, source: Source, tail: int, block: int, out: Pair) -> Pair:
    """Runs the blocked kernel. Returns its members (programs, size, block) and its scratch."""
    programs = len(system.matrices) * triton.cdiv(source.size, block)
    size = triton.cdiv(source.order, blocked.TILE) * blocked.TILE + tail
    if (size + 2) * size * block >= 2**31:
        raise ValueError(f'Order {source.order} is too large for Triton. Pass backend="torch".')
    members = system.matrices.new_empty((programs, size, block), dtype=torch.int32)
    scratch = system.matrices.new_empty(programs * (size + 2) * size * block)
    arguments = (*system.arguments, *source.arguments, *out, source.order, members, scratch)
    run(blocked.blocked, programs, *arguments, TAIL=tail, STEPS=source.steps, BLOCK=block)
    return members, scratch


def _outputs(system: System, count: int) -> Pair:
    shape = (len(system.matrices), count)
    return system.matrices.new_empty(shape), system.matrices.new_empty(shape)


def direct(system: System, source: Source) -> Pair:
    """TC and S, each (D, count), in one launch."""
    out, block = _outputs(system, source.size), _block(source.size)
    if source.order > unrolled.MAX_ORDER:
        _factorise(system, source, 0, block, out)
        return out
    element = tl.float64 if system.matrices.dtype == torch.float64 else tl.float32
    kernel = unrolled.kernel_for(source.order, source.steps, element)
    programs = len(system.matrices) * triton.cdiv(source.size, block)
    arguments = (*system.arguments, *source.arguments, *out)
    run(kernel, programs, *arguments, ORDER=source.order, STEPS=source.steps, BLOCK=block)
    return out


@cache
def _layout(device: torch.device) -> torch.Tensor:
    rows, smaller = [[0] * 4] * 2**TAIL, 0
    for size in range(TAIL + 1):
        for place, subset in enumerate(itertools.combinations(range(TAIL), size)):
            bits = sum(1 << (TAIL - 1 - variable) for variable in subset)
            rows[bits] = [size, smaller, math.comb(TAIL, size), place]
        smaller += math.comb(TAIL, size)
    return torch.tensor(rows, dtype=torch.int32, device=device)


def walk_tails(system: System, heads: Source) -> tuple[torch.Tensor, list[Pair]]:
    """The heads' members (count, order), and for each number of tail variables TC and S, each
    (D, count * subsets of that size), in lexicographic order."""
    D, count = len(system.matrices), heads.size
    threads = count * walk.THREADS_PER_HEAD
    block, log_dets = _block(threads), system.matrices.new_empty((D, count))
    members, scratch = _factorise(system, heads, TAIL, block, (log_dets, log_dets))
    out = _outputs(system, count << TAIL)
    group = 16 if log_dets.dtype == torch.float64 else 4  # with the tail, 24 or 12 factors
    variables, layout = system.matrices.shape[1] - 1, _layout(log_dets.device)
    arguments = (
        system.biases,
        system.limits,
        variables,
        scratch,
        log_dets,
        count,
        heads.order,
        layout,
    )
    run(walk.walk, D * triton.cdiv(threads, block), *arguments, *out, GROUP=group, BLOCK=block)
    sizes = [count * math.comb(TAIL, size) for size in range(TAIL + 1)]
    members = members[: triton.cdiv(count, block), : heads.order].transpose(1, 2).flatten(0, 1)
    return members[:count], list(zip(out[0].split(sizes, 1), out[1].split(sizes, 1), strict=True))
