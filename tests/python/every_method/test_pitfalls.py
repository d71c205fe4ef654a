"""Faults that users report in other optimizers, over every method that each can touch.

Those that need constraints are among the tests of the constrained methods.
"""

import ctypes
import gc
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import thalweg
from support.methods import Case, methods

Q = "(x1-1)**2 + (x2-2)**2"
R = ["x1-1", "x2-2"]
ROSENBROCK = ["10*(x2-x1**2)", "1-x1"]
INF = np.inf


def over(**traits):
    return pytest.mark.parametrize("method", methods(**traits), ids=repr)


def solves(method, case, answer, accuracy=0):
    result = method.solve(case)
    assert result.success, result.message
    assert_allclose(result.x, answer, rtol=0, atol=max(accuracy, method.accuracy))
    return result


def recording(case, derivatives=True):
    """The case, and the list to which its functions append each x."""
    points = []

    def wrap(function):
        return lambda x: (points.append(x.copy()), function(x))[1]

    return case.wrapped(wrap, derivatives), points


def value_of(result):
    return 2 * result.cost if "cost" in result else result.fun


@over(by_task=True)
def test_small_objective(method):
    solves(method, Case.of([0, 0], residuals=["1e-4*(x1-1)", "1e-4*(x2-2)"]), [1, 2])


@over(by_task=True)
def test_shifted_objective(method):
    # Values near 1e9 are 1.2e-7 apart, so they tell x only to about the root of that.
    solves(method, Case.of([0, 0], f"1e9 + {Q}", [*R, "sqrt(1e9)"]), [1, 2], accuracy=2e-3)


@over(differences=True)
def test_large_objective_by_differences_is_a_success(method):
    solves(method, Case.of([0, 0], residuals=["1e3*(x1-1)", "1e3*(x2-2)"]), [1, 2])


@over()
@pytest.mark.parametrize("start", [(1e-12, 1e-12), (1e-12, 1), (1e-15, 1e-15), (1e-300, -1e-30)])
def test_start_near_zero(method, start):
    solves(method, Case.of(start, residuals=R), [1, 2])


@over(bounds=True)
def test_start_on_a_bound(method):
    solves(method, Case.of([0], residuals=["x1-1"], lower=[0], upper=[INF]), [1])


@over(bounds=True)
def test_no_collapse_on_a_bound(method):
    case = Case.of([3, 3], residuals=["x1-.1", "x2-.1"], lower=[0, 0], upper=[4, 4])
    solves(method, case, [0.1, 0.1])


@over(hessian=True)
def test_saddle_is_left_when_the_hessian_is_given(method):
    result = method.solve(Case.of([0, 0], "x1**2 + (x2**2-1)**2"))
    assert result.success
    assert_allclose(abs(result.x), [0, 1], atol=method.accuracy)


@over(bounds=True)
def test_no_evaluation_outside_the_bounds(method):
    case, points = recording(
        Case.of([1, 0], residuals=["x1+1", "x2-2"], lower=[0, 0], upper=[1, 1])
    )
    solves(method, case, [0, 1])
    assert np.min(points) >= 0
    assert np.max(points) <= 1


@over()
def test_undefined_region(method):
    solves(method, Case.of([0.9], "10*x1 - log(x1)", ["log(10*x1)"]), [0.1])


@over(bounds=True)
def test_undefined_on_the_bound(method):
    solves(method, Case.of([0.9], "10*x1 - log(x1)", ["log(10*x1)"], [0], [INF]), [0.1])


@over()
def test_nan_everywhere_is_an_error_at_once(method):
    case, points = recording(Case.of([1, 1], residuals=["log(-1-x1**2)", "x2"]), False)
    with pytest.raises(thalweg.ThalwegError, match="NaN"):
        method.solve(case)
    assert len(points) == 1


@over(bounds=True)
def test_fixed_variable(method):
    case, points = recording(Case.of([0, 0], residuals=R, lower=[-INF, 3], upper=[INF, 3]))
    solves(method, case, [1, 3])
    assert all(point[1] == 3 for point in points)


@over()
def test_callback_that_changes_x_and_reuses_its_output(method):
    def wrap(function):
        kept = np.array(function(np.zeros(2)))

        def careless(x):
            kept[...] = function(x)
            x[:] = 99
            return kept

        return careless

    solves(method, Case.of([5, 5], residuals=R).wrapped(wrap), [1, 2])


@over()
def test_float32_start(method):
    result = solves(method, Case.of(np.float32([3, 3]), residuals=R), [1, 2])
    assert result.x.dtype == np.float64


@over()
def test_model_in_float32(method):
    def wrap(function):
        return lambda x: np.float32(function(x.astype(np.float32)))

    solves(method, Case.of([3, 3], residuals=R).wrapped(wrap), [1, 2], accuracy=1e-3)


def test_covariance_of_an_exact_fit():
    _, covariance = thalweg.curve_fit(
        lambda t, a, b: a + b * t, [0, 1, 2], [0, 1, 2], sigma=[1, 1, 1], absolute_sigma=True
    )
    assert_allclose(covariance, [[5 / 6, -1 / 2], [-1 / 2, 1 / 2]], rtol=1e-7)


@over()
def test_early_stop_keeps_the_best_point(method):
    def stop(x):
        raise StopIteration

    plain = Case.of([-1.2, 1], residuals=ROSENBROCK)
    case, points = recording(plain, False)
    result = method.solve(case, callback=stop)
    assert not result.success
    assert value_of(result) == pytest.approx(plain.fun(result.x), rel=1e-14)
    assert value_of(result) <= 24.2
    # Under constraints a difference point, which may break them, is not a candidate.
    assert value_of(result) <= min(map(plain.fun, points)) * (1 + 1e-6)


@over(by_task=True, fits=False)
@pytest.mark.parametrize("option", ["maxfun", "maxfev"])
def test_budget_is_kept_exactly(method, option):
    residuals = [f"10*(x{j + 1}-x{j}**2)" for j in range(1, 20)] + ["1-x1"]
    case, points = recording(Case.of([-1.0] * 20, residuals=residuals), False)
    result = method.solve(case, options={option: 5})
    assert result.nfev == len(points) <= 5
    assert not result.success


@over()
def test_nfev_counts_every_call(method):
    case, points = recording(Case.of([3, 3], residuals=R), False)
    assert method.solve(case).nfev == len(points)


class HeapInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def memory_in_use():
    """Python's live blocks, and the bytes that glibc's malloc has handed out (0 without glibc)."""
    gc.collect()
    query = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if query is None:
        return np.array([sys.getallocatedblocks(), 0])
    query.restype = HeapInfo
    counts = query().counts
    mapped, in_heap = counts[4], counts[7]
    return np.array([sys.getallocatedblocks(), mapped + in_heap])


@over()
def test_exception_comes_out_as_itself_and_leaks_nothing(method, capfd):
    class Trouble(Exception):
        pass

    calls = 0

    def wrap(function):
        def failing(x):
            nonlocal calls
            calls += 1
            if calls == 2:
                raise Trouble
            return function(x)

        return failing

    n = 40
    case = Case.of([3.0] * n, residuals=[f"x{j + 1}-1" for j in range(n)]).wrapped(wrap, False)

    def fail(times):
        nonlocal calls
        for _ in range(times):
            calls = 0
            with pytest.raises(Trouble) as caught:
                method.solve(case)
        return caught.value

    assert fail(50).result.x.shape == (n,)
    before = memory_in_use()
    fail(1000)
    # Less than one object, and one vector, for each solve.
    assert np.all(memory_in_use() - before < [900, 900 * 8 * n])
    assert capfd.readouterr() == ("", "")
