"""Which regions change with age, allowing for motion, and will that replicate?

The fMRI data are by Gatica et al., Brain Connectivity 11, 734 (2021), published under CC0 in
github.com/brincolab/High-Order-interactions. Save them as $THOI_FAST_DATA/ageing/ageing.npz, with
X (people, samples, regions) and age.

python examples/regions_and_age.py    (some seconds; writes figures/regions_and_age.png)
"""

import os
import sys
from pathlib import Path

import numpy as np

import thoi_fast as tf

if "THOI_FAST_DATA" not in os.environ:
    sys.exit(__doc__)
study = np.load(Path(os.environ["THOI_FAST_DATA"], "ageing", "ageing.npz"))

# The data come without motion parameters. DVARS, the size of the change from one volume to the
# next, follows them closely. With your own data, take the mean framewise displacement.
dvars = np.sqrt(np.square(np.diff(study["X"], axis=1)).mean(2)).mean(1)
data = tf.prepare(
    study["X"], bias="spectrum", metadata={"age": study["age"], "motion": np.log(dvars)}
)
effect = tf.Regression("age", ["motion"])

regions = tf.permutation_test(data, effect, 3, 3, level="variables", seed=0)
print(f"{regions.significant} of {len(regions.table)} maps change with age:")
print(regions.table.query("p_value <= 0.05").drop(columns=["order", "variable"]), end="\n\n")

triplets = tf.permutation_test(data, effect, 3, 3, top=3, seed=0)
print(triplets, end="\n\n")
print(tf.replicate(data, 3, 3, metric=effect, largest=True, seed=0))

best = triplets.table.iloc[0]
Path("figures").mkdir(exist_ok=True)
ax = tf.plot.contrast(data, best["nplet"], effect, p=best["p_value"])
ax.figure.savefig("figures/regions_and_age.png", dpi=110)
