"""Least squares under linear constraints: `bcnls` and `least_squares`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from support.linearly_constrained import random_fit
from support.nist import digits, regressions
from support.nonlinear import more_garbow_hillstrom
from support.shared import needs_shared
from thalweg import InputError, Reason, SolverError, ThalwegWarning, bcnls, curve_fit, least_squares

INF = np.inf
BELOW_LINE = LinearConstraint([[1, 1]], -INF, 1)
NO_ROWS = [], None, None
TIMES = np.linspace(0, 4, 25)


def offsets(x):
    return x - [1, 2]


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def two_decays(x):
    data = 0.3 * np.exp(-0.5 * TIMES) + 0.7 * np.exp(-3 * TIMES) + 0.01 * np.sin(40 * TIMES)
    return x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES) - data


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def fit_decays(**keywords):
    """The shares add up to one, and the second rate is the greater."""
    rows = [[1, 0, 1, 0], [0, -1, 0, 1]], [1, 0.1], [1, None]
    return bcnls(two_decays, [0, 0, 0, 0], *rows, 0, **keywords)


class TestManual:
    def test_equation_is_met_as_if_a_variable_were_eliminated(self):
        r = fit_decays(function_tolerance=0)
        free = least_squares(lambda y: two_decays([y[0], y[1], 1 - y[0], y[2]]), [0.3, 0.5, 3])
        np.testing.assert_allclose(r.x[[0, 1, 3]], free.x, rtol=1e-6)
        np.testing.assert_array_equal(r.fun, two_decays(r.x))
        np.testing.assert_allclose(r.grad, r.multipliers[0] * np.array([1, 0, 1, 0]), atol=1e-8)
        assert r.rnorm == pytest.approx(np.linalg.norm(r.fun))

    @pytest.mark.parametrize(
        ("keywords", "istat"),
        [
            ({"absolute_tolerance": 0.1}, 1),
            ({}, 2),
            ({"absolute_step_tolerance": 0.1}, 3),
            ({"step_tolerance": 0.03}, 4),
        ],
    )
    def test_istat_names_the_test_that_was_passed(self, keywords, istat):
        r = fit_decays(**keywords)
        assert (r.istat, r.status, r.success) == (istat, 0, True)

    def test_both_tolerances_of_a_local_minimum_must_be_met(self):
        tight = {"function_tolerance": 1e-12, "prediction_tolerance": 1e-14}
        loose = {"function_tolerance": 1e-2, "prediction_tolerance": 1e-2}
        quickest = fit_decays(**loose).nit
        for name, value in tight.items():
            assert fit_decays(**loose | {name: value}).nit > quickest

    def test_quadratic_model_follows_a_curved_valley(self):
        def solve(**keywords):
            return bcnls(rosenbrock, [-1.2, 1], [[1, 1]], None, 5, **keywords)

        curved, linear = solve(), solve(quadratic_model=False)
        assert (curved.istat, linear.istat) == (1, 1)
        assert curved.nfev < 0.7 * linear.nfev
        assert solve(max_terms=0).nfev == linear.nfev

    @pytest.mark.parametrize(
        "keywords", [{"max_terms": 1}, {"max_condition": 1.01}, {"nearness_tolerance": 1e3}]
    )
    def test_limits_on_the_terms_change_the_path_but_not_the_end(self, keywords):
        usual, limited = [], []
        best = fit_decays(callback=usual.append)
        r = fit_decays(callback=limited.append, **keywords)
        assert not np.array_equal(usual[:6], limited[:6])
        assert r.rnorm == pytest.approx(best.rnorm, rel=1e-5)

    def test_large_residuals_are_fitted_within_the_default_limit(self):
        r = bcnls(brown_dennis, [25, 5, -5, -1], [[1, 1, 1, 1]], None, 100)
        assert r.istat == 2
        assert r.rnorm**2 == pytest.approx(85822.2, rel=1e-5)

    def test_minimum_at_infinity_gives_warning_1(self):
        with pytest.warns(ThalwegWarning, match="infinity") as caught:
            r = bcnls(lambda x: 1 + 1 / x, [1.0], *NO_ROWS, 0.5)
        assert (caught[0].message.code, r.istat) == (1, 0)

    def test_wrong_jacobian_gives_warning_2(self):
        with pytest.warns(ThalwegWarning) as caught:
            r = bcnls(offsets, [-3, 0], [[1, 1]], None, 1, jac=lambda x: -np.eye(2))
        assert (caught[0].message.code, r.success) == (2, False)

    def test_iteration_limit_gives_warning_3(self):
        with pytest.warns(ThalwegWarning) as caught:
            r = fit_decays(max_iterations=2)
        assert (caught[0].message.code, r.nit) == (3, 2)
        assert r.maxcv < 1e-14

    def test_infeasible_constraints_are_an_error(self):
        with pytest.raises(SolverError, match="infeasible"):
            bcnls(offsets, [0, 0], [[1, 1]], 3, None, 0, 1)

    @pytest.mark.parametrize(
        ("arguments", "keywords", "name"),
        [
            (([[1, 1]], 2, 1), {}, "bl and bu"),
            (([[1]], 0, 1), {}, "c must have 2 columns"),
            (NO_ROWS, {"max_terms": -1}, "max_terms"),
            (NO_ROWS, {"step_tolerance": -1}, "step_tolerance"),
        ],
    )
    def test_bad_input_is_named(self, arguments, keywords, name):
        with pytest.raises(InputError, match=name):
            bcnls(offsets, [0, 0], *arguments, **keywords)


class TestLeastSquares:
    def test_result_describes_the_active_constraints(self):
        idle = LinearConstraint([[1, -1]], -9, 9)
        r = least_squares(
            offsets, [0, 0], bounds=(-INF, [INF, 0.5]), constraints=[idle, BELOW_LINE]
        )
        np.testing.assert_allclose(r.x, [0.5, 0.5])
        np.testing.assert_allclose(r.multipliers, [0, 0, 0.5], atol=1e-8)
        np.testing.assert_allclose(r.bound_multipliers, [0, -1], atol=1e-8)
        np.testing.assert_allclose(r.jac, np.eye(2), atol=1e-8)
        np.testing.assert_array_equal(r.active_rows, [[1, 1]])

    def test_every_call_is_counted_and_the_first_is_feasible(self):
        points = []
        r = least_squares(lambda x: points.append(x) or offsets(x), [7, 7], constraints=BELOW_LINE)
        assert r.nfev == len(points)
        assert points[0].sum() == pytest.approx(1)

    @pytest.mark.parametrize("start", [[1e-12, 1e-12], [1e-30, 2e-30], [3e12, -1e12], [0, 0]])
    @pytest.mark.parametrize(("row", "solution"), [([1, -1], [1, 2]), ([-1, 1], [1.5, 1.5])])
    def test_start_may_be_of_any_size(self, start, row, solution):
        r = least_squares(offsets, start, constraints=LinearConstraint([row], -INF, 0))
        assert r.success
        np.testing.assert_allclose(r.x, solution, atol=1e-7)

    def test_constraint_may_identify_what_the_residuals_cannot(self):
        rows = LinearConstraint([[1, 1, 1]], 0, 0)
        r = least_squares(lambda x: np.diff(x) - [1, 4], [9, 9, 9], constraints=rows)
        np.testing.assert_allclose(r.x, [-2, -1, 3], atol=1e-9)

    def test_singular_zero_is_reached(self):
        def powell(x):
            a, b, c, d = x
            return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]

        r = least_squares(powell, [3, -1, 0, 1], constraints=LinearConstraint(np.ones(4), -INF, 9))
        assert r.success
        assert r.nit < 60
        np.testing.assert_allclose(r.x, 0, atol=1e-6)

    def test_undefined_region_shortens_the_step(self):
        def logarithms(x):
            return np.log(x / [0.01, 0.02]) if (x > 0).all() else np.full(2, np.nan)

        r = least_squares(logarithms, [0.4, 0.5], constraints=BELOW_LINE)
        np.testing.assert_allclose(r.x, [0.01, 0.02])

    def test_point_whose_jacobian_fails_is_left_again(self):
        calls = []

        def jacobian(x):
            calls.append(x)
            return np.eye(2) * (np.nan if len(calls) == 2 else 1)

        r = least_squares(offsets, [-3, -3], jacobian, constraints=BELOW_LINE)
        assert r.success
        np.testing.assert_allclose(r.x, [0, 1], atol=1e-12)

    @pytest.mark.parametrize("loss", ["linear", "soft_l1"])
    def test_idle_constraint_changes_nothing(self, loss):
        keywords = {"fun": two_decays, "x0": [0.5, 1, 0.5, 2], "loss": loss, "f_scale": 0.005}
        free = least_squares(**keywords)
        r = least_squares(**keywords, constraints=LinearConstraint(np.ones(4), -INF, 99))
        for field in ("x", "cost", "fun", "jac", "covariance"):
            np.testing.assert_allclose(getattr(r, field), getattr(free, field), 1e-4, 1e-8)

    def test_covariance_of_a_weighted_curve_lies_along_the_equation(self):
        sigma, y = 0.1 + TIMES / 10, 0.4 + 0.6 * TIMES + 0.1 * np.sin(9 * TIMES)
        rows = LinearConstraint([[1, 1]], 1, 1)
        p, covariance = curve_fit(
            lambda t, a, b: a + b * t, TIMES, y, sigma=sigma, constraints=rows
        )
        (a,), ((variance,),) = curve_fit(lambda t, a: a + (1 - a) * t, TIMES, y, sigma=sigma)
        np.testing.assert_allclose(p, [a, 1 - a])
        np.testing.assert_allclose(covariance, variance * np.array([[1, -1], [-1, 1]]), rtol=1e-6)

    def test_evaluation_limit_is_kept(self):
        r = least_squares(rosenbrock, [-1.2, 1], max_nfev=3, constraints=BELOW_LINE)
        assert r.reason == Reason.EVALUATION_LIMIT
        np.testing.assert_array_equal(r.fun, rosenbrock(r.x))
        assert r.cost <= 12.1

    def test_nan_at_the_start_is_an_error(self):
        with pytest.raises(InputError, match="NaN"):
            least_squares(lambda x: x * np.nan, [0, 0], constraints=BELOW_LINE)

    def test_infeasible_constraints_are_reported(self):
        r = least_squares(offsets, [0, 0], bounds=(2, 3), constraints=BELOW_LINE)
        assert (r.success, r.reason) == (False, Reason.INFEASIBLE)
        np.testing.assert_array_equal(r.fun, offsets(r.x))

    def test_single_precision_model_is_fitted(self):
        r = least_squares(lambda x: np.float32(offsets(x)), [3, 3], constraints=BELOW_LINE)
        assert r.success
        np.testing.assert_allclose(r.x, [0, 1], atol=np.sqrt(np.finfo(np.float32).eps))

    def test_noisy_model_is_fitted_to_its_noise(self):
        rng = np.random.default_rng(0)
        r = least_squares(
            lambda x: offsets(x) + 1e-7 * rng.normal(size=2), [-3, 1], constraints=BELOW_LINE
        )
        assert r.success
        np.testing.assert_allclose(r.x, [0, 1], atol=2e-3)


@pytest.mark.parametrize("supplied", [True, False], ids=["given", "differenced"])
@pytest.mark.parametrize("degenerate", [False, True], ids=["plain", "degenerate"])
def test_random_fits_in_any_units_meet_the_optimality_conditions(supplied, degenerate):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        p, residuals, jacobian = random_fit(rng, rng.integers(1, 14), degenerate)
        units = 10 ** rng.uniform(-5, 5, p.x0.size) if seed % 2 else np.ones(p.x0.size)
        scaled, args = p.rescaled(units, 1), (units, 10 ** rng.uniform(-6, 6), residuals, jacobian)
        r = least_squares(
            lambda y, u, factor, f, _: factor * f(y / u),
            scaled.x0,
            (lambda y, u, factor, _, j: factor * j(y / u) / u) if supplied else "2-point",
            args=args,
            **scaled.task,
        )
        x = np.clip(r.x / units, p.lower, p.upper)
        assert r.success, seed
        assert p.violation(x) < 1e-12, seed
        assert p.stationarity(x) < 1e-6 * (1 + np.linalg.norm(p.grad(x))), seed


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("p", regressions(), ids=repr)
def test_nist_values_are_found_along_an_equation_that_they_satisfy(p):
    row = 1 / p.certified
    start = p.starts[1]
    with np.errstate(all="ignore"):
        r = least_squares(p.residuals, start, constraints=LinearConstraint(row, row.size, row.size))
    assert r.success
    assert digits(r.x, p.certified) > 6


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("p", more_garbow_hillstrom(), ids=repr)
def test_standard_problems_are_solved_within_the_manuals_limits(p):
    with np.errstate(all="ignore"):
        r = bcnls(p.residuals, p.x0, *NO_ROWS, jac=p.jac)
    cosines = abs(r.grad) / np.maximum(np.linalg.norm(r.jac, axis=0) * r.rnorm, 1e-300)
    assert r.success
    assert p.is_published(r.rnorm**2, relative=1e-4) or cosines.max() < 1e-3


def test_single_precision_sees_through_the_rounding_of_dependent_rows():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        p, residuals, jacobian = random_fit(rng, rng.integers(1, 10), degenerate=True)
        rounded = replace(p, **{k: np.float32(getattr(p, k)) for k in ("a", "b", "lower", "upper")})
        r = least_squares(lambda x, f=residuals: np.float32(f(x)), p.x0, jacobian, **rounded.task)
        x = np.clip(r.x, p.lower, p.upper)
        assert r.success, seed
        assert p.violation(x) < 5e-6, seed
        assert p.stationarity(x, near=1e-5) < 1e-2 * (1 + np.linalg.norm(p.grad(x))), seed
