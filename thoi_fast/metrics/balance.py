"""What makes a permutation test too liberal, and halves of the subjects that are alike."""

import re

import numpy as np
import pandas as pd
from scipy.special import betaincc

from thoi_fast.support.random import permutations
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import as_category, listing, passed_to, selecting

_INFLATION = 1.3  # of the variance of an effect, from which a test is notably liberal
_SHUFFLES = 399
_SKEWNESS, _KURTOSIS = 0.8, 4.0  # of an effect: about that of groups of 1 to 2, and of 1 to 5
_MOST_CODES = 30
_NO_DATA = (-9999, -999, -99, 999, 9999)
_CODED = re.compile(r"(?i)site|scanner|cent(er|re)|batch|cohort|group|race|ethnic|protocol|code")
_RELATIVES = re.compile(
    r"(?i)(rel[ _.-]?)?(fam(ily)?|twin([ _.-]?pair)?|sib(ling|ship)?|household|litter|mother|father"
    r"|pedigree)([ _.-]?(id|no|number|code))?|fid"
)
UNEQUAL = 0.02  # relative difference in the lengths of the series that are compared


def warn_of_lengths(finding: str, remedy: str) -> None:
    warn(
        f"{finding} Bias and variance depend on the length, so the labels are not exchangeable and "
        "that alone can be significant. Give all datasets one length, as "
        f"{remedy} does.",
        "lengths",
    )


def weakness_of(effect: np.ndarray) -> str:
    """Say why an ordinary t of this centred effect may have heavy tails, if it may."""
    standard = effect / np.sqrt(np.mean(effect**2))
    is_lopsided = abs(np.mean(standard**3)) > _SKEWNESS or np.mean(standard**4) > _KURTOSIS
    return "a few subjects weigh far more than the others" if is_lopsided else ""


def warn_if_related(metadata: pd.DataFrame, subjects: np.ndarray) -> None:
    """Warn if a column that is named like one of families puts several subjects together."""
    firsts = np.unique(subjects, return_index=True)[1]
    for name in filter(_RELATIVES.fullmatch, metadata.columns):
        sizes = metadata[name].iloc[firsts].value_counts()
        related = int(sizes[sizes > 1].sum())
        if related >= max(4, len(firsts) / 20) and len(sizes) >= max(3, sizes.sum() / 12):
            warn(
                f"{related:,} of the {len(firsts):,} subjects share their {name!r} with another. "
                "Relatives are alike, but count as independent, so chance alone can be "
                f"significant. Pass {passed_to('Regression(effect', cluster=name)}."
            )
            return


def warn_if_codes(covariate: pd.Series, weights: np.ndarray, effect: str) -> None:
    """Warn if a covariate's whole numbers may be codes, and as categories would explain more of the
    effect. `weights` has what the model leaves of the effect in each dataset."""
    if covariate.dtype.kind not in "iuf" or (covariate % 1).any():
        return
    codes = pd.factorize(covariate)[0]
    count, sizes, name = len(codes), np.bincount(codes), str(covariate.name)
    if not 3 <= len(sizes) <= min(_MOST_CODES, count // 3):
        return
    explained = (np.bincount(codes, weights) ** 2 / sizes).sum() / (weights @ weights)
    chance = betaincc((len(sizes) - 2) / 2, (count - len(sizes)) / 2, min(explained, 1))
    if chance < (0.5 if _CODED.search(name) else 0.01):
        warn(
            f"The covariate {name!r} has {len(sizes)} whole values, and is taken as a quantity. As "
            f"a category it would explain {explained:.0%} more of {effect!r}, which can now pass "
            f"for an effect. If its values are codes, {as_category(name)}."
        )


def warn_if_miscoded(column: pd.Series) -> None:
    """Warn of numbers that stand for no data, and of one category in two spellings."""
    name = str(column.name)
    if column.dtype.kind in "iuf":
        for code in column[column.isin(_NO_DATA)].unique():
            rest = column[column != code]
            if rest.nunique() > 2 and abs(code - rest.median()) > 3 * (rest.max() - rest.min()):
                warn(
                    f"{name!r} is {code:g} in {len(column) - len(rest):,} datasets, and between "
                    f"{rest.min():g} and {rest.max():g} in the others. If {code:g} stands for no "
                    "data, it hides any effect. Leave those out: "
                    f"{selecting(f'`{name}` != {code:g}')}."
                )
        return
    spellings = pd.Series(column.astype(str).unique())
    if (twice := spellings[spellings.str.strip().str.casefold().duplicated(keep=False)]).any():
        warn(
            f"{name!r} has the values {listing(twice.tolist())}, which count as different "
            "categories. If they are one, spell them alike."
        )


def warn_if_uneven(effect: np.ndarray, residuals: np.ndarray) -> None:
    """Warn if the subjects that weigh most in a centred effect are the most variable ones.

    `residuals` has a row for each of some n-plets. Shuffling moves a large variance to subjects
    that weigh less, so the null is too narrow.
    """
    residuals = residuals[~np.isnan(residuals).any(1)]
    squares = (residuals - np.outer(residuals @ effect / (effect @ effect), effect)) ** 2
    if not len(squares := squares[squares.sum(1) > 0]):
        return
    variances, weights = (
        (squares / squares.mean(1, keepdims=True)).mean(0),
        effect**2 / (effect @ effect),
    )
    chance = variances[permutations(np.random.default_rng(0), _SHUFFLES, len(effect))] @ weights
    if (inflation := variances @ weights) > max(_INFLATION, np.quantile(chance, 0.99)):
        warn(
            "The subjects of the smaller group, or at the ends of the effect, vary more than the "
            f"others, as they do if their series are noisier or slower. The effect then has "
            f"{inflation:.1f} times the variance that the test assumes, and p-values are too "
            "small. Compare equally large groups, for example by matching each subject of the "
            "smaller one.",
            "uneven spread",
        )


def halves(keys: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mark a random half of the subjects: one of each two that are neighbours in their keys."""
    order = np.lexsort((random.random(len(keys)), keys))
    flips = np.repeat(random.random(-(-len(keys) // 2)) < 0.5, 2)[: len(keys)]
    chosen = np.empty(len(keys), bool)
    chosen[order] = flips ^ (np.arange(len(keys)) % 2 == 0)
    return chosen
