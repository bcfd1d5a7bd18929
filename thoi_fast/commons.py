"""The Gaussian copula, under THOI's names."""

from typing import Any

import numpy as np
import torch

from thoi_fast.inputs.arrays import is_single_table
from thoi_fast.inputs.datasets import Data, Datasets, estimator_of
from thoi_fast.inputs.prepare import as_datasets, as_samples
from thoi_fast.support.limits import integer
from thoi_fast.support.tensors import dtype_on

__all__ = ["gaussian_copula", "gaussian_copula_covmat"]

_CPU = torch.device("cpu")


def _require_gaussian(data: Datasets) -> None:
    if estimator_of(data).discrete:
        raise ValueError("X was prepared as discrete data, which has no copula. Pass the raw data.")


def gaussian_copula(X: Data) -> tuple[np.ndarray, np.ndarray]:
    """The copula samples (T, N) of one dataset, and their covariance (N, N)."""
    data, samples = as_samples(X, "gaussian_copula")
    _require_gaussian(data)
    if data.D != 1:
        raise ValueError("gaussian_copula takes one dataset. Use gaussian_copula_covmat for many.")
    return samples[0].T.copy(), data.covariances[0].copy()


def gaussian_copula_covmat(
    X: Data,
    *,
    correction: int = 1,
    batch_size_D: int | None = None,
    return_xg: bool = False,
    in_place: bool = False,
    out_dtype: torch.dtype | None = None,
) -> Any:
    """Covariances of the copula-transformed data.

    For (D, T, N) data, returns the tensors (samples or None, covariances); the samples come with
    `return_xg`, and `in_place` also writes them into X. For (T, N) data, returns one NumPy
    matrix, or with `return_xg` the pair. Sums are divided by T - `correction`. Datasets are always
    transformed one at a time, so `batch_size_D` has no effect.
    """
    correction = integer("correction", correction, 0, 1)
    needs_samples = return_xg or in_place or isinstance(X, Datasets)
    data, samples = as_samples(X, "The copula") if needs_samples else (as_datasets(X), [])
    _require_gaussian(data)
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
    """(covariances, D, N, T). Private in THOI, but published studies import it."""
    _require_gaussian(data := as_datasets(X, covmat_precomputed, T))
    covariances = torch.tensor(data.covariances, dtype=dtype_on(device, data.dtype), device=device)
    return covariances, data.D, data.N, None if data.T is None else list(data.T)
