"""Outcomes travel and are stored without their zeros."""

import numpy as np
import pytest

from kmcgen.common.packing import packed, unpacked


@pytest.mark.parametrize("shape", [(4099,), (101, 53), (7, 3, 333)])
def test_arrays_come_back_to_the_bit(shape):
    random = np.random.default_rng(1)
    dense = random.normal(size=shape)
    sparse = np.where(random.random(shape) < 0.05, dense, 0)
    sparse.flat[[0, 1, -1]] = -0.0, np.nan, np.inf
    arrays = {"sparse": sparse, "dense": dense, "turned": sparse.T, "none": np.zeros(shape)}
    arrays |= {"counts": np.zeros(shape, int), "text": np.array("1/3")}
    back = unpacked(packed(arrays))
    assert list(back) == list(arrays)
    for name, array in arrays.items():
        assert (back[name].shape, back[name].dtype) == (array.shape, array.dtype)
        assert back[name].tobytes() == array.tobytes()
    assert sum(array.nbytes for array in packed({"sparse": sparse}).values()) < sparse.nbytes / 10
