"""Synergy and redundancy between brain regions over time, by integrated information decomposition.

The fMRI data ship with nitime (nipy.org/nitime). The atoms are those of Luppi et al., Nature
Neuroscience 25, 771 (2022): synergy that stays synergy, and redundancy that stays redundancy.

python examples/phi_id.py    (writes figures/phi_id.png)
"""

from pathlib import Path

import matplotlib.pyplot as plt
import nitime
import numpy as np

import thoi_fast as tf
from thoi_fast.hoi.metrics import AtomsPhiID

path = Path(nitime.__path__[0], "data", "fmri_timeseries.csv")
regions = tf.read(path, exclude=["WM", "Vent", "Brain"])
figure, axes = plt.subplots(1, 2, figsize=(12, 5.4), layout="constrained")
matrices = {}
for ax, name, atom in zip(axes, ("Redundancy", "Synergy"), ("rtr", "sts"), strict=True):
    matrix = matrices[name] = AtomsPhiID(regions).fit(atoms=[atom], matrix=True)[..., 0]
    np.fill_diagonal(matrix, np.nan)
    first, second = regions.columns[list(np.unravel_index(np.nanargmax(matrix), matrix.shape))]
    print(f"{name} is highest between {first} and {second}: {np.nanmax(matrix):.3f} bits")
    image = ax.imshow(matrix, "Reds" if atom == "rtr" else "Blues")
    figure.colorbar(image, label="Bits", shrink=0.8)
    ax.set_xticks(range(len(matrix)), regions.columns, rotation=90, fontsize=8)
    ax.set_yticks(range(len(matrix)), regions.columns, fontsize=8)
    ax.set_title(name)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/phi_id.png", dpi=110)
