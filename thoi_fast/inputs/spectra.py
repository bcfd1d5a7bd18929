"""Datasets that are the cross-spectra of each recording, by frequency or by band."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from thoi_fast.estimators.composed import Averaged
from thoi_fast.estimators.contract import Fit
from thoi_fast.estimators.spectral.series import Autoregression, Multitaper, Spectral
from thoi_fast.files.foreign import matrices_in
from thoi_fast.inputs.building import build, clean_samples, given_as_tables
from thoi_fast.inputs.datasets import Datasets, makes_datasets, with_steps
from thoi_fast.inputs.metadata import of_files, repeated, with_stated
from thoi_fast.inputs.request import CUTTING, Request
from thoi_fast.inputs.trials import common_rate
from thoi_fast.inputs.windows import clocks_of, require_raw
from thoi_fast.support.limits import MAX_DATASETS, integer, real, require_memory
from thoi_fast.support.methods import in_words
from thoi_fast.support.public import public
from thoi_fast.support.types import Lengths
from thoi_fast.support.wording import keyword

Bands = dict[str, tuple[float, float]]
_SHORTEST_SEGMENT = 32  # samples, by default
_MODEL_STEPS = 256  # from 0 to the sampling rate, by default


def _named(bands: Any, nyquist: float) -> Bands:
    """Return the bands by their names, from a dict, a list of pairs or one pair."""
    try:
        ends = np.array(list(bands.values()) if isinstance(bands, Mapping) else bands, float)
        low, high = np.atleast_2d(ends).T if ends.ndim <= 2 else []
    except (TypeError, ValueError, IndexError):
        raise ValueError(
            f"{keyword('bands')} must give each band its lowest and highest frequency in Hz, as in "
            "{'alpha': (8, 12)}."
        ) from None
    pairs = list(zip(low.tolist(), high.tolist(), strict=True))
    names = map(str, bands) if isinstance(bands, Mapping) else (f"{a:g}-{b:g}" for a, b in pairs)
    for name, (first, last) in (found := dict(zip(names, pairs, strict=True))).items():
        if not 0 <= first <= last <= nyquist * (1 + 1e-9):
            limit = (
                f" the Nyquist frequency, {nyquist:g} Hz" if np.isfinite(nyquist) else " its end"
            )
            raise ValueError(
                f"Band {name!r} runs from {first:g} to {last:g} Hz. It must rise from 0 or more to "
                f"no more than{limit}. Change it, or check {keyword('sfreq')}."
            )
    return found


def _within(bands: Bands, frequencies: np.ndarray, remedy: str) -> list[np.ndarray]:
    """Return the positions of each band's frequencies. Both of its ends belong to it."""
    found = []
    for name, (low, high) in bands.items():
        found.append(np.flatnonzero((frequencies >= low - 1e-9) & (frequencies <= high + 1e-9)))
        if not len(found[-1]):
            raise ValueError(
                f"Band {name!r}, from {low:g} to {high:g} Hz, has no frequency in it. There are "
                f"{len(frequencies):,} from {frequencies[0]:g} to {frequencies[-1]:g} Hz. Widen it"
                f"{remedy}."
            )
    return found


def _of_tapers(estimator: Multitaper, sfreq: float, bands: Bands | None) -> list[np.ndarray]:
    steps = np.arange(estimator.edge, estimator.length // 2 - estimator.edge + 1)
    if not len(steps):
        raise ValueError(
            f"Segments of {estimator.length} samples have no frequency far enough from 0 and from "
            f"the Nyquist frequency. Lower {keyword('resolution')} or {keyword('tapers')}."
        )
    frequencies = steps * sfreq / estimator.length
    if bands is None:
        return list(frequencies[:, None])
    return [
        frequencies[own]
        for own in _within(bands, frequencies, f", or lower {keyword('resolution')}")
    ]


def _of_model(step: float, sfreq: float, bands: Bands | None) -> list[np.ndarray]:
    """A band is cut into equal pieces, and each is represented by its middle."""
    integer("The number of frequencies", int(sfreq / 2 / step), 1, MAX_DATASETS)
    if bands is None:
        return list(step * np.arange(int(sfreq / 2 / step + 1e-9) + 1)[:, None])
    counts = [max(1, int(np.ceil((high - low) / step - 1e-9))) for low, high in bands.values()]
    return [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip(bands.values(), counts, strict=True)
    ]


def _segment_length(resolution: Any, sfreq: float, times: list[np.ndarray]) -> int:
    if resolution is not None:
        return round(sfreq / real("resolution", resolution, 1e-12))
    edges = (np.flatnonzero(np.r_[True, np.diff(own) != 1, True]) for own in times)
    return min(max(round(sfreq), _SHORTEST_SEGMENT), *(int(np.diff(own).max()) for own in edges))


def _of_densities(X: Any, bands: Any, T: Lengths, request: Request) -> Datasets:
    frames, keys = matrices_in(X) or ([], pd.DataFrame())
    counts = T if T is None or np.ndim(T) == 0 else np.asarray(T)[keys["source"]].tolist()
    data = replace(build(frames, True, counts, request), _metadata=keys)
    if bands is None:
        return data
    named, groups, rows = _named(bands, np.inf), [], []
    for source, own in keys.groupby("source")["frequency"]:
        groups += [own.index[places] for places in _within(named, own.to_numpy(), "")]
        rows += [{"source": source, "band": name} for name in named]
    parts, firsts = data.select(np.concatenate(groups)), data.select([own[0] for own in groups])
    problem = Averaged.of(parts._fit.problem, list(map(len, groups)))
    return replace(
        firsts, _fit=Fit(problem, None, None, firsts._fit.spent), _metadata=pd.DataFrame(rows)
    )


@public(keywords=CUTTING)
@makes_datasets
def spectra(
    X: Any,
    sfreq: float | None = None,
    *,
    bands: Any = None,
    resolution: float | None = None,
    lags: int | None = None,
    tapers: int = 3,
    T: Lengths = None,
    shrinkage: float = 0.0,
    bias: Literal["independent", "none"] = "independent",
    **options: Any,
) -> Datasets:
    """Make a dataset of each frequency or band, whose measures come from the cross-spectra.

    They see delayed interactions, to which measures at lag zero are blind. A band has the mean over
    its frequencies, and the mean over all frequencies is the rate, in nats per sample. There is no
    copula. An evoked response and volume conduction count as redundancy.

    Parameters
    ----------
    X : array, data frame, mne object, or a list of those
        The sources, as `prepare` takes them, or mne's cross-spectral densities. No segment or lag
        crosses a run, an epoch or a gap. `metadata` has a row for each source.
    %(sfreq)s
    bands : dict or sequence of pairs, optional
        The lowest and highest frequency of each band in Hz, by its name. Without bands, each
        frequency is a dataset.
    resolution : float, optional
        The step between frequencies in Hz. A multitaper segment lasts 1 / `resolution`, and a delay
        above a tenth of that hides much of the dependence. By default it lasts a second or an
        epoch, and at least 32 samples. With `lags`, the default is `sfreq` / 256.
    lags : int, optional
        Fit a vector autoregression with so many lags, in place of multitaper spectra. It has no
        bias term.
    tapers : int
        The number of Slepian tapers. They smooth over (`tapers` + 1) / 2 steps on either side, and
        frequencies nearer than that to 0 or to the Nyquist frequency are left out.
    T : int or sequence of int, optional
        For cross-spectral densities, the independent samples behind each source's: its epochs times
        its tapers. Without it they are not corrected.
    %(shrinkage)s
    bias : {"independent", "none"}
        Whether multitaper spectra get the correction for independent complex samples.
    %(cutting)s

    Returns
    -------
    Datasets
        Its metadata has `source`, and `frequency` or `band`, followed by the source's own.

    References
    ----------
    Faes et al., IEEE Transactions on Signal Processing 70, 5766 (2022).

    Examples
    --------
    >>> import numpy as np, thoi_fast as tf
    >>> X = np.random.default_rng(0).normal(size=(20_000, 3))
    >>> X[5:, 2] += X[2:-3, 0] + X[:-5, 1]  # z(t) = x(t - 3) + y(t - 5) + noise
    >>> rate = tf.spectra(X, sfreq=200, bands={"all": (0, 100)}, lags=5)
    >>> round(tf.evaluate(rate)["o"].item(), 2), abs(round(tf.evaluate(X)["o"].item(), 2))
    (-0.14, 0.0)
    """
    require_raw(X)
    stated, sources = options.pop("metadata", None), None
    if matrices_in(X) is not None:
        data = _of_densities(X, bands, T, Request.of(shrinkage=shrinkage, bias=bias, **options))
    elif T is not None:
        raise ValueError(f"{keyword('T')} is for cross-spectral densities. Leave it out.")
    else:
        estimator: Spectral = Multitaper(shrinkage, bias, tapers=integer("tapers", tapers, 1))
        if lags is not None:
            estimator = Autoregression(shrinkage, bias, integer("lags", lags, 1))
        data, sources = _of_series(X, sfreq, bands, resolution, estimator, Request.of(**options))
    own = data.metadata
    if stated is not None:
        sources = with_stated(sources, stated, int(own["source"].max()) + 1)
    return replace(data, _metadata=repeated(sources, own))


def _of_series(
    X: Any, sfreq: Any, bands: Any, resolution: Any, estimator: Spectral, request: Request
) -> tuple[Datasets, pd.DataFrame | None]:
    """Return the datasets with their own metadata, and what is known of the sources."""
    given = given_as_tables(X, False, request)
    if given.estimator is not request.estimator:
        raise ValueError("Spectra are made of real time series. Pass complex values to prepare().")
    sfreq = common_rate(sfreq, [clock.get("sfreq") for clock in clocks_of(given.parts)])
    if sfreq is None:
        raise ValueError(
            f"Spectra need the sampling rate. Pass {keyword('sfreq')} in Hz, which for fMRI is 1 "
            "over the repetition time."
        )
    clean = clean_samples(given, request)
    named = None if bands is None else _named(bands, sfreq / 2)
    if isinstance(estimator, Multitaper):
        estimator = replace(estimator, length=_segment_length(resolution, sfreq, list(clean.times)))
        frequencies = _of_tapers(estimator, sfreq, named)
    else:
        step = sfreq / _MODEL_STEPS if resolution is None else real("resolution", resolution, 1e-12)
        frequencies = _of_model(step, sfreq, named)
    size = 64 * len(clean.tables) * sum(map(len, frequencies)) * (len(clean.columns) + 4) ** 2
    require_memory(
        size, "The spectra", f"Raise {keyword('resolution')}, or name {keyword('bands')}."
    )
    cycles = [own / sfreq for own in frequencies]
    fit = estimator.fit_bands(clean.tables, clean.nuisances, clean.times, clean.columns, cycles)
    lengths = [own.values.shape[1] for own in fit.series or ()]
    axis = {"band": list(named)} if named else {"frequency": np.concatenate(frequencies).round(9)}
    grid = pd.MultiIndex.from_product(
        [range(len(clean.tables)), *axis.values()], names=["source", *axis]
    )
    data = replace(
        given.datasets(lengths, clean.columns, estimator, fit),
        _metadata=grid.to_frame(index=False),
        _more_samples=f"raise {keyword('resolution')} or {keyword('tapers')} for more samples",
    )
    if named:
        ranges = (f"{name} ({low:g}–{high:g} Hz)" for name, (low, high) in named.items())
        data = with_steps(data, f"Measures were averaged within the bands {in_words(ranges)}")
    return data, of_files(given.parts)
