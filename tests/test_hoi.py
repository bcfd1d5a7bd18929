"""Side by side with the hoi package."""

import numpy as np
import oracle
import pytest
from oracle import close

import thoi_fast.hoi as ours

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
    ],
)
def test_same_result(name, given, options):
    mine, reference = (
        getattr(module, name)(X, verbose=False, **given) for module in (ours, theirs)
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
    with pytest.raises(ValueError, match="'knn' is not supported"):
        ours.Oinfo(X).fit(method="knn")
    with pytest.raises(ValueError, match="out of range"):
        ours.Oinfo(X, Y, multiplets=[(0, 4)]).fit()
    with pytest.warns(UserWarning, match="mean zero"):
        ours.TC(X + 5).fit(method="gauss")
