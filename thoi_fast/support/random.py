"""Where random numbers come from."""

import numpy as np

from thoi_fast.support.limits import integer
from thoi_fast.support.tensors import loaded_torch
from thoi_fast.support.types import Seed


def generator(seed: Seed) -> np.random.Generator:
    """Without a seed, one is drawn from torch if it is loaded, so `torch.manual_seed` counts."""
    if isinstance(seed, np.random.Generator):
        return seed
    if seed is None and (torch := loaded_torch()) is not None:
        seed = int(torch.randint(2**62, (), device="cpu"))
    return np.random.default_rng(None if seed is None else integer("seed", seed, 0))


def seed_number(seed: Seed) -> int | None:
    """Return what a checkpoint knows a seed by. A generator moves on, and so counts as none."""
    return None if seed is None or isinstance(seed, np.random.Generator) else int(seed)


def permutations(random: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Return `count` rows, each a random order of range(size)."""
    return random.permuted(np.tile(np.arange(size), (count, 1)), axis=1)


def random_masks(random: np.random.Generator, orders: np.ndarray, variables: int) -> np.ndarray:
    return permutations(random, len(orders), variables) < orders[:, None]
