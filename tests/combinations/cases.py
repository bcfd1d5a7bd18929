"""Draws a study, the options of a call and the way it is run, all together from one seed.

To add a feature, give it a line where its kind is drawn: `KINDS` for data, `draw_study` for an
option of `prepare`, `OTHER_STUDIES` for an estimator or a way to cut recordings, `draw_metric`,
`draw_sweep`, or `draw_machinery` for what changes no result.
"""

import os
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import cards
import entropic
import numpy as np
import oracle
import pandas as pd
import spectral
from series import regressed

import thoi_fast as tf
from combinations.truth import Measures
from thoi_fast.inputs.datasets import problem_of, with_metadata


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def whole(self, lowest, highest):
        return int(self.random.integers(lowest, highest + 1))

    def one_of(self, *choices):
        return choices[self.whole(0, len(choices) - 1)]

    def chance(self, probability):
        return self.random.random() < probability

    def some_of(self, size, count):
        return self.random.permutation(size)[:count].tolist()


@cache
def recordings():
    """Real scans: nitime's, and the ageing and anesthesia data if they are there."""
    path = Path(find_spec("nitime").origin).parent / "data" / "fmri_timeseries.csv"
    found = [[np.loadtxt(path, delimiter=",", skiprows=1)[:, 3:]]]
    if (folder := Path(os.environ.get("THOI_FAST_DATA") or "absent")).is_dir():
        found.append(list(np.load(folder / "ageing" / "ageing.npz")["X"]))
        files = sorted(folder.glob("anesthesia/nets_by_subject/Deep/*/*_Sub1.csv"))
        found.append([np.hstack([np.loadtxt(file, delimiter=",") for file in files])])
    return found


def _factors(draw, T, N, noise):
    normal = draw.random.normal
    return normal(size=(T, 3)) @ normal(size=(3, N)) + noise * normal(size=(T, N))


def _real(draw, T, N):
    scan = draw.one_of(*draw.one_of(*recordings()))
    return scan[-T:, draw.some_of(scan.shape[1], N)]


def _singular(draw, T, N):
    table, (source, copy) = _factors(draw, T, N, 2), draw.some_of(N - 1, 2)
    table[:, copy] = table[:, source]
    return table


KINDS = [
    lambda draw, T, N: _factors(draw, T, N, 2),
    lambda draw, T, N: np.sinh(_factors(draw, T, N, 3) / 3),
    lambda draw, T, N: _factors(draw, T, N, draw.one_of(0.03, 0.1, 0.3)),  # ill conditioned
    lambda draw, T, N: draw.random.normal(size=(T, N)),  # independent
    lambda draw, T, N: _factors(draw, T, N, 2).round(),  # tied
    _real,
    _real,
]


@dataclass
class Study:
    """Prepared data, and for each dataset the oracle's entropy function and its singular pair."""

    data: tf.Datasets
    tables: list
    options: dict
    entropies: list
    copies: list
    has_mixed: bool = True


def _copied_pair(table):
    same = (table[:, :, None] == table[:, None]).all(0)
    return next(map(tuple, np.argwhere(np.triu(same, 1))), None)


def gaussian_matrix(table, N, options, design=None):
    """The covariance and the number of samples that these options should come to.

    `design` has a column for each run's mean and for each confound in each run.
    """
    scores = oracle.scores(table) if options.get("copula", True) else table
    spent = options.get("removed", 0) + (0 if design is None else design.shape[1] - 1)
    if "given" in options:
        given = scores[:, N] if design is None else regressed(scores[:, N], design)
        scores, spent = regressed(scores[:, :N], given), spent + 1
    matrix = np.cov(scores.T) * np.where(np.eye(N), 1, 1 - options.get("shrinkage", 0))
    return matrix, None if "bias" in options else len(table) - spent


def _with_nuisance(draw, tables, options):
    """Add runs and confounds to the options. Return the clean tables, and each one's design."""
    count, width = draw.whole(1, 3), draw.whole(0, 3)
    runs = [np.arange(len(table)) * count // len(table) for table in tables]
    confounds = [draw.random.normal(size=(len(table), width)) for table in tables]
    options |= {"runs": runs} | ({"confounds": confounds} if width else {})
    cleaned, designs = [], []
    for table, run, nuisance in zip(tables, runs, confounds, strict=True):
        parts = [regressed(table[run == r], nuisance[run == r]) for r in range(count)]
        if not width:  # so that ties stay ties
            parts = [table[run == r] - table[run == r].mean(0) for r in range(count)]
        cleaned.append(np.vstack([part / part.std(0) for part in parts]))
        inside = np.eye(count)[run]
        designs.append(np.hstack([inside, *(inside * column[:, None] for column in nuisance.T)]))
    return cleaned, designs


def spectral_terms(tables, dataset, options):
    """What `bias="spectrum"` adds to TC at each order, when this dataset is prepared on its own.

    tests/estimators compares those terms with their definition. Here every path must apply them.
    """
    if options.get("bias") != "spectrum":
        return None
    of_dataset = {
        name: [options[name][dataset]] for name in ("runs", "confounds") if name in options
    }
    return problem_of(tf.prepare([tables[dataset]], **options | of_dataset)).bias[0, :, 0]


def gaussian_entropy(matrix, T, terms=None):
    if terms is not None:
        return lambda subsets: oracle.entropy(matrix, subsets, T) - terms[subsets.shape[-1]]
    return lambda subsets: oracle.entropy(matrix, subsets, T)


def _counted_entropy(table, N, options):
    h = entropic.counted(table, options.get("bias") != "none", range(N, table.shape[1]))
    return lambda subsets: np.array([h(list(subset)) for subset in subsets])


def _in_blocks(draw, N, make):
    """`make` takes a number of columns and the options, and returns data and its entropies."""
    widths = [draw.whole(1, 3) for _ in range(N)]
    blocks = np.split(draw.some_of(sum(widths) + 1, sum(widths)), np.cumsum(widths)[:-1])
    data, entropies = make(draw, sum(widths) + 1, {"blocks": dict(enumerate(blocks))})
    return data, [spectral.in_blocks(of_columns, blocks) for of_columns in entropies]


def _sources(draw, T, N):
    return [draw.one_of(*KINDS[:5])(draw, T, N) for _ in range(draw.whole(1, 4))]


def _of_tables(tables):
    return [gaussian_entropy(oracle.covariance(table), len(table)) for table in tables]


def _windows(draw, N, options):
    sources, length, step = _sources(draw, 130, N), draw.whole(60, 90), draw.whole(30, 70)
    tables = [X[s : s + length] for X in sources for s in range(0, 131 - length, step)]
    return tf.windows(sources, length, step, **options), _of_tables(tables)


def _trials(draw, N, options):
    sources = [X.reshape(60, 2, N).swapaxes(1, 2) for X in _sources(draw, 120, N)]
    return tf.across_trials(sources, **options), _of_tables(
        t for X in sources for t in X.transpose(2, 0, 1)
    )


def _complex(draw, N, options):
    tables = [X[:60] + 1j * X[60:] for X in _sources(draw, 120, N)]
    return tf.prepare(tables, **options), [spectral.entropy(np.cov(Z.T)[None], 59) for Z in tables]


def _spectra(draw, N, options):
    sources, tapers = _sources(draw, 400, N), draw.whole(2, 3)
    bands = [(draw.whole(2, 4), draw.whole(4, 5)), (6, 6)][: draw.whole(1, 2)]
    each = [spectral.multitaper([X], 16, tapers) for X in sources]
    entropies = [spectral.entropy(S[a : b + 1], count) for S, count in each for a, b in bands]
    return tf.spectra(sources, 16, bands=bands, resolution=1, tapers=tapers, **options), entropies


OTHER_STUDIES = [_windows, _trials, _complex, _spectra, _spectra]


def _other_study(draw, most_variables):
    make, has_blocks = draw.one_of(*OTHER_STUDIES), draw.chance(0.35)
    N = draw.whole(4, 7 if has_blocks else most_variables)
    data, entropies = _in_blocks(draw, N, make) if has_blocks else make(draw, N, {})
    data = with_metadata(data, pd.DataFrame(_metadata(draw, data.D)))
    has_mixed = make in (_windows, _trials) and not has_blocks
    return Study(data, [], {"other": True}, entropies, [None] * data.D, has_mixed)


def _neighbours(draw):
    """Its measures are no sums of entropies, so the oracle gives them whole."""
    N, given = draw.whole(4, 6), draw.chance(0.2)
    options = {"neighbours": draw.whole(1, 6), "theiler": draw.one_of(0, 0, 2)}
    tables = [
        draw.one_of(*KINDS[:4])(draw, draw.whole(30, 70), N + given)
        for _ in range(draw.whole(1, 4))
    ]
    data = tf.prepare(
        tables, given=[N] if given else None, metadata=_metadata(draw, len(tables)), **options
    )
    oracles = [
        Measures(
            partial(
                oracle.kraskov,
                table,
                k=options["neighbours"],
                theiler=options["theiler"],
                given=[N] * given,
            )
        )
        for table in tables
    ]
    return Study(data, tables, options | {"other": True}, oracles, [None] * data.D, False)


def draw_study(draw, most_variables, backend):
    if backend == "cpu" and draw.chance(0.06):
        return _neighbours(draw)
    if backend != "triton" and draw.chance(0.2):
        return _other_study(draw, most_variables)
    discrete = backend == "cpu" and draw.chance(0.1)
    N = draw.whole(4, 7) if discrete else draw.whole(most_variables // 2, most_variables)
    options = {"given": [N]} if draw.chance(0.15) else {}
    if (share := draw.random.random()) < (0.15 if discrete else 0.35):
        options["bias"] = "none" if share < 0.15 else "spectrum"
    kinds = KINDS + [_singular] * 3 * draw.chance(0.2)
    tables = [
        draw.one_of(*kinds)(draw, draw.whole(60, 150), N + ("given" in options))
        for _ in range(draw.one_of(1, 2, 3, 4, 5, 6, 8, 11))
    ]
    if discrete:
        tables = [(t > np.median(t, 0)) + draw.whole(0, 1) * (t > t.std(0)) for t in tables]
        entropies = [_counted_entropy(table, N, options) for table in tables]
        options["discrete"] = True
        data = tf.prepare(tables, metadata=_metadata(draw, len(tables)), **options)
        return Study(data, tables, options, entropies, [None] * len(tables), False)
    options |= {"copula": False} if draw.chance(0.3) else {}
    options |= {"shrinkage": 0.05} if draw.chance(0.1) else {}
    options |= {"removed": draw.whole(1, 9)} if draw.chance(0.1) else {}
    cleaned, designs = tables, [None] * len(tables)
    if draw.chance(0.2):
        cleaned, designs = _with_nuisance(draw, tables, options)
    elif draw.chance(0.1):
        options |= {"missing": -99, "nan": "drop"}
        tables = [np.insert(table, [0, 7, 7], -99, axis=0) for table in tables]
    pairs = zip(cleaned, designs, strict=True)
    matrices = [gaussian_matrix(table, N, options, design) for table, design in pairs]
    copies = [None if "shrinkage" in options else _copied_pair(table) for table in tables]
    if options or draw.chance(0.7):
        data = tf.prepare(tables, **options)
    else:  # as matrices, one of which has many n-plets with exactly equal values
        blocks = [oracle.equicorrelated(size, draw.random.uniform(0, 0.9)) for size in (3, N - 3)]
        place, options = draw.whole(0, len(tables) - 1), {"covmat_precomputed": True}
        matrices[place], copies[place] = (tf.systems.concatenate(*blocks), 100), None
        data = tf.prepare([m for m, _ in matrices], T=[T for _, T in matrices], **options)
    data = tf.prepare(data, metadata=_metadata(draw, data.D))
    entropies = [
        gaussian_entropy(*pair, spectral_terms(tables, dataset, options))
        for dataset, pair in enumerate(matrices)
    ]
    return Study(data, tables, options, entropies, copies)


@dataclass
class Metric:
    """A metric, and the oracle's scores of (datasets, n-plets, 4) values with their sensitivity:
    by how much an error in the values is magnified."""

    given: object
    score: object


def effect_size(a, b, measure, paired=True):
    def score(values):
        first, second = (values[group, :, oracle.MEASURES.index(measure)] for group in (a, b))
        d = oracle.cohens_d(first, second)
        spread = np.vstack([first - first.mean(0), second - second.mean(0)]).std(0)
        return d, 4 * (1 + np.nan_to_num(np.abs(d))) / spread

    return Metric(tf.EffectSize(a, b, measure, paired), score)


def draw_effect(draw, D):
    datasets = draw.some_of(D, draw.whole(3, D))
    cut = draw.whole(1, len(datasets) - 1)
    paired = 2 * cut == len(datasets) and draw.chance(0.5)
    return effect_size(datasets[:cut], datasets[cut:], draw.one_of(*oracle.MEASURES), paired)


def _metadata(draw, D):
    """Subjects with one dataset or several, and columns that vary between and within them."""
    subjects = draw.random.permutation(np.arange(D) % draw.one_of(D, max(D // 2, 1), max(D - 1, 1)))
    columns = {"age": draw.random.normal(size=D)[subjects], "motion": draw.random.normal(size=D)}
    families = subjects - (subjects == 1)  # the first two subjects are related
    return columns | {"subject": subjects, "dose": draw.random.normal(size=D), "kin": families}


def draw_regression(draw, metadata):
    """Return None if the subjects are too few."""
    subjects, covariates = metadata["subject"].to_numpy(), draw.one_of([], ["motion"])
    if (count := len(set(subjects))) < 3 + len(covariates) + 1:
        return None
    effect = draw.one_of("age", "dose") if len(subjects) >= 2 * count else "age"
    measure, robust = draw.one_of(*oracle.MEASURES), draw.chance(0.5)

    def score(values, relabelling=None):
        Y, columns = values[..., oracle.MEASURES.index(measure)].T, metadata[covariates].to_numpy()
        model = metadata[effect].to_numpy(), columns, subjects, robust, relabelling
        scores, lengths = oracle.regression(Y, *model)
        return scores, 10 * (1 + np.nan_to_num(np.abs(scores))) / lengths

    return Metric(tf.Regression(effect, covariates, measure=measure, robust=robust), score)


def draw_metric(draw, data, may_compare=True):
    measure, D = draw.whole(0, 3), data.D
    if may_compare and draw.chance(0.4) and (found := draw_regression(draw, data.metadata)):
        return found
    if may_compare and D >= 3 and draw.chance(0.4):
        return draw_effect(draw, D)
    if draw.chance(0.2):
        return Metric(
            lambda values: values[:, -1, measure] - values[:, 0, 0] / 2,
            lambda values: (
                values[-1, :, measure] - values[0, :, 0] / 2 + 0 * values.sum((0, 2)),
                2,
            ),
        )
    return Metric(oracle.MEASURES[measure], lambda values: (values[..., measure].mean(0), 1))


def draw_orders(draw, N):
    if draw.chance(0.5):
        return draw.whole(1, 3), N
    return (lowest := draw.whole(1, N)), draw.whole(lowest, N)


def draw_sweep(draw, study, highest):
    """The options of `sweep`, less the orders and the metric."""
    options = {"top": draw.one_of(0, 1, 3, 10), "per_dataset": draw.chance(0.25)}
    if draw.chance(0.3):
        options["include"] = draw.some_of(study.data.N, draw.whole(1, min(2, highest)))
    if draw.chance(0.2):
        options |= {"sample": draw.one_of(1, 7, 100), "seed": draw.whole(0, 99)}
    if draw.chance(0.3):
        options["participation"] = draw.one_of("variables", "pairs", "networks")
    if draw.chance(0.2):
        options["bins"] = draw.one_of(1, 5, [-0.1, -0.001, 0.02, 1])
    if study.has_mixed and draw.chance(0.6):
        options["precision"] = "mixed"
    return options


def draw_machinery(draw, monkeypatch):
    """The keywords of a backend. It also sets how work is planned and cut."""
    from thoi_fast.engine import backend as backends
    from thoi_fast.engine.cpu import matrices as cpu
    from thoi_fast.engine.planning import planner

    monkeypatch.setenv("THOI_FAST_SIMD", draw.one_of("sse2", "avx2", "avx512", "avx512"))
    monkeypatch.setattr(cpu, "_MIXED_SECONDS", 0)
    monkeypatch.setattr(planner, "_cheapest", planner._cheapest.__wrapped__)
    monkeypatch.setattr(planner, "_TAILS", draw.one_of((4,), (4,), (6,), (99,), planner._TAILS))
    if draw.chance(0.1):
        monkeypatch.setattr(planner, "_COMPLEMENT_SECONDS", 0)
        monkeypatch.setattr(planner, "_COMPLEMENT_GAIN", 0)
    backend = "torch" if draw.chance(0.1) else "cpu"
    # The interpreter takes seconds. A card takes three cases in four, which is 300 by default.
    if draw.chance(0.75 if cards.IS_COMPILED else 0.015) and find_spec("triton"):
        backend = "triton"
        monkeypatch.setattr("thoi_fast.engine.device.evaluators.extension._FEWEST_MIXED", 0)
    if backend != "triton" or cards.IS_COMPILED:
        monkeypatch.setattr(backends, "CALL_SECONDS", draw.one_of(0.1, 1e-4, 2e-5))
    device = "cpu" if backend == "cpu" else cards.DEVICE
    return {
        "backend": backend,
        "device": device,
        "threads": draw.one_of(1, 2, 3),
        "progress": False,
    }
