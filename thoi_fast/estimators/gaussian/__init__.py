"""Gaussian entropies, usually of the copula. Internal."""
