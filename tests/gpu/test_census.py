"""What a large sweep asks of a card."""

import cards
import oracle
import pytest

import thoi_fast as tf

pytest.importorskip("triton")


@pytest.mark.skipif(cards.IS_COMPILED, reason="the fake card needs Triton's interpreter")
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_34_variables_take_few_operations_and_waits(precision):
    from gpu.census import census

    operations, waits, _ = census(tf.prepare(oracle.samples(34)), precision=precision)
    assert operations <= 300 and waits <= 10
