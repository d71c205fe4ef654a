"""Newton's method: negative curvature, the trust region, the Hessian's sources, and its names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, lsq_linear, rosen, rosen_der, rosen_hess

import thalweg
from support.smooth import METHODS, Watched

START = [-1.2, 1]
every_newton = pytest.mark.parametrize(
    "solve", [pytest.param(METHODS[name], id=name) for name in METHODS if name.startswith("newton")]
)


def quadratic(h, g, **keywords):
    return Watched(lambda x: x @ (g + h @ x / 2), lambda x: g + h @ x, lambda x: h, **keywords)


def two_wells(**keywords):
    return Watched(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
        **keywords,
    )


@every_newton
@pytest.mark.parametrize("start", [[0, 0], [3, 0]])
@pytest.mark.parametrize("bounds", [{}, {"lower": 0}, {"upper": [9, 0]}])
def test_saddle_is_left_even_from_a_zero_gradient(solve, start, bounds):
    result = solve(two_wells(**bounds), start)
    assert result.success
    assert_allclose(abs(result.x), [0, 1], atol=1e-6)


def test_saddle_is_left_by_the_manuals_names():
    w = two_wells()
    for result in (
        thalweg.umidh(w.fun, w.grad, [0, 0]),
        thalweg.umiah(w.fun, w.grad, w.hess, [0, 0]),
    ):
        assert_allclose(abs(result.x), [0, 1], atol=1e-6)


def test_saddle_is_no_success_when_no_iteration_is_allowed():
    assert not METHODS["newton"](two_wells(), [0, 0], options={"maxiter": 0}).success


def least_in_ball(values, g, radius):
    """The least value in a ball of a quadratic with these eigenvalues, by its concave dual."""
    floor = max(0, -values.min()) + 1e-12

    def excess(shift):
        return np.linalg.norm(g / (values + shift)) - radius

    shift = brentq(excess, floor, 1e6, xtol=1e-14) if excess(floor) > 0 else floor
    return -(g**2 / (values + shift)).sum() / 2 - shift * radius**2 / 2


@pytest.mark.parametrize("kind", ["convex", "indefinite", "hard", "zero gradient", "singular"])
def test_first_step_is_nearly_the_best_in_the_ball(kind):
    rng = np.random.default_rng(1)
    for n in [*range(2, 12), 40, 70]:
        values, g = np.sort(rng.normal(size=n) * 10 ** rng.uniform(-2, 1, n)), rng.normal(size=n)
        values[0] = -abs(values).max() * rng.random() + min(values[0], 0)
        values = abs(values) if kind in ("convex", "singular") else values
        values[0] *= kind != "singular"
        g[0] *= kind in ("convex", "indefinite")
        g *= kind != "zero gradient"
        radius, q = 10 ** rng.uniform(-1, 2), np.linalg.qr(rng.normal(size=(n, n)))[0]
        options = {"maxiter": 1, "initial_trust_radius": radius}
        result = METHODS["newton"](quadratic(q * values @ q.T, q @ g), np.zeros(n), options=options)
        assert np.linalg.norm(result.x) <= radius * (1 + 1e-12)
        assert result.fun <= 0.8 * least_in_ball(values, g, radius)


def test_indefinite_quadratics_in_a_box_end_at_second_order_points():
    rng = np.random.default_rng(2)
    for trial in range(60):
        n = rng.integers(1, 15)
        h = rng.normal(size=(n, n))
        h, g = h + h.T, rng.normal(size=n) * (trial % 3 > 0)
        result = METHODS["newton"](quadratic(h, g, lower=-1, upper=2), np.zeros(n))
        x, free = result.x, (result.x > -1) & (result.x < 2)
        assert result.success
        assert_allclose(np.clip(x - (g + h @ x), -1, 2), x, atol=1e-7)
        assert (np.linalg.eigvalsh(h[np.ix_(free, free)]) > -1e-10).all()


def test_many_bounds_are_found_in_few_iterations():
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(200, 150)), rng.normal(size=200)
    result = METHODS["newton"](quadratic(a.T @ a, -a.T @ b, lower=0), np.ones(150))
    assert_allclose(result.x, lsq_linear(a, b, (0, np.inf), method="bvls").x, atol=1e-9)
    assert result.nit <= 5


@every_newton
def test_variable_that_does_not_matter_is_left_alone(solve):
    result = solve(quadratic(np.diag([2.0, 0]), np.array([-2.0, 0])), [5, 7])
    assert_allclose(result.x, [1, 7], atol=1e-7)


@every_newton
def test_hessian_is_that_of_the_solution(solve):
    watched = Watched(rosen, rosen_der, rosen_hess, upper=[0.5, 2])
    result = solve(watched, START)
    assert_allclose(result.hess, rosen_hess([0.5, 0.25]), rtol=1e-3)
    assert watched.calls["hess"] in (0, result.nhev)


@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_one_triangle_of_the_hessian_is_enough(triangle):
    start = np.tile(START, 20)
    whole = thalweg.umiah(rosen, rosen_der, rosen_hess, start)
    half = thalweg.umiah(rosen, rosen_der, lambda x: triangle(rosen_hess(x)), start)
    assert (half.x == whole.x).all()
    assert (half.hess == rosen_hess(half.x)).all()


def test_minimum_on_a_bound_where_the_curvature_is_infinite():
    w = Watched(
        lambda x: (x**1.5 + x).sum(), lambda x: 1.5 * x**0.5 + 1, lambda x: np.diag(0.75 / x**0.5)
    )
    assert thalweg.bcoah(w.fun, w.grad, w.hess, [1, 2], 0).x.tolist() == [0, 0]


def test_hessian_that_is_nan_is_an_error_at_the_start_and_a_shorter_step_later():
    with pytest.raises(thalweg.InputError, match="Hessian"):
        thalweg.umiah(rosen, rosen_der, lambda x: np.full((2, 2), np.nan), START)
    failures = iter([1, 1, np.nan, 1, np.nan])
    result = thalweg.umiah(rosen, rosen_der, lambda x: rosen_hess(x) * next(failures, 1), START)
    assert_allclose(result.x, 1, atol=1e-6)


def test_no_step_exceeds_the_largest_radius():
    path = [np.zeros(2)]
    watched = quadratic(np.eye(2), np.array([-30.0, 0]))
    options = {"initial_trust_radius": 0.5, "max_trust_radius": 2}
    assert METHODS["newton"](watched, path[0], options=options, callback=path.append).success
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert_allclose([steps[0], steps.max()], [0.5, 2])
    with pytest.raises(ValueError, match="initial_trust_radius"):
        METHODS["newton"](watched, path[0], options=options | {"initial_trust_radius": 3})


def test_bounded_names_stop_on_the_bound():
    for result in (
        thalweg.bcodh(rosen, rosen_der, START, [-2, -1], [0.5, 2]),
        thalweg.bcoah(rosen, rosen_der, rosen_hess, START, xub=[0.5, None]),
    ):
        assert_allclose(result.x, [0.5, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    ("keyword", "code", "field"),
    [("max_iterations", 3, "nit"), ("max_evaluations", 4, "nfev"), ("max_hessians", 7, "nhev")],
)
def test_limits_raise_the_manuals_errors(keyword, code, field):
    with pytest.raises(thalweg.SolverError) as caught:
        thalweg.umidh(rosen, rosen_der, START, **{keyword: 4})
    assert (caught.value.code, caught.value.result[field]) == (code, 4)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="hess"):
        thalweg.umiah(rosen, rosen_der, None, START)
    with pytest.raises(ValueError, match="hess returned shape"):
        thalweg.umiah(rosen, rosen_der, rosen_der, START)
    with pytest.raises(TypeError, match="hessian_from_value"):
        thalweg.umidh(rosen, rosen_der, START, hessian_from_value=True)
