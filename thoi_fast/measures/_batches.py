"""Feeds batches to collectors of either form, and aggregates what they return."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd
import torch

from thoi_fast.collectors import batched_results_to_dataframe, concat_and_sort_csv
from thoi_fast.engine.backend import Backend
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.support import extension
from thoi_fast.support.limits import count_nplets, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import dtype_on

Collector = Callable[..., Any]
Aggregation = Callable[[list[Any]], Any]
Batch = tuple[torch.Tensor, torch.Tensor, int]  # n-plets, measures, batch number


def _accepts(collector: Collector, count: int) -> bool:
    try:
        inspect.signature(collector).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a built-in without a signature
        pass
    return True


def as_collector(collector: Collector, prefer_split: bool = False) -> Collector:
    """Return a function of (nplets, measures, bn), from that or (nplets, tc, dtc, o, s, bn)."""
    whole, split = _accepts(collector, 3), _accepts(collector, 6)
    if split and (prefer_split or not whole):
        return lambda nplets, measures, bn: collector(nplets, *measures.unbind(-1), bn)
    if not whole:
        raise TypeError(
            "batch_data_collector must take (nplets, measures, bn) or (nplets, tc, dtc, o, s, bn)."
        )
    return collector


def require_batch(
    data: Datasets, counts: list[int], size: int, width: int, samples: int = 1
) -> None:
    rows = min(size, max(counts))
    size = rows * (8 * width + 32 * data.D * samples)
    require_memory(size, f"A batch of {rows:,} n-plets", "Lower batch_size.")


def order_batches(
    data: Datasets, lowest: int, highest: int, size: int, backend: Backend, progress: bool | None
) -> Iterator[Batch]:
    """Yield every n-plet, on the backend's device. Batch numbers restart at each order."""
    counts = count_nplets(data.N, lowest, highest)
    require_batch(data, counts, size, highest)
    tally = SingularTally(data)
    with Progress(progress, sum(counts), "Measures") as meter:
        for order in range(lowest, highest + 1):
            for number, (first, count, measures) in enumerate(backend.batches(order, size)):
                nplets = extension.list_nplets(data.N, order, first, count)
                tally.add(measures[..., 0], nplets.__getitem__)
                yield (
                    torch.from_numpy(nplets).to(backend.device),
                    torch.as_tensor(measures).to(dtype_on(backend.device, data.dtype)),
                    number,
                )
                meter.advance(count)
    tally.warn()


def collect(
    data: Datasets,
    batches: Iterable[Batch],
    collector: Collector | None,
    aggregation: Aggregation | None,
    offload: bool = True,
) -> Any:
    """`collector` comes from `as_collector`. Without an aggregation, tables and (n-plets,
    measures) pairs are joined into one table, and anything else is returned as a list."""
    if collector is not None:
        items = [collector(*batch) for batch in batches]
    else:
        items = [(n.cpu(), m.cpu()) if offload else (n, m) for n, m, _ in batches]
    if aggregation is not None:
        return aggregation(items)
    kept = [item for item in items if item is not None]
    if not kept:
        return None
    if all(isinstance(item, pd.DataFrame) for item in kept):
        by_dataset = all("dataset" in item for item in kept)
        return concat_and_sort_csv(kept) if by_dataset else pd.concat(kept, ignore_index=True)
    if all(map(_is_batch, kept)):
        return batched_results_to_dataframe(kept, data.N, data.names)
    return items


def _is_batch(item: Any) -> bool:
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    nplets, measures = (list(getattr(part, "shape", ())) for part in item)
    return len(nplets) == 2 and len(measures) in (3, 4) and measures[-1] == 4
