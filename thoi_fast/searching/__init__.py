"""Searches for systems too large to sweep. Internal."""
