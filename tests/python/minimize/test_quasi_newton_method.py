"""The quasi-Newton method: accuracy, scaling, noise, and honest endings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

import thalweg
from support.nonlinear import more_garbow_hillstrom
from support.shared import needs_shared

START = np.array([-1.2, 1.0])


@needs_shared
@pytest.mark.parametrize("exact", [False, True])
def test_mgh_problems_reach_a_published_minimum(exact):
    missed = []
    for p in more_garbow_hillstrom():
        result = thalweg.minimize(p.fun, p.x0, jac=p.grad if exact else None)
        assert result.success, p
        assert result.fun == p.fun(result.x)
        if not p.is_published(result.fun):
            missed.append(p.name)
    # From its standard start that problem has a local minimum which the collection does not list.
    assert set(missed) <= {"MGH26"}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("units", [(1e-8, 1e-8), (1e-6, 1e6), (1e8, 1)])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_units_of_variables_and_function_do_not_matter(exact, units, size):
    jac = (lambda x: size * rosen_der(x / units) / units) if exact else None
    result = thalweg.minimize(lambda x: size * rosen(x / units), START * units, jac=jac)
    assert result.success
    assert_allclose(result.x / units, [1, 1], atol=1e-5)


@pytest.mark.parametrize("noise", [1e-12, 1e-8])
def test_noise_that_nobody_declared(noise):
    rng = np.random.default_rng(0)
    result = thalweg.minimize(lambda x: rosen(x) + noise * rng.normal(), START)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=100 * np.sqrt(noise))


def test_penalty_wall_beside_the_path():
    result = thalweg.uminf(lambda x: 1e24 if x[1] > 1.5 or x[0] > 1.01 else rosen(x), START)
    assert_allclose(result.x, [1, 1], atol=1e-5)


def test_penalty_wall_across_the_path_is_not_a_minimum():
    assert not thalweg.minimize(lambda x: 1e24 if x[0] > 0 else rosen(x), START).success


def test_wrong_gradient_is_not_a_success():
    result = thalweg.minimize(rosen, START, jac=lambda x: rosen_der(x) + 5)
    assert not result.success


@pytest.mark.parametrize("fun", [lambda x: x[0] + x[1] ** 2, lambda x: -(x @ x)])
def test_unbounded_function_is_not_a_success(fun):
    assert not thalweg.minimize(fun, [1.0, 1.0]).success


def test_hessian_and_its_inverse_approximate_the_true_ones():
    result = thalweg.uming(rosen, rosen_der, START)
    assert_allclose(result.hess @ result.hess_inv, np.eye(2), atol=1e-9)
    assert_allclose(result.hess, rosen_hess(result.x), rtol=0.3)


def test_max_step_and_initial_radius_bound_the_steps():
    path = [START]
    thalweg.uming(rosen, rosen_der, START, max_step=0.3, initial_radius=0.01, callback=path.append)
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert lengths[0] <= 0.01 * (1 + 1e-12)
    assert lengths.max() <= 0.3 * (1 + 1e-12)


def test_warning_carries_the_manual_code_and_the_result():
    with pytest.warns(thalweg.ThalwegWarning) as caught:
        result = thalweg.uming(rosen, lambda x: -rosen_der(x), START)
    assert (caught[0].message.type, caught[0].message.code) == (3, 8)
    assert caught[0].filename == __file__
    assert result.fun <= rosen(START)


def test_halting_at_a_penalty_wall_is_a_warning():
    with pytest.warns(thalweg.ThalwegWarning, match="No lower point"):
        thalweg.uming(lambda x: 1e24 if x[0] > 0 else rosen(x), rosen_der, START)


@pytest.mark.parametrize(
    ("fun", "grad", "least"),
    [
        (lambda x: 1e9 + ((x - 300) ** 2).sum(), lambda x: 2 * (x - 300), 300),
        (
            lambda x: -np.exp(-20 * ((x - 1.7) ** 2).sum()),
            lambda x: 40 * (x - 1.7) * np.exp(-20 * ((x - 1.7) ** 2).sum()),
            1.7,
        ),
    ],
    ids=["large value", "plateau"],
)
def test_start_that_passes_the_manuals_gradient_test_is_not_taken_on_trust(fun, grad, least):
    assert_allclose(thalweg.uming(fun, grad, np.ones(2)).x, least, rtol=1e-5)


def test_start_at_the_minimum_stays_there():
    start = np.full(2, 1 + 1e-12)
    result = thalweg.uming(rosen, rosen_der, start)
    assert result.success
    assert result.fun <= rosen(start)
    assert result.nfev < 30
