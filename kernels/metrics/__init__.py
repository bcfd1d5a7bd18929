"""A module for each metric that Triton can screen, named as the metric's `kernel`.

It has the device function `score(values, integers, reals, WIDE)`, which returns each thread's score
and a bound on its error. `values` is described in scores.py. The two pointers are to the metric's
arrays of those names.
"""
