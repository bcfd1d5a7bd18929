"""N-plets as the features of a scikit-learn pipeline."""

from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.exhaustive.sweep import sweep
from thoi_fast.files.alignment import align
from thoi_fast.inputs.datasets import Data, Datasets, require_samples, with_metadata
from thoi_fast.inputs.metadata import subjects_of
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.regression import Regression
from thoi_fast.support.limits import MAX_TOP, choice, integer
from thoi_fast.support.public import public
from thoi_fast.support.types import MEASURES, Measure
from thoi_fast.support.warnings import gathered, optional

try:
    from sklearn.base import BaseEstimator, TransformerMixin
except ImportError:  # the class says so when it is used
    BaseEstimator, TransformerMixin = (
        type("BaseEstimator", (), {}),
        type("TransformerMixin", (), {}),
    )

_MOST_CLASSES = 10  # whole numbers with more distinct values are quantities, such as ages


def _targets(y: Any, datasets: int) -> list[np.ndarray]:
    """Return what n-plets are related to: each column of y, or each class against the rest."""
    table = pd.DataFrame(y).infer_objects()
    if len(table) != datasets or table.isna().any(axis=None):
        raise ValueError(
            f"y must have a value for each of the {datasets:,} datasets, and none missing."
        )
    targets = []
    for _, column in table.items():
        classes = column.unique()
        if column.dtype.kind == "f" or (column.dtype.kind in "iu" and len(classes) > _MOST_CLASSES):
            targets.append(column.to_numpy(np.float64))
        else:
            targets += [
                (column == label).to_numpy(np.float64)
                for label in sorted(classes)[len(classes) == 2 :]
            ]
    return targets


@public
class NpletFeatures(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from datasets to a measure of the n-plets that tell most of y.

    The n-plets are chosen in `fit`, by their ordinary t, so in a pipeline no fold sees its test
    data. Each dataset is one sample for scikit-learn. For options such as `bias`, pass what
    `prepare` returned: it treats each dataset by itself, and so leaks nothing. If a subject has
    several datasets, use a splitter that keeps them together, such as `GroupKFold`.

    Parameters
    ----------
    min_order, max_order : int
        The numbers of variables in the smallest and in the largest n-plets.
    top : int
        The number of features. With several classes or targets, each chooses in turn.
    %(measure)s

    Attributes
    ----------
    nplets_ : list of tuple of int
        The chosen n-plets, the most telling first.
    scores_ : numpy.ndarray
        The t of each, or without y its mean.
    n_features_in_ : int
        The number of variables.

    Examples
    --------
    %(people)s
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.pipeline import make_pipeline
    >>> model = make_pipeline(tf.NpletFeatures(top=1), GaussianNB())
    >>> cross_val_score(model, people, ["before"] * 6 + ["after"] * 6, cv=3).mean().item()
    1.0
    """

    def __init__(
        self, min_order: int = 3, max_order: int = 3, *, top: int = 20, measure: Measure = "o"
    ) -> None:
        optional("sklearn", "learn", "NpletFeatures")
        self.min_order, self.max_order, self.top, self.measure = min_order, max_order, top, measure

    def __sklearn_tags__(self) -> Any:
        """Declare that the input is (datasets, samples, variables)."""
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _ranking(self, data: Datasets, target: np.ndarray | None) -> pd.DataFrame:
        metric: Any = choice("measure", self.measure, MEASURES)
        if target is not None:
            table = pd.DataFrame({"y": target})
            subjects = subjects_of(data.metadata)
            if (
                subjects is not None
                and (table["y"].groupby(subjects.to_numpy()).nunique() == 1).all()
            ):
                table["subject"] = subjects.to_numpy()
            data, metric = with_metadata(data, table), Regression("y", measure=metric, robust=False)
        top = integer("top", self.top, 1, MAX_TOP)
        result = sweep(data, self.min_order, self.max_order, top=top, metric=metric)
        both = pd.concat([result.top(False), result.top(True)])
        return both.sort_values("score", key=abs, ascending=False, kind="stable", ignore_index=True)

    @public
    def fit(self, X: Data, y: Any = None) -> "NpletFeatures":
        """Choose the n-plets.

        Parameters
        ----------
        %(X)s
        y : array of shape (datasets,) or (datasets, targets), optional
            Quantities or classes. Whole numbers with up to ten values are classes. Without y, the
            n-plets whose mean is furthest from zero are chosen.

        Returns
        -------
        NpletFeatures
            Itself.

        Examples
        --------
        %(people)s
        >>> tf.NpletFeatures(top=1).fit(people, [0] * 6 + [1] * 6).nplets_
        [(3, 4, 5)]
        """
        data = as_datasets(X)
        with gathered():
            rankings = [
                self._ranking(data, target)
                for target in ([None] if y is None else _targets(y, data.D))
            ]
        best = pd.concat(rankings).sort_index(kind="stable").drop_duplicates("nplet")[: self.top]
        if best.empty:
            raise ValueError("No n-plet of these orders has a score. Below order 3, O is always 0.")
        self.nplets_, self.scores_, self.variables_ = (
            best["nplet"].tolist(),
            best["score"].to_numpy(),
            data.names,
        )
        self.n_features_in_ = data.N
        return self

    @public
    def transform(self, X: Data) -> np.ndarray:
        """Compute the measure of the chosen n-plets.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            The (datasets, features) values in nats.

        Examples
        --------
        %(people)s
        >>> tf.NpletFeatures(top=5).fit(people).transform(people[:2]).shape
        (2, 5)
        """
        optional("sklearn.utils.validation", "learn", "NpletFeatures").check_is_fitted(self)
        data, places = as_datasets(X), list(range(len(self.variables_)))
        if data.names != self.variables_:
            places = align(list(data.names), list(self.variables_), "X", "the data of fit")
        require_samples(data, max(map(len, self.nplets_)))
        measures = exact_measures(data, [[places[v] for v in nplet] for nplet in self.nplets_])
        return measures[..., MEASURES.index(self.measure)].T.copy()

    @public
    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name each feature by its measure and its variables.

        Parameters
        ----------
        input_features : any, optional
            It is accepted for scikit-learn's sake, and has no effect.

        Returns
        -------
        numpy.ndarray
            The names.

        Examples
        --------
        %(people)s
        >>> tf.NpletFeatures(top=1).fit(people).get_feature_names_out().tolist()
        ['o(var_3, var_4, var_5)']
        """
        optional("sklearn.utils.validation", "learn", "NpletFeatures").check_is_fitted(self)
        members = (", ".join(self.variables_[v] for v in nplet) for nplet in self.nplets_)
        return np.array([f"{self.measure}({names})" for names in members], object)
