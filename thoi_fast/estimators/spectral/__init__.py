"""Entropies of cross-spectra, and of any other Hermitian matrices. Internal."""
