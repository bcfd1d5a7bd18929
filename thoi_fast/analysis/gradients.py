"""Who carries an n-plet's synergy or redundancy."""

from typing import Unpack

import numpy as np
import pandas as pd

from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.datasets import Data, problem_of, variable_indices
from thoi_fast.inputs.metrics import as_metric
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.support.frames import masks_of
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import Lengths, Variables


@shows_running
def gradients(
    X: Data,
    nplet: Variables | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """O(n-plet) - O(n-plet without j) for each of its variables j; None is the whole system.

    The columns are dataset, variable, name and gradient. A variable with a negative gradient
    brings synergy, one with a positive gradient redundancy.
    """
    data, runtime = as_datasets(X, covmat_precomputed, T), Runtime.of(**running)
    members = list(range(data.N)) if nplet is None else variable_indices(data, nplet, "nplet")
    nplets, metric = as_nplets([members], data), as_metric("o", 1)
    whole = to_numpy(listed_measures(data, nplets, runtime.open(data), runtime.progress))[0, :, 2]
    mask, without = masks_of(nplets.indices, data.N), []
    for dataset in range(data.D):
        engine = runtime.open(problem_of(data).only([dataset]))
        without.append(to_numpy(engine.neighbours(engine.array(mask), metric))[0, members])
    return pd.DataFrame(
        {
            "dataset": np.repeat(np.arange(data.D), len(members)),
            "variable": members * data.D,
            "name": [data.names[variable] for variable in members] * data.D,
            "gradient": (whole[:, None] - np.array(without)).ravel(),
        }
    )
