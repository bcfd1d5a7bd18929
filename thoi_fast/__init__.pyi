# The names that __init__.py imports on first use, for editors and type checkers.
from thoi_fast import collectors as collectors
from thoi_fast import commons as commons
from thoi_fast import heuristics as heuristics
from thoi_fast import hoi as hoi
from thoi_fast import measures as measures
from thoi_fast import plot as plot
from thoi_fast import systems as systems
from thoi_fast import typing as typing
from thoi_fast.analysis.bootstrap import bootstrap_ci as bootstrap_ci
from thoi_fast.analysis.dynamic import dynamic_o as dynamic_o
from thoi_fast.analysis.features import features as features
from thoi_fast.analysis.gradients import gradients as gradients
from thoi_fast.analysis.gradients import irreducible as irreducible
from thoi_fast.analysis.learning import NpletFeatures as NpletFeatures
from thoi_fast.analysis.replication import replicate as replicate
from thoi_fast.analysis.significance.permutation import permutation_test as permutation_test
from thoi_fast.analysis.significance.result import Significance as Significance
from thoi_fast.analysis.significance.surrogate import surrogate_test as surrogate_test
from thoi_fast.collectors import batch_to_csv as batch_to_csv
from thoi_fast.collectors import batch_to_tensor as batch_to_tensor
from thoi_fast.collectors import batched_results_to_dataframe as batched_results_to_dataframe
from thoi_fast.collectors import concat_and_sort_csv as concat_and_sort_csv
from thoi_fast.collectors import concat_batched_tensors as concat_batched_tensors
from thoi_fast.collectors import top_k_nplets as top_k_nplets
from thoi_fast.commons import gaussian_copula as gaussian_copula
from thoi_fast.commons import gaussian_copula_covmat as gaussian_copula_covmat
from thoi_fast.engine.about import info as info
from thoi_fast.engine.reductions.histogram import Histogram as Histogram
from thoi_fast.exhaustive.archive import ArchiveError as ArchiveError
from thoi_fast.exhaustive.evaluate import evaluate as evaluate
from thoi_fast.exhaustive.result import SweepResult as SweepResult
from thoi_fast.exhaustive.sweep import sweep as sweep
from thoi_fast.files.reader import read as read
from thoi_fast.files.table import ReadError as ReadError
from thoi_fast.heuristics import greedy as greedy
from thoi_fast.heuristics import random_sampler as random_sampler
from thoi_fast.heuristics import simulated_annealing as simulated_annealing
from thoi_fast.heuristics.simulated_annealing_multi_order import (
    hot_encode_to_indexes as hot_encode_to_indexes,
)
from thoi_fast.heuristics.simulated_annealing_multi_order import (
    simulated_annealing_multi_order as simulated_annealing_multi_order,
)
from thoi_fast.inputs.across_trials import across_trials as across_trials
from thoi_fast.inputs.datasets import Datasets as Datasets
from thoi_fast.inputs.prepare import prepare as prepare
from thoi_fast.inputs.spectra import spectra as spectra
from thoi_fast.inputs.windows import windows as windows
from thoi_fast.measures.gaussian_copula import multi_order_measures as multi_order_measures
from thoi_fast.measures.gaussian_copula import nplets_measures as nplets_measures
from thoi_fast.measures.gaussian_copula_hot_encoded import (
    multi_order_measures_hot_encoded as multi_order_measures_hot_encoded,
)
from thoi_fast.measures.gaussian_copula_hot_encoded import (
    nplets_measures_hot_encoded as nplets_measures_hot_encoded,
)
from thoi_fast.measures.gaussian_copula_local import (
    gaussian_dtc_bias_correction as gaussian_dtc_bias_correction,
)
from thoi_fast.measures.gaussian_copula_local import (
    gaussian_tc_bias_correction as gaussian_tc_bias_correction,
)
from thoi_fast.measures.gaussian_copula_local import (
    local_multi_order_measures as local_multi_order_measures,
)
from thoi_fast.measures.gaussian_copula_local import local_nplets_measures as local_nplets_measures
from thoi_fast.measures.gaussian_copula_local import (
    time_averaged_local_measures as time_averaged_local_measures,
)
from thoi_fast.metrics.effect_size import EffectSize as EffectSize
from thoi_fast.metrics.regression import Regression as Regression
from thoi_fast.reporting.page import report as report
from thoi_fast.searching.search import search as search
from thoi_fast.support.limits import TooLargeError as TooLargeError
from thoi_fast.support.warnings import ThoiFastWarning as ThoiFastWarning

__version__: str
