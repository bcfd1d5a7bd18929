"""What a test returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from thoi_fast.analysis import drawing
from thoi_fast.analysis.evidence import Evidence, restored_table, stored_table
from thoi_fast.exhaustive import archive
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.display import Ranking
from thoi_fast.support.public import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@dataclass(frozen=True, eq=False)
class Significance:
    """The result of `permutation_test` or `surrogate_test`.

    Attributes
    ----------
    table : pandas.DataFrame
        The most extreme n-plets, with the columns of `SweepResult.top` and their p-values. A
        `Regression` adds its `slope` in nats and the ordinary `t`. Two groups have their means
        as `mean_a` and `mean_b`. `q_value` is the false discovery rate over the whole family.
    null : numpy.ndarray
        The most extreme score under each relabelling or surrogate, signed so that larger is more
        extreme.
    significant : int
        The number of findings with a family-wise p-value of 0.05 or less. A permutation test that
        sweeps counts those beyond its table too.
    seed : int or None
        The seed that gives this result again, also if none was stated.

    Examples
    --------
    %(one_dataset)s
    >>> tf.surrogate_test(X, max_order=4, n_surrogates=19, seed=0).null.shape
    (19, 2)
    """

    table: pd.DataFrame
    null: np.ndarray
    significant: int = 0
    _evidence: Evidence = field(default_factory=lambda: Evidence({}), init=False)

    @property
    def seed(self) -> int | None:
        return self._evidence.notes.get("seed")

    @public
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the strongest finding.

        That is its value in each subject, or its course if the test was over times or frequencies.
        A test of the variables shows the score of each, and one against surrogates its null.

        Parameters
        ----------
        %(ax)s

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on, or the first of them.

        Examples
        --------
        %(people)s
        >>> effect = tf.EffectSize(range(6), range(6, 12))
        >>> tf.permutation_test(people, effect).plot().get_ylabel()
        'O-information (nats)'
        """
        if not self._evidence.notes or self._evidence["extremes"].empty:
            raise ValueError("This test has no n-plet with a score, so there is nothing to draw.")
        return next(iter(drawing.figures(self.table, self.null, self._evidence).values()))(ax)

    @public
    def save(self, path: PathLike) -> None:
        """Write the test to one file, with all that its figures and its `report` need.

        Like a report, that takes a few searches in halves of the data, and perhaps one more sweep.

        Parameters
        ----------
        path : path
            The file's name, which is used exactly as it is.

        Examples
        --------
        %(one_dataset)s
        >>> tf.surrogate_test(X, max_order=3, n_surrogates=19, seed=7).save("test.npz")
        >>> tf.Significance.load("test.npz").seed
        7
        """
        header = {"table": stored_table(self.table), "significant": int(self.significant)}
        archive.write(path, "test", header | self._evidence.stored(), {"null": self.null})

    @classmethod
    @public
    def load(cls, path: PathLike) -> "Significance":
        """Read a test that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The file that `save` wrote.

        Returns
        -------
        Significance
            The test as it was saved.

        Examples
        --------
        %(one_dataset)s
        >>> tf.surrogate_test(X, max_order=3, n_surrogates=19).save("test.npz")
        >>> len(tf.Significance.load("test.npz").null)
        19
        """
        with archive.opened(path, "test") as (header, arrays):
            table = Ranking(restored_table(header["table"]))
            test = cls(table, arrays["null"], int(header["significant"]))
            return with_evidence(test, Evidence.restored(header))

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.head(10)!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{Ranking(self.table.head(10))._repr_html_()}"

    def _heading(self) -> str:
        shown = f"{min(len(self.table), 10)} of {len(self.table):,} rows"
        return (
            f"{self.significant:,} significant against a null of {len(self.null):,} draws; {shown} "
            "of its table:"
        )


def evidence_of(test: Significance) -> Evidence:
    return test._evidence


def with_evidence(test: Significance, evidence: Evidence) -> Significance:
    object.__setattr__(test, "_evidence", evidence)
    return test


def with_warnings(test: Significance, heard: list[str]) -> Significance:
    test._evidence.notes["warnings"] += heard
    return test
