"""Side by side with the hoi package."""

import pickle
import subprocess
import sys

import entropic
import numpy as np
import oracle
import pytest
from oracle import close

import thoi_fast.hoi.metrics as ours
from thoi_fast import hoi

theirs = pytest.importorskip("hoi.metrics")

CUBE = np.arcsinh(np.stack([oracle.samples(6, 120, seed) for seed in range(2)], -1))
X, Y = CUBE[:, :4], CUBE[:, 4:, 0]


@pytest.mark.parametrize(
    ("name", "given", "options"),
    [
        ("Oinfo", {}, {}),
        ("Oinfo", {"y": Y[:, 0]}, {}),
        ("TC", {"y": Y}, {"minsize": 1, "maxsize": 2}),
        ("TC", {}, {"biascorrect": False, "samples": np.arange(0, 120, 2), "maxsize": 2}),
        ("DTC", {"y": CUBE[:, 4:], "multiplets": [(0, 3), (2, 0, 1), (1, 2, 3)]}, {}),
        ("Sinfo", {}, {"method": "gauss", "minsize": 3}),
        ("GradientOinfo", {"y": Y[:, 0]}, {"maxsize": 3}),
        ("InfoTopo", {}, {"maxsize": 3}),
        ("InfoTot", {"y": CUBE[:, 4:]}, {"maxsize": 2, "method": "gauss"}),
        ("RSI", {"y": Y}, {"minsize": 1, "maxsize": 2}),
        ("RedundancyMMI", {"y": Y[:, 0]}, {"minsize": 3}),
        ("SynergyMMI", {"y": Y, "multiplets": [(3, 0, 1), (1, 2, 3)]}, {"biascorrect": True}),
        ("MI", {"multiplets": [(2, 0)]}, {"matrix": True, "tau": 2}),
        ("TransferEntropy", {}, {"matrix": True, "tau": 2}),
        ("TransferEntropy", {}, {"direction_axis": 2, "method": "gauss"}),
        ("TransferEntropy", {}, {"direction_axis": 2}),
        ("DOtot", {}, {"tau": 3}),
        ("RedundancyphiID", {}, {"maxsize": 3, "samples": np.arange(0, 120, 2)}),
        ("AtomsPhiID", {}, {"atoms": ["sts", "u1tr", "rtu2"], "matrix": True}),
        ("InfoTopo", {}, {"method": "histogram", "n_bins": 3, "maxsize": 2}),
        ("AtomsPhiID", {}, {"method": "binning"}),
        ("Oinfo", {"y": Y[:, 0]}, {"method": "knn", "minsize": 3}),
        ("InfoTopo", {}, {"method": "knn", "k": 5, "maxsize": 2}),
        ("SynergyMMI", {"y": Y}, {"method": "knn", "maxsize": 2}),
        ("MI", {}, {"method": "knn"}),
        ("TransferEntropy", {}, {"method": "knn"}),
        ("DOtot", {}, {"method": "knn", "maxsize": 3}),
        ("RedundancyphiID", {}, {"method": "knn", "maxsize": 2}),
        ("AtomsPhiID", {}, {"method": "knn"}),
        ("Sinfo", {}, {"method": "kernel", "minsize": 3}),
        ("RSI", {"y": Y}, {"method": "kernel", "bw_method": "silverman", "maxsize": 2}),
        ("DTC", {}, {"method": "binning", "base": 3, "minsize": 4}),
    ],
)
@pytest.mark.filterwarnings("ignore:From order")
def test_same_result(name, given, options):
    x = np.digitize(X, [-0.5, 0.5]) if options.get("method") == "binning" else X
    mine, reference = (
        getattr(module, name)(x, verbose=False, **given) for module in (ours, theirs)
    )
    result, expected = mine.fit(**options), reference.fit(**options)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    close(result, expected, 2e-5)
    for attribute in (
        "multiplets",
        "order",
        "undersampling",
        "__name__",
        "n_samples",
        "n_variables",
    ):
        np.testing.assert_array_equal(getattr(mine, attribute), getattr(reference, attribute))


def test_mixed_multiplets_label_their_own_rows():
    given = [(2, 0, 1), (0, 3)]
    model = ours.TC(X, multiplets=given)
    close(model.fit(), theirs.TC(X, multiplets=given, verbose=False).fit(), 2e-5)
    assert model.multiplets.tolist() == [[0, 3, -1], [2, 0, 1]]


def test_hois_own_tools_accept_our_models():
    from hoi.plot import plot_landscape
    from hoi.utils import get_nbest_mult

    model = ours.Oinfo(X[..., 0])
    values = model.fit()
    best = get_nbest_mult(values, model=model).iloc[0]
    close(
        best["hoi"], oracle.of_samples([X[..., 0]], [best["multiplet"]])[0, 0, 2] / np.log(2), 1e-6
    )
    assert "O-Information" in plot_landscape(values, model=model).get_ylabel()


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match="'mine' is not supported"):
        ours.Oinfo(X).fit(method="mine")
    with pytest.raises(ValueError, match="Samples are repeated"):
        ours.TC(X.round()).fit(method="knn")
    with pytest.raises(ValueError, match="out of range"):
        ours.Oinfo(X, Y, multiplets=[(0, 4)]).fit()
    with pytest.warns(UserWarning, match="mean zero"):
        ours.TC(X + 5).fit(method="gauss")


def definitions(h, N=4):
    """Columns 4 and 5 are y, or for the lagged metrics the present follows the past."""
    y = [4, 5]

    def told(S):
        return entropic.mutual(h, S, y)

    return {
        "InfoTopo": lambda S: sum((-1) ** (len(U) - 1) * h(U) for U in entropic.subsets(S)),
        "InfoTot": told,
        "RSI": lambda S: told(S) - sum(told([v]) for v in S),
        "RedundancyMMI": lambda S: min(told([v]) for v in S),
        "SynergyMMI": lambda S: told(S) - max(map(told, entropic.parts(S))),
        "GradientOinfo": lambda S: entropic.four(h, S + y)[2] - entropic.four(h, S)[2],
        "Oinfo": lambda S: entropic.four(h, S)[2],
        "TC": lambda S: entropic.four(h, S)[0],
        "DTC": lambda S: entropic.four(h, S)[1],
        "Sinfo": lambda S: entropic.four(h, S)[3],
        "MI": lambda S: entropic.mutual(h, S[:1], S[1:]),
        "TransferEntropy": lambda S: entropic.mutual(h, S[:1], [N + S[1]], S[1:]),
        "DOtot": lambda S: sum(
            entropic.dynamic(h, [N + j], [j], [[i] for i in S if i != j]) for j in S
        ),
        "RedundancyphiID": lambda S: min(entropic.mutual(h, [i], [N + j]) for i in S for j in S),
        "AtomsPhiID": lambda S: sum(entropic.atoms(h, N, *S)[a] for a in ("u2ts", "sts", "rtr")),
    }


@pytest.mark.filterwarnings("ignore:From order")
@pytest.mark.parametrize("method", ["gc", "gauss", "binning", "histogram"])
@pytest.mark.parametrize("name", ours.__all__)
def test_float64_against_the_definitions(name, method):
    table = np.digitize(CUBE[..., 0], [-0.5, 0.5]) if method == "binning" else CUBE[..., 0]
    needs_y = name in ("InfoTot", "RSI", "RedundancyMMI", "SynergyMMI", "GradientOinfo")
    model = getattr(ours, name)(table[:, :4], *[table[:, 4:]] * needs_y)
    options = {"atoms": ["u2ts", "sts", "rtr"]} if name == "AtomsPhiID" else {}
    table = oracle.scores(table) if method == "gc" else table
    if name in ("TransferEntropy", "DOtot", "RedundancyphiID", "AtomsPhiID"):
        table, options["tau"] = np.hstack([table[:-2, :4], table[2:, :4]]), 2
    model._dtype = np.float64
    if method in ("gc", "gauss"):
        h = entropic.gaussian(table, len(table) if method == "gc" and model._corrected else None)
    elif method == "binning":
        h = entropic.counted(table)
    else:
        widths = np.ptp(table, axis=0) / 8
        plain = entropic.counted(np.minimum((table - table.min(0)) // widths, 7))
        h = lambda S: plain(S) + np.log(widths[list(S)]).sum()  # noqa: E731
    values = model.fit(method=method, **options)[:, 0] * np.log(2)
    close(values, [definitions(h)[name](row[row >= 0].tolist()) for row in model.multiplets], 1e-10)


def test_listed_multiplets_of_many_features_on_every_backend(runtime):
    table, listed = oracle.samples(90, 300), [(5, 80, 2), tuple(range(30, 60))]
    listed = listed[:1] if runtime["backend"] == "triton" else listed
    h = entropic.gaussian(oracle.scores(table))
    values = ours.SynergyMMI(table[:, 6:], table[:, 4:6], listed).fit(**runtime)
    expected = [definitions(h)["SynergyMMI"]([v + 6 for v in S]) for S in listed]
    close(values[:, 0] * np.log(2), expected, 1e-6)


SCRIPT = """
import numpy as np
import hoi
from hoi.core import combinations, get_entropy, get_mi
from hoi.metrics import RSI
from hoi.plot import plot_landscape
from hoi.simulation import simulate_hoi_gauss
from hoi.utils import digitize, get_nbest_mult, landscape, normalize

np.random.seed(0)
x, y = simulate_hoi_gauss(500, target=True, triplet_character="redundancy")
x = np.c_[x, simulate_hoi_gauss(500)]
model = hoi.metrics.Oinfo(x, verbose=False)
values = model.fit(minsize=3, maxsize=4)
best = get_nbest_mult(values, model, n_best=2, names=list("abcdef"))
plot_landscape(values, model, plt_kwargs={"cmap": "turbo"})
plot_landscape(values, model, kind="scatter")
found = [
    x, best[["index", "order", "hoi"]], RSI(x[:, :2], y, verbose=False).fit(), digitize(x, 4),
    normalize(x, 1, 3), combinations(4, 1, 2, astype="numpy", target=[7]),
    *landscape(values[:, 0], model.order, 5, centered=True, stat="density"),
    get_entropy("gc")(x.T), get_entropy("gauss")(x.T),
    get_entropy("binning")(digitize(x[:, :1], 3).T),
    get_mi("gc")(x.T[:2], x.T[2:]), get_mi("gc", copnorm=True)(x.T[:2], x.T[2:]),
]
names = best["names"].tolist()
"""


@pytest.mark.slow
def test_a_script_needs_only_other_imports(tmp_path):
    script = SCRIPT.replace("from hoi", "from thoi_fast.hoi")
    script = script.replace("import hoi", "import thoi_fast.hoi as hoi")
    hidden = "import sys, pickle\nsys.modules.update(hoi=None, jax=None)"
    code = f"{hidden}{script}sys.stdout.buffer.write(pickle.dumps((found, names)))"
    found, names = pickle.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))
    exec(SCRIPT, expected := {})
    assert names == expected["names"] and hoi.Oinfo is ours.Oinfo
    for mine, reference in zip(found, expected["found"], strict=True):
        np.testing.assert_allclose(mine, reference, 1e-4, 2e-5)
