"""The Gaussian metrics of the `hoi` package, with its arguments, layout and units (bits)."""

from thoi_fast.hoi.metrics import DTC, TC, GradientOinfo, Oinfo, Sinfo

__all__ = ["DTC", "TC", "GradientOinfo", "Oinfo", "Sinfo"]
