"""Runs jobs: plans, reductions, and the backends that compute them. Internal."""
