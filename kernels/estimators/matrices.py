"""Listed n-plets and consecutive ranks of correlation matrices, by unrolled.py and blocked.py."""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl

from .. import blocked, unrolled
from ..launch import block_for, run

SCRATCH_BYTES = 2**28  # of one launch
LARGEST_ORDER = 64  # beyond that, a thread is too slow at a factorisation of its own

Arrays = dict[str, torch.Tensor]
Pair = tuple[torch.Tensor, torch.Tensor]


class Source(NamedTuple):
    """`size` n-plets: the rows of `values`, or consecutive ranks if it holds binomials."""

    values: torch.Tensor
    order: int
    size: int
    steps: int = 0  # the table's rows have 2**steps entries; 0 for given indices
    fixed: int = 0
    last: int = 0  # the number of n-plets after the first one


def scratch_bytes(order: int, itemsize: int) -> int:
    """Return the scratch memory that one n-plet needs in one dataset."""
    size = triton.cdiv(order, blocked.TILE) * blocked.TILE
    return size * ((size + 2) * itemsize + 4) if order > unrolled.MAX_ORDER else 0


def _arguments(arrays: Arrays, source: Source, out: Pair, datasets: slice) -> tuple[Any, ...]:
    matrices = arrays["matrices"]
    system = matrices[datasets], arrays["bias"][datasets], arrays["limits"]
    nplets = source.values, source.fixed, source.last, source.size
    sizes = matrices.shape[1] - 1, matrices.shape[2]
    return *system, *sizes, *nplets, out[0][datasets], out[1][datasets]


def _in_tiles(arrays: Arrays, source: Source, out: Pair) -> None:
    """Run the blocked kernel, on so many datasets at a time as the scratch allows."""
    matrices, block = arrays["matrices"], block_for(source.size)
    D, each = len(matrices), triton.cdiv(source.size, block)
    size = triton.cdiv(source.order, blocked.TILE) * blocked.TILE
    needed = D * each * block * scratch_bytes(source.order, matrices.element_size())
    step = triton.cdiv(D, triton.cdiv(needed, SCRATCH_BYTES))
    members = matrices.new_empty(step * each * size * block, dtype=torch.int32)
    scratch = matrices.new_empty(step * each * (size + 2) * size * block)
    for first in range(0, D, step):
        arguments = _arguments(arrays, source, out, slice(first, first + step))
        arguments += (source.order, members, scratch)
        programs = min(step, D - first) * each
        run(blocked.blocked, programs, *arguments, STEPS=source.steps, BLOCK=block)


def direct(arrays: Arrays, source: Source) -> Pair:
    """Return TC and S, each (D, n-plets). `arrays` has "limits", as common.py describes them."""
    matrices, block = arrays["matrices"], block_for(source.size)
    shape = len(matrices), source.size
    out = matrices.new_empty(shape), matrices.new_empty(shape)
    if source.order > unrolled.MAX_ORDER:
        _in_tiles(arrays, source, out)
        return out
    element = tl.float64 if matrices.dtype == torch.float64 else tl.float32
    kernel = unrolled.kernel_for(source.order, source.steps, element)
    programs = len(matrices) * triton.cdiv(source.size, block)
    arguments = _arguments(arrays, source, out, slice(None))
    run(kernel, programs, *arguments, ORDER=source.order, STEPS=source.steps, BLOCK=block)
    return out


def listed(arrays: Arrays, indices: torch.Tensor) -> Pair:
    count, order = indices.shape
    return direct(arrays, Source(indices.contiguous(), order, count))


def try_out(device: torch.device) -> None:
    """Raise whatever keeps Triton from compiling and launching here."""
    matrices = torch.zeros((1, 2, 8), dtype=torch.float64, device=device)
    arrays = {"matrices": matrices, "bias": matrices.new_zeros((1, 2, 2))}
    listed(arrays | {"limits": matrices.new_ones(2)}, matrices.new_zeros((1, 1), dtype=torch.int64))
