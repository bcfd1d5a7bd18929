"""Entropies of discrete data, from the counts of its states. Internal."""
