"""A struct's arrays behave in a kernel as they do in NumPy."""

import gc

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from xemos.numeric.linking import KernelCompiler
from xemos.numeric.structs import Struct


class Arrays(Struct):
    cube: np.ndarray
    flags: np.ndarray
    counts: np.ndarray


def arrays():
    cube = np.random.default_rng(0).random((3, 4, 5))
    return Arrays(cube=cube, flags=np.zeros((2, 3), bool), counts=np.zeros(9, np.int32))


def use(held):
    cube, counts = held.cube, held.counts
    cube[2, 1, 3] = cube[1][2, 4] + cube[0, 3, 2:][1] + cube[1:][1, 0, 0] + cube.flat[17]
    cube[1, 1:3][1, 0] += 1
    held.flags[1, 2] = not held.flags[0, 1]
    counts[0], counts[1], counts[2] = cube.size, len(cube), cube.shape[2]
    counts[3], counts[4] = cube[1, 1:3].size, len(cube[0, 0, 2:99])
    counts[5], counts[6] = cube[0, 0, 5:].size, len(cube[:2])


def test_indices_slices_and_sizes_mean_what_they_do_in_numpy():
    compiled, plain = arrays(), arrays()
    numba.njit(use)(compiled)
    use(plain)
    assert plain.counts[:7].tolist() == [60, 3, 5, 10, 3, 0, 2]
    for name in ("cube", "flags", "counts"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(plain, name))


@pytest.mark.parametrize(
    "read", [lambda a: a.cube[:, 0], lambda a: a.cube[::2], lambda a: a.counts[0, 0]]
)
def test_what_a_view_cannot_do_is_refused(read):
    with pytest.raises(TypingError):
        numba.njit(read)(arrays())


@pytest.mark.parametrize("index", [-1, 4])
def test_indices_can_be_checked(index):
    read = numba.njit(lambda held, i: held.cube[1, i, 0], boundscheck=True)
    held = arrays()
    assert read(held, 3) == held.cube[1, 3, 0]
    with pytest.raises(IndexError):
        read(held, index)


def test_the_garbage_collector_is_left_as_it_was_even_if_compiling_fails():
    with pytest.raises(TypingError):
        numba.njit(lambda held: held.nothing, pipeline_class=KernelCompiler)(arrays())
    assert gc.isenabled()
