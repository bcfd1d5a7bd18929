"""Side by side with THOI."""

import importlib
import inspect
from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
import torch
from oracle import close

import thoi_fast as tf

pytest.importorskip("thoi")

MODULES = [
    "collectors", "commons", "heuristics", "heuristics.greedy", "heuristics.simulated_annealing",
    "heuristics.simulated_annealing_multi_order", "measures.gaussian_copula",
    "measures.gaussian_copula_hot_encoded", "measures.gaussian_copula_local",
]  # fmt: skip
TABLES = [oracle.samples(6, 50, seed) for seed in range(2)]
CUBE = torch.tensor(np.stack(TABLES))
NPLETS = torch.tensor([[0, 1, 2], [5, 2, 4], [1, 3, 4]])
VALUES = tf.nplets_measures(TABLES, NPLETS)
MASKS = torch.tensor([[1, 1, 1, 0, 0, 0], [0, 1, 1, 1, 0, 1]])


def public_functions():
    for path in MODULES:
        for name, value in vars(importlib.import_module(f"thoi.{path}")).items():
            is_defined_here = f"{getattr(value, '__module__', None)}.".startswith(f"thoi.{path}.")
            if (
                callable(value)
                and is_defined_here
                and (name[0] != "_" or name == "_normalize_input_data")
            ):
                yield name, (value, getattr(importlib.import_module(f"thoi_fast.{path}"), name))


FUNCTIONS = dict(public_functions())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_signature(name):
    theirs, ours = (list(inspect.signature(f).parameters.values()) for f in FUNCTIONS[name])
    assert [(p.name, p.kind, p.default) for p in ours[: len(theirs)]] == [
        (p.name, p.kind, p.default) for p in theirs
    ]
    assert all(p.default is not p.empty for p in ours[len(theirs) :])
    assert name[0] == "_" or getattr(tf, name) is FUNCTIONS[name][1]


def same(ours, theirs, tolerance):
    assert type(ours) is type(theirs)
    if isinstance(ours, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=tolerance)
    elif isinstance(ours, torch.Tensor):
        torch.testing.assert_close(ours, theirs, rtol=0, atol=tolerance)
    elif isinstance(ours, dict):
        same(list(ours.items()), list(theirs.items()), tolerance)
    elif isinstance(ours, list | tuple):
        for a, b in zip(ours, theirs, strict=True):
            same(a, b, tolerance)
    else:
        assert ours == theirs


RAW = {"batch_data_collector": lambda *batch: batch, "batch_aggregation": list}
Z, COVARIANCES = tf.gaussian_copula_covmat(CUBE, return_xg=True)
# At this size THOI's masks are off by 4e-7 per variable; its local measures add a jitter of 1e-10.
EXACT, SINGLE, MASKED, LOCAL = 1e-12, 1e-5, 6 * 4e-7, 5e-8
CASES = [
    ("nplets_measures", [TABLES[0]], {}, EXACT),
    ("nplets_measures", [[TABLES[0], TABLES[1][:30]], NPLETS], {}, EXACT),
    ("nplets_measures", [TABLES[0].astype(np.float32), [[0, 1, 4]]], {}, SINGLE),
    ("nplets_measures", [COVARIANCES, NPLETS], {"covmat_precomputed": True}, EXACT),
    ("nplets_measures", [COVARIANCES, NPLETS], {"covmat_precomputed": True, "T": [40, 90]}, EXACT),
    ("multi_order_measures", [TABLES, 1], {}, EXACT),
    ("multi_order_measures", [oracle.samples(13, 500)], {}, EXACT),
    ("multi_order_measures", [CUBE.float(), 2, 4], {}, SINGLE),
    ("multi_order_measures", [TABLES], {"batch_size": 15, **RAW}, EXACT),
    ("multi_order_measures", [TABLES], {"batch_size": 15, "batch_aggregation": list}, EXACT),
    (
        "multi_order_measures",
        [TABLES],
        {"batch_data_collector": lambda n, m, _: (n[:1], m[:1])},
        EXACT,
    ),
    ("nplets_measures_hot_encoded", [TABLES, MASKS], {}, MASKED),
    ("nplets_measures_hot_encoded", [TABLES[0]], {}, MASKED),
    ("multi_order_measures_hot_encoded", [TABLES], {}, MASKED),
    ("multi_order_measures_hot_encoded", [TABLES], {"batch_size": 16, **RAW}, MASKED),
    (
        "multi_order_measures_hot_encoded",
        [TABLES],
        {"batch_size": 14, "batch_aggregation": list},
        MASKED,
    ),
    ("local_nplets_measures", [TABLES, NPLETS], {}, LOCAL),
    ("local_nplets_measures", [CUBE.float()], {}, 2e-4),
    ("local_nplets_measures", [Z, NPLETS], {"covmats": COVARIANCES}, LOCAL),
    ("local_multi_order_measures", [TABLES, 4], {}, LOCAL),
    ("local_multi_order_measures", [TABLES], {"batch_size": 8, **RAW}, LOCAL),
    ("time_averaged_local_measures", [TABLES], {}, LOCAL),
    ("time_averaged_local_measures", [TABLES, 3, 4], {"bias_correction": False}, LOCAL),
    ("time_averaged_local_measures", [Z], {"covmats": COVARIANCES}, LOCAL),
    ("gaussian_tc_bias_correction", [4, 50], {}, EXACT),
    ("gaussian_dtc_bias_correction", [4, 50], {}, EXACT),
    ("gaussian_copula_covmat", [CUBE], {"correction": 0}, EXACT),
    ("gaussian_copula_covmat", [CUBE], {"return_xg": True, "out_dtype": torch.float32}, SINGLE),
    ("_normalize_input_data", [TABLES], {}, EXACT),
    ("_normalize_input_data", [COVARIANCES[0], True], {}, EXACT),
    ("batch_to_csv", [NPLETS, *VALUES.unbind(-1), 0], {"N": 6}, 0),
    (
        "batch_to_csv",
        [MASKS, *VALUES[:2].unbind(-1), 0],
        {"columns": list("abcdef"), "indexing_method": "hot_encoded"},
        0,
    ),
    ("batched_results_to_dataframe", [[(NPLETS, VALUES), (NPLETS[:, :2], VALUES)], 6], {}, 0),
    ("top_k_nplets", [NPLETS, VALUES, 2, "tc", True], {}, EXACT),
    ("batch_to_tensor", [NPLETS, *VALUES.unbind(-1)], {}, EXACT),
    ("batch_to_tensor", [NPLETS, *VALUES.unbind(-1), 0, 2], {}, EXACT),
    ("concat_batched_tensors", [[(VALUES, NPLETS, VALUES[:, 0, 0])] * 2], {}, 0),
    ("concat_batched_tensors", [[(VALUES, NPLETS, None)], 2, lambda m: m[:, 1, 3]], {}, 0),
    ("hot_encode_to_indexes", [MASKS[1:]], {}, 0),
    (
        "simulated_annealing",
        [TABLES, 3],
        {"initial_solution": NPLETS, "repeat": 3, "max_iterations": 0},
        EXACT,
    ),
    (
        "simulated_annealing_multi_order",
        [TABLES],
        {"initial_solution": MASKS, "repeat": 2, "max_iterations": 0},
        MASKED,
    ),
]


@pytest.mark.parametrize(
    ("name", "arguments", "options", "tolerance"), CASES, ids=[c[0] for c in CASES]
)
def test_same_result(name, arguments, options, tolerance):
    theirs, ours = FUNCTIONS[name]
    same(ours(*arguments, **options), theirs(*arguments, **options), tolerance)


def test_older_collectors(tmp_path):
    whole = tf.multi_order_measures(TABLES)
    assert whole.equals(
        tf.multi_order_measures(
            TABLES, batch_size=9, batch_data_collector=partial(tf.batch_to_csv, N=6)
        )
    )
    _, _, scores = tf.multi_order_measures(
        TABLES, 3, 3, batch_size=9,
        batch_data_collector=partial(tf.batch_to_tensor, top_k=2),
        batch_aggregation=partial(tf.concat_batched_tensors, top_k=2),
    )  # fmt: skip
    close(scores, tf.sweep(TABLES, 3, 3, top=2).top()["score"])
    to_files = partial(
        tf.batch_to_csv, N=6, only_synergetic=True, output_path=str(tmp_path / "{order}_{bn}.tsv")
    )
    assert tf.multi_order_measures(TABLES[0], batch_data_collector=to_files) is None
    close(
        pd.read_csv(tmp_path / "3_0.tsv", sep="\t")["o"],
        whole.query("dataset == 0 and order == 3 and o < 0")["o"],
    )
    with pytest.raises(TypeError, match="batch_data_collector must take"):
        tf.multi_order_measures(TABLES, batch_data_collector=lambda a, b: 0)


def test_older_copula_calls():
    z, matrix = tf.gaussian_copula(TABLES[0])
    close(z, oracle.scores(TABLES[0]))
    close(matrix, oracle.covariance(TABLES[0]))
    alone = tf.gaussian_copula_covmat(TABLES[0])
    assert isinstance(alone, np.ndarray)
    close(alone, matrix)
    tf.gaussian_copula_covmat(cube := CUBE.clone(), in_place=True)
    close(cube[0], z)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_local_values_do_not_depend_on_function_or_batch(backend):
    for size in (1, 7, 100):
        batches = tf.local_multi_order_measures(
            TABLES, 4, 4, batch_size=size, batch_aggregation=list, backend=backend
        )
        nplets, values = (torch.cat(parts) for parts in zip(*batches, strict=True))
        assert torch.equal(values, tf.local_nplets_measures(TABLES, nplets, backend=backend))


def test_time_average_under_another_covariance():
    options = {"covmats": COVARIANCES.flip(0)}
    mean = tf.time_averaged_local_measures(Z + 0.1, 6, bias_correction=False, **options)[6]
    close(mean, tf.local_nplets_measures(Z + 0.1, **options).mean(2))
