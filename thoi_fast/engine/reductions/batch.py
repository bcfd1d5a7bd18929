"""What a reduction's torch form is given. Importing this loads torch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch

Tensors = dict[str, torch.Tensor]
Ranks = Callable[[torch.Tensor], torch.Tensor]
Members = Callable[[], torch.Tensor]


def four_measures(tc: torch.Tensor, s: torch.Tensor, dim: int = -1) -> torch.Tensor:
    dtc = s - tc
    return torch.stack([tc, dtc, tc - dtc, s], dim)


@dataclass(frozen=True, eq=False)
class Batch:
    """N-plets of one order, in rising order of rank."""

    index: int  # of the order, among those of the job
    tc: torch.Tensor  # (D, n)
    s: torch.Tensor
    ranks: Ranks  # from positions in the batch
    members: Members  # (n, order), ascending
    dtype: torch.dtype  # of the state

    def zero_counts(self, like: torch.Tensor) -> torch.Tensor:
        """Return zeros to scatter this batch's counts into.

        MPS cannot scatter int64 in some versions of torch. A batch's counts are exact in float32.
        """
        return torch.zeros_like(like, dtype=torch.float32 if like.is_mps else torch.int64)

    @cached_property
    def values(self) -> torch.Tensor:
        """The (D, 4, n) measures, in the type of the state."""
        return four_measures(self.tc, self.s, 1).to(self.dtype)
