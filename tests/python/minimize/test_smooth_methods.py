"""What every method for smooth functions must do: random quadratics, and the usual pitfalls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

import thalweg
from support.smooth import METHODS, Watched
from thalweg._status import Reason

pytestmark = pytest.mark.parametrize("solve", METHODS.values(), ids=METHODS)


def bowl(centre=(1, 2), scale=1.0, shift=0.0, **keywords):
    return Watched(
        lambda x: shift + scale * ((x - centre) ** 2).sum(),
        lambda x: 2 * scale * (x - centre),
        lambda x: 2 * scale * np.eye(2),
        **keywords,
    )


def valley(**keywords):
    return Watched(rosen, rosen_der, rosen_hess, **keywords)


@pytest.mark.parametrize("spread", [0, 3], ids=["unscaled", "scaled"])
def test_random_convex_quadratics_within_random_bounds(solve, spread):
    rng = np.random.default_rng(spread)
    for _ in range(15):
        n = rng.integers(1, 13)
        a, b = rng.normal(size=(n + 3, n)), 3 * rng.normal(size=n + 3)
        lower = np.where(rng.random(n) < 0.6, rng.uniform(-1, 0.5, n), -np.inf)
        upper = np.where(rng.random(n) < 0.6, np.maximum(lower, -1) + rng.random(n), np.inf)
        expected = lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14).x
        units, weight = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, spread)
        m = a / units
        watched = Watched(
            lambda x, m=m, b=b, w=weight: w * ((m @ x - b) ** 2).sum(),
            lambda x, m=m, b=b, w=weight: 2 * w * m.T @ (m @ x - b),
            lambda x, m=m, w=weight: 2 * w * m.T @ m,
            lower * units,
            upper * units,
        )
        result = solve(watched, rng.normal(size=n) * units)
        assert result.success
        x = result.x / units
        assert_allclose(x, expected, atol=1e-4)
        assert abs(np.clip(x - a.T @ (a @ x - b), lower, upper) - x).max() < 1e-4


@pytest.mark.parametrize(
    ("scale", "shift", "near"), [(1e-8, 0, 1e-6), (1, 1e9, 1e-3), (1e6, 0, 1e-6), (1e100, 0, 1e-6)]
)
def test_size_of_the_objective_does_not_matter(solve, scale, shift, near):
    result = solve(bowl(scale=scale, shift=shift), [0, 0])
    assert result.success
    assert_allclose(result.x, [1, 2], atol=near)


@pytest.mark.parametrize(
    ("keywords", "start", "expected"),
    [
        ({}, [1e-12, 1e-12], [1, 2]),
        ({}, [1, 2], [1, 2]),
        ({"lower": 0}, [0, 0], [1, 2]),
        ({"centre": (-1, 2), "lower": 0, "upper": 1}, [1, 0], [0, 1]),
        ({"lower": [-np.inf, 3], "upper": [np.inf, 3]}, [0, 0], [1, 3]),
        ({"lower": 3, "upper": 3}, [0, 0], [3, 3]),
        ({"lower": [0, 1], "upper": [5, 1 + 1e-13]}, [0, 0], [1, 1]),
        ({"single": True}, np.float32([3, 3]), [1, 2]),
    ],
    ids=["near-zero", "solved", "on-bound", "corner", "fixed", "all-fixed", "narrow", "float32"],
)
def test_awkward_starts_and_bounds(solve, keywords, start, expected):
    result = solve(bowl(**keywords), start)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-3 if "single" in keywords else 1e-6)


@pytest.mark.parametrize("lower", [-np.inf, 0])
def test_undefined_region_shortens_the_step(solve, lower):
    watched = Watched(
        lambda x: 10 * x[0] - np.log(x[0]), lambda x: 10 - 1 / x, lambda x: [x**-2], lower
    )
    result = solve(watched, [0.9])
    assert result.success
    assert_allclose(result.x, 0.1, rtol=1e-6)


def test_penalty_value_shortens_the_step(solve):
    watched = Watched(lambda x: rosen(x) if x[1] > -0.05 else 1e24, rosen_der, rosen_hess)
    assert_allclose(solve(watched, [-1.2, 1]).x, 1, atol=1e-5)


def test_nan_everywhere_is_an_error_at_once(solve):
    watched = bowl(shift=np.nan)
    with pytest.raises(ValueError, match="NaN"):
        solve(watched, [0, 0])
    assert watched.calls["fun"] == 1


def test_unbounded_function_is_no_success(solve):
    watched = Watched(lambda x: x[0] + 2 * x[1], lambda x: [1, 2], lambda x: np.zeros((2, 2)))
    assert solve(watched, [0, 0]).reason == Reason.UNBOUNDED


def test_callbacks_may_spoil_x_and_reuse_their_output(solve):
    output = np.empty(2)

    def fun(x):
        x -= (1, 2)
        return x @ x

    def grad(x):
        x -= (1, 2)
        return np.multiply(2, x, out=output)

    assert_allclose(solve(Watched(fun, grad, lambda x: 2 * np.eye(2)), [5, 5]).x, [1, 2], atol=1e-6)


def test_early_stop_keeps_the_best_point(solve):
    result = solve(valley(), [-1.2, 1], callback=lambda x: True)
    assert (result.success, result.nit) == (False, 1)
    assert result.fun == rosen(result.x) < 24.2


@pytest.mark.parametrize("budget", [1, 5, 30])
def test_budget_is_kept_and_calls_are_counted(solve, budget):
    watched = valley()
    result = solve(watched, np.tile([-1.2, 1], 10), options={"maxfun": budget})
    assert not result.success
    assert result.nfev == watched.calls["fun"] <= budget
    assert result.fun == rosen(result.x)
    if watched.calls["grad"]:
        assert result.njev == watched.calls["grad"]
        assert_allclose(result.jac, rosen_der(result.x))


def test_any_budget_returns_the_lowest_point_seen(solve):
    def recorded(x):
        values.append(rosen(x))
        return values[-1]

    for budget in range(1, 60):
        values = []
        result = solve(
            Watched(recorded, rosen_der, rosen_hess), [-1.2, 1], options={"maxfun": budget}
        )
        assert result.success or result.fun == min(values)
        assert result.fun == rosen(result.x)


def test_iteration_limit_is_kept(solve):
    result = solve(valley(), [-1.2, 1], options={"maxiter": 3})
    assert (result.reason, result.nit) == (Reason.ITERATION_LIMIT, 3)


def test_exception_comes_out_with_the_best_point(solve):
    def fun(x):
        if x[0] > 0:
            raise KeyError("mine")
        return rosen(x)

    with pytest.raises(KeyError, match="mine") as caught:
        solve(Watched(fun, rosen_der, rosen_hess), [-1.2, 1])
    assert caught.value.result.fun == rosen(caught.value.result.x) <= rosen([-1.2, 1])


def test_loose_tolerances_end_the_run_sooner(solve):
    watched = Watched(lambda x: 1 + (x**4).sum(), lambda x: 4 * x**3, lambda x: np.diag(12 * x**2))
    full = solve(watched, [1, 2, -3])
    for options in ({"gtol": 0.1}, {"ftol": 0.01}):
        result = solve(watched, [1, 2, -3], options=options)
        assert result.success
        assert result.nit <= full.nit
        assert result.fun < 1.05


def test_bad_tolerance_is_named(solve):
    with pytest.raises(thalweg.InputError, match="ftol"):
        solve(bowl(), [0, 0], options={"ftol": -1})
