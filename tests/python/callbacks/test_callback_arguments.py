"""A function's x is its own to keep or to change, though the bridge may use the memory again."""

import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import thalweg

START = [-1.2, 1.0, 0.5, 0.5]


def value(x):
    return float(np.sum((x - np.arange(4)) ** 4 + x**2))


HOLDS = {
    "itself": lambda x: x,
    "view": lambda x: x[:],
    "buffer": memoryview,
    "dlpack": np.from_dlpack,
}


@pytest.mark.parametrize("hold", HOLDS.values(), ids=HOLDS)
@pytest.mark.parametrize("every", [1, 3])
def test_an_x_that_is_kept_stays_as_it_was(hold, every):
    held, copies = [], []

    def fun(x):
        if len(copies) % every == 0:
            held.append(hold(x))
        copies.append(x.copy())
        return value(x)

    thalweg.minimize(fun, START)
    assert len(held) > 10
    assert_array_equal(held, copies[::every])


def test_a_weak_reference_never_leads_to_a_later_x():
    references = []

    def fun(x):
        assert all(reference() is None for reference in references)
        references.append(weakref.ref(x))
        return value(x)

    thalweg.minimize(fun, START)
    assert len(references) > 10
    assert references[-1]() is None


CHANGES = {
    "matrix": lambda x: setattr(x, "shape", (2, 2)),
    "column": lambda x: setattr(x, "shape", (4, 1)),
    "integers": lambda x: setattr(x, "dtype", np.int64),
    "byte order": lambda x: setattr(x, "dtype", x.dtype.newbyteorder()),
    "read-only": lambda x: x.setflags(write=False),
    "shorter": lambda x: x.resize(2, refcheck=False),
    "new state": lambda x: x.__setstate__(np.zeros(4, np.float32).__reduce__()[2]),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_change_to_x_does_not_reach_the_next_call(change):
    def fun(x):
        assert (x.shape, x.dtype, x.flags.writeable) == ((4,), np.float64, True)
        f = value(x)
        change(x)
        return f

    assert_array_equal(thalweg.minimize(fun, START).x, thalweg.minimize(value, START).x)


def test_a_function_may_return_its_x():
    result = thalweg.minimize(lambda x: x @ x / 2, START, jac=lambda x: x)
    assert_allclose(result.x, 0, atol=1e-8)


def test_a_scalar_that_is_kept_stays_as_it_was():
    held, copies = [], []

    def fun(x):
        held.append(x)
        copies.append(float(x))
        return np.cosh(x - 2)

    thalweg.minimize_scalar(fun)
    assert len(set(copies)) > 5
    assert held == copies


@pytest.mark.parametrize("size", [3, 40])
def test_each_parameter_of_a_model_is_its_own(size):
    wanted = np.arange(1.0, size + 1)
    found, _ = thalweg.curve_fit(
        lambda _, *p: np.tile(p, 2), np.zeros(2 * size), np.tile(wanted, 2), np.zeros(size)
    )
    assert_allclose(found, wanted)
