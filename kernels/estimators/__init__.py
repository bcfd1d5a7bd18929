"""A module for each estimator that runs on a GPU, named as its problem's `kernel`.

It has `listed(arrays, indices)`, which returns TC and S, each (D, n-plets). The arrays are the
problem's, on the device. A row of indices may be padded with the number of variables.
"""
