"""Held-out scores, and n-plets as features for scikit-learn."""

import numpy as np
import oracle
import pandas as pd
import pytest
from oracle import close
from series import band_passed
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import thoi_fast as tf


def test_luck_does_not_replicate_and_structure_does():
    system = tf.systems.concatenate(tf.systems.independent(9), tf.systems.synergistic(3, 1))
    truth = oracle.measures(system, [[9, 10, 11]])[0, 2]
    real = tf.replicate(tf.systems.sample(system, 2000, seed=0), 3, 3, seed=0).iloc[0]
    assert (real["nplet"], real["share"]) == ((9, 10, 11), 1)
    assert real["held_out"] == pytest.approx(truth, abs=3 * real["se"] + 0.01)
    noise = tf.prepare(band_passed(np.random.default_rng(0), 400, 16), bias="spectrum")
    luck = tf.replicate(noise, 4, 5, metric="tc", largest=True, seed=0)
    assert (luck["found"] > 0.1).all() and (luck["held_out"].abs() < 0.05).all()


@pytest.mark.parametrize(
    "effect", [tf.Regression("x"), tf.EffectSize(range(0, 40, 2), range(1, 40, 2), paired=False)]
)
@pytest.mark.filterwarnings("ignore:.*several datasets in one group")
def test_a_subject_is_in_one_half(effect):
    """Each subject's two datasets are the same, so any leak would replicate."""
    people = np.random.default_rng(0).normal(size=(20, 60, 12))
    data = tf.prepare([*people, *people], metadata={"subject": [*range(20)] * 2, "x": [0, 1] * 20})
    row = tf.replicate(data, 3, 3, metric=effect, largest=True, seed=0).iloc[0]
    assert row["found"] > 1.5 and abs(row["held_out"]) < row["found"] / 4


def test_the_share_is_of_all_splits_also_if_some_find_nothing():
    """The copy differs in one stretch, so the only triplet is singular in a half without that."""
    X = oracle.samples(3, 400)
    X[:, 2] = X[:, 1]
    X[:20, 2] = X[:20, 1][::-1]
    assert 0.3 < tf.replicate(X, 3, 3, splits=40, seed=0)["share"][0] < 0.8


def test_the_anesthesia_study_flatters(anesthesia):
    data, effect = (
        tf.prepare(anesthesia, covmat_precomputed=True, T=245),
        tf.EffectSize(range(16), range(16, 32)),
    )
    row = tf.replicate(data, 4, 4, metric=effect, largest=True, seed=0).iloc[0]
    assert row["found"] > 3 and 0.2 < row["held_out"] < 0.9
    with pytest.raises(ValueError, match="needs samples"):
        tf.replicate(data, 3, 3)


def cohort():
    """Three kinds of people, each with a redundant triplet of its own."""
    random, kinds = np.random.default_rng(0), np.arange(36) % 3
    shared = np.arange(9) // 3 == kinds[:, None, None]
    return random.normal(size=(36, 120, 9)) + shared * random.normal(size=(36, 120, 1)), kinds


@pytest.mark.parametrize("form", [np.array, list, tf.prepare])
def test_classes_in_a_grid_search(form):
    X, kinds = cohort()
    model = make_pipeline(tf.NpletFeatures(), StandardScaler(), LogisticRegression())
    grid = GridSearchCV(model, {"npletfeatures__top": [1, 3]}, cv=3, error_score="raise")
    grid.fit(form(X), np.array(["a", "b", "c"])[kinds])
    assert grid.best_score_ == 1 and grid.best_params_ == {"npletfeatures__top": 3}
    assert sorted(grid.best_estimator_[0].nplets_) == [(0, 1, 2), (3, 4, 5), (6, 7, 8)]


def test_features_are_named_and_follow_the_names():
    X, kinds = cohort()
    frames = [pd.DataFrame(table, columns=list("abcdefghi")) for table in X]
    model = (
        tf.NpletFeatures(top=1, measure="tc").fit(frames, kinds == 1).set_output(transform="pandas")
    )
    found = model.transform([frame.iloc[:, ::-1] for frame in frames[:4]])
    assert list(found) == ["tc(d, e, f)"]
    close(found.iloc[:, 0], oracle.of_samples(X[:4], [[3, 4, 5]])[0, :, 0])
    with pytest.raises(ValueError, match="not fitted"):
        tf.NpletFeatures().transform(frames)
    with pytest.raises(ValueError, match="a value for each of the 36"):
        tf.NpletFeatures().fit(frames, kinds[1:])


def test_age_is_predicted_and_shuffled_age_is_not(ageing):
    data, folds = tf.prepare(ageing["X"]), KFold(10, shuffle=True, random_state=0)
    model = make_pipeline(tf.NpletFeatures(), StandardScaler(), RidgeCV(np.logspace(0, 4, 9)))
    predicted = cross_val_predict(model, data, ageing["age"], cv=folds)
    print("R2", 1 - np.mean((predicted - ageing["age"]) ** 2) / np.var(ageing["age"]))
    assert 0.15 < 1 - np.mean((predicted - ageing["age"]) ** 2) / np.var(ageing["age"]) < 0.3
    shuffled = np.random.default_rng(0).permutation(ageing["age"])
    assert cross_val_score(model, data, shuffled, cv=folds).mean() < 0
