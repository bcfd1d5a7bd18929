"""Where random numbers come from."""

from typing import cast

import numpy as np

from thoi_fast.support.limits import integer
from thoi_fast.support.tensors import loaded_torch
from thoi_fast.support.types import Seed


def settled(seed: Seed) -> int:
    """Return the number that stands for this seed, and that a result can record.

    Without a seed it is drawn, from torch if that is loaded, so that `torch.manual_seed` counts.
    """
    if isinstance(seed, np.random.Generator):
        first, state = (
            getattr(seed.bit_generator.seed_seq, "entropy", None),
            str(seed.bit_generator.state),
        )
        is_new = isinstance(first, int) and str(generator(first).bit_generator.state) == state
        drawn = int(seed.integers(2**62))
        return cast(int, first) if is_new else drawn
    if seed is not None:
        return integer("seed", seed, 0)
    if (torch := loaded_torch()) is not None:
        return int(torch.randint(2**62, (), device="cpu"))
    return int(np.random.default_rng().integers(2**32))


def generator(seed: Seed) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(settled(seed))


def seed_number(seed: Seed) -> int | None:
    """Return what a checkpoint knows a seed by. A generator moves on, and so counts as none."""
    return None if seed is None or isinstance(seed, np.random.Generator) else int(seed)


def permutations(random: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Return `count` rows, each a random order of range(size)."""
    return random.permuted(np.tile(np.arange(size), (count, 1)), axis=1)


def random_masks(random: np.random.Generator, orders: np.ndarray, variables: int) -> np.ndarray:
    return permutations(random, len(orders), variables) < orders[:, None]
