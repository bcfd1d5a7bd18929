"""The measures of listed n-plets as a long table, beside each dataset's metadata."""

from typing import Unpack

import pandas as pd

from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.datasets import Data
from thoi_fast.inputs.metadata import with_columns_of
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.support.frames import nplets_by_dataset
from thoi_fast.support.limits import require_memory
from thoi_fast.support.public import public
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES, Lengths, NpletsLike


@public(keywords=RUNNING)
def evaluate(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Tabulate the measures of listed n-plets, beside each dataset's metadata.

    The table is in the long form that seaborn and statsmodels take. It needs no torch.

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
        A row for each dataset and n-plet, with `dataset`, the metadata, `order`, `nplet`, `names`,
        and `tc`, `dtc`, `o` and `s` in nats. A metadata column that has one of those names gets the
        prefix ``metadata_``.

    Examples
    --------
    %(people)s
    >>> data = tf.prepare(people, metadata={"state": ["before"] * 6 + ["after"] * 6})
    >>> tf.evaluate(data, [[3, 4, 5]]).groupby("state")["o"].mean().abs().round(1).to_dict()
    {'after': 0.1, 'before': 0.0}
    """
    data, runtime = as_datasets(X, covmat_precomputed, T), Runtime.of(**running)
    listed = as_nplets(nplets, data)
    rows, columns = listed.size * data.D, 10 + len(data.metadata.columns)
    require_memory(
        16 * rows * columns, f"A table of {rows:,} rows", "Pass fewer n-plets at a time."
    )
    measures = to_numpy(listed_measures(data, listed, runtime.open(data), runtime.progress))
    table = nplets_by_dataset([listed.row(row) for row in range(listed.size)], data.names, data.D)
    table[list(MEASURES)] = measures.swapaxes(0, 1).reshape(-1, 4)
    return with_columns_of(data.metadata, table)
