"""Redundancy and synergy of each brain region across the lifespan, at every order.

The fMRI data are by Gatica et al., Brain Connectivity 11, 734 (2021), published under CC0 in
github.com/brincolab/High-Order-interactions. Save them as $THOI_FAST_DATA/ageing/ageing.npz, with
X (people, samples, regions) and age.

python examples/ageing.py    (some seconds; writes figures/ageing.png)
"""

import os
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control, ranksums
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import thoi_fast as tf

if "THOI_FAST_DATA" not in os.environ:
    sys.exit(__doc__)
study = np.load(Path(os.environ["THOI_FAST_DATA"], "ageing", "ageing.npz"))
old = study["age"] > 60


def by_person(result: tf.SweepResult, kind: str) -> pd.DataFrame:
    """The mean over regions. As in the paper, a region with no synergistic n-plet counts as 0."""
    regions = result.participation.fillna({"synergy": 0})
    return regions.groupby(["dataset", "order"])[kind].mean().unstack()


def comparison(people: pd.DataFrame) -> pd.DataFrame:
    p = ranksums(people[old], people[~old], nan_policy="omit").pvalue
    means = {"above 60": people[old].mean(), "the rest": people[~old].mean()}
    return pd.DataFrame(means | {"p": p, "q": false_discovery_control(p)})


# The paper's numbers need its correction, which takes the samples to be independent.
warnings.filterwarnings("ignore", "The samples are autocorrelated")
results = {
    bias: tf.sweep(tf.prepare(study["X"], bias=bias), participation="variables", top=0)
    for bias in ("independent", "spectrum")
}

figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for ax, kind in zip(axes[0], ("redundancy", "synergy"), strict=True):
    for (bias, result), line in zip(results.items(), ("-", ":"), strict=True):
        table = comparison(by_person(result, kind))
        print(f"{kind.capitalize()}, bias={bias!r}; rank-sum p, and q over the orders")
        print(table.to_string(float_format="{:.6f}".format), end="\n\n")
        for group, color in (("above 60", "#d95f02"), ("the rest", "#444444")):
            ax.plot(table[group], line, color=color, label=f"{group}, {bias}")
        ax.plot(table["above 60"][table["q"] < 0.05], "o", color="#d95f02", ms=4)
    ax.set(xlabel="Order", ylabel=f"Mean {kind} of a region (nats)", xticks=range(4, 21, 2))
axes[0, 0].legend(title="Dots: q < 0.05", frameon=False)
tf.plot.participation(results["spectrum"], axes[1], dataset=np.flatnonzero(old))
axes[1, 0].set_ylabel("Regions of those above 60, spectrum bias")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/ageing.png", dpi=110)

# Under the copula, a triplet's measures follow from its three correlations. What do they add?
data = tf.prepare(study["X"], metadata={"age": study["age"]})
findings = tf.permutation_test(data, tf.Regression("age"), 3, 3, seed=0).findings
outdone = (findings["pair_score"].abs() > findings["score"].abs()).sum()
print(f"{len(findings)} triplets change with age, and {outdone} hold a pair that changes more.")

triplets = tf.multi_order_measures(data, 3, 3)["o"].to_numpy().reshape(data.D, -1)
pairs = np.array([np.corrcoef(scan.T)[np.triu_indices(data.N, 1)] for scan in study["X"]])
model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 5, 11)))
folds, fits = KFold(10, shuffle=True, random_state=0), {}
for name, table in {"pairs": pairs, "triplets": triplets, "both": np.c_[pairs, triplets]}.items():
    fits[name] = r2_score(study["age"], cross_val_predict(model, table, study["age"], cv=folds))
    print(f"Age from {name}: cross-validated R2 = {fits[name]:.2f}")
print(f"The triplets add {fits['both'] - fits['pairs']:+.2f} to the R2 of the pairs.")
