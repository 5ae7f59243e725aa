"""Arrays without their zeros, for pipes and disks. Most steps of a large network never fire in a task."""

import numpy as np

from kmcgen.common.arrays import Arrays

_WORTH_PACKING = 4096  # numbers
_MARK = "packed:"


def packed(arrays: Arrays) -> Arrays:
    """A large array that is mostly zeros becomes one of bytes: its shape, a bit for each place, the rest."""
    result = {}
    for name, array in arrays.items():
        if array.dtype == np.float64 and array.size >= _WORTH_PACKING and array.flags.c_contiguous:
            is_kept = array.view(np.uint64) != 0  # which keeps -0.0
            if 2 * np.count_nonzero(is_kept) < array.size:
                parts = np.array([array.ndim, *array.shape], np.int64), np.packbits(is_kept), array[is_kept]
                result[_MARK + name] = np.concatenate([part.view(np.uint8) for part in parts])
                continue
        result[name] = array
    return result


def _whole(data: np.ndarray) -> np.ndarray:
    start = 8 * (1 + int(data[:8].view(np.int64)[0]))
    array = np.zeros(data[8:start].view(np.int64))
    end = start + -(-array.size // 8)
    is_kept = np.unpackbits(data[start:end], count=array.size).view(bool)
    array.reshape(-1)[is_kept] = data[end:].view(np.float64)
    return array


def unpacked(arrays: Arrays) -> Arrays:
    """What was given to `packed`, to the bit."""
    return {
        name.removeprefix(_MARK): _whole(array) if name.startswith(_MARK) else array
        for name, array in arrays.items()
    }
