"""Searches for systems too large to sweep."""

from thoi_fast.heuristics._search import search
from thoi_fast.heuristics.greedy import greedy
from thoi_fast.heuristics.simulated_annealing import random_sampler, simulated_annealing

__all__ = ["greedy", "random_sampler", "search", "simulated_annealing"]
