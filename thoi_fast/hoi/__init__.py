"""The `hoi` package's paths, arguments, layout and units (bits), on our kernels and without JAX."""

from thoi_fast.hoi import core, metrics, plot, simulation, utils
from thoi_fast.hoi.metrics import DTC, TC, GradientOinfo, Oinfo, Sinfo

__all__ = [
    "DTC",
    "TC",
    "GradientOinfo",
    "Oinfo",
    "Sinfo",
    "core",
    "metrics",
    "plot",
    "simulation",
    "utils",
]
