"""Total correlation, dual total correlation, O-information and S-information of every subset.

Names are imported on first use, so that torch is loaded only for THOI's functions.
"""

from contextlib import suppress
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# `threadpool_limits` reaches only the libraries that are loaded when it is called. If the extension
# is missing, its first use says how to build it.
with suppress(ModuleNotFoundError):
    import_module("thoi_fast._native")

_HOMES = {
    "engine.about": "info",
    "engine.reductions.histogram": "Histogram",
    "metrics.effect_size": "EffectSize",
    "metrics.regression": "Regression",
    "analysis.learning": "NpletFeatures",
    "analysis.replication": "replicate",
    "support.limits": "TooLargeError",
    "analysis.significance.result": "Significance",
    "reporting.page": "report",
    "exhaustive.archive": "ArchiveError",
    "exhaustive.evaluate": "evaluate",
    "files.table": "ReadError",
    "support.warnings": "ThoiFastWarning",
    "analysis.bootstrap": "bootstrap_ci",
    "analysis.dynamic": "dynamic_o",
    "analysis.features": "features",
    "analysis.gradients": "gradients irreducible",
    "analysis.significance.permutation": "permutation_test",
    "analysis.significance.surrogate": "surrogate_test",
    "collectors": "batch_to_csv batch_to_tensor batched_results_to_dataframe concat_and_sort_csv "
    "concat_batched_tensors top_k_nplets",
    "commons": "gaussian_copula gaussian_copula_covmat",
    "exhaustive.result": "SweepResult",
    "exhaustive.sweep": "sweep",
    "heuristics": "greedy random_sampler simulated_annealing",
    "searching.search": "search",
    "heuristics.simulated_annealing_multi_order": "hot_encode_to_indexes "
    "simulated_annealing_multi_order",
    "inputs.datasets": "Datasets",
    "files.reader": "read",
    "inputs.prepare": "prepare",
    "inputs.across_trials": "across_trials",
    "inputs.spectra": "spectra",
    "inputs.windows": "windows",
    "measures.gaussian_copula": "multi_order_measures nplets_measures",
    "measures.gaussian_copula_hot_encoded": "multi_order_measures_hot_encoded "
    "nplets_measures_hot_encoded",
    "measures.gaussian_copula_local": "gaussian_dtc_bias_correction gaussian_tc_bias_correction "
    "local_multi_order_measures local_nplets_measures time_averaged_local_measures",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = ("collectors", "commons", "heuristics", "hoi", "measures", "plot", "systems", "typing")

__all__ = [*sorted(_HOME_OF), "systems"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"})
