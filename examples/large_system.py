"""The THOI paper's 100-variable system: greedy, annealing and search against the known extremes.

python examples/large_system.py    (about a minute; writes figures/large_system.png)
"""

from pathlib import Path

import matplotlib.pyplot as plt

import thoi_fast as tf
from thoi_fast.systems import concatenate, independent, redundant, synergistic

blocks = [kind(20, c) for kind in (redundant, synergistic) for c in (0.5, 1)]
data = tf.prepare(concatenate(*blocks, independent(20)), covmat_precomputed=True)
figure, (curves, members) = plt.subplots(1, 2, figsize=(12, 5.5), layout="constrained")

for largest, color in [(True, "#c0392b"), (False, "#2166ac")]:
    _, scores = tf.greedy(data, repeat=100, largest=largest)
    grown = scores.amax(0) if largest else scores.amin(0)
    masks, annealed = tf.simulated_annealing_multi_order(
        data, repeat=100, largest=largest, initial_temp="auto", seed=0
    )
    best = tf.search(data, largest=largest, seed=0)
    print(best.loc[best["order"].isin([20, 40]), ["order", "score"]].to_string(index=False))
    curves.plot(best["order"], best["score"], color=color, label="search")
    curves.plot(range(3, 101), grown, "--", color=color, label="greedy")
    curves.scatter(masks.sum(1), annealed, s=18, color=color, alpha=0.4, label="annealing")

curves.plot(
    [20, 40, 20, 40],
    [5.087032, 6.332296, -5.087032, -6.332296],
    "k+",
    ms=12,
    label="known extremes",
)
curves.set(xlabel="Order", ylabel="O-information (nats)")
curves.legend(frameon=False, ncols=2, loc="center")
tf.plot.membership(best, members, names=data.names).set_title(
    "The most synergistic n-plet of each order"
)
members.set_yticks(
    range(10, 100, 20),
    [
        "weakly\nredundant",
        "strongly\nredundant",
        "weakly\nsynergistic",
        "strongly\nsynergistic",
        "independent",
    ],
)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/large_system.png", dpi=110)
