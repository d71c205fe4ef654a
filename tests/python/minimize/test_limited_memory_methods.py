"""Limited-memory BFGS and conjugate gradients: large problems, many bounds, and their options."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

import thalweg
from support.smooth import METHODS, Watched

START = [-1.2, 1]
both = pytest.mark.parametrize("name", ["limited-memory", "conjugate-gradients"])


def quadratic(a, b, **keywords):
    return Watched(lambda x: x @ (a @ x / 2 - b), lambda x: a @ x - b, **keywords)


@both
def test_membrane_on_an_obstacle_meets_thousands_of_bounds_in_few_iterations(name):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (70, 70))
    a, b = sparse.kronsum(line, line).tocsr(), np.full(4900, -0.01)
    floor = np.full(4900, -0.3)
    result = METHODS[name](quadratic(a, b, lower=floor), np.zeros(4900))
    assert result.success
    assert_allclose(np.maximum(result.x - (a @ result.x - b), floor), result.x, atol=1e-6)
    assert (result.x == floor).sum() > 2000
    assert result.nit < 200


@both
def test_long_runs_of_held_variables_are_released(name):
    centre = np.sin(np.arange(6000) / 500)
    a = sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (6000, 6000)).tocsr()
    result = METHODS[name](quadratic(a, centre, lower=0, upper=0.5), np.where(centre > 0, 0, 0.5))
    assert_allclose(np.clip(result.x - (a @ result.x - centre), 0, 0.5), result.x, atol=1e-6)
    assert result.nit < 50


@both
def test_a_hundred_thousand_variables_need_no_matrix(name):
    curvatures = np.linspace(1, 4, 100_000)
    result = METHODS[name](quadratic(sparse.diags(curvatures), curvatures), np.zeros(100_000))
    assert_allclose(result.x, 1, atol=1e-6)


def test_conjugate_gradients_end_in_as_many_steps_as_there_are_eigenvalues():
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.normal(size=(300, 300)))[0]
    a, solution = q * np.repeat([1, 10, 100], 100) @ q.T, rng.normal(size=300)
    w = quadratic(a, a @ solution)
    result = thalweg.umcgg(w.fun, w.grad, np.zeros(300), gradtl=1e-10)
    assert_allclose(result.x, solution, atol=1e-5)
    assert result.nit <= 6


def test_inverse_hessian_is_definite_and_meets_the_last_secant_equation():
    options = {"maxcor": 3, "maxiter": 8}
    result = thalweg.minimize(rosen, START * 4, method="L-BFGS-B", jac=rosen_der, options=options)
    operator = pickle.loads(pickle.dumps(result)).hess_inv
    dense, v = operator.todense(), np.arange(8.0)
    assert operator.sk.shape == (3, 8)
    assert_allclose(operator.matvec(operator.yk[-1]), operator.sk[-1], atol=1e-12)
    assert_allclose(dense, dense.T, atol=1e-12)
    assert np.linalg.eigvalsh(dense).min() > 0
    for product in (operator @ v, v @ operator, aslinearoperator(operator) @ v):
        assert_allclose(product, dense @ v)
    with pytest.raises(ValueError, match="8 rows"):
        operator.dot([1, 2])


def test_next_step_follows_the_inverse_hessian():
    def after(iterations):
        options = {"maxcor": 4, "maxiter": iterations}
        return thalweg.minimize(rosen, START * 5, method="L-BFGS-B", jac=rosen_der, options=options)

    here = after(9)
    step, direction = after(10).x - here.x, -(here.hess_inv @ here.jac)
    assert_allclose(step / np.linalg.norm(step), direction / np.linalg.norm(direction), atol=1e-9)


@pytest.mark.parametrize("memory", [1, 2, 50])
def test_any_memory_will_do(memory):
    result = thalweg.minimize(rosen, START, method="L-BFGS-B", options={"maxcor": memory})
    assert_allclose(result.x, 1, atol=1e-5)


def test_maxls_limits_each_search():
    def calls(maxls):
        options = {"maxls": maxls}
        wrong = Watched(rosen, lambda x: -rosen_der(x))
        return METHODS["limited-memory"](wrong, START, options=options).nfev

    assert calls(2) < calls(5) < calls(20)


@pytest.mark.parametrize("option", ["maxcor", "maxls"])
def test_bad_option_is_named(option):
    with pytest.raises(ValueError, match=option):
        thalweg.minimize(rosen, START, method="L-BFGS-B", options={option: 0})


def test_memory_beyond_the_machine_is_an_error():
    with pytest.raises(MemoryError):
        thalweg.minimize(rosen, START, method="L-BFGS-B", options={"maxcor": 2**31})


@pytest.mark.parametrize("gradtl", [1e-4, 1e-12])
def test_gradtl_bounds_the_sum_of_squares(gradtl):
    for result in (
        thalweg.umcgf(rosen, START, gradtl=gradtl),
        thalweg.umcgg(rosen, rosen_der, START, gradtl=gradtl),
    ):
        assert (rosen_der(result.x) ** 2).sum() <= 1.1 * gradtl
        assert_allclose(result.jac, rosen_der(result.x), atol=1e-7)


def test_dfpred_sizes_the_first_step():
    points = []
    thalweg.umcgg(lambda x: points.append(x) or x @ x, lambda x: 2 * x, [3.0, -3.0], dfpred=18)
    assert_allclose(points[1], 0, atol=1e-14)


def test_xscale_undoes_bad_scaling():
    scale = np.logspace(-4, 4, 30)
    result = thalweg.umcgf(lambda x: ((scale * x - 1) ** 2).sum(), np.zeros(30), xscale=scale)
    assert_allclose(scale * result.x, 1, atol=1e-5)
    assert result.nit <= 5


def test_errors_have_the_manuals_codes():
    with pytest.raises(thalweg.SolverError) as caught:
        thalweg.umcgg(rosen, lambda x: -rosen_der(x), START)
    assert caught.value.code == 1
    with pytest.raises(thalweg.SolverError) as caught:
        thalweg.umcgg(rosen, rosen_der, START * 50)
    assert (caught.value.code, caught.value.result.nfev) == (3, 100)
    with pytest.warns(thalweg.ThalwegWarning) as record:
        thalweg.umcgf(lambda x: np.exp(x[0]) - 5 * x[0] + np.cosh(x[1] - x[0]), START, gradtl=0)
    assert record[0].message.code == 4
    with pytest.raises(ValueError, match="gradtl"):
        thalweg.umcgf(rosen, START, gradtl=-1)
