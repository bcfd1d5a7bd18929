"""Searches for systems too large to sweep."""

from thoi_fast.heuristics.greedy import greedy
from thoi_fast.heuristics.simulated_annealing import random_sampler, simulated_annealing
from thoi_fast.searching.search import search

__all__ = ["greedy", "random_sampler", "search", "simulated_annealing"]
