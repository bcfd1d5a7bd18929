"""Kraskov's estimator, from the distances between samples. Internal."""
