"""The figures show the numbers of their results."""

import oracle
import pandas as pd
from oracle import close

import thoi_fast as tf

TABLES = [oracle.samples(6, 60, seed) for seed in range(8)]
OMEGA = oracle.table(list(map(oracle.covariance, TABLES)), 3, 6, 60)["o"].to_numpy().reshape(8, -1)


def test_plots_show_the_numbers():
    from matplotlib.figure import Figure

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
