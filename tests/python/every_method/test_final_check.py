"""Each kind of false success and of false failure, in every method that it can touch."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import thalweg
from support.methods import Case, methods
from thalweg import LinearConstraint, curve_fit, least_squares, minimize, minimize_scalar

ALL, MINIMIZERS = methods(by_task=True), methods(by_task=True, fits=False)
BY_VALUES = [m for m in ALL if m.differences]
START = np.array([-1.2, 1])
VALLEY = ["10*(x2 - x1**2)", "1 - x1"]


def each(chosen):
    return pytest.mark.parametrize("method", chosen, ids=repr)


def assert_at(result, x, tolerance=1e-4):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, rtol=0, atol=tolerance)


def with_noise(case, size, seed):
    random = np.random.default_rng(seed)

    def spoil(function):
        return lambda x: (f := function(x)) + size * random.normal(size=np.shape(f))

    return case.wrapped(spoil, derivatives=False)


BOWL = Case.of([0.2] * 8, residuals=[f"3*(x{j} - 0.5)" for j in range(1, 9)] + ["1"])


@each(ALL)
@pytest.mark.parametrize("stated", [None, 0.01])
def test_noise(method, stated):
    for seed in range(5):
        result = method.solve(with_noise(BOWL, 0.01, seed), noise=stated)
        assert result.success
        assert BOWL.fun(result.x) < 1.3


def test_measured_noise_is_reported():
    result = minimize(with_noise(BOWL, 0.01, 0).fun, BOWL.x0)
    assert 0.01 < result.noise < 0.09
    assert "noise" in result.message
    assert "noise" not in minimize(rosen, START)


@each(BY_VALUES)
def test_a_fine_ripple_is_noise(method):
    case = Case.of(START, residuals=VALLEY)
    rippled = case.wrapped(lambda f: lambda x: f(x) + 1e-5 * np.sin(1e8 * x[0] + 3e8 * x[1]))
    result = method.solve(rippled)
    assert result.success
    assert case.fun(result.x) < 2e-3


def test_a_scalar_search_under_noise():
    random = np.random.default_rng(0)
    for keywords in ({}, {"bounds": (-9, 5)}, {"noise": 1e-3}, {"method": "golden"}):
        assert_at(
            minimize_scalar(lambda x: (x - 2) ** 2 + 1e-3 * random.normal(), **keywords), 2, 0.2
        )


@pytest.mark.parametrize("solver", [minimize, least_squares])
@pytest.mark.parametrize("noise", [-1, np.nan, np.inf])
def test_a_bad_noise_is_refused(solver, noise):
    with pytest.raises(thalweg.InputError, match="noise"):
        solver(rosen, START, noise=noise)


@each(BY_VALUES)
def test_rounded_output(method):
    case = Case.of(START, residuals=VALLEY)
    result = method.solve(case.wrapped(lambda f: lambda x: np.round(f(x), 5)))
    assert result.success
    assert case.fun(result.x) < 1e-3


@pytest.mark.parametrize(
    "rule", [{"type": "ineq", "fun": lambda x: 1 - x[0]}, LinearConstraint([1, 0], ub=1)]
)
def test_rounded_output_with_a_constraint(rule):
    result = minimize(lambda x: round((x[0] - 3) ** 2 + x[1] ** 2, 3), [0, 1], constraints=rule)
    assert_at(result, [1, 0], 0.15)


@each([m for m in ALL if not m.in_ball])
@pytest.mark.parametrize("offset", [-1e3, -1e6, -1e9])
def test_offset_variables(method, offset):
    case = Case.of(START, residuals=VALLEY).wrapped(lambda f: lambda x: f(x - offset))
    case.x0 = START + offset
    assert_at(method.solve(case), 1 + offset, 2e-3)


@each(ALL)
def test_a_start_far_below_the_scale(method):
    case = Case.of([0.0, 0.0], residuals=["x1 - 1", "x2/1e9 + 3"])
    result = method.solve(case)
    # The ball that the constrained methods are given ends at 1000.
    least = (3 - 1e-6) ** 2 if method.in_ball else 0
    assert result.success
    assert case.fun(result.x) < least + 1e-6


@each(ALL)
def test_a_start_far_above_the_scale(method):
    case = Case.of([0.0, 0.0], residuals=["10*(1e9*x2 - (1e9*x1)**2)", "1 - 1e9*x1"])
    assert_at(method.solve(case), 1e-9, 1e-12)


@each(ALL)
@pytest.mark.parametrize("product", ["x1*x2 - 1", "x1*x2 + 1", "x1*x2*x3 - 1"])
def test_a_saddle_at_the_start(method, product):
    case = Case.of([0.0] * product.count("x"), residuals=[product])
    result = method.solve(case)
    assert result.success
    assert case.fun(result.x) < 1e-6


@each(MINIMIZERS)
def test_a_saddle_on_a_plane_of_symmetry(method):
    case = Case.of([2.0] * 8, "+".join(f"x{j}**2" for j in range(1, 9)) + "+((x1 - x2)**2 - 1)**2")
    result = method.solve(case)
    assert result.success
    assert result.fun == pytest.approx(7 / 16, abs=1e-6)


@each(BY_VALUES)
def test_a_variable_without_effect_is_not_sent_to_overflow(method):
    def shares(x):
        assert abs(x).max() < 700
        return np.exp(x) / np.exp(x).sum() - [0.2, 0.3, 0.4]

    assert method.solve(
        Case(np.zeros(3), lambda x: shares(x) @ shares(x), None, None, shares)
    ).success


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "CG", "trust-exact", "SLSQP"])
def test_a_long_step_does_not_loosen_the_stopping_test(method):
    options = {"eps": 1e-2}
    assert_at(minimize(lambda x: rosen(x) + 100, START, (), method, rosen_der, options=options), 1)
    assert_at(minimize(lambda x: rosen(x) + 100, START, method=method, options=options), 1, 1e-3)
    assert_at(minimize(lambda x: np.cosh(x[0] - 800), [802], method=method, options=options), 800)


@pytest.mark.parametrize(
    "constraints", [(), LinearConstraint([1, 1], ub=99), {"type": "ineq", "fun": sum}]
)
@pytest.mark.parametrize(
    ("options", "steps"),
    [({"eps": [0.5, 0.01]}, [0.5, 0.01]), ({"finite_diff_rel_step": [0.1, 1e-3]}, [0.4, -3e-3])],
)
def test_steps_are_scipys_variable_by_variable(options, steps, constraints):
    points = []
    minimize(lambda x: points.append(x) or x @ x, [4, -3], options=options, constraints=constraints)
    np.testing.assert_allclose(points[1:3] - points[0], np.diag(steps), atol=1e-12)


def test_a_long_step_still_serves_a_noisy_function():
    for seed in range(5):
        result = minimize(with_noise(BOWL, 0.01, seed).fun, BOWL.x0, options={"eps": 0.1})
        assert result.success
        assert BOWL.fun(result.x) < 1.15


def test_each_parameter_has_its_own_step():
    t = np.linspace(395, 405, 41)

    def peak(p):
        return p[0] * np.exp(-((t - p[1]) ** 2))

    fit = least_squares(lambda p: peak(p) - peak([3, 400]), [2, 400.5], diff_step=[0.03, 1e-8])
    assert_at(fit, [3, 400])


def two_decays(t, a, k, b, c):
    return a * np.exp(-k * t) + b * np.exp(-c * t)


def test_errors_after_a_long_step():
    t = np.linspace(0, 10, 30)
    y = two_decays(t, 5, 1, 2, 0.3) + 0.01 * np.random.default_rng(0).normal(size=30)
    plain, long = (curve_fit(two_decays, t, y, [4, 2, 1, 0.1], diff_step=h) for h in (None, 0.03))
    np.testing.assert_allclose(long.stderr, plain.stderr, rtol=0.01)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_float32_model_has_the_errors_of_a_float64_one(hidden):
    def model(t, a, k, b, c):
        values = two_decays(*(np.float32(v) for v in (t, a, k, b, c)))
        return values.astype(float) if hidden else values

    t = np.linspace(0, 10, 60)
    for seed in range(20):
        y = two_decays(t, 5, 1, 2, 0.3) + 0.01 * np.random.default_rng(seed).normal(size=60)
        single, double = (curve_fit(f, t, y, [4, 2, 1, 0.1]) for f in (model, two_decays))
        assert single.cost == pytest.approx(double.cost, rel=1e-3)
        np.testing.assert_allclose(single.stderr, double.stderr, rtol=0.05)


def test_dead_parameters():
    def model(t, a, tau, c):
        return a * np.exp(-t / tau) + c

    t = np.linspace(100, 900, 30)
    y = model(t, 8, 200, 2)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(curve_fit(model, t, y)[0], [8, 200, 2], rtol=1e-6)
        np.testing.assert_allclose(thalweg.fit_many(model, t, [y]).x, [[8, 200, 2]], rtol=1e-6)


@each(MINIMIZERS)
@pytest.mark.parametrize("gain", [1e6, 1e12])
def test_a_minimum_is_no_failure(method, gain):
    assert_at(method.solve(Case.of(START, f"{gain}*(100*(x2 - x1**2)**2 + (1 - x1)**2)")), 1, 1e-3)


def test_a_minimum_at_a_kink_of_a_constraint_is_no_failure():
    rules = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 0.2 - abs(w - 0.25).sum()},
    ]
    result = minimize(
        lambda w: [1, 3, 4, 12] @ w**2, [0.25] * 4, bounds=[(0, 1)], constraints=rules
    )
    assert_at(result, [0.35, 0.25, 0.25, 0.15], 1e-3)


@each([m for m in ALL if not m.differences])
def test_a_wrong_derivative_is_named(method):
    case = Case.of([3.0, 3.0], residuals=["x1 - 1", "x2**2 - 4", "1"])
    right = case.grad, case.jac
    case.grad, case.jac = (lambda x, f=f: -f(x) for f in right)
    result = method.solve(case)
    assert not result.success
    assert "derivative" in result.message


@each(ALL)
def test_a_start_moved_to_where_the_function_is_undefined(method):
    case = Case.of([-1.0, 5.0], residuals=["log(x1)", "log(3 - x2)"], lower=[0, 0], upper=[3, 3])
    with np.errstate(all="ignore"):
        assert_at(method.solve(case), [1, 2])


def test_a_start_projected_to_where_the_function_is_undefined():
    given = {"bounds": [(0, 1)], "constraints": LinearConstraint([1, 1, 1], 1, 1)}
    with np.errstate(all="ignore"):
        assert_at(minimize(lambda p: p @ np.log(p), [0.1, 0.5, 0.9], **given), 1 / 3)
        given["bounds"] = 0, 1
        assert_at(least_squares(np.log, [0.1, 0.5, 0.9], **given), 1 / 3)


@each([m for m in ALL if m.name != "polytope"])
def test_the_derivative_by_a_fixed_variable_is_true_or_unknown(method):
    result = method.solve(Case.of([1.0, 2.0], residuals=["x1", "x2"], lower=[-9, 2], upper=[9, 2]))
    slope, true = (result.grad[1], 2) if method.fits else (result.jac[1], 4)
    assert np.isnan(slope) if method.differences else slope == true


@pytest.mark.parametrize("simplex", [None, [[0, 1], [1, 1], [0.5, 2]]])
def test_the_polytope_leaves_a_start_that_is_barred(simplex):
    def barred(x):
        return np.inf if x[0] <= 0 else (x[0] - 2) ** 2 + x[1] ** 2

    result = minimize(barred, [0, 1], method="Nelder-Mead", options={"initial_simplex": simplex})
    assert_at(result, [2, 0])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_bounded_search_looks_at_its_ends(sign):
    def hollow_and_cliff(x):
        assert -3 < x < 3
        return (x - 0.5 * sign) ** 2 - 40 * max(0, -sign * x - 2.5)

    assert_at(minimize_scalar(hollow_and_cliff, bounds=(-3, 3)), -3 * sign)


@pytest.mark.parametrize("form", ["residuals", "bounded residuals", "normal equations"])
@pytest.mark.parametrize("decades", [0, 3])
def test_exact_fits_as_semidefinite_programs(form, decades):
    random = np.random.default_rng(decades)
    for _ in range(200):
        m, n = random.integers(1, 12, 2)
        a = random.normal(size=(m, n)) * 10 ** random.uniform(-decades, decades, n)
        y = a @ (random.random(n) * (random.random(n) < 0.7))
        if form == "normal equations":
            result = thalweg.solve_qp(a.T @ a, -a.T @ y)
        else:
            lower = np.r_[np.full(n, 0 if "bounded" in form else -np.inf), np.full(m, -np.inf)]
            squares = np.diag(np.r_[np.zeros(n), np.ones(m)])
            result = thalweg.solve_qp(
                squares, np.zeros(n + m), A=np.c_[a, -np.eye(m)], b=y, lb=lower
            )
        assert result.success
        np.testing.assert_allclose(a @ result.x[:n], y, atol=1e-6 * abs(y).max() + 1e-12)


def test_a_fit_leaves_the_saddle_between_two_peaks():
    def peak(x, height, centre):
        return height * np.exp(-0.5 * (x - centre) ** 2)

    x = np.linspace(0, 10, 50)
    fit = curve_fit(peak, x, peak(x, 1, 3) + peak(x, 1, 7), [1, 5])
    assert fit.success and abs(fit.x[1] - 5) > 1.5


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell"])
@pytest.mark.parametrize("beyond", [np.inf, 1e20])
@pytest.mark.parametrize("seed", range(2))
def test_a_wall_across_the_axes_is_followed_to_the_minimum(method, beyond, seed):
    rng = np.random.default_rng(seed)
    normal, centre = rng.normal(size=(2, 2 + seed))
    normal /= np.linalg.norm(normal)

    def fun(x):
        return beyond if normal @ (x - centre) > -1 else np.sum(np.minimum((x - centre) ** 2, 1e9))

    result = minimize(fun, centre - 3 * normal + rng.normal(0, 0.5, normal.size), method=method)
    assert result.success and result.fun < 1 + 1e-5


def test_a_corner_of_walls_along_the_axes_is_a_minimum():
    result = minimize(lambda x: x.sum() if (x >= 1).all() else np.inf, [2, 3], method="Nelder-Mead")
    assert result.success and result.fun < 2 + 1e-6
