"""What a sweep returns."""

import html
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.reductions.histogram import Histogram, HistogramCounts, stored_histogram
from thoi_fast.engine.reductions.moments import Moments, standard_errors, summary_frame
from thoi_fast.engine.reductions.networks import NetworkSums, cell_frame
from thoi_fast.engine.reductions.participation import Participation, pair_frame, variable_frame
from thoi_fast.engine.reductions.top import TopLists, top_frame
from thoi_fast.exhaustive import archive, migrations
from thoi_fast.inputs.metadata import from_stored, with_axes
from thoi_fast.metrics.contract import Score
from thoi_fast.plot.figures import landscape
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.display import Ranking
from thoi_fast.support.limits import MAX_COUNT, integer
from thoi_fast.support.methods import Notes
from thoi_fast.support.public import public
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import keyword, option, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PUBLISHED = (Moments, TopLists, HistogramCounts, Participation, NetworkSums)  # that it can hold


@public
class SweepResult:
    """The summaries and best n-plets of a sweep.

    Get one from `sweep` or `SweepResult.load`. Values are in nats.

    Examples
    --------
    %(one_dataset)s
    >>> result = tf.sweep(X, max_order=4)
    >>> result.summary[["order", "count"]].values.tolist()
    [[3, 20], [4, 15]]
    """

    def __init__(self, header: dict[str, Any], arrays: Arrays) -> None:
        self._header, self._arrays = header, arrays

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return tuple(self._header["names"])

    @property
    def files(self) -> tuple[str, ...]:
        """The file of each dataset, if they came from `read`."""
        return tuple(map(str, self.metadata.get("file", ())))

    @cached_property
    def metadata(self) -> pd.DataFrame:
        """The metadata of the datasets, with a row for each."""
        return from_stored(self._header["metadata"], self._header["datasets"])

    @property
    def orders(self) -> range:
        """The orders that were swept."""
        return range(self._header["min_order"], self._header["max_order"] + 1)

    @property
    def metric(self) -> str:
        """A description of the metric that ranked the n-plets."""
        return self._header["metric"]

    @property
    def precision(self) -> str:
        """What ran: "mixed" if any sum was taken in float32, and otherwise "double"."""
        return self._header["precision"]

    @property
    def precision_note(self) -> str:
        """After `precision="mixed"`, how much ran in float32, or why nothing did."""
        return self._header["precision_note"]

    @property
    def sampled(self) -> tuple[int, ...]:
        """The orders of which only a random sample was visited."""
        counts = zip(self.orders, self._visited(), self._totals(), strict=True)
        return tuple(order for order, visited, total in counts if visited < total)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per dataset and order. Datasets that were cut have their time or band too.

        It has the `count` of n-plets, of which some are `singular` and some `synergistic`, and the
        min, max, mean and std of each measure over the regular ones.

        After `sample`, all is of the n-plets drawn. `sampled` then marks those rows, and `*_se` are
        the standard errors of the means and of the share of synergistic n-plets.
        """
        frame = summary_frame(self._arrays, self.orders, self._visited())
        if self._header["sample"]:
            shares = [seen / n for seen, n in zip(self._visited(), self._totals(), strict=True)]
            frame = frame.assign(
                **standard_errors(frame, np.tile(shares, self._header["datasets"]))
            )
        return with_axes(self.metadata if self._header["metadata"] else None, frame)

    def _totals(self) -> list[int]:
        fixed = len(self._header["include"])
        return [math.comb(len(self.names) - fixed, order - fixed) for order in self.orders]

    def _visited(self) -> list[int]:
        return [min(total, self._header["sample"] or total) for total in self._totals()]

    @cached_property
    def participation(self) -> pd.DataFrame | None:
        """A row per dataset, order and variable, if the sweep was given `participation`.

        `redundant` and `synergistic` count the variable's n-plets with O above and below zero.
        `redundancy` and `synergy` are the mean sizes of their O, or NaN if there are none.
        """
        return variable_frame(self._arrays, self.orders, self.names)

    @cached_property
    def networks(self) -> pd.DataFrame | None:
        """A row per dataset and cell, if the sweep was given ``participation="networks"``.

        A cell is the sorted `networks` of an n-plet's members. It has the `order`, the `count` of
        its regular n-plets, and their mean of each measure.
        """
        frame = cell_frame(self._arrays, self._header["networks"], self.orders)
        return None if frame is None else with_axes(self.metadata, frame)

    @public
    def pairs(self, dataset: int = 0, order: int | None = None) -> pd.DataFrame:
        """Map how much each pair of variables takes part in redundancy and in synergy.

        The sweep must have been given ``participation="pairs"``.

        Parameters
        ----------
        dataset : int
            The position of the dataset.
        order : int, optional
            The order of the n-plets. By default all orders count together.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, `first` < `second`, with the last four columns of `participation`.

        Examples
        --------
        %(one_dataset)s
        >>> pairs = tf.sweep(X, participation="pairs").pairs(order=3)
        >>> pairs.nlargest(3, "synergy")[["first", "second"]].stack().ge(3).all().item()
        True
        """
        dataset = integer("dataset", dataset, 0, self._header["datasets"] - 1)
        if order is None and self.sampled and len(self.orders) > 1:
            raise ValueError(
                "The orders were sampled at different rates, so they cannot be pooled. Pass order."
            )
        return pair_frame(self._arrays, len(self.names), dataset, self._chosen(order))

    @public
    def tse_complexity(self) -> pd.DataFrame:
        """Compute Tononi, Sporns and Edelman's complexity of each dataset.

        It sums k / N times the whole system's TC, less the mean TC of order k, over all k. So the
        sweep must run from order 2 to N. It is NaN for a singular system.

        Returns
        -------
        pandas.DataFrame
            The columns `dataset`, `tse` in nats, and `se`, the standard error that sampling adds.

        Examples
        --------
        %(one_dataset)s
        >>> tf.sweep(X, min_order=2).tse_complexity().columns.tolist()
        ['dataset', 'tse', 'se']
        """
        N, D = len(self.names), self._header["datasets"]
        if self.orders[0] > 2 or self.orders[-1] < N or self._header["include"]:
            raise ValueError(
                f"TSE complexity needs every order: sweep with {setting(min_order=2)}, and with no "
                f"{keyword('max_order')} or {keyword('include')}. For many variables, pass "
                f"{option('sample')}."
            )
        means = self.summary["tc_mean"].to_numpy().reshape(D, -1)
        errors = np.reshape(self.summary.get("tc_se", np.zeros(means.size)), (D, -1))
        tse = (N + 1) / 2 * means[:, -1] - means.sum(1)
        return pd.DataFrame({"dataset": range(D), "tse": tse, "se": np.linalg.norm(errors, axis=1)})

    def _chosen(self, order: int | None) -> slice:
        if order is None:
            return slice(None)
        index = integer("order", order, self.orders[0], self.orders[-1]) - self.orders[0]
        return slice(index, index + 1)

    @property
    def histogram(self) -> Histogram | None:
        """Counts of the O-information with their edges, if the sweep was given `bins`."""
        return stored_histogram(self._arrays)

    @public
    def top(self, largest: bool = False, order: int | None = None) -> pd.DataFrame:
        """List the best n-plets of one order, or of all together.

        Equal scores are in lexicographic order.

        Parameters
        ----------
        %(largest)s
        order : int, optional
            The order to list. By default the lists of all orders are merged.

        Returns
        -------
        pandas.DataFrame
            The `order`, `score`, `nplet`, `names`, `tc`, `dtc`, `o` and `s` of each, best first.
            The measures are means over the datasets. After ``per_dataset=True`` each dataset has
            its own rows, and a `dataset` column comes first.

        Examples
        --------
        %(one_dataset)s
        >>> tf.sweep(X).top(largest=True, order=3)["nplet"][0]
        (0, 1, 2)
        """
        return top_frame(self._header, self._arrays, self._chosen(order), bool(largest))

    @public
    def save(self, path: PathLike) -> None:
        """Write the result to one file, which appears whole or not at all.

        Parameters
        ----------
        path : path
            The file's name, which is used exactly as it is.

        Examples
        --------
        %(one_dataset)s
        >>> tf.sweep(X).save("result.npz")
        >>> tf.SweepResult.load("result.npz").orders
        range(3, 7)
        """
        archive.write(path, "result", self._header, self._arrays)

    @classmethod
    @public
    def load(cls, path: PathLike) -> "SweepResult":
        """Read a result that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The file that `save` wrote.

        Returns
        -------
        SweepResult
            The result as it was saved.

        Examples
        --------
        %(one_dataset)s
        >>> tf.sweep(X).save("result.npz")
        >>> tf.SweepResult.load("result.npz").orders
        range(3, 7)
        """
        with archive.opened(path, "result") as (header, arrays):
            header = migrations.result(header, arrays)
            result = cls({key: header[key] for key in _HEADER_TYPES}, arrays)
            result._validate()
        return result

    @public
    def plot(self, ax: "Axes | None" = None, dataset: int | None = None) -> "Axes":
        """Draw the O-information by order, as `thoi_fast.plot.landscape` does.

        Parameters
        ----------
        %(ax)s
        dataset : int, optional
            The one dataset to draw. By default the n-plets of all are pooled.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        %(one_dataset)s
        >>> tf.sweep(X).plot().get_xlabel()
        'Order'
        """
        return landscape(self, ax, dataset)

    def __repr__(self) -> str:
        sampled = f", sampled={self.sampled[0]}..{self.sampled[-1]}" if self.sampled else ""
        return (
            f"SweepResult(datasets={self._header['datasets']}, variables={len(self.names)}, "
            f"orders={self.orders[0]}..{self.orders[-1]}, metric={self.metric!r}{sampled})"
        )

    def _repr_html_(self) -> str:
        lists = {"Lowest": Ranking(self.top()), "Highest": Ranking(self.top(True))}
        shown = "".join(f"<p>{name}</p>{table._repr_html_()}" for name, table in lists.items())
        return f"<pre>{html.escape(repr(self))}</pre>{shown}"

    def _validate(self) -> None:
        header, arrays = self._header, self._arrays
        for key, kind in _HEADER_TYPES.items():
            if type(header[key]) is not kind:
                raise ValueError(f"its {key} has the wrong type")
        N, fixed = len(self.names), len(header["include"])
        in_range = max(1, fixed) <= header["min_order"] <= header["max_order"] <= N
        named = all(isinstance(name, str) for name in self.names)
        if not (in_range and named and header["top"] >= 0 and header["datasets"] > 0):
            raise ValueError("its header contradicts itself")
        for reduction in _PUBLISHED:
            reduction.check_published(header, arrays)
        _ = self.metadata, score_of(self)
        if not 0 < max(self._visited()) <= MAX_COUNT:
            raise ValueError("it claims more n-plets than a sweep can count")


def has_pairs(result: SweepResult) -> bool:
    return "pair_counts" in result._arrays


def score_of(result: SweepResult) -> Score:
    return Score(**result._header["score"])


def leading_nplets(result: SweepResult, count: int) -> list[list[int]]:
    """Return the first n-plets of every top list, each once."""
    nplets = result._arrays["nplets"][..., :count, :]
    rows = nplets.reshape(-1, nplets.shape[-1]).tolist()
    distinct = dict.fromkeys(tuple(v for v in row if v >= 0) for row in rows)
    return [list(nplet) for nplet in distinct if nplet]


def notes_of(result: SweepResult) -> Notes:
    """Return the notes on how the result was made. Those of earlier releases may be empty."""
    return result._header["notes"]


_HEADER_TYPES = {
    "names": list,
    "datasets": int,
    "include": list,
    "min_order": int,
    "max_order": int,
    "metric": str,
    "top": int,
    "per_dataset": bool,
    "precision": str,
    "precision_note": str,
    "sample": int,
    "metadata": list,
    "score": dict,
    "notes": dict,
    "networks": list,
}
