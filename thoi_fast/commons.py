"""The Gaussian copula, under THOI's names."""

from typing import Any

import numpy as np
import torch

from thoi_fast.estimators.contract import Ability
from thoi_fast.inputs.arrays import is_single_table
from thoi_fast.inputs.datasets import Data, Datasets, problem_of
from thoi_fast.inputs.prepare import as_datasets, as_samples
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public
from thoi_fast.support.tensors import dtype_on

__all__ = ["gaussian_copula", "gaussian_copula_covmat"]

_CPU = torch.device("cpu")


@public
def gaussian_copula(X: Data) -> tuple[np.ndarray, np.ndarray]:
    """Replace each variable of one dataset by the normal scores of its ranks.

    Parameters
    ----------
    X : array, tensor or data frame
        One (samples, variables) table.

    Returns
    -------
    samples : numpy.ndarray
        The (samples, variables) scores.
    covariance : numpy.ndarray
        Their (variables, variables) covariance.

    Examples
    --------
    %(one_dataset)s
    >>> [part.shape for part in tf.gaussian_copula(X)]
    [(500, 6), (6, 6)]
    """
    data, samples = as_samples(X, "gaussian_copula")
    problem_of(data).require(Ability.COVARIANCES)
    if data.D != 1:
        raise ValueError("gaussian_copula takes one dataset. Use gaussian_copula_covmat for many.")
    return samples[0].T.copy(), data.covariances[0].copy()


@public
def gaussian_copula_covmat(
    X: Data,
    *,
    correction: int = 1,
    batch_size_D: int | None = None,
    return_xg: bool = False,
    in_place: bool = False,
    out_dtype: torch.dtype | None = None,
) -> Any:
    """Compute the covariances of the copula's normal scores.

    Parameters
    ----------
    %(X)s
    correction : {0, 1}
        Sums are divided by the number of samples less this.
    %(batch_size_D)s
    return_xg : bool
        Whether to return the scores too.
    in_place : bool
        Whether to write the scores into X.
    out_dtype : torch.dtype, optional
        The type of the results.

    Returns
    -------
    tuple of torch.Tensor, or numpy.ndarray
        For (datasets, samples, variables) data, the pair of the scores, or None, and the
        covariances. For one table, its covariance as an array, or with `return_xg` the pair.

    Examples
    --------
    %(one_dataset)s
    >>> tf.gaussian_copula_covmat(X[None])[1].shape
    torch.Size([1, 6, 6])
    """
    correction = integer("correction", correction, 0, 1)
    needs_samples = return_xg or in_place or isinstance(X, Datasets)
    data, samples = as_samples(X, "The copula") if needs_samples else (as_datasets(X), [])
    problem_of(data).require(Ability.COVARIANCES)
    lengths = np.array(data.T)[:, None, None]
    covariances = data.covariances * ((lengths - 1) / (lengths - correction))
    z = None
    if return_xg or in_place:
        if len(set(lengths.flat)) > 1:
            raise ValueError(
                "Samples come back as one array, so the datasets must be equally long."
            )
        z = torch.from_numpy(np.stack([series.T for series in samples]))
        target = torch.from_numpy(X) if in_place and isinstance(X, np.ndarray) else X
        if in_place and isinstance(target, torch.Tensor) and target.is_floating_point():
            target.detach().copy_(z.reshape(target.shape).to(target.dtype))
    dtype = out_dtype or data.dtype
    if is_single_table(X):
        matrix = torch.from_numpy(covariances[0]).to(out_dtype or torch.float64).numpy()
        return (
            (z[0].numpy().astype(matrix.dtype), matrix) if return_xg and z is not None else matrix
        )
    device = X.device if isinstance(X, torch.Tensor) else _CPU
    dtype = dtype_on(device, dtype)
    z = z.to(dtype).to(device) if return_xg and z is not None else None
    return z, torch.from_numpy(covariances).to(dtype).to(device)


def _normalize_input_data(
    X: Data,
    covmat_precomputed: bool = False,
    T: Any = None,
    device: torch.device | str = _CPU,
    batch_size_D: int | None = None,
) -> tuple[torch.Tensor, int, int, list[int] | None]:
    """Return (covariances, D, N, T). It is private in THOI, but published studies import it."""
    data = as_datasets(X, covmat_precomputed, T)
    problem_of(data).require(Ability.COVARIANCES)
    covariances = torch.tensor(data.covariances, dtype=dtype_on(device, data.dtype), device=device)
    return covariances, data.D, data.N, None if data.T is None else list(data.T)
