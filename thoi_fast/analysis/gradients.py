"""Who carries an n-plet's synergy or redundancy."""

from typing import Unpack

import numpy as np
import pandas as pd

from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.estimators.contract import Problem
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.datasets import Data, problem_of, stated_metadata, variable_indices
from thoi_fast.inputs.metadata import with_axes
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric
from thoi_fast.support.frames import masks_of, nplets_by_dataset
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import Lengths, NpletsLike, Variables


def _after_removals(problem: Problem, masks: np.ndarray, runtime: Runtime) -> np.ndarray:
    """Return the (D, masks, N) O-information of each mask with each variable toggled."""
    engines = (runtime.open(problem.only([dataset])) for dataset in range(problem.D))
    scores = [to_numpy(e.toggles(e.array(masks), as_metric("o", Cohort(1)))) for e in engines]
    return np.where(masks & (masks.sum(1, keepdims=True) <= 3), 0.0, scores)


@public(keywords=RUNNING)
def gradients(
    X: Data,
    nplet: Variables | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    pairs: bool = False,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Show who carries an n-plet's synergy or redundancy.

    The gradient of the variable j in the n-plet S is O(S) - O(S - j). It is negative if j brings
    synergy, and positive if it brings redundancy.

    Parameters
    ----------
    %(X)s
    nplet : sequence of int or str, optional
        The variables of the n-plet. By default they are all.
    %(covmat_precomputed)s
    %(T)s
    pairs : bool
        Whether to give the second-order gradients O(S) - O(S - i) - O(S - j) + O(S - i - j).
    %(running)s

    Returns
    -------
    pandas.DataFrame
        The columns `dataset`, `variable`, `name` and `gradient`, in nats. With `pairs`, they are
        `dataset`, `first`, `second` and `gradient`.

    Examples
    --------
    %(one_dataset)s
    >>> (tf.gradients(X)["gradient"] < 0).tolist()
    [False, False, False, True, True, True]
    """
    data, runtime = as_datasets(X, covmat_precomputed, T), Runtime.of(**running)
    members = list(range(data.N)) if nplet is None else variable_indices(data, nplet, "nplet")
    members = sorted(members) if pairs else members
    if pairs and len(members) < 2:
        raise ValueError("Second-order gradients need an n-plet of at least two variables.")
    nplets, order = as_nplets([members], data), len(members)
    whole = to_numpy(listed_measures(data, nplets, runtime.open(data), runtime.progress))[0, :, 2]
    of_members = problem_of(data).of_variables(members)
    without_one = _after_removals(of_members, np.ones((1, order), bool), runtime)[:, 0]
    values = whole[:, None] - without_one
    keys: dict[str, list] = {"variable": members, "name": [data.names[v] for v in members]}
    if pairs:
        i, j = np.triu_indices(order, 1)
        without_two = _after_removals(of_members, ~np.eye(order, dtype=bool), runtime)
        values = values[:, i] - without_one[:, j] + without_two[:, i, j]
        keys = {"first": [members[v] for v in i], "second": [members[v] for v in j]}
    table = pd.DataFrame(
        {"dataset": np.repeat(np.arange(data.D), values.shape[1])}
        | {name: column * data.D for name, column in keys.items()}
        | {"gradient": values.ravel()}
    )
    return with_axes(stated_metadata(data), table)


@public(keywords=RUNNING)
def irreducible(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Say which n-plets are irreducibly synergistic: O is below zero, and no removal lowers it.

    Parameters
    ----------
    %(X)s
    %(nplets)s
    %(covmat_precomputed)s
    %(T)s
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each dataset and n-plet: `dataset`, `order`, `nplet`, `names`, `o`, the
        `largest_gradient` of its variables, and `irreducible`, which is False for a singular
        n-plet.

    Examples
    --------
    %(one_dataset)s
    >>> tf.irreducible(X, [[3, 4, 5], [0, 1, 2]])["irreducible"].tolist()
    [True, False]
    """
    data, runtime = as_datasets(X, covmat_precomputed, T), Runtime.of(**running)
    listed = as_nplets(nplets, data)
    if listed.size == 0:
        raise ValueError("nplets is empty. List at least one n-plet.")
    o = to_numpy(listed_measures(data, listed, runtime.open(data), runtime.progress))[..., 2].T
    masks = masks_of(listed.padded(data.N), data.N + 1)[:, :-1].copy()
    reduced = np.where(masks, _after_removals(problem_of(data), masks, runtime), np.inf)
    largest = o - reduced.min(2)
    frame = nplets_by_dataset([listed.row(row) for row in range(listed.size)], data.names, data.D)
    verdicts = (o < 0) & (largest <= 0)
    frame = frame.assign(
        o=o.ravel(), largest_gradient=largest.ravel(), irreducible=verdicts.ravel()
    )
    return with_axes(stated_metadata(data), frame)
