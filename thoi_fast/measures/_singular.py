"""Counts singular n-plets across batches, for one warning at the end."""

from collections.abc import Callable, Iterable

import torch

from thoi_fast.inputs.datasets import Datasets, warn_singular

_WORTH_PROVING = 4096


class SingularTally:
    def __init__(self, data: Datasets) -> None:
        self._data, self._count = data, 0
        self._example: tuple[int, list[int]] = (0, [])

    def add(
        self, tc: torch.Tensor, nplet_of: Callable[[int], Iterable[int]], first_dataset: int = 0
    ) -> None:
        """`tc` is (B, D), and `nplet_of` gives the n-plet of a row."""
        if (
            tc.numel() > _WORTH_PROVING + self._data.D * self._data.N**2
            and self._data._problem.regular
        ):
            return
        singular = tc.isnan()
        if count := int(singular.count_nonzero()):
            if not self._count:
                row = int(singular.any(1).byte().argmax())
                self._example = (
                    first_dataset + int(singular[row].byte().argmax()),
                    list(map(int, nplet_of(row))),
                )
            self._count += count

    def warn(self) -> None:
        if self._count:
            warn_singular(self._data, self._count, *self._example)
