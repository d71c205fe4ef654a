"""Derivatives by differences, and the checks of supplied ones."""

import math

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import thalweg
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom
from support.shared import needs_shared
from support.single import in_single

POINT = np.array([-1.2, 0.7, 0.0, 2.5])
EPS = 2.0**-52

#: The routine, what it is given, the exact answer, its calls for four variables, and the power of
#: the precision that gives its step and its error.
RULES = {
    "cdgrd": (rosen, rosen_der, 8, 1 / 3, 2 / 3),
    "fdgrd": (rosen, rosen_der, 5, 1 / 2, 1 / 2),
    "fdhes": (rosen, rosen_hess, 15, 1 / 3, 1 / 3),
    "gdhes": (rosen_der, rosen_hess, 5, 1 / 2, 1 / 2),
    "fdjac": (lambda x: rosen_der(x)[:3], lambda x: rosen_hess(x)[:3], 5, 1 / 2, 1 / 2),
}


def logged(function, points):
    return lambda x: (points.append(x.copy()), function(x))[1]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("name", RULES)
def test_error_is_of_the_order_that_the_precision_allows(name, kind):
    function, exact, _, _, order = RULES[name]
    found = getattr(thalweg, name)(lambda x: kind(function(x)), POINT)
    assert found.shape == exact(POINT).shape
    assert abs(found - exact(POINT)).max() < 5 * np.finfo(kind).eps ** order * abs(found).max()


@pytest.mark.parametrize("epsfcn", [0, 1e-6])
@pytest.mark.parametrize("name", RULES)
def test_steps_and_calls_follow_the_rule(name, epsfcn):
    function, _, calls, root, _ = RULES[name]
    points, xscale = [], np.array([1, 10, 0.01, 0.1])
    getattr(thalweg, name)(logged(function, points), POINT, xscale=xscale, epsfcn=epsfcn)
    assert len(points) == calls
    steps = max(EPS, epsfcn) ** root * np.array([-1.2, 0.7, 100, 10])
    for step in np.diag(steps):
        assert np.isclose(np.array(points) - POINT, step, rtol=1e-6, atol=0).all(axis=1).any()


@pytest.mark.parametrize("name", list(RULES)[1:])
def test_known_value_saves_a_call(name):
    function, points, routine = RULES[name][0], [], getattr(thalweg, name)
    found = routine(logged(function, points), POINT, function(POINT))
    assert len(points) == RULES[name][2] - 1
    assert (found == routine(function, POINT)).all()


def test_hessians_are_symmetric():
    for hessian in (thalweg.fdhes(rosen, POINT), thalweg.gdhes(rosen_der, POINT)):
        assert (hessian == hessian.T).all()


def test_undefined_side_is_avoided():
    def f(x):
        return x[0] ** 2 + x[0] * x[1] if x[0] <= 1 else math.nan

    assert thalweg.cdgrd(f, [1, 3]) == pytest.approx([5, 1], rel=1e-9)
    assert thalweg.fdgrd(f, [1, 3]) == pytest.approx([5, 1], rel=1e-6)
    np.testing.assert_allclose(thalweg.fdhes(f, [1, 3]), [[2, 1], [1, 0]], atol=1e-3)


def test_isolated_point_gives_nan_and_a_warning():
    with pytest.warns(thalweg.ThalwegWarning, match="variable 2"):
        found = thalweg.fdgrd(lambda x: x[0] if x[1] == 3 else math.nan, [1, 3])
    assert found == pytest.approx([1, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: thalweg.cdgrd(rosen, []), "xc"),
        (lambda: thalweg.cdgrd(lambda x: math.nan, POINT), "NaN"),
        (lambda: thalweg.fdgrd(rosen, POINT, epsfcn=0.2), "epsfcn"),
        (lambda: thalweg.fdhes(rosen, POINT, xscale=0), "xscale"),
        (lambda: thalweg.gdhes(lambda x: x[:2], POINT), "grad returned shape"),
        (lambda: thalweg.fdjac(lambda x: None, POINT), "fcn must return"),
        (lambda: thalweg.fdjac(lambda x: x, POINT, [1, 2]), "fcn returned shape"),
        (lambda: thalweg.chgrd(rosen, [1, 2], POINT), "grad must have 4"),
        (lambda: thalweg.chhes(rosen_der, rosen_der, POINT), "hess returned shape"),
        (lambda: thalweg.chjac(lambda x: x * math.nan, rosen_hess, POINT), "NaN"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_right_gradient_passes_as_function_or_array_in_4n_calls():
    for gradient in (rosen_der, rosen_der(POINT)):
        result = thalweg.chgrd(rosen, gradient, POINT)
        assert (result.info.tolist(), result.nfev) == ([1, 1, 1, 1], 17)


def test_each_verdict_is_given_and_reported():
    def f(x):
        return [x[0] ** 2, 1e9 + 1e-9 * x[0], math.sin(x[0]), 5.0]

    def check(rows, **keywords):
        jacobian = np.array([6, 1e-9, -math.cos(3), 0])[rows, None]
        return thalweg.chjac(lambda x: np.array(f(x))[rows], lambda x: jacobian, [3], **keywords)

    assert check([0, 1, 2, 3], quiet=True).info.ravel().tolist() == [1, 2, 0, 3]
    with pytest.raises(thalweg.SolverError, match=r"jac\[1, 0\] is a poor estimate") as error:
        check([0, 2])
    assert error.value.code == 1
    assert error.value.result.estimate[1, 0] == pytest.approx(math.cos(3))
    for rows, code in (([0, 3], 2), ([1, 3], 3)):
        with pytest.warns(thalweg.ThalwegWarning) as caught:
            assert check(rows).success
        assert caught[0].message.code == code


@pytest.mark.parametrize("wrong", [0, math.nan, math.inf, 1e30, -1, 1.001])
def test_one_wrong_element_of_a_hessian_is_singled_out(wrong):
    factors = np.ones((4, 4))
    factors[1, 0] = wrong
    result = thalweg.chhes(rosen_der, lambda x: rosen_hess(x) * factors, POINT, quiet=True)
    assert not result.success
    assert np.argwhere(result.info == 0).tolist() == [[1, 0]]


HARD = {
    "stationary": (lambda x: (x - 0.3) ** 2 + 1, lambda x: 2 * (x - 0.3), 0.3),
    "narrow peak": (
        lambda x: np.exp(-1e6 * (x - 1) ** 2),
        lambda x: -2e6 * (x - 1) * np.exp(-1e6 * (x - 1) ** 2),
        1.001,
    ),
    "fast wave": (lambda x: np.sin(1000 * x), lambda x: 1000 * np.cos(1000 * x), 2),
    "lost term": (lambda x: (x + 3000) - 3000 + x / 100, lambda x: 1.01, 0.5),
    "near a singularity": (lambda x: x * np.log(x) - 18, lambda x: np.log(x) + 1, 1e-6),
    "tiny variable": (np.log, lambda x: 1 / x, 1e-15),
    "kink": (lambda x: abs(x - 1), lambda x: 1, 1),
    "kink in the noise": (lambda x: 550 + x + abs(x - 1.7998) / 7, lambda x: 8 / 7, 1.8),
}


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("name", HARD)
def test_right_derivative_of_a_hard_function_is_not_called_poor(name, kind):
    function, derivative, x = HARD[name]
    x = kind(x)
    assert thalweg.chgrd(lambda x: function(kind(x[0])), [derivative(x)], [x], quiet=True).success


def test_rounding_of_values_that_dwarf_the_one_at_x_is_allowed_for():
    def f(x):
        return 5 * (np.float32(x[0]) - np.float32(x[1])) ** 2

    for first, gap in np.random.default_rng(0).uniform(0.1, 1, (1000, 2)):
        x = np.float32([first, first + 0.1 * gap]) * np.float32(1e-19)
        assert thalweg.chgrd(f, 10 * (x - x[::-1]), x, quiet=True).success


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("x", [-2, 1, 3])
def test_slope_that_rounding_hides_from_differences_is_judged(x, kind):
    slope = 2000 * float(np.finfo(kind).eps)

    def f(t):
        return kind(1 + slope * np.exp(2 * (t[0] - x)) / 2)

    results = [thalweg.chgrd(f, [factor * slope], [x], quiet=True) for factor in (0.99, 1, 1.01)]
    assert [result.info[0] == 0 for result in results] == [True, False, True]
    assert abs(results[1].estimate[0] - slope) < 3 * results[1].error[0] < 0.01 * slope


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(20))
def test_planted_error_is_found_in_a_random_scaled_model(seed, kind):
    rng = np.random.default_rng(seed)
    unit, weight = 10 ** rng.uniform(-4, 4, 3), 10 ** rng.uniform(-6, 6, (5, 1))
    rates = rng.choice([-1, 1], (5, 3)) * rng.uniform(0.3, 1, (5, 3)) / unit
    x = np.float32(rng.uniform(0.5, 1, 3) * unit).astype(float)
    jacobian = weight * np.exp(rates @ x)[:, None] * rates
    planted = rng.random((5, 3)) < 0.3

    def f(x):
        with np.errstate(all="ignore"):
            return kind(weight[:, 0]) * np.exp(kind(rates) @ kind(x))

    wrong = jacobian * (1 + 0.01 * planted * rng.choice([-1, 1]))
    assert (thalweg.chjac(f, lambda x: wrong, x, quiet=True).info == ~planted).all()


def resolvable(function, x, derivatives):
    """Where central differences with two successive steps both come within 0.1%."""
    close = []
    for step in 10.0 ** np.arange(-7, -1, 0.5):
        with np.errstate(all="ignore"):
            columns = [
                (np.float64(function(x + move)) - function(x - move)) / (2 * move.sum())
                for move in np.diag(step * np.maximum(1, abs(x)))
            ]
            close.append(abs(np.transpose(columns) - derivatives) < 1e-3 * abs(derivatives))
    return (np.array(close[1:]) & close[:-1]).any(axis=0)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("single", [False, True])
def test_problem_sets_pass_and_fail_once_an_error_is_planted(single):
    problems = more_garbow_hillstrom() + [p for p in hock_schittkowski() if not p.constrained]
    planted = 0
    for problem in problems:
        pairs = [
            (thalweg.chgrd, problem.fun, problem.grad),
            (thalweg.chhes, problem.grad, problem.hess),
        ]
        if "residuals" in problem.record:
            pairs.append((thalweg.chjac, problem.residuals, problem.jac))
        start = np.clip(problem.x0, problem.lower, problem.upper)
        for routine, *functions in pairs:
            function, derivative = map(in_single, functions) if single else functions
            for x in (problem.x_best, start):
                x = np.float32(x).astype(float) if single else x
                exact = np.float64(derivative(x))
                assert routine(function, lambda _, d=exact: d, x, quiet=True).success, problem
            # At a minimum a gradient is all rounding error, so errors are planted at the start.
            sure = resolvable(function, x, exact)
            planted += sure.sum()
            for wrong in (1.01 * exact, 0.99 * exact):
                info = routine(function, lambda _, d=wrong: d, x, quiet=True).info
                assert not info[sure].any(), problem
    assert planted > 4000


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(("single", "decades"), [(False, (-15.5, -10)), (True, (-6.5, -3))])
def test_gradient_with_few_right_digits_is_not_called_poor_near_a_minimum(single, decades):
    rng = np.random.default_rng(0)
    for problem in more_garbow_hillstrom():
        functions = problem.fun, problem.grad
        function, gradient = map(in_single, functions) if single else functions
        for distance in np.logspace(*decades, 10):
            x = problem.x_best * (1 + distance * rng.normal(size=problem.n))
            x = np.float32(x).astype(float) if single else x
            assert thalweg.chgrd(function, gradient(x), x, quiet=True).success, problem


@needs_shared
@pytest.mark.slow
def test_noise_in_a_constraint_that_cancels_is_not_taken_for_a_slope():
    rng = np.random.default_rng(0)
    for problem in (p for p in hock_schittkowski() if p.name in ("HS89", "HS90", "HS91", "HS92")):
        functions = in_single(problem.inequalities), in_single(problem.inequalities_jac)
        for distance in np.logspace(-6.5, -3, 30):
            x = np.float32(problem.x_best * (1 + distance * rng.normal(size=problem.n)))
            assert thalweg.chjac(*functions, x.astype(float), quiet=True).success, problem
