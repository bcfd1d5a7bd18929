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
over : str or sequence of str, optional
    Columns of the metadata, such as "time" and "band". There is one test for each of their values,
    and all are corrected together as one family. The table begins with those columns.
sfreq : float, optional
    The sampling rate in Hz. mne's objects, and the tables that `read` makes of them, know theirs.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default a new figure is made.
"""

# Those of `prepare`. The ones from `copula` on are the fields of the estimators.
_PREPARING_PARAMETERS = """
names : sequence of str, optional
    Names of the variables, in place of a data frame's.
metadata : data frame or dict of columns, optional
    A row for each dataset, in their order. A column such as `subject`, `participant_id` or
    `SubjectID` says whose each is. Tables from `read` add their file and its BIDS entities.
nan : {"raise", "drop", "drop-columns"}
    What to do about missing and infinite values. "drop" leaves out the rows that have one.
    "drop-columns" first leaves out the variables that are empty in any dataset.
constant : {"raise", "drop"}
    "drop" leaves out the variables that are constant in any dataset. Later variables then move
    up, and `names` of the result says which remain.
length : int, optional
    Keep only the first so many complete samples of each dataset.
given : names, indices, or a table for each dataset, optional
    Condition every measure on covariates: on these columns, which then leave the variables, or
    on (samples, covariates) tables. Text and categories become indicator columns. Frames with
    the same row labels as X are aligned by them, and anything else goes by position.
confounds : names, indices, or a table for each dataset, optional
    Nuisance signals such as motion and drift, stated as `given` is. They are regressed out of
    each run linearly, before the copula, and the bias term allows for them.
runs : name, index, or labels for each dataset, optional
    The run of each sample. Each run is standardised by itself, and no lag, surrogate or
    bootstrap block crosses from one to another. mne's boundaries are runs by themselves.
removed : int or sequence of int
    How many regressors were removed before X was saved: one number for all datasets, or one for
    each. Filtered series do better with the raw data and their `confounds`.
missing : value or sequence of values
    What stands for no data in X, such as -99. `nan` then applies to it.
blocks : dict, optional
    The names or indices of the columns that act as one variable, by the name of that block. Columns
    that are in no block are left out.
networks : sequence of labels, or dict, optional
    The network of each variable, or each network's variables by its label. Sweeps and tests can
    then summarise the n-plets by the networks of their members.
copula : bool
    Replace each variable by the normal scores of its ranks.
ties : {"average", "ordinal"}
    Give equal values their average rank, or rank them in order of appearance.
shrinkage : float
    Multiply all correlations by 1 - shrinkage, for data whose rank is too low.
bias : {"independent", "spectrum", "none"}
    The finite-sample correction: for independent samples, for time series from each dataset's
    spectrum, or none.
discrete : bool or int
    Count states instead of using the copula. True takes the values as labels, and a number cuts
    each variable into so many equally full bins. The correction is then Miller and Madow's.
neighbours : int, optional
    Use Kraskov's estimator with so many nearest neighbours, usually 4, instead of the copula. It
    sees any kind of dependence, and needs many more samples.
theiler : int
    With `neighbours`, samples up to so many rows apart are not each other's neighbours. Time series
    need about their correlation time.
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
method : {"gc", "gauss", "binning", "histogram", "knn", "kernel"}
    The estimator: the Gaussian copula, a Gaussian of mean zero, counts of integers, counts in bins
    of equal width, nearest neighbours, or a Gaussian kernel density.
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
k : int
    The number of neighbours of "knn".
bw_method : {"scott", "silverman"} or float, optional
    The bandwidth of "kernel", as `scipy.stats.gaussian_kde` takes it.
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
    r"^((\w+).*(?:\n +.*)+)",
    _PARAMETERS + _PREPARING_PARAMETERS + _THOI_PARAMETERS + _HOI_PARAMETERS,
    re.M,
)
SHARED = {name: entry for entry, name in _ENTRIES} | _EXAMPLES
_GROUPS = {
    "running": "backend device threads progress",
    "cutting": "names metadata blocks networks given confounds runs nan constant missing",
    "estimating": "copula ties shrinkage bias discrete neighbours theiler",
}
SHARED |= {key: "\n".join(map(SHARED.__getitem__, names.split())) for key, names in _GROUPS.items()}
