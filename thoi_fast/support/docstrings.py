"""The parts that docstrings share. A line `%(name)s` in a public docstring stands for one."""

import re

_PARAMETERS = """
X : array, tensor, data frame, list of those, or Datasets
    One (samples, variables) table, a list of them, a (datasets, samples, variables) array, or what
    `prepare` returned.
min_order : int
    The number of variables in the smallest n-plets.
max_order : int, optional
    The number of variables in the largest n-plets. By default it is all of them.
covmat_precomputed : bool
    Whether X holds (variables, variables) covariance matrices in place of samples.
T : int or sequence of int, optional
    The number of samples behind those matrices, for the bias correction: one for all datasets, or
    one for each. It is not used for samples.
nplets : sequence of sequences of int or str, optional
    The n-plets, each a list of indices or names. Their orders may differ. By default there is one,
    of all variables.
metric : {"tc", "dtc", "o", "s"}, EffectSize, Regression or callable
    What ranks the n-plets: a measure averaged over the datasets, a comparison of datasets, or a
    function from a (n-plets, datasets, 4) tensor to one score for each n-plet.
measure : {"tc", "dtc", "o", "s"}
    The measure that is used.
largest : bool
    Whether the highest scores are the best. For the O-information those are the most redundant
    n-plets, and the lowest the most synergistic.
include : int, str, or sequence of those
    Variables, by index or name, that every n-plet contains. They count in its order.
alternative : {"two-sided", "greater", "less"}
    Whether scores far from zero count as extreme, only high ones, or only low ones.
seed : int or numpy.random.Generator, optional
    What makes the result repeatable. Without it, `torch.manual_seed` counts if torch is loaded.
checkpoint : path, optional
    A file that progress is saved to. The same call resumes from it.
executor : dask Client, or any object with `submit`, optional
    Where the shards run. `backend`, `device` and `threads` then describe each worker, and `threads`
    defaults to 1.
backend : {"auto", "cpu", "triton", "torch"}
    What computes. "auto" takes the C++ extension on the processor, Triton on a GPU, and plain torch
    on any other device.
device : str or torch.device
    Where it computes, such as "cpu" or "cuda".
threads : int, optional
    By default, as many as torch uses if it is loaded, and otherwise the physical cores.
progress : bool, optional
    Whether to show progress. By default only long work does.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default a new figure is made.
"""

# THOI's functions have these besides.
_THOI_PARAMETERS = """
batch_size : int
    It is accepted for THOI's sake, and has no effect.
batch_size_D : int, optional
    It is accepted for THOI's sake, and has no effect.
num_workers : int
    It is accepted for THOI's sake, and has no effect.
verbose : int or bool, optional
    It is accepted, and has no effect.
time_chunk : int
    It is accepted for THOI's sake, and has no effect.
eps : float
    It is accepted for THOI's sake, and has no effect.
offload_to_cpu : bool
    Whether batches are moved to the host if there is no collector.
batch_data_collector : callable, optional
    It is called with each batch of one order, as (nplets, measures, bn) or as (nplets, tc, dtc, o,
    s, bn), where bn numbers the batches.
batch_aggregation : callable, optional
    It is called with the list of what the collector returned, and its result is returned.
covmats : array of shape (datasets, variables, variables), optional
    Covariances from `gaussian_copula_covmat`. X must then be the samples that came with them.
repeat : int
    The number of chains.
max_iterations : int
    The most moves that a chain makes.
early_stop : int
    The run ends after so many iterations in which no chain beats its own best.
initial_temp : float or "auto"
    The first temperature, in the units of the scores. The default is far above most scores, so
    "auto" usually does much better.
cooling_rate : float
    The factor that the temperature is multiplied by at each iteration.
nplets_idxs : torch.Tensor
    The (n-plets, order) variables of a batch.
nplets_tc, nplets_dtc, nplets_o, nplets_s : torch.Tensor
    Its four measures, each of shape (n-plets, datasets).
"""

# So have hoi's, where a variable is called a feature and a dataset a variable.
_HOI_PARAMETERS = """
x : array of shape (samples, features) or (samples, features, variables)
    The data. Each variable is a dataset of its own.
y : array of shape (samples,), (samples, targets) or (samples, targets, variables)
    The target.
multiplets : sequence of sequences of int, optional
    The multiplets to compute, in place of all of some sizes.
minsize : int, optional
    The number of features in the smallest multiplets.
maxsize : int, optional
    The number of features in the largest multiplets.
method : {"gc", "gauss", "binning", "histogram"}
    The estimator: the Gaussian copula, a Gaussian of mean zero, counts of integers, or counts in
    bins of equal width.
samples : array of int, optional
    The rows to use.
tau : int
    How many steps back the past lies.
direction_axis : {0, 2}
    Whether those steps run along the samples or along the variables.
matrix : bool
    Whether to return a (features, features, variables) array.
biascorrect : bool or "spectrum", optional
    Whether "gc" corrects its bias. "spectrum" allows for autocorrelated samples.
copnorm : bool
    It has no effect in `fit`: as in hoi, "gc" always applies the copula there.
n_bins : int
    The number of bins.
base : float
    The base of the logarithm. The default gives bits.
"""

_EXAMPLES = {
    "one_dataset": """\
>>> import thoi_fast as tf
>>> system = tf.systems.concatenate(tf.systems.redundant(3, 1), tf.systems.synergistic(3, 1))
>>> X = tf.systems.sample(system, T=500, seed=0)  # 0 to 2 are redundant, 3 to 5 synergistic""",
    "people": """\
>>> import thoi_fast as tf
>>> before = tf.systems.independent(6)
>>> after = tf.systems.concatenate(tf.systems.independent(3), tf.systems.synergistic(3, 1))
>>> people = [tf.systems.sample(after if d >= 6 else before, T=200, seed=d) for d in range(12)]""",
}

_ENTRIES = re.findall(
    r"^((\w+).*(?:\n +.*)+)", _PARAMETERS + _THOI_PARAMETERS + _HOI_PARAMETERS, re.M
)
SHARED = {name: entry for entry, name in _ENTRIES} | _EXAMPLES
SHARED["running"] = "\n".join(SHARED[name] for name in ("backend", "device", "threads", "progress"))
