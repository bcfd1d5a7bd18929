"""THOI's measure functions, at THOI's module paths."""

from thoi_fast.measures import gaussian_copula, gaussian_copula_hot_encoded, gaussian_copula_local

__all__ = ["gaussian_copula", "gaussian_copula_hot_encoded", "gaussian_copula_local"]
