"""What every device backend has: an evaluator of listed n-plets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache

import numpy as np
import torch

from thoi_fast.engine import backend as backends
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.estimators.contract import Problem
from thoi_fast.support.limits import MAX_COUNT, require_device_memory

Pair = tuple[torch.Tensor, torch.Tensor]  # TC and S, each (D, n-plets), with NaN for singular ones


@lru_cache(maxsize=64)
def binomials(pool: int, size: int, width: int = 0) -> np.ndarray:
    """Return table[k, j] = C(k - 1 + j, k), for k <= size and j <= pool - size + 1.

    Further columns, up to `width`, are larger than every rank.
    """
    used = pool - size + 2
    table = np.full((size + 1, max(used, width)), MAX_COUNT + 1)
    table[0, :used] = np.arange(used) > 0
    for k in range(1, size + 1):
        table[k, :used] = table[k - 1, :used].cumsum()
    return table


class Lists(ABC):
    """Computes listed n-plets on a device, which keeps a problem's arrays after their first use."""

    uses_triton = False
    speed: float  # relative to the estimates in `costs`
    batch_values = backends.Backend.batch_values
    float32 = False  # whether its arithmetic is

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        self.problem, self.device, self.threads = problem, device, threads
        self._tables: dict[Hashable, torch.Tensor] = {}

    @abstractmethod
    def listed(self, indices: torch.Tensor, padded: bool) -> Pair:
        """Evaluate (B, order) n-plets. If `padded`, rows may end in repeats of the index N."""

    def ranked(self, order: int, first: int, count: int, fixed: int) -> Pair:
        """Evaluate consecutive ranks of the n-plets that hold the first `fixed` variables."""
        return self.listed(self.unrank(order, self.arange(first, count), fixed), padded=False)

    def drawn(self, plan: Plan, order: int, first: int, count: int) -> torch.Tensor:
        """Return the (count, order) members of consecutive draws of a sampled order."""
        return self.array(plan.nplets(order, np.arange(first, first + count)))

    def toggled(self, masks: torch.Tensor) -> Pair | None:
        """Evaluate each of the (B, N) masks with each variable toggled, as (D, B * N).

        Return None if it has no better way than to list them.
        """
        return None

    def local(self, indices: torch.Tensor, padded: bool, series: torch.Tensor) -> Pair:
        """Return TC and S at each sample, (D, B, T), from the (D, N + 1, T) local samples."""
        raise ValueError(f"{self.problem.description} has no local measures on {self.device}.")

    def batch_rows(self, order: int) -> int:
        """Return how many n-plets make a batch that is neither too large nor too slow."""
        D = self.problem.D
        by_time = backends.CALL_SECONDS * self.speed / (D * self.problem.cost(order))
        return max(
            1, int(min(self.batch_values // (D + order // 4), by_time, self.most_rows(order)))
        )

    def most_rows(self, order: int) -> float:
        """Return how many n-plets its own working memory allows at once."""
        return math.inf

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32 if self.float32 else torch.float64

    def array(self, values: np.ndarray, dtype: torch.dtype | None = None) -> torch.Tensor:
        """Return host values on the device. Floats get its own type, unless another is named.

        A blocking copy to a card would wait for all that has been enqueued.
        """
        dtype = dtype or self.dtype if values.dtype.kind == "f" else None
        if self.device.type != "cuda":
            return torch.tensor(values, dtype=dtype, device=self.device)
        host = torch.from_numpy(np.require(values, requirements=["C", "W"]))
        return host.to(self.device, dtype or host.dtype, non_blocking=True)

    def table(self, make: Callable[..., np.ndarray], *arguments: int) -> torch.Tensor:
        """Return `make(*arguments)` on the device, where it stays."""
        if (key := (make, *arguments)) not in self._tables:
            self._tables[key] = self.array(make(*arguments))
        return self._tables[key]

    def arange(self, first: int, count: int) -> torch.Tensor:
        return torch.arange(first, first + count, device=self.device)

    def require_room(self, size: int) -> None:
        require_device_memory(self.device, size, "The prepared data", "Pass fewer datasets")

    @cached_property
    def arrays(self) -> dict[str, torch.Tensor]:
        """The problem's arrays, on the device."""
        arrays = self.problem.arrays()
        self.require_room(sum(array.size for array in arrays.values()) * self.dtype.itemsize)
        return {name: self.array(array) for name, array in arrays.items()}

    def binomials(self, pool: int, size: int, width: int = 0) -> torch.Tensor:
        return self.table(binomials, pool, size, width)

    def unrank(
        self, order: int, ranks: torch.Tensor, fixed: int, variables: int | None = None
    ) -> torch.Tensor:
        """Return the (n, order) n-plets of these ranks, among the first so many variables."""
        N, size = self.problem.N if variables is None else variables, order - fixed
        table = self.binomials(N - fixed, size)
        # Lexicographic order is the reversed colexicographic order of the mirrored n-plets.
        rest = math.comb(N - fixed, size) - 1 - ranks
        columns = self.arange(0, order)[:, None].repeat(1, len(ranks))
        for position in range(size):
            row = table[size - position]
            passed = torch.searchsorted(row, rest, right=True) - 1
            rest -= row[passed]
            columns[fixed + position] = N - size + position - passed
        return columns.T
