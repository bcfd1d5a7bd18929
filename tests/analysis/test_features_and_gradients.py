"""Features and gradients against their definitions."""

import oracle
from oracle import close

import thoi_fast as tf

TABLES = [oracle.samples(6, 60, seed) for seed in range(8)]


def test_features_equal_those_of_the_full_table():
    tables = [oracle.samples(5, 90), oracle.samples(11, 300, 1), oracle.samples(3, 40, 2)]
    result = tf.features(tables)
    assert result.shape == (3, 21)
    for (_, row), table in zip(result.iterrows(), tables, strict=True):
        N, full = table.shape[1], tf.multi_order_measures(table, 2)
        pairs, rest = full[full["order"] == 2], full[full["order"] > 2]
        expected = {f"whole_{m}": rest[m].iloc[-1] for m in oracle.MEASURES}
        expected |= {
            f"{k}_{m}": rest[m].agg(k) for m in oracle.MEASURES for k in ("mean", "max", "min")
        }
        expected |= {
            "mean_mi": pairs["tc"].mean(),
            "std_mi": pairs["tc"].std(ddof=0),
            "order_max_o": rest["order"][rest["o"].idxmax()] / N,
            "order_min_o": rest["order"][rest["o"].idxmin()] / N,
            "prop_synergistic": (rest["o"] < 0).mean(),
        }
        close(row[list(expected)], list(expected.values()))
    close(tf.features(tf.prepare(TABLES)), tf.features(TABLES))


def test_gradients():
    nplet = [4, 0, 3, 5]
    result = tf.gradients(TABLES[:2], nplet)
    values = oracle.of_samples(TABLES[:2], [nplet] + [[v for v in nplet if v != j] for j in nplet])[
        ..., 2
    ]
    assert result["variable"].tolist() == nplet * 2
    close(result["gradient"], (values[0] - values[1:]).T.ravel())
    effect = tf.gradients(tf.systems.synergistic(5, 1), covmat_precomputed=True)
    assert effect["name"][effect["gradient"].idxmin()] == "var_4"
