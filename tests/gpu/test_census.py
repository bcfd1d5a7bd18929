"""What a large job asks of a card."""

import cards
import numpy as np
import oracle
import pytest

import thoi_fast as tf

pytest.importorskip("triton")
pytestmark = pytest.mark.skipif(cards.IS_COMPILED, reason="the fake card needs the interpreter")


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_34_variables_take_few_operations_and_waits(precision):
    from gpu.census import of_sweep

    operations, waits, _ = of_sweep(tf.prepare(oracle.samples(34)), precision=precision)
    assert operations <= 300 and waits <= 10


@pytest.mark.slow
def test_the_triplets_of_400_regions_in_200_people_take_few_operations_and_waits():
    from gpu.census import of_test

    random = np.random.default_rng(0)
    metadata = {name: random.normal(size=200) for name in "abcd"}
    data = tf.prepare(random.normal(size=(200, 450, 400)), metadata=metadata)
    operations, waits = of_test(data, tf.Regression("a", ["b", "c", "d"]))
    assert operations <= 1000 and waits <= 30
