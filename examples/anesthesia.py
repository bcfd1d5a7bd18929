"""The THOI paper's anesthesia study, and then p-values that allow for its search.

The fMRI data are by Nemirovsky et al. (2023), published under CC0 in
github.com/Laouen/thoi_tutorials (data/fmri_anesthesia). Put its nets_by_subject folder into
$THOI_FAST_DATA/anesthesia/.

python examples/anesthesia.py [relabellings]    (a few minutes; writes figures/anesthesia.png)
"""

import os
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from scipy.stats import wilcoxon

import thoi_fast as tf

NETWORKS = [
    "VentralAttn", "CinguloParie", "Visual", "SMmouth", "SMhand", "CinguloOperc",
    "RetrosplenialTemporal", "Default", "Auditory", "DorsalAttn", "FrontoParietal",
]  # fmt: skip
SUBJECTS = [subject for subject in range(1, 18) if subject != 10]  # who lacks some networks
if "THOI_FAST_DATA" not in os.environ:
    sys.exit(__doc__)
FOLDER = Path(os.environ["THOI_FAST_DATA"], "anesthesia", "nets_by_subject")


def recording(state: str, subject: int) -> pd.DataFrame:
    files = (next((FOLDER / state).glob(f"{net}_*/*_Sub{subject}.csv")) for net in NETWORKS)
    return pd.concat(tf.read(files), axis=1)


names = [f"{network}{region}" for network in NETWORKS for region in range(1, 6)]
recordings = [recording(state, s) for state in ("Awake", "Deep") for s in SUBJECTS]
# The paper's numbers need its correction, which takes the samples to be independent.
warnings.filterwarnings("ignore", "The samples are autocorrelated")
data = tf.prepare(recordings, names=names)
corrected_data = tf.prepare(recordings, names=names, bias="spectrum")
effect = tf.EffectSize(range(16), range(16, 32))
count = int(sys.argv[1]) if sys.argv[1:] else 199
test = tf.permutation_test(
    data, effect, max_order=25, method="search", effort=0.03, n_permutations=count, seed=0
)

figure, axes = plt.subplots(1, 3, figsize=(11, 4.2), layout="constrained")
for ax, largest in zip(axes, (True, False), strict=False):
    nplets, scores = tf.greedy(data, repeat=50, metric=effect, largest=largest)
    chain, column = divmod(int((scores if largest else -scores).argmax()), scores.shape[1])
    nplet, d = sorted(nplets[chain, : column + 3].tolist()), float(scores[chain, column])
    omega = tf.nplets_measures(data, [nplet])[0, :, 2].numpy()
    corrected = (1 + (test.null >= abs(d)).sum()) / (1 + len(test.null))
    print(f"{len(nplet)} regions: {', '.join(names[v] for v in nplet)}")
    print(
        f"  d = {d:.2f}, Wilcoxon p = {wilcoxon(omega[:16], omega[16:]).pvalue:.1g}, corrected "
        f"p = {corrected:.3f}"
    )
    corrected_d = effect(tf.nplets_measures(corrected_data, [nplet]))[0]
    print(f"  d = {corrected_d:.2f} once the bias of autocorrelated samples is removed")
    tf.plot.contrast(data, nplet, effect, ax, labels=("Awake", "Deep"))
    axes[2].axvline(
        abs(d), color="#c0392b" if largest else "#2166ac", label=f"{len(nplet)} regions"
    )

print("The strongest effects that the search itself found:")
print(test.table[["order", "score", "p_value"]].head(3).to_string(index=False))
axes[2].hist(test.null, 20, color="#bbbbbb", label="states swapped at random")
axes[2].set(xlabel="Largest |d| that a search finds", ylabel="Relabellings", ymargin=0.35)
axes[2].legend(loc="upper left", framealpha=1)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/anesthesia.png", dpi=110)
