"""The 8-bit screen of a regression's relabellings loses no extreme, whatever the values are."""

import numpy as np
import oracle
import pytest

import thoi_fast as tf
from thoi_fast.metrics import byte_screen


def study(people, kind):
    """Covariances whose O-information is normal, has outliers, or follows the effect closely."""
    random = np.random.default_rng(people)
    x = np.exp(2 * random.normal(size=people)) if kind == "outliers" else random.normal(size=people)
    X = random.normal(size=(people, 40, 14))
    sizes = {"normal": 0.5, "outliers": 0.2 + 3 * (random.random((people, 1, 14)) < 0.02)}
    X += sizes.get(kind, 0.3 + 2 * (x > 0)[:, None, None]) * random.normal(size=(people, 40, 1))
    return X, x


@pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")
@pytest.mark.parametrize("instructions", tf.info()["instruction_sets"])
@pytest.mark.parametrize("kind", ["normal", "outliers", "strong"])
@pytest.mark.parametrize(("people", "robust"), [(7, True), (130, True), (701, True), (333, False)])
def test_the_null_is_exact(people, robust, kind, instructions, monkeypatch):
    monkeypatch.setenv("THOI_FAST_SIMD", instructions)
    X, x = study(people, kind)
    data = tf.prepare(X, metadata={"x": x})
    Y = tf.multi_order_measures(data, 3, 3)["o"].to_numpy().reshape(people, -1)
    Y, random = Y - Y.mean(0), np.random.default_rng(0)
    W = (x - x.mean())[random.permuted(np.tile(np.arange(people), (53, 1)), axis=1)]
    scores = W @ Y / np.sqrt(W**2 @ Y**2)
    if not robust:
        r = W @ Y / np.linalg.norm(W[0]) / np.linalg.norm(Y, axis=0)
        scores = r * np.sqrt((people - 2) / (1 - r**2))
    for has_dots, side in [(False, "two-sided"), (True, "less"), (True, "greater")]:
        monkeypatch.setattr(byte_screen, "DOT_PRODUCTS", has_dots)
        options = {"n_permutations": 53, "alternative": side, "seed": 0, "top": 1}
        test = tf.permutation_test(data, tf.Regression("x", robust=robust), 3, 3, **options)
        expected = {"two-sided": np.abs(scores), "less": -scores, "greater": scores}[side].max(1)
        oracle.close(np.abs(test.null), np.abs(expected), 1e-9)
