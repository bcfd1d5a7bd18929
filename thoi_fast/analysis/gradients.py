"""Who carries an n-plet's synergy or redundancy."""

from typing import Any

import numpy as np
import pandas as pd

from thoi_fast._frames import masks_of
from thoi_fast._metrics import as_metric
from thoi_fast.backends.choose import CPU, Device, Runtime
from thoi_fast.inputs.arrays import to_numpy
from thoi_fast.inputs.datasets import variable_indices
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.measures._tables import listed_measures


def gradients(
    X: Any,
    nplet: Any = None,
    *,
    covmat_precomputed: bool = False,
    T: Any = None,
    backend: str = "auto",
    device: Device = CPU,
    threads: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """O(n-plet) - O(n-plet without j) for each of its variables j; None is the whole system.

    The columns are dataset, variable, name and gradient. A variable with a negative gradient
    brings synergy, one with a positive gradient redundancy.
    """
    data, runtime = as_datasets(X, covmat_precomputed, T), Runtime.of(backend, device, threads)
    members = list(range(data.N)) if nplet is None else variable_indices(data, nplet, "nplet")
    nplets, metric = as_nplets([members], data), as_metric("o", 1)
    whole = to_numpy(listed_measures(data, nplets, runtime.open(data._problem), progress))[0, :, 2]
    mask, without = masks_of(nplets.indices, data.N), []
    for dataset in range(data.D):
        engine = runtime.open(data._problem.only([dataset]))
        without.append(to_numpy(engine.neighbours(engine.array(mask), metric))[0, members])
    return pd.DataFrame(
        {
            "dataset": np.repeat(np.arange(data.D), len(members)),
            "variable": members * data.D,
            "name": [data.names[variable] for variable in members] * data.D,
            "gradient": (whole[:, None] - np.array(without)).ravel(),
        }
    )
