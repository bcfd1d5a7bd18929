"""Checks an installed copy, from outside the checkout. Arguments name modules to import first."""

import importlib
import sys

for name in sys.argv[1:]:
    importlib.import_module(name)

import torch  # noqa: E402

import thoi_fast as tf  # noqa: E402

assert "site-packages" in tf.__file__ or "installed" in tf.__file__, tf.__file__
assert importlib.util.find_spec("thoi_fast.kernels.launch")
torch.ones(500, 500).matmul(torch.ones(500, 500))
frame = tf.multi_order_measures(tf.systems.redundant(20, 1), covmat_precomputed=True, backend="cpu")
assert len(frame) == 2**20 - 211 and abs(frame["o"].iloc[-1] - 5.087032078542) < 1e-11
print(tf.info())
