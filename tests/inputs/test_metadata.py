"""The table with a row for each dataset, and what carries it."""

import io

import numpy as np
import oracle
import pandas as pd
import pytest

import thoi_fast as tf

TABLES = [oracle.samples(5, 60 + seed, seed) for seed in range(4)]
METADATA = pd.DataFrame(
    {
        "subject": ["01", "01", "02", "02"],
        "age": [20.5, 20.5, np.nan, 70],
        "task": pd.Categorical(["rest", "film"] * 2, ["rest", "film"], ordered=True),
        "seen": pd.to_datetime(["2020-01-02"] * 4),
        "visits": pd.array([1, None, 3, 4], "Int64"),
    }
).rename_axis("dataset")


@pytest.mark.parametrize("options", [{}, {"bias": "spectrum", "given": [4]}, {"discrete": 2}])
@pytest.mark.parametrize("rows", [[1, 3], "task == 'film'", [False, True] * 2, slice(1, None, 2)])
@pytest.mark.filterwarnings("ignore:From order")
def test_a_selection_equals_preparing_those_datasets(rows, options):
    chosen = tf.prepare(TABLES, metadata=METADATA, **options).select(rows)
    fresh = tf.prepare(TABLES[1::2], metadata=METADATA[1::2], **options)
    assert chosen.T == (61, 63)
    pd.testing.assert_frame_equal(tf.evaluate(chosen), tf.evaluate(fresh))
    pd.testing.assert_frame_equal(tf.dynamic_o(chosen, 0), tf.dynamic_o(fresh, 0))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("agee > 3", "has the columns"),
        ("age", "true or false"),
        ([4], "0 to 3"),
        ([], "no dataset"),
    ],
)
def test_a_bad_selection_is_named(rows, message):
    with pytest.raises(ValueError, match=message):
        tf.prepare(TABLES, metadata=METADATA).select(rows)


def test_metadata_needs_a_row_for_each_dataset():
    with pytest.raises(ValueError, match="3 rows, but there are 4 datasets"):
        tf.prepare(TABLES, metadata=METADATA[:3])


def test_evaluate_puts_the_metadata_beside_the_oracles_values():
    table = tf.evaluate(tf.prepare(TABLES, metadata=METADATA), [[0, 1, 2], [1, 2, 3, 4]])
    assert list(table) == ["dataset", *METADATA, "order", "nplet", "names", *oracle.MEASURES]
    assert table["task"].tolist() == ["rest", "rest", "film", "film"] * 2
    for row in table.itertuples():
        samples = TABLES[row.dataset]
        expected = oracle.measures(oracle.covariance(samples), [row.nplet], len(samples))
        oracle.close([row.tc, row.dtc, row.o, row.s], np.ravel(expected))


def test_a_result_stores_the_metadata_with_its_types(tmp_path):
    tf.sweep(tf.prepare(TABLES, metadata=METADATA)).save(tmp_path / "result")
    pd.testing.assert_frame_equal(tf.SweepResult.load(tmp_path / "result").metadata, METADATA)


def test_file_names_fill_the_metadata(run, tmp_path):
    files = [f"sub-{s}_task-{t}_bold.csv" for s in ("01", "02") for t in ("film", "rest")]
    for file, table in zip(files, TABLES, strict=True):
        np.savetxt(file, table, delimiter=",")
    found = tf.prepare(tf.read(files)).metadata
    assert found.to_dict("list") == {
        "file": files,
        "subject": ["01", "01", "02", "02"],
        "task": ["film", "rest"] * 2,
    }
    with pytest.raises(ValueError, match="same order"):
        tf.prepare(tf.read(files), metadata={"subject": [2, 2, 1, 1]})
    (tmp_path / "people.tsv").write_text("age\tsite\n20\ta\n21\ta\n70\tb\n71\tb\n")
    line = f"evaluate {' '.join(files)} --metadata people.tsv --select age>50 --nplet 0-2"
    table = pd.read_csv(io.StringIO(run(f"{line} --format csv").out))
    assert table["age"].tolist() == [70, 71]
    oracle.close(table["o"], tf.evaluate(TABLES[2:], [[0, 1, 2]])["o"])


def test_a_generator_serves_as_a_seed():
    def null(seed):
        return tf.surrogate_test(TABLES[0], n_surrogates=5, seed=seed).null

    random = np.random.default_rng(3)
    assert np.array_equal(null(random), null(3))
    assert not np.array_equal(null(random), null(3))
