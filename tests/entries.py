"""Every public function that takes data, as a call on one dataset of samples."""

import numpy as np

import thoi_fast as tf


def _halves(X):
    return [X, X[::-1], -X, X[::-1] * 2]


ENTRIES = {
    "nplets_measures": tf.nplets_measures,
    "nplets_measures_hot_encoded": tf.nplets_measures_hot_encoded,
    "multi_order_measures": tf.multi_order_measures,
    "multi_order_measures_hot_encoded": tf.multi_order_measures_hot_encoded,
    "time_averaged_local_measures": tf.time_averaged_local_measures,
    "sweep": lambda X: tf.sweep(X, bins=4),
    "search": tf.search,
    "greedy": tf.greedy,
    "simulated_annealing": tf.simulated_annealing,
    "multi-order annealing": lambda X: tf.simulated_annealing_multi_order(X, max_iterations=3),
    "gradients": tf.gradients,
    "features": lambda X: tf.features(_halves(X)),
    "bootstrap_ci": lambda X: tf.bootstrap_ci(X, n_resamples=39, block_length=10),
    "surrogate_test": lambda X: tf.surrogate_test(X, n_surrogates=3),
    "permutation_test": lambda X: tf.permutation_test(_halves(X), tf.EffectSize([0, 1], [2, 3])),
    "permutation by search": lambda X: tf.permutation_test(
        _halves(X), tf.EffectSize([0, 1], [2, 3]), method="search"
    ),
    "hoi": lambda X: tf.hoi.Oinfo(X).fit(),
}
WITHOUT_BIAS = {
    "prepare": tf.prepare,
    "gaussian_copula": tf.gaussian_copula,
    "gaussian_copula_covmat": lambda X: tf.gaussian_copula_covmat(np.array([X])),
    "local_nplets_measures": tf.local_nplets_measures,
    "local_multi_order_measures": lambda X: tf.local_multi_order_measures(X, X.shape[1]),
    "hoi gauss": lambda X: tf.hoi.TC(X - X.mean(0)).fit(method="gauss"),
}
