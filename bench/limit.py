"""How close the kernels come to this machine's multiply-add peak."""

import os
import subprocess
import tempfile
from pathlib import Path

from bench.harness import Settings, duration

# Operations that need a multiply-add unit. Additions, divisions and loads have units of their own.
_LOGARITHMS = 2 * 9
_REDUCTIONS = 8 + 1 + 4  # extremes, the sign of O, squares


def direct_operations(k: int) -> float:
    pairs = k * (k - 1) / 2
    return (k**3 - k) / 6 + k * (k - 1) * (k - 2) / 6 + 3 * pairs + 2 * k + _LOGARITHMS


def walk_operations(variables: int) -> float:
    """Per member: two for its diagonal entry, one for the product, one for a coefficient."""
    return 4 * variables / 2 + 5 + _LOGARITHMS + _REDUCTIONS


def study_operations(permutations: int = 999) -> float:
    """Per triplet and person: the pair walk, an effect size and the scaling, and then a 16-bit
    addition for each permutation and five people, of which a vector holds four times as many."""
    return 14 + _LOGARITHMS + 1 + 3 + permutations / 5 / 4


def report(settings: Settings, seconds_per_nplet: dict[str, float]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.cpp"), f"{folder}/peak"
        subprocess.run(
            ["c++", "-O3", "-march=native", "-fopenmp", source, "-o", program], check=True
        )
        threads = os.environ | {"OMP_NUM_THREADS": str(settings.threads)}
        peak = float(subprocess.check_output(program, env=threads))
    work = {f"200,000 listed n-plets, N = 30, order {k}": direct_operations(k) for k in (8, 15, 24)}
    work |= {f"N = {N}": walk_operations(N) for N in (24, 30, 34)}
    work["A study"] = study_operations()
    print_shares(peak, work, seconds_per_nplet)


def print_shares(peak: float, work: dict[str, float], seconds_per_nplet: dict[str, float]) -> None:
    """`work` has each case's operations per n-plet."""
    print(f"Peak: {peak / 1e9:.1f} billion multiply-adds per second.\n")
    print(
        "| Case | Operations per n-plet | Time at the peak | Share of the peak reached "
        "|\n|---|--:|--:|--:|"
    )
    for name, operations in work.items():
        if name in seconds_per_nplet:
            least = operations / peak
            print(
                f"| {name} | {operations:,.0f} | {duration(least)} | "
                f"{least / seconds_per_nplet[name]:.0%} |"
            )
