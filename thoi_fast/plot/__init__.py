"""Figures. Each function draws on the given matplotlib axes, or on new ones, and returns them."""

from thoi_fast.plot.courses import course
from thoi_fast.plot.figures import contrast, effects, landscape, membership
from thoi_fast.plot.maps import pairs, participation

__all__ = ["contrast", "course", "effects", "landscape", "membership", "pairs", "participation"]
