"""`minimize_global`, and `multistart` with residuals."""

import ctypes
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from support.many_minima import Landscape, rastrigin
from thalweg import Reason, minimize_global, multistart

BOX = [(-4, 6), (-5, 5)]
OUTSIDE = thalweg.NonlinearConstraint(np.linalg.norm, 1.2, np.inf)


def watched(function):
    points = []
    return lambda x: (points.append(x.copy()), function(x))[1], points


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        assert_array_equal(first[name], second[name])


@pytest.mark.parametrize("name", ["rastrigin", "ackley", "griewank", "levy", "styblinski"])
def test_the_lowest_of_many_minima(name):
    landscape = Landscape(name, 3, seed=7)
    fun, points = watched(landscape)
    result = minimize_global(fun, landscape.bounds)
    assert result.success and "no proof" in result.message
    assert_allclose(result.x, landscape.best, atol=1e-4)
    assert result.fun == landscape(result.x)
    assert result.nfev == len(points) <= 12000
    assert np.abs(points).max() <= 5


@pytest.mark.parametrize("maxfev", [1, 2, 7, 50, 333])
def test_the_budget_is_kept_and_the_best_point_returned(maxfev):
    fun, points = watched(rastrigin)
    result = minimize_global(fun, BOX, maxfev=maxfev)
    assert result.nfev == len(points) <= maxfev
    assert result.fun == min(map(rastrigin, points))
    assert result.success or result.reason == Reason.EVALUATION_LIMIT
    assert maxfev > 7 or not result.success


def test_the_seed_decides_the_run():
    def run(seed):
        fun, points = watched(rastrigin)
        minimize_global(fun, BOX, maxfev=60, seed=seed)
        return np.array(points).tolist()

    assert run(None) == run(0) != run(1) == run(1)
    assert run(np.random.default_rng(3)) == run(np.random.default_rng(3)) != run(0)


def test_a_guess_a_target_and_args():
    result = minimize_global(lambda x, a: rastrigin(x - a), BOX, args=(2,), x0=[2, 2], f_target=0)
    assert (result.reason, result.nfev) == (Reason.VALUE_CONVERGED, 1)
    result = minimize_global(rastrigin, BOX, f_target=0.5)
    assert result.success and 0 < result.fun <= 0.5


def test_a_minimum_on_a_bound_with_a_fixed_variable():
    result = minimize_global(rastrigin, [(0.02, 5), (2, 2), (-5, 4)], maxfev=3000)
    assert result.success
    assert_allclose(result.x, [0.02, 2, 0], atol=1e-6)
    assert minimize_global(rastrigin, [(1, 1)]).success


def test_constraints():
    result = minimize_global(rastrigin, BOX, constraints=OUTSIDE, maxfev=4000)
    assert result.success and result.maxcv == 0
    assert_allclose(abs(result.x), 0.994959, atol=1e-5)
    line = thalweg.LinearConstraint([1, 2], 3, 3)
    result = minimize_global(rastrigin, BOX, constraints=line, maxfev=4000)
    along = np.linspace(-1, 3, 40001)
    assert result.success and result.maxcv < 1e-8
    assert result.fun == pytest.approx(
        min(rastrigin(np.array([3 - 2 * t, t])) for t in along), 1e-4
    )


@pytest.mark.parametrize("constraints", [(), thalweg.LinearConstraint(np.ones(70), ub=35)])
def test_many_variables_are_polished_by_differences(constraints):
    result = minimize_global(
        lambda x: np.sum((x - 1) ** 2), [(-2, 3)] * 70, maxfev=6000, constraints=constraints
    )
    assert result.success
    assert_allclose(result.x, 0.5 if constraints else 1, atol=1e-5)


def test_an_infeasible_problem_is_reported():
    beyond = thalweg.LinearConstraint([1, 1], lb=20)
    result = minimize_global(rastrigin, BOX, constraints=beyond, maxfev=1000)
    assert result.reason == Reason.INFEASIBLE
    assert result.maxcv == pytest.approx(9)


def test_points_at_which_the_functions_fail():
    result = minimize_global(lambda x: rastrigin(x + 2) if x[0] < 0 else np.nan, BOX)
    assert_allclose(result.x, -2, atol=1e-6)
    with pytest.raises(thalweg.InputError, match="NaN"):
        minimize_global(lambda x: np.nan, BOX, maxfev=100)
    with pytest.raises(thalweg.InputError, match="NaN"):
        minimize_global(
            rastrigin, BOX, constraints={"type": "ineq", "fun": lambda x: np.nan}, maxfev=100
        )


@pytest.mark.parametrize("last", [1, 30, 290])
def test_an_exception_keeps_the_best_point(last):
    fun, points = watched(lambda x: rastrigin(x) if len(points) <= last else 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize_global(fun, BOX, maxfev=570 if last > 100 else 60)
    assert caught.value.result.fun == min(map(rastrigin, points[:last]))


def test_watching(capsys):
    pytest.importorskip("tqdm")
    result = minimize_global(rastrigin, BOX, maxfev=500, progress=True, history=True)
    assert "500/500" in capsys.readouterr().err
    assert len(result.history.fun) == result.nit
    assert (np.diff(result.history.fun) <= 0).all()
    stopped = minimize_global(rastrigin, BOX, callback=lambda x: True)
    assert (stopped.reason, stopped.nit) == (Reason.STOPPED, 1)


@pytest.mark.parametrize(
    "keywords",
    [{"bounds": [(0, None)]}, {"bounds": []}, {"maxfev": 0}, {"seed": -1}, {"seed": 0.5},
     {"workers": 0}, {"executor": 2}, {"catol": -1}, {"f_target": np.nan}, {"x0": [np.nan, 0]}],
)  # fmt: skip
def test_bad_input_is_named(keywords):
    with pytest.raises(thalweg.InputError, match=next(iter(keywords))):
        minimize_global(rastrigin, **{"bounds": BOX} | keywords)


@pytest.mark.parametrize("constraints", [(), OUTSIDE])
def test_workers_give_the_serial_result(constraints):
    keywords = {"maxfev": 400, "seed": 4, "constraints": constraints}
    serial = minimize_global(rastrigin, BOX, **keywords)
    assert_same(minimize_global(rastrigin, BOX, workers=2, **keywords), serial)
    fun, points = watched(rastrigin)
    batches = []
    result = minimize_global(
        fun, BOX, workers=lambda f, xs: batches.append(len(xs)) or map(f, xs), **keywords
    )
    assert_same(result, serial)
    assert len(points) == serial.nfev and len(batches) == serial.nit
    with ThreadPoolExecutor(3) as pool:
        assert_same(minimize_global(rastrigin, BOX, executor=pool, **keywords), serial)


def waves(x):
    return x[0] ** 2 + x[1] ** 2 - 5 * np.cos(7 * x[0]) - 5 * np.cos(7 * x[1])


def test_compiled_functions():
    @ctypes.CFUNCTYPE(
        ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_int,
        ctypes.POINTER(ctypes.c_double), ctypes.c_void_p,
    )  # fmt: skip
    def in_c(n, x, m, out, data):
        out[0] = waves(np.array(x[:n]))
        return 0

    serial = minimize_global(waves, BOX, maxfev=1500)
    for workers in (None, 2):
        assert_same(
            minimize_global(thalweg.Compiled(in_c), BOX, maxfev=1500, workers=workers), serial
        )
    assert_allclose(minimize_global(numba.njit(waves), BOX).x, 0, atol=1e-6)


TIMES = np.linspace(0, 6, 40)


def misfit(p, truth=3.3):
    return p[0] * np.sin(p[1] * TIMES) - 2 * np.sin(truth * TIMES)


def misfit_jacobian(p, truth):
    return np.c_[np.sin(p[1] * TIMES), p[0] * TIMES * np.cos(p[1] * TIMES)]


def test_multistart_fits_residuals():
    fun, points = watched(misfit)
    fit = multistart(fun, [(0, 5), (0, 9)])
    assert isinstance(fit, thalweg.FitResult) and fit.nfev == len(points)
    assert_allclose(fit.x, [2, 3.3], atol=1e-8)
    costs = [minimum.cost for minimum in fit.minima]
    assert len(costs) > 2 and costs == sorted(costs)
    assert fit.minima[1].stderr.shape == (2,)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_array_equal(multistart(misfit, [(0, 5), (0, 9)], executor=pool).x, fit.x)


def test_multistart_passes_keywords_to_the_fit():
    keywords = {"args": (5.1,), "jac": misfit_jacobian, "tol": 1e-12, "options": {"loss": "huber"}}
    fit = multistart(misfit, [(0, 5), (0, 9)], method="trf", **keywords)
    assert_allclose(fit.x, [2, 5.1], atol=1e-8)
    with pytest.raises(thalweg.InputError, match="hess"):
        multistart(misfit, [(0, 5), (0, 9)], hess=np.outer)
