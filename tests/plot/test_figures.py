"""The figures show the numbers of their results."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from matplotlib.figure import Figure
from oracle import close

import thoi_fast as tf

TABLES = [oracle.samples(6, 60, seed) for seed in range(8)]
OMEGA = oracle.table(list(map(oracle.covariance, TABLES)), 3, 6, 60)["o"].to_numpy().reshape(8, -1)


def test_plots_show_the_numbers():
    result = tf.sweep(TABLES, bins=10)
    ax = Figure().subplots()
    assert result.plot(ax, dataset=2) is ax
    close(ax.lines[-1].get_ydata(), result.summary.query("dataset == 2")["o_min"])
    close(
        tf.sweep(TABLES).plot(Figure().subplots()).lines[-3].get_ydata(),
        result.summary.groupby("order")["o_max"].max(),
    )
    ax = tf.plot.membership(result, Figure().subplots())
    best = pd.concat([result.top(order=order)[:1] for order in result.orders])
    assert ax.collections[0].get_offsets().tolist() == [
        [len(n), v] for n in best["nplet"] for v in n
    ]
    ax = tf.plot.contrast(
        TABLES, [0, 1, 2], tf.EffectSize(range(4), range(4, 8)), Figure().subplots()
    )
    close([line.get_ydata() for line in ax.lines], OMEGA[:, 0].reshape(2, 4).T)


def test_points_do_not_hide_each_other():
    tables = [TABLES[0]] * 15 + TABLES
    ax = tf.plot.contrast(tables, [0, 1, 2], tf.EffectSize(range(15), range(15, 23), paired=False))
    x, y = ax.collections[0].get_offsets().T
    close(y, [OMEGA[0, 0]] * 15)
    assert np.diff(np.sort(x)).min() > 0.04 and abs(x).max() < 0.4


def test_groups_share_their_colours_and_orders_do_not_drown_the_variables():
    data = tf.prepare(TABLES, metadata={"group": ["x"] * 3 + ["y"] * 5})
    result = tf.sweep(data, 3, 5, participation="variables")
    images = [ax.images[0] for ax in tf.plot.participation(result, by="group")[::2]]
    nats = result.participation["redundancy"].to_numpy().reshape(8, 3, 6).T
    groups = np.array([np.nanmean(group, 2) for group in np.split(nats, [3], axis=2)])
    close(
        [image.get_array().filled(np.nan) for image in images], groups / np.nanmean(groups, (0, 1))
    )
    assert images[0].get_clim() == images[1].get_clim()


def test_a_tests_plot_has_each_subject_along_the_effect():
    age = [20, 31, 35, 48, 52, 60, 77, 80]
    test = tf.permutation_test(
        tf.prepare(TABLES, metadata={"age": age}), tf.Regression("age"), 3, 3
    )
    row = list(itertools.combinations(range(6), 3)).index(test.table["nplet"][0])
    close(test.plot().collections[0].get_offsets(), np.c_[age, OMEGA[:, row]])


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_in_a_font_that_has_them_or_with_one_note():
    names = [
        "\u210a",
        "Таламус",
        "$a_$",
        "\U0010fff0",
        "\U0010fff1",
        "f",
    ]  # the first is only in STIX
    result = tf.sweep(tf.prepare(TABLES, names=names), participation="pairs")
    with pytest.warns(tf.ThoiFastWarning, match="No font") as caught:
        drawn = [tf.plot.membership(result), tf.plot.pairs(result)[0]]
        for ax in drawn:
            ax.figure.canvas.draw()
    assert len(caught) == 1
    assert [label.get_text() for label in drawn[0].get_yticklabels()][:4] == [
        *names[:3],
        "[10FFF0]",
    ]


def test_long_names_keep_what_tells_them_apart():
    names = [f"7Networks_LH_DorsAttn_Post_{index}_Schaefer2018" for index in range(10, 16)]
    ax = tf.plot.membership(tf.sweep(tf.prepare(TABLES, names=names)))
    assert ax.get_yticklabels()[2].get_text() == "…LH_DorsAttn_Post_12"


def test_one_axes_gets_the_difference_of_two_groups_over_time_and_frequency():
    keys = itertools.product(range(4), [0.1, 0.2, 0.3], ["theta", "alpha"])
    metadata = pd.DataFrame(keys, columns=["subject", "time", "band"])
    tables = [oracle.samples(3, 60, seed) for seed in range(24)]
    effect = tf.EffectSize(range(12), range(12, 24), paired=False)
    test = tf.permutation_test(tf.prepare(tables, metadata=metadata), effect, over=["time", "band"])
    a, b = oracle.of_samples(tables, [range(3)])[0, :, 2].reshape(2, 2, 3, 2).mean(1)
    close(test.plot(Figure().subplots()).collections[0].get_array().reshape(2, 3), (b - a).T)


@pytest.mark.parametrize(
    ("length", "sfreq", "label"), [(60, 0.5, "Time (s)"), (31, None, "Time (samples)")]
)
def test_whole_seconds_are_not_taken_for_samples(length, sfreq, label):
    data = tf.windows(oracle.samples(3, 200), length, sfreq=sfreq)
    assert tf.plot.course(data)[0].get_xlabel() == label
