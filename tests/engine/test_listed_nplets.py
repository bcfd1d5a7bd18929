"""The C++ direct kernel, at every instruction set that this machine has."""

import numpy as np
import oracle
import pytest
import torch
from oracle import close

import thoi_fast as tf
from thoi_fast import systems

pytestmark = pytest.mark.usefixtures("instruction_set")


def test_every_order_and_tail_length():
    tables = [oracle.samples(34, 300), oracle.samples(34, 180, seed=1)]
    data = tf.prepare(tables)
    for order in range(1, 35):
        nplets = oracle.random_nplets(34, order, 17)
        whole = tf.nplets_measures(data, nplets)
        close(whole, oracle.of_samples(tables, nplets))
        for count in range(1, 17):
            assert torch.equal(tf.nplets_measures(data, nplets[:count]), whole[:count])


def test_threads_batches_paths_and_padding_change_no_bit():
    data = tf.prepare(oracle.samples(15))
    frame = tf.multi_order_measures(data, 1, threads=1)
    values = torch.tensor(frame[oracle.MEASURES].to_numpy())
    assert frame.equals(tf.multi_order_measures(data, 1, threads=5))
    assert frame.equals(
        tf.multi_order_measures(
            data, 1, batch_size=333, batch_data_collector=lambda n, m, _: (n, m)
        )
    )
    masks = frame.filter(like="var_").to_numpy()
    assert torch.equal(tf.nplets_measures_hot_encoded(data, masks, threads=3)[:, 0], values)


@pytest.mark.parametrize(
    ("c", "tc", "dtc"), [(0.5, 2.119863737485, 0.874599927405), (1, 6.584898215319, 1.497866136777)]
)
def test_closed_forms(c, tc, dtc):
    for system, expected in [
        (systems.redundant, (tc, dtc, tc - dtc)),
        (systems.synergistic, (dtc, tc, dtc - tc)),
    ]:
        close(tf.nplets_measures(system(20, c), covmat_precomputed=True)[0, 0, :3], expected, 2e-12)


@pytest.mark.parametrize("order", [250, 300])
def test_products_beyond_the_float_range(order):
    result = tf.nplets_measures(oracle.equicorrelated(order, 0.99), covmat_precomputed=True)
    np.testing.assert_allclose(
        result[0, 0], oracle.equicorrelated_measures(order, 0.99), rtol=1e-11
    )


def test_order_300_in_the_vector_kernel():
    """Mixed orders stay in it, however large."""
    matrix = oracle.equicorrelated(300, 0.99)
    result = tf.nplets_measures(matrix, [range(300), range(3)], covmat_precomputed=True)
    expected = [oracle.equicorrelated_measures(order, 0.99) for order in (300, 3)]
    np.testing.assert_allclose(result[:, 0], expected, rtol=1e-11)


def test_sweep_of_such_orders():
    result = tf.sweep(oracle.equicorrelated(180, 0.99), 179, covmat_precomputed=True, top=2)
    expected = [oracle.equicorrelated_measures(order, 0.99)[2] for order in (179, 180)]
    np.testing.assert_allclose(result.summary["o_mean"], expected, rtol=1e-11)


def test_logarithm_over_its_range():
    rho = np.concatenate([1 - np.logspace(-10, 0, 300), np.logspace(-8, 0, 300, endpoint=False)])
    rho = rho.astype(np.float32).astype(float)  # so that 1 - rho^2 is exact
    rho = rho[rho < 1]
    matrices = np.array([[[1, r], [r, 1]] for r in rho])
    result = tf.nplets_measures(matrices, covmat_precomputed=True)[0, :, 0]
    np.testing.assert_allclose(result, -np.log1p(-(rho**2)) / 2, rtol=5e-16, atol=3e-16)


@pytest.mark.parametrize("datasets", [8, 19, 31])
def test_a_dataset_in_each_lane_gives_the_same_bits(instruction_set, datasets):
    random = np.random.default_rng(0)
    tables = [oracle.samples(12, 40 + d, d) for d in range(datasets)]
    tables[5][:, 3] = tables[5][:, 7]
    nplets = [random.permutation(12)[: 1 + row % 10].tolist() for row in range(60)]
    with pytest.warns(tf.ThoiFastWarning, match="singular"):
        together, *apart = (tf.nplets_measures(X, nplets).numpy() for X in (tables, *tables))
    np.testing.assert_array_equal(together, np.hstack(apart))
    for wrong in ([1, 2, 1], [1, 2, 12]):
        with pytest.raises(ValueError, match=r"repeat|range|from 0"):
            tf.nplets_measures(tables, np.array([[0, 1, 2]] * 59 + [wrong]))
