"""Minimization under linear constraints: `lconf`, `lcong` and `minimize`."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import LinearConstraint

from support.linearly_constrained import linear_hock_schittkowski, random_fit
from support.shared import needs_shared
from thalweg import InputError, Reason, SolverError, ThalwegWarning, lconf, lcong, minimize

INF = np.inf
BELOW_LINE = LinearConstraint([[1, 1]], -INF, 1)


def q(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def q_gradient(x):
    return 2 * (x - [1, 2])


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def recording(function, points):
    def recorded(x):
        points.append(x.copy())
        return function(x)

    return recorded


def by_manual(p, supplied):
    if supplied:
        return lcong(p.fun, p.grad, p.x0, *p.manual)
    return lconf(p.fun, p.x0, *p.manual)


def by_task(p, supplied):
    return minimize(p.fun, p.x0, jac=p.grad if supplied else None, **p.task)


either_gradient = pytest.mark.parametrize("supplied", [True, False], ids=["given", "differenced"])


class TestManual:
    def test_active_set_is_numbered_rows_then_lower_then_upper_bounds(self):
        target = np.array([-1.0, 5, 3, 3])
        a, b = [[1, 0, 0, 0], [0, 0, 1, 1]], [7, 2]
        r = lcong(
            lambda x: (x - target) @ (x - target),
            lambda x: 2 * (x - target),
            [1] * 4,
            0,
            a,
            b,
            0,
            2,
        )
        np.testing.assert_allclose(r.x, [0, 2, 1, 1], atol=1e-9)
        assert (r.info, r.nact, list(r.iact)) == (1, 3, [1, 2, 7])
        np.testing.assert_allclose(r.alamda, [-4, -2, -6], atol=1e-8)

    def test_gradient_tolerance_bounds_the_residual(self):
        arguments = rosenbrock, scipy.optimize.rosen_der, [-1.2, 1], 0, [[1, 1]], [5]
        loose, tight = (lcong(*arguments, gradient_tolerance=acc) for acc in (1e-1, 1e-10))
        assert np.linalg.norm(loose.jac) <= 1e-1
        assert np.linalg.norm(tight.jac) <= 1e-10
        assert loose.nfev < tight.nfev

    def test_unattainable_tolerance_is_no_error(self):
        r = lconf(
            lambda x: np.cosh(x - 0.3).sum(), [3, 1], 1, [[1, 3]], [0.1], gradient_tolerance=0
        )
        assert r.success
        assert r.info == 2

    def test_no_rows_are_needed(self):
        r = lconf(q, [0, 0], 0, [], [], xub=[INF, 1.5])
        np.testing.assert_allclose(r.x, [1, 1.5], atol=1e-7)

    @pytest.mark.parametrize(
        ("neq", "a", "b", "xlb", "xub", "code", "info"),
        [
            (2, [[1, 1], [2, 2]], [1, 3], None, None, 4, 5),
            (1, [[1, 0]], [1], [2, 0], [2, 1], 4, 5),
            (1, [[0, 0]], [1], None, None, 4, 5),
            (1, [[1, 1]], [3], 0, 1, 5, 6),
            (0, [[1, 1], [-1, -1]], [1, -2], None, None, 6, 7),
            (1, [[1, 1], [2, 2]], [1, 1], None, None, 6, 7),
            (0, [[1, 1]], [-1], 0, None, 6, 7),
            (2, [[1, 1], [1, -1]], [1, 0], None, None, 9, 9),
            (1, [[1, 1]], [1], [0.5, 0], [0.5, 1], 9, 9),
        ],
    )
    def test_each_kind_of_conflict_has_its_code(self, neq, a, b, xlb, xub, code, info):
        with pytest.raises(SolverError) as caught:
            lconf(q, [0, 0], neq, a, b, xlb, xub)
        r = caught.value.result
        assert (caught.value.code, r.info, r.fun) == (code, info, q(r.x))
        assert (r.maxcv < 1e-14) == (code == 9)

    def test_evaluation_limit_leaves_out_differences(self):
        with pytest.raises(SolverError) as caught:
            lconf(rosenbrock, [-1.2, 1], 0, [[1, 1]], [5], max_evaluations=6)
        r = caught.value.result
        assert (caught.value.code, r.info) == (7, 8)
        assert r.nfev > 6
        assert r.fun == rosenbrock(r.x) < 24.2

    def test_wrong_gradient_gives_a_warning(self):
        with pytest.warns(ThalwegWarning, match="derivative"):
            r = lcong(q, lambda x: -q_gradient(x), [-3, 0], 0, [[1, 1]], [1])
        assert (r.info, r.success) == (3, False)

    @pytest.mark.parametrize(
        ("arguments", "name"),
        [
            ((2, [[1, 1]], [1]), "neq"),
            ((-1, [[1, 1]], [1]), "neq"),
            ((0, [[1, 1, 1]], [1]), "a must have 2 columns"),
            ((0, [[1, np.nan]], [1]), "a must be finite"),
            ((0, [[1, 1]], [1, 2]), "b must have 1"),
            ((0, [[1, 1]], [1], 2, 1), "xlb and xub"),
        ],
    )
    def test_bad_input_is_named(self, arguments, name):
        with pytest.raises(InputError, match=name):
            lconf(q, [0, 0], *arguments)


@either_gradient
class TestPitfalls:
    @pytest.mark.parametrize(
        ("factor", "shift", "accuracy"),
        [(1e8, 0, 1e-7), (1e6, 0, 1e-7), (1e-8, 0, 1e-7), (1, 1e9, 2e-3)],
    )
    def test_units_of_the_objective_do_not_matter(self, supplied, factor, shift, accuracy):
        r = minimize(
            lambda x: shift + factor * q(x),
            [0, 0],
            jac=(lambda x: factor * q_gradient(x)) if supplied else None,
            bounds=[(-5, 5)] * 2,
            constraints=BELOW_LINE,
        )
        assert r.success
        np.testing.assert_allclose(r.x, [0, 1], atol=accuracy)

    @pytest.mark.parametrize("start", [[1e-12, 1e-12], [1e-30, 2], [3e12, -1e12], [-1e9, -3e9]])
    @pytest.mark.parametrize(("row", "solution"), [([1, -1], [1, 2]), ([-1, 1], [1.5, 1.5])])
    def test_start_may_be_of_any_size(self, supplied, start, row, solution):
        jac = q_gradient if supplied else None
        r = minimize(q, start, jac=jac, constraints=LinearConstraint([row], -INF, 0))
        assert r.success
        assert r.maxcv < 1e-13
        np.testing.assert_allclose(r.x, solution, atol=1e-6)

    def test_bounds_have_multipliers(self, supplied):
        jac = q_gradient if supplied else None
        r = minimize(q, [0, 0], jac=jac, bounds=[(None, None), (None, 0.5)], constraints=BELOW_LINE)
        np.testing.assert_allclose(r.x, [0.5, 0.5])
        np.testing.assert_allclose(r.multipliers, [1], atol=1e-7)
        np.testing.assert_allclose(r.bound_multipliers, [0, -2], atol=1e-7)

    def test_redundant_equations_are_harmless(self, supplied):
        rows = LinearConstraint([[1, 1, 1], [2, 2, 2], [0.1, 0.1, 0.1]], [3, 6, 0.3], [3, 6, 0.3])
        jac = (lambda x: 2 * x) if supplied else None
        r = minimize(lambda x: x @ x, [5, 0, -7], jac=jac, constraints=rows)
        assert r.success
        np.testing.assert_allclose(r.x, 1, atol=1e-7)

    def test_fixed_variable_stays(self, supplied):
        jac = q_gradient if supplied else None
        rows = LinearConstraint([[1, 1]], -INF, 9)
        r = minimize(q, [0, 0], jac=jac, bounds=[(None, None), (3, 3)], constraints=rows)
        assert r.x[1] == 3
        assert r.x[0] == pytest.approx(1, abs=1e-7)

    def test_undefined_region_shortens_the_step(self, supplied):
        def f(x):
            return 10 * x[0] - np.log(x[0]) + x[1] ** 2 if x[0] > 0 else np.nan

        jac = (lambda x: np.array([10 - 1 / x[0], 2 * x[1]])) if supplied else None
        r = minimize(f, [0.9, 0], jac=jac, constraints=BELOW_LINE)
        np.testing.assert_allclose(r.x, [0.1, 0], atol=1e-7)

    def test_unbounded_objective_is_reported(self, supplied):
        jac = (lambda x: np.array([1.0, 2, 0])) if supplied else None
        rows = LinearConstraint([[0.3, 0.7, -1.1]], 1, 1)
        r = minimize(lambda x: x[0] + 2 * x[1], [0, 0, 0], jac=jac, constraints=rows)
        assert r.reason == Reason.UNBOUNDED

    def test_linear_objective_ends_at_the_best_vertex(self, supplied):
        rng = np.random.default_rng(3)
        a, c = rng.normal(size=(30, 8)), rng.normal(size=8)
        r = minimize(
            lambda x: c @ x,
            np.zeros(8),
            jac=(lambda x: c) if supplied else None,
            constraints=LinearConstraint(a, -INF, 1),
        )
        peer = scipy.optimize.linprog(c, a, np.ones(30), bounds=(None, None))
        assert r.success
        np.testing.assert_allclose(r.x, peer.x, atol=1e-9)


class TestMinimize:
    @pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
    def test_multipliers_are_laid_out_as_slsqp_does(self):
        target = np.array([3.0, -2, 4, -5, 1, 7])
        rows = np.eye(6) + 0.1
        constraints = [
            LinearConstraint(rows[:3], [-1, 0.5, -INF], [1, 0.5, 2]),
            LinearConstraint(rows[3:5], [-1, -9], [INF, 9]),
            LinearConstraint(scipy.sparse.csr_array(rows[5:]), 1, 1),
        ]
        arguments = {
            "fun": lambda x: (x - target) @ (x - target),
            "jac": lambda x: 2 * (x - target),
            "x0": np.zeros(6),
            "constraints": constraints,
        }
        ours = minimize(**arguments)
        peer = scipy.optimize.minimize(**arguments, method="SLSQP", tol=1e-14)
        np.testing.assert_allclose(ours.multipliers, peer.multipliers, atol=1e-6)
        np.testing.assert_allclose(ours.row_multipliers @ rows, ours.jac, atol=1e-7)
        assert "feasible-point" in ours.method
        assert ours.optimality < 1e-7

    def test_infeasible_constraints_are_reported(self):
        r = minimize(q, [0, 0], constraints=[BELOW_LINE, LinearConstraint([[1, 1]], 3, INF)])
        assert (r.success, r.reason) == (False, Reason.INFEASIBLE)
        assert "infeasible" in r.message
        assert r.maxcv >= 1

    def test_single_feasible_point_is_a_success(self):
        r = minimize(q, [5, 0], constraints=LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0]))
        assert r.success
        np.testing.assert_allclose(r.x, 0.5)

    @pytest.mark.parametrize("setting", [{"tol": 1e-2}, {"options": {"ftol": 1e-2}}])
    def test_loose_tolerances_save_evaluations(self, setting):
        def f(x):
            return 1 + np.sum((x - [1, 2, 3]) ** 4)

        rows = LinearConstraint([[1, 1, 1]], 6, 6)
        loose, usual = (minimize(f, [5, 0, 1], constraints=rows, **s) for s in (setting, {}))
        assert loose.success
        assert loose.nfev < usual.nfev
        assert loose.fun == pytest.approx(1, abs=3e-2)

    @pytest.mark.parametrize("budget", [1, 5, 22, 40, 70])
    def test_budget_is_kept_and_the_result_is_feasible(self, budget):
        points = []
        rows = LinearConstraint(np.ones(20), 1, 1)
        f = recording(scipy.optimize.rosen, points)
        r = minimize(f, np.zeros(20), constraints=rows, options={"maxfev": budget})
        assert r.reason == Reason.EVALUATION_LIMIT
        assert r.nfev == len(points) == budget
        assert r.fun == min(scipy.optimize.rosen(x) for x in points if abs(x.sum() - 1) < 1e-13)

    def test_callback_sees_feasible_iterates_and_can_stop(self):
        seen = []

        def watch(intermediate_result):
            seen.append(intermediate_result)
            return len(seen) == 3

        r = minimize(rosenbrock, [-1.2, 3], constraints=BELOW_LINE, callback=watch)
        assert (r.reason, r.nit) == (Reason.STOPPED, 3)
        assert all(state.maxcv < 1e-14 for state in seen)
        assert r.fun == rosenbrock(r.x) <= seen[-1].fun

    def test_exception_comes_out_with_the_best_point(self):
        def fails_late(x):
            if x[1] > 0.9:
                raise KeyError("late")
            return q(x)

        with pytest.raises(KeyError) as caught:
            minimize(fails_late, [0, 0], constraints=BELOW_LINE)
        assert caught.value.result.fun <= 5

    def test_nan_at_the_start_is_an_error(self):
        with pytest.raises(InputError, match="NaN"):
            minimize(lambda x: np.nan, [0, 0], constraints=BELOW_LINE)

    def test_single_precision_function_is_solved(self):
        r = minimize(lambda x: np.float32(q(x)), np.float32([3, 3]), constraints=BELOW_LINE)
        assert r.success
        np.testing.assert_allclose(r.x, [0, 1], atol=2e-3)

    def test_noisy_function_is_solved_to_its_noise(self):
        rng = np.random.default_rng(0)
        r = minimize(lambda x: q(x) + 1e-9 * rng.normal(), [-3, 1], constraints=BELOW_LINE)
        np.testing.assert_allclose(r.x, [0, 1], atol=1e-3)

    def test_keep_feasible_needs_a_gradient(self):
        rows = LinearConstraint([[1, 1]], -INF, 1, keep_feasible=True)
        assert minimize(q, [0, 0], jac=q_gradient, constraints=rows).success
        with pytest.warns(ThalwegWarning, match="keep_feasible"):
            minimize(q, [0, 0], constraints=rows)

    def test_malformed_constraint_is_named(self):
        with pytest.raises(InputError, match=r"constraints\[1\]\.A must have 2 columns"):
            minimize(q, [0, 0], constraints=[BELOW_LINE, LinearConstraint([[1]], 0, 1)])


@either_gradient
@pytest.mark.parametrize("degenerate", [False, True], ids=["plain", "degenerate"])
def test_random_problems_in_any_units_meet_the_optimality_conditions(supplied, degenerate):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        p = random_fit(rng, rng.integers(1, 14), degenerate)[0]
        units = 10 ** rng.uniform(-5, 5, p.x0.size) if seed % 2 else np.ones(p.x0.size)
        scaled, points = p.rescaled(units, 10 ** rng.uniform(-8, 8)), []
        r = by_task(replace(scaled, fun=recording(scaled.fun, points)), supplied)
        x = np.clip(r.x / units, p.lower, p.upper)
        assert r.success, seed
        assert p.violation(x) < 1e-12, seed
        assert p.stationarity(x) < 1e-5 * (1 + np.linalg.norm(p.grad(x))), seed
        # Only differences may step off the rows, and nothing leaves the bounds.
        assert max(map(scaled.violation, points)) < (1e-11 if supplied else INF), seed


@either_gradient
def test_single_precision_sees_through_the_rounding_of_dependent_rows(supplied):
    """Opposite inequalities make an equation, which rounding turns into a wedge or a conflict."""
    for seed in range(120):
        rng = np.random.default_rng(seed)
        p = random_fit(rng, rng.integers(1, 14), degenerate=True)[0]
        rounded = replace(
            p,
            fun=lambda x, p=p: np.float32(p.fun(x)),
            grad=lambda x, p=p: np.float32(p.grad(x)),
            **{name: np.float32(getattr(p, name)) for name in ("a", "b", "lower", "upper")},
        )
        r = by_task(rounded, supplied)
        x = np.clip(r.x, p.lower, p.upper)
        assert r.success, seed
        assert p.violation(x) < 5e-6, seed
        assert r.maxcv == pytest.approx(max(0, *_excess(rounded, r.x)), abs=1e-12), seed
        assert p.stationarity(x, near=1e-5) < 1e-2 * (1 + np.linalg.norm(p.grad(x))), seed


def _excess(p, x):
    excess = p.a @ x - p.b
    return [*abs(excess[: p.neq]), *excess[p.neq :]]


@needs_shared
@either_gradient
@pytest.mark.parametrize("solve", [by_manual, by_task])
class TestHockSchittkowski:
    def test_every_problem_reaches_a_published_optimum(self, solve, supplied):
        problems = linear_hock_schittkowski()
        assert len(problems) == 24
        for p in problems:
            r = solve(p, supplied)
            assert r.success, p
            assert p.source.is_published(r.fun, relative=1e-7), p
            assert p.violation(r.x) < 1e-13, p

    @pytest.mark.slow
    def test_perturbed_starts_reach_a_stationary_point(self, solve, supplied):
        rng = np.random.default_rng(1)
        for p in linear_hock_schittkowski() * 5:
            stretch, shift = rng.normal(size=(2, p.x0.size))
            r = solve(replace(p, x0=p.x0 * (1 + 0.5 * stretch) + 0.3 * shift), supplied)
            assert r.success, p
            assert p.violation(r.x) < 1e-12, p
            assert p.stationarity(r.x) < 1e-4 * (1 + np.linalg.norm(p.grad(r.x))), p


@needs_shared
@either_gradient
@pytest.mark.slow
def test_hock_schittkowski_problems_are_solved_in_other_units(supplied):
    rng = np.random.default_rng(2)
    for p in linear_hock_schittkowski() * 5:
        units = 10 ** rng.uniform(-4, 4, p.x0.size)
        r = by_task(p.rescaled(units, 10 ** rng.uniform(-8, 8)), supplied)
        assert r.success, p
        assert p.source.is_published(p.fun(np.clip(r.x / units, p.lower, p.upper))), p
