"""Collectors and aggregations for the batches of `multi_order_measures`, under THOI's names."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch

from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import MetricLike, as_metric
from thoi_fast.support.atomic import atomic_write
from thoi_fast.support.frames import default_names, frame_by_dataset, masks_of, nplet_frame
from thoi_fast.support.limits import choice, integer
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy

__all__ = [
    "batch_to_csv",
    "batch_to_tensor",
    "batched_results_to_dataframe",
    "concat_and_sort_csv",
    "concat_batched_tensors",
    "top_k_nplets",
]

_Selection = tuple[torch.Tensor, torch.Tensor, torch.Tensor]


def _names(columns: Sequence[Any] | None, variables: int | None) -> Sequence[Any]:
    if columns is None:
        if variables is None:
            raise ValueError("Pass `columns` or `N`, so that each variable can have a column.")
        return default_names(variables)
    if variables is not None and len(columns) != variables:
        raise ValueError(f"`columns` has {len(columns)} names, but N is {variables}.")
    return list(columns)


@public
def batch_to_csv(
    nplets_idxs: torch.Tensor,
    nplets_tc: torch.Tensor,
    nplets_dtc: torch.Tensor,
    nplets_o: torch.Tensor,
    nplets_s: torch.Tensor,
    bn: int,
    only_synergetic: bool = False,
    columns: Sequence[Any] | None = None,
    N: int | None = None,
    sep: str = "\t",
    indexing_method: Literal["indexes", "hot_encoded"] = "indexes",
    output_path: str | os.PathLike[str] | None = None,
) -> pd.DataFrame | None:
    """Collect one batch as a table, or write it to a file.

    Parameters
    ----------
    %(nplets_idxs)s
    %(nplets_tc)s
    bn : int
        The number of the batch.
    only_synergetic : bool
        Whether to keep only the n-plets whose O-information is negative in some dataset.
    columns : sequence of str, optional
        The names of the variables.
    N : int, optional
        The number of variables, if they have no names.
    sep : str
        The separator in the file.
    indexing_method : {"indexes", "hot_encoded"}
        Whether the batch has indices or masks.
    output_path : path, optional
        The file to write. Put ``{order}`` and ``{bn}`` in it to give each batch its own.

    Returns
    -------
    pandas.DataFrame or None
        A row for each n-plet and dataset, unless it was written to `output_path`.

    Examples
    --------
    %(one_dataset)s
    >>> from functools import partial
    >>> collector = partial(tf.batch_to_csv, N=6, only_synergetic=True)
    >>> bool(tf.multi_order_measures(X, batch_data_collector=collector)["o"].max() < 0)
    True
    """
    names, nplets = _names(columns, N), to_numpy(nplets_idxs)
    indexed = choice("indexing_method", indexing_method, ("indexes", "hot_encoded")) == "indexes"
    masks = masks_of(nplets, len(names)) if indexed else nplets != 0
    measures = np.stack([to_numpy(m) for m in (nplets_tc, nplets_dtc, nplets_o, nplets_s)], -1)
    if only_synergetic:
        keep = (measures[..., 2] < 0).any(1)
        masks, measures = masks[keep], measures[keep]
    count, datasets = measures.shape[:2]
    masks = np.repeat(masks, datasets, axis=0)
    dataset = np.tile(np.arange(datasets), count)
    frame = nplet_frame(dataset, measures.reshape(-1, 4), masks, masks.sum(1), names)
    if output_path is None:
        return frame
    with atomic_write(os.fspath(output_path).format(order=nplets.shape[1], bn=bn)) as file:
        frame.to_csv(file, sep=sep, index=False)
    return None


@public
def batched_results_to_dataframe(
    batches: Iterable[tuple[torch.Tensor, torch.Tensor]],
    N: int,
    columns: Sequence[Any] | None = None,
) -> pd.DataFrame:
    """Join batches into one table.

    Parameters
    ----------
    batches : iterable of pairs of torch.Tensor
        The n-plets and the measures of each batch.
    N : int
        The number of variables.
    columns : sequence of str, optional
        The names of the variables.

    Returns
    -------
    pandas.DataFrame
        The table of `multi_order_measures`. Local measures get a `time` column.

    Examples
    --------
    %(one_dataset)s
    >>> batches = tf.multi_order_measures(X, 3, 4, batch_aggregation=list)
    >>> len(tf.batched_results_to_dataframe(batches, N=6))
    35
    """
    pairs = [(masks_of(to_numpy(nplets), N), to_numpy(values)) for nplets, values in batches]
    if not pairs:
        raise ValueError("There are no batches to join.")
    masks, measures = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
    return frame_by_dataset(masks, measures, _names(columns, N))


@public
def concat_and_sort_csv(batched_dataframes: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join tables, and sort their rows by dataset.

    Parameters
    ----------
    batched_dataframes : iterable of pandas.DataFrame
        What `batch_to_csv` returned.

    Returns
    -------
    pandas.DataFrame
        The rows, which otherwise keep their order.

    Examples
    --------
    %(one_dataset)s
    >>> len(tf.concat_and_sort_csv([tf.multi_order_measures(X, k, k) for k in (3, 4)]))
    35
    """
    return pd.concat(batched_dataframes).sort_values("dataset", kind="stable", ignore_index=True)


def _select(
    nplets: torch.Tensor, measures: torch.Tensor, k: int | None, metric: MetricLike, largest: bool
) -> _Selection:
    scores = as_metric(metric, Cohort(measures.shape[1], measures.dtype == torch.float32)).scores(
        measures
    )
    if k is None:
        return measures, nplets, scores
    # Where NaN sorts depends on the device.
    keys = (-scores if largest else scores).nan_to_num(torch.inf)
    best = torch.argsort(keys, stable=True)[: integer("k", k, 0)]
    best = best[~scores[best].isnan()]
    return measures[best], nplets[best], scores[best]


@public
def top_k_nplets(
    nplets_idxs: torch.Tensor,
    nplets_measures: torch.Tensor,
    k: int,
    metric: MetricLike,
    largest: bool,
) -> _Selection:
    """Select the best n-plets of a batch, best first. None of them is singular.

    Parameters
    ----------
    %(nplets_idxs)s
    nplets_measures : torch.Tensor
        Their (n-plets, datasets, 4) measures.
    k : int
        How many to keep.
    %(metric)s
    %(largest)s

    Returns
    -------
    measures : torch.Tensor
        The (n-plets, datasets, 4) measures.
    nplets : torch.Tensor
        The (n-plets, order) variables.
    scores : torch.Tensor
        The score of each.

    Examples
    --------
    %(one_dataset)s
    >>> ((nplets, measures),) = tf.multi_order_measures(X, 3, 3, batch_aggregation=list)
    >>> tf.top_k_nplets(nplets, measures, 1, "o", largest=False)[1].tolist()
    [[3, 4, 5]]
    """
    return _select(nplets_idxs, nplets_measures, k, metric, largest)


@public
def batch_to_tensor(
    nplets_idxs: torch.Tensor,
    nplets_tc: torch.Tensor,
    nplets_dtc: torch.Tensor,
    nplets_o: torch.Tensor,
    nplets_s: torch.Tensor,
    bn: int | None = None,
    top_k: int | None = None,
    metric: MetricLike = "o",
    largest: bool = False,
) -> _Selection:
    """Collect one batch as tensors, or only its best n-plets.

    Parameters
    ----------
    %(nplets_idxs)s
    %(nplets_tc)s
    bn : int, optional
        The number of the batch, which is not used.
    top_k : int, optional
        How many of the best n-plets to keep. By default all stay as they are.
    %(metric)s
    %(largest)s

    Returns
    -------
    measures : torch.Tensor
        The (n-plets, datasets, 4) measures.
    nplets : torch.Tensor
        The (n-plets, order) variables.
    scores : torch.Tensor
        The score of each.

    Examples
    --------
    %(one_dataset)s
    >>> ((nplets, measures),) = tf.multi_order_measures(X, 3, 3, batch_aggregation=list)
    >>> tf.batch_to_tensor(nplets, *measures.unbind(-1), top_k=1)[1].tolist()
    [[3, 4, 5]]
    """
    measures = torch.stack([nplets_tc, nplets_dtc, nplets_o, nplets_s], dim=-1)
    return _select(nplets_idxs, measures, top_k, metric, largest)


@public
def concat_batched_tensors(
    batched_tensors: Sequence[_Selection],
    top_k: int | None = None,
    metric: MetricLike = "o",
    largest: bool = False,
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
    """Join what `batch_to_tensor` returned for batches of one order.

    Parameters
    ----------
    batched_tensors : sequence of tuples
        The collected batches.
    top_k : int, optional
        How many of the best n-plets to keep. By default all stay as they are.
    %(metric)s
    %(largest)s

    Returns
    -------
    measures : torch.Tensor
        The (n-plets, datasets, 4) measures.
    nplets : torch.Tensor
        The (n-plets, order) variables.
    scores : torch.Tensor
        The score of each.

    Examples
    --------
    %(one_dataset)s
    >>> ((nplets, measures),) = tf.multi_order_measures(X, 3, 3, batch_aggregation=list)
    >>> batch = tf.batch_to_tensor(nplets, *measures.unbind(-1))
    >>> tf.concat_batched_tensors([batch], top_k=1)[1].tolist()
    [[3, 4, 5]]
    """
    if len({batch[1].shape[1] for batch in batched_tensors}) != 1:
        raise ValueError(
            "concat_batched_tensors joins batches of one order. Set min_order = max_order, or use "
            "sweep(), which keeps the best n-plets of every order."
        )
    measures, nplets, scores = zip(*batched_tensors, strict=True)
    if top_k is not None:
        return _select(torch.cat(nplets), torch.cat(measures), top_k, metric, largest)
    return torch.cat(measures), torch.cat(nplets), None if scores[0] is None else torch.cat(scores)
