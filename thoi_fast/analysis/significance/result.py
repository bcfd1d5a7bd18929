"""What a test returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance import drawing
from thoi_fast.analysis.significance.conclusions import Conclusions
from thoi_fast.analysis.significance.findings import Findings, restored_table, stored_table
from thoi_fast.exhaustive import archive
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.display import Ranking
from thoi_fast.support.methods import Notes
from thoi_fast.support.public import public
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class _Record:
    """All but the table. Listing the findings may take a sweep, and `held_out` takes searches, so
    each is worked out when it is first needed."""

    notes: Notes = field(default_factory=Notes)
    conclusions: Conclusions | None = None
    findings: Findings | None = None
    held_out: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has the findings, and leaves the data behind."""
        if self.conclusions is None:
            return vars(self)
        self.findings = self.findings or self.conclusions.findings()
        untried = pd.DataFrame({"reason": ["The test was pickled, and not saved."]})
        held_out = untried if self.held_out is None else self.held_out
        return vars(self) | {"conclusions": None, "held_out": held_out}


@public
@dataclass(frozen=True, eq=False)
class Significance:
    """The result of `permutation_test` or `surrogate_test`.

    Attributes
    ----------
    table : pandas.DataFrame
        The most extreme n-plets, with the columns of `SweepResult.top` and their p-values. A
        `Regression` adds its `slope` in nats and the ordinary `t`. Two groups have their means
        as `mean_a` and `mean_b`. `q_value` is the false discovery rate over the whole family. After
        a permutation test, `pair`, `pair_score` and `pair_p_value` are those of the n-plet's
        strongest pair in `pairs`.
    findings : pandas.DataFrame
        Every significant row, whatever `top` was, with the columns of `table`. Listing them may
        take one more sweep. Of more than two million, it has the most extreme.
    pairs : pandas.DataFrame
        The same permutation test of every pair of variables, as a family of its own: `nplet`,
        `names`, `score` and `p_value`. A pair's value is Fisher's z of its correlation, or its
        mutual information if the estimator has no correlations. Other tests leave it empty.
    null : numpy.ndarray
        The most extreme score under each relabelling or surrogate, signed so that larger is more
        extreme. Where orders and values of `over` have scales of their own, it has an axis for
        each.
    significant : int
        The number of findings with a family-wise p-value of 0.05 or less, also beyond the table.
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
    _record: _Record = field(default_factory=_Record, init=False)

    @property
    def seed(self) -> int | None:
        return self._record.notes.get("seed")

    @property
    def findings(self) -> pd.DataFrame:
        rows = findings_of(self).rows
        if len(rows) < self.significant:
            warn(
                f"Only the {len(rows):,} most extreme of {self.significant:,} findings are listed. "
                f"To list all, test again with a lower {keyword('max_order')} or fewer variables."
            )
        return Ranking(rows)

    @property
    def pairs(self) -> pd.DataFrame:
        record = self._record
        if record.findings is None and record.conclusions is not None:
            return record.conclusions.pairs
        return Ranking(findings_of(self).pairs)

    @public
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the strongest finding.

        That is its value in each subject, or its course if the test was over times or frequencies.
        A test of variables, networks or orders shows the score of each, and one against surrogates
        its null.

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
        if not (notes := notes_of_test(self)) or findings_of(self).extremes.empty:
            raise ValueError("This test has no n-plet with a score, so there is nothing to draw.")
        return next(
            iter(drawing.figures(self.table, self.null, findings_of(self), notes).values())
        )(ax)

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
        findings, arrays = findings_of(self).stored()
        header = {
            "table": stored_table(self.table),
            "significant": int(self.significant),
            "notes": notes_of_test(self),
            "findings": findings,
            "held_out": stored_table(held_out_of(self)),
        }
        archive.write(path, "test", header, {"null": self.null} | arrays)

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
            record, notes = test._record, Notes(**header["notes"])
            if header["version"] == 1:
                record.findings = Findings.of_version_1(header["evidence"], table, notes)
                held_out = header["evidence"].get("held_out", stored_table(pd.DataFrame()))
            else:
                record.findings = Findings.restored(header["findings"], arrays)
                held_out = header["held_out"]
            record.notes, record.held_out = notes, restored_table(held_out)
            return test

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


def concluded(conclusions: Conclusions, notes: Notes, at_once: bool = False) -> Significance:
    """A long job lists its findings `at_once`, while its executor is still there."""
    scored = conclusions.scored
    test = Significance(conclusions.table(), scored.null.draws, scored.significant)
    test._record.notes, test._record.conclusions = notes, conclusions
    if at_once:
        findings_of(test)
    return test


def notes_of_test(test: Significance) -> Notes:
    return test._record.notes


def findings_of(test: Significance) -> Findings:
    if (record := test._record).findings is None:
        source = record.conclusions
        record.findings = Findings.of_table(test.table) if source is None else source.findings()
    return record.findings


def held_out_of(test: Significance) -> pd.DataFrame:
    if (record := test._record).held_out is None:
        source = record.conclusions
        record.held_out = pd.DataFrame() if source is None else source.held_out()
    return record.held_out


def with_warnings(test: Significance, heard: list[str]) -> Significance:
    test._record.notes["warnings"] += heard
    return test
