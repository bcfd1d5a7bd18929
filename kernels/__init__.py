"""Triton kernels and their launchers. Internal; nothing here imports the rest of the package."""
