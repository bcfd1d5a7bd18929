"""Spectral measures and measures of blocks, from their definitions."""

import numpy as np
from scipy.linalg import orth
from scipy.special import digamma


def multitaper(stretches, length, tapers=3):
    """The cross-spectra at each step of the frequency, and the samples behind them."""
    time = np.arange(length)
    # Only their span matters: the Hann window times the polynomials of one cosine.
    cosine = np.cos(np.pi * (time + 0.5) / length)
    shapes = orth((1 - cosine**2)[:, None] * np.vander(cosine, tapers)).T
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length // 2 + 1), time) / length)
    segments = [s[i : i + length] for s in stretches for i in range(0, len(s) - length + 1, length)]
    z = np.array(
        [waves * shape @ (segment - segment.mean(0)) for segment in segments for shape in shapes]
    )
    return np.einsum("kfi,kfj->fij", z, z.conj()) / len(z), len(z)


def of_model(weights, cycles):
    """The cross-spectra of x(t) = sum of weights[l] x(t - l - 1), plus white noise."""
    phases = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, len(weights) + 1)))
    transfer = np.linalg.inv(np.eye(weights.shape[1]) - np.einsum("fl,lij->fij", phases, weights))
    return transfer @ transfer.conj().swapaxes(1, 2)


def entropy(matrices, samples=None):
    """Of (n, k) subsets: the mean over the matrices, less the complex Wishart's bias."""

    def of(subsets):
        k, parts = subsets.shape[-1], matrices[:, subsets[..., :, None], subsets[..., None, :]]
        bias = 0 if samples is None else (digamma(samples - np.arange(k)) - np.log(samples)).sum()
        return (np.linalg.slogdet(parts)[1].mean(0) - bias) / 2

    return of


def in_blocks(of_columns, blocks):
    def of(subsets):
        columns = ([c for block in subset for c in blocks[block]] for subset in subsets)
        return np.array([of_columns(np.array([members], int))[0] for members in columns])

    return of


def measures(of, nplet):
    def h(members):
        return of(np.array([members], int))[0]

    tc = sum(h([v]) for v in nplet) - h(nplet)
    dtc = sum(h([v for v in nplet if v != gone]) for gone in nplet) - (len(nplet) - 1) * h(nplet)
    return np.array([tc, dtc, (tc - dtc) * (len(nplet) > 2), tc + dtc], float)
