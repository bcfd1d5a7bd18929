"""The sentences of a Methods section, and the papers that they cite."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict


class Notes(TypedDict, total=False):
    """What a result knows of how it was made, as plain JSON. Any of it may be missing."""

    version: str
    data: str  # its size, in words
    steps: list[list[Any]]  # each a `Step`
    warnings: list[str]
    seed: int | None
    call: str
    score: dict[str, Any]  # a metric's `Score`
    comparison: dict[str, Any]  # its `Comparison`, if it compares datasets
    sides: list[Any]  # of a sweep, each dataset's group; of a test, the directions that it tested
    # Of a sweep:
    beside: dict[str, list[Any]]  # the leading n-plets, with the groups' means
    labels: list[str]  # the groups' names, in results of format 2
    # Of a test:
    names: list[str]
    networks: list[str]
    orders: list[int]  # the lowest and the highest
    over: list[str]
    measure: int
    level: str
    listed: int  # the number of n-plets, if only listed ones were tested
    draw: str  # "relabelling" or "surrogate"
    counts_all: bool  # whether `significant` counts every finding
    pair_values: str  # what stands for a pair in the baseline
    no_q_values: str  # why they were withheld
    # From the command line:
    command: str
    datasets: list[dict[Any, Any]]
    axes: list[str]


REFERENCES = {
    "Belloli et al., 2026": "Belloli, Mediano, Cofré, Slezak and Herzog (2026). THOI: an "
    "efficient and accessible library for computing higher-order interactions enhanced by "
    "batch-processing. PLOS ONE 21(5), e0348005.",
    "Benjamini and Hochberg, 1995": "Benjamini and Hochberg (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Bartlett, 1935": "Bartlett (1935). Some aspects of the time-correlation problem in regard to "
    "tests of significance. Journal of the Royal Statistical Society 98, 536–543.",
    "Faes et al., 2022": "Faes et al. (2022). A new framework for the time- and frequency-domain "
    "assessment of high-order interactions in networks of random processes. IEEE Transactions on "
    "Signal Processing 70, 5766–5777.",
    "Ince et al., 2017": "Ince, Giordano, Kayser, Rousselet, Gross and Schyns (2017). A "
    "statistical framework for neuroimaging data analysis based on mutual information estimated "
    "via a Gaussian copula. Human Brain Mapping 38, 1541–1573.",
    "Kraskov et al., 2004": "Kraskov, Stögbauer and Grassberger (2004). Estimating mutual "
    "information. Physical Review E 69, 066138.",
    "Miller, 1955": "Miller (1955). Note on the bias of information estimates. In Quastler (ed.), "
    "Information Theory in Psychology, 95–100.",
    "Nadeau and Bengio, 2003": "Nadeau and Bengio (2003). Inference for the generalization error. "
    "Machine Learning 52, 239–281.",
    "Nichols and Holmes, 2002": "Nichols and Holmes (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1–25.",
    "Rosas et al., 2019": "Rosas, Mediano, Gastpar and Jensen (2019). Quantifying high-order "
    "interdependencies via multivariate extensions of the mutual information. Physical Review E "
    "100, 032305.",
    "Stramaglia et al., 2021": "Stramaglia, Scagliarini, Daniels and Marinazzo (2021). Quantifying "
    "dynamical high-order interdependencies from the O-information: an application to neural "
    "spiking dynamics. Frontiers in Physiology 11, 595736.",
    "Thomson, 1982": "Thomson (1982). Spectrum estimation and harmonic analysis. Proceedings of "
    "the IEEE 70, 1055–1096.",
    "Winkler et al., 2014": "Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation "
    "inference for the general linear model. NeuroImage 92, 381–397.",
}


class Step(NamedTuple):
    """One sentence on what was done, without its full stop, and the keys of its references."""

    text: str
    sources: tuple[str, ...] = ()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(items: Any, most: int = 12, conjunction: str = "and") -> str:
    """Return "a, b and c"."""
    *others, last = texts = list(map(str, items))
    if len(texts) > most:
        others, last = texts[: most - 1], f"{len(texts) - most + 1:,} more"
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def allowing_for(covariates: Sequence[str]) -> str:
    """Return ", allowing for sex and motion", or nothing."""
    return f", allowing for {in_words(covariates)}" if covariates else ""


def orders_text(lowest: int, highest: int) -> str:
    return f"order {lowest}" if lowest == highest else f"orders {lowest} to {highest}"


def call_text(function: str, *given: str, **named: Any) -> str:
    """Return the call that repeats a job, given its data as X."""
    stated = [f"{name}={value!r}" for name, value in named.items() if value is not None]
    return f"{function}({', '.join(['X', *given, *stated])})"
