"""A module for each metric that Triton can screen, named as the metric's `kernel`.

It has `scores(batch, arrays)`, which returns the `Scored` of batch.py. The arrays are the metric's
`gpu_arrays`, on the device.
"""
