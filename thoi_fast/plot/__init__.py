"""Figures. Each function draws on the given matplotlib axes, or on new ones, and returns them."""

from thoi_fast.plot.figures import contrast, landscape, membership

__all__ = ["contrast", "landscape", "membership"]
