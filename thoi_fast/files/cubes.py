"""From the arrays in a file to tables. A 3-D array does not say which axis is which."""

import numpy as np

from thoi_fast.files.table import Content, ReadError, Table
from thoi_fast.support.limits import MAX_DATASETS
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import option, setting

_CLEARLY_SMOOTHER = 0.2


def _smoothness(cube: np.ndarray, axis: int) -> float:
    """The correlation of neighbours along an axis, which is high along time."""
    part = np.nan_to_num(cube[:64, :64, :16].astype(np.float64), posinf=0, neginf=0)
    if part.shape[axis] < 8:
        return 0.0
    part = np.moveaxis(part - part.mean(axis, keepdims=True), axis, 0)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num((part[1:] * part[:-1]).sum() / np.square(part).sum()))


def _datasets_seem_last(cube: np.ndarray, matlab: bool) -> bool:
    first, second, third = cube.shape
    if first == second != third and np.allclose(cube[..., 0], cube[..., 0].T, equal_nan=True):
        return True  # a stack of matrices
    if second == third and np.allclose(cube[0], cube[0].T, equal_nan=True):
        return False
    lead = _smoothness(cube, 0) - _smoothness(cube, 1)
    if abs(lead) > _CLEARLY_SMOOTHER and min(first, second) >= 16:
        return lead > 0
    return first > second and (matlab or second < max(16, 2 * third))


def require_few_datasets(count: int) -> None:
    if count > MAX_DATASETS:
        raise ReadError(
            f"It holds {count:,} datasets, and the limit is {MAX_DATASETS:,}. Check which axis "
            f"runs over datasets ({option('dataset_axis')}), or split the file."
        )


def as_tables(content: Content, axis: int, stated: bool, source: str) -> list[Table]:
    """`stated` says whether the caller chose the axis that runs over datasets."""
    if isinstance(content, Table):
        return [content]
    if isinstance(content, list) and content and isinstance(content[0], Table):
        return content
    require_few_datasets(len(content) if isinstance(content, list) else 1)
    arrays = [np.asarray(item) for item in (content if isinstance(content, list) else [content])]
    tables: list[Table] = []
    for array in arrays:
        if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or array.size == 0:
            raise ReadError(
                f"It holds {array.dtype} values of shape {array.shape}, but real numbers of shape "
                "(samples, variables) or (datasets, samples, variables) are needed."
            )
        require_few_datasets(len(tables) + (array.shape[axis] if array.ndim == 3 else 1))
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        if array.ndim == 2:
            tables.append(Table(array))
            continue
        reading = f"an array of shape {array.shape} with datasets on axis {axis % 3}"
        tables += [Table(part, origin=reading) for part in np.moveaxis(array, axis, 0)]
        if not stated and len(arrays) == 1 and _datasets_seem_last(array, source.endswith(".mat")):
            warn(
                f"{source} has the shape {array.shape}, and was read as {len(array)} datasets of "
                f"{array.shape[1]} samples and {array.shape[2]} variables. It looks as if its "
                f"last axis ran over datasets: pass {setting(dataset_axis=2)}, or "
                f"{setting(dataset_axis=0)} to keep this reading.",
                "axis",
            )
    return tables
