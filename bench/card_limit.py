"""How close the walk comes to the card's own peak of float64 multiply-adds."""

import torch
import triton
import triton.language as tl

from bench.harness import Settings, best_in_turns
from bench.limit import print_shares, walk_operations

_CHAINS, _THREADS = 8, 256


@triton.jit
def _multiply_adds(values: tl.tensor, steps: tl.tensor, BLOCK: tl.constexpr) -> None:
    """Each thread has several independent chains, so that none waits for the last result."""
    at = values + tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    x = tl.load(at)
    factor = x
    for _ in tl.range(steps, loop_unroll_factor=16):
        x = x * factor + factor
    tl.store(at, x)


def peak(device: str, programs: int, steps: int = 2**15) -> float:
    """Return the multiply-adds per second."""
    block = _CHAINS * _THREADS
    values = torch.full((programs * block,), 0.5, dtype=torch.float64, device=device)

    def work() -> None:
        _multiply_adds[(programs,)](values, steps, BLOCK=block, num_warps=_THREADS // 32)
        values[0].item()

    return len(values) * steps / best_in_turns(work, seconds=1)[0]


def report(settings: Settings, seconds_per_nplet: dict[str, float]) -> None:
    with torch.cuda.device(settings.device):
        programs = 8 * torch.cuda.get_device_properties(settings.device).multi_processor_count
        rate = peak(settings.device, programs)
    print_shares(rate, {f"N = {N}": walk_operations(N) for N in (30, 34, 40)}, seconds_per_nplet)
