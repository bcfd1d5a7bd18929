"""The 21 features of 920 systems of 5 to 20 variables, and their principal components.

The systems are generated here. They are not the THOI paper's database of real and simulated data.

python examples/features_pca.py    (seconds; writes figures/features_pca.png)
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thoi_fast as tf
from thoi_fast.systems import concatenate, redundant, sample, synergistic

FAMILIES = {
    "redundant": redundant,
    "synergistic": synergistic,
    "both": lambda n, c: concatenate(redundant(n // 2, c), synergistic(n - n // 2, c)),
    "chain": lambda n, c: (0.8 * c) ** np.abs(np.subtract.outer(range(n), range(n))),
}
random = np.random.default_rng(0)
families = np.repeat(list(FAMILIES), 230)
systems = [FAMILIES[name](random.integers(5, 21), random.uniform(0.2, 1)) for name in families]
features = tf.features([sample(system, 1000, seed) for seed, system in enumerate(systems)])

left, singular, right = np.linalg.svd(
    (features - features.mean()) / features.std(), full_matrices=False
)
scores, shares = left * singular, singular**2 / np.sum(singular**2)
print(f"The first three components explain {shares[:3].sum():.0%} of the variance.")

figure, (points, loadings) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
for name in FAMILIES:
    points.scatter(*scores[families == name, :2].T, s=10, alpha=0.7, label=name)
points.set(
    xlabel=f"PC 1 ({shares[0]:.0%})",
    ylabel=f"PC 2 ({shares[1]:.0%})",
    title="920 generated systems",
)
points.legend(frameon=False)
image = loadings.imshow(right[:3].T, cmap="RdBu_r", vmin=-0.6, vmax=0.6, aspect="auto")
loadings.set_yticks(range(21), features.columns)
loadings.set_xticks(range(3), ["PC 1", "PC 2", "PC 3"])
figure.colorbar(image, label="Loading")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/features_pca.png", dpi=110)
