"""The interior-point method of `minimize`: its inputs, its endings and its promises."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    BFGS,
    LinearConstraint,
    NonlinearConstraint,
)
from scipy.sparse.linalg import aslinearoperator

from support.large_nonlinear import Elements, Program, ignition, links, oscillator, steering
from thalweg import InputError, Reason, ThalwegWarning, minimize

INF, N = np.inf, 300
ALL = np.arange(N)
EVEN, ODD = ALL[::2], ALL[1::2]


def solve(program, order=2, **keywords):
    return minimize(**program.arguments(order) | keywords, method="interior-point")


def circles(x0=None, lower=2, upper=2):
    """Each pair of variables lies on a circle, where its sum is least at (-1, -1)."""
    rings = Elements(lambda a, b: a**2 + b**2, EVEN, ODD)
    start = np.resize([0.5, -2.0], N) if x0 is None else np.resize(x0, N).astype(float)
    return Program(start, [Elements(lambda a: a, ALL)], [(rings, lower, upper)])


def with_rows(given, **changes):
    for name, change in changes.items():
        setattr(given["constraints"][0], name, change)
    return given


class TestAnswers:
    @pytest.mark.parametrize("order", [0, 1, 2])
    @pytest.mark.parametrize("limits", [(2, 2), (-INF, 2), (1, 2)])
    def test_equations_inequalities_and_ranges(self, limits, order):
        result = solve(circles(None, *limits), order)
        assert result.success and result.status == 0 and result.method == "interior point"
        assert_allclose(result.x, -1, atol=1e-6)
        assert_allclose(result.row_multipliers, -0.5, atol=1e-6)
        assert_allclose(result.constr, 2, atol=1e-6)

    @pytest.mark.parametrize("x0", [(0, 0), (1, 1), (1e3, 1e3)])
    def test_from_a_singular_point_the_maximum_or_afar(self, x0):
        result = solve(circles(x0), options={"maxiter": 1000})
        assert result.success
        assert_allclose(result.x, -1, atol=1e-6)

    def test_fixed_variables_and_bounds_have_multipliers(self):
        lower, upper = np.resize([3, -INF, 2], N), np.resize([3, 0.5, INF], N)
        result = solve(
            Program(np.zeros(N), [Elements(lambda a: (a - 1) ** 2, ALL)], [], lower, upper)
        )
        assert_allclose(result.x, np.resize([3, 0.5, 2], N), atol=1e-8)
        assert_allclose(result.bound_multipliers, np.resize([4, -1, 2], N), atol=1e-6)

    def test_dependent_free_and_opposed_rows(self):
        program = circles()
        rings = program.rows[0][0]
        program.rows += [(rings, 2, 2), (rings, -INF, INF), (rings, 2, INF), (rings, -INF, 2)]
        result = solve(program)
        assert result.success
        assert_allclose(result.x, -1, atol=1e-6)

    @pytest.mark.parametrize("rows", [1e-8, 1, 1e8])
    @pytest.mark.parametrize("objective", [1e-10, 1, 1e10])
    def test_scales_of_the_functions_do_not_matter(self, objective, rows):
        program = circles()
        program.terms = [Elements(lambda a: objective * a, ALL)]
        program.rows = [(Elements(lambda a, b: rows * (a**2 + b**2), EVEN, ODD), -INF, 2 * rows)]
        result = solve(program)
        assert result.success
        assert_allclose(result.x, -1, atol=1e-5)

    @pytest.mark.parametrize("unit", [1e-5, 1e6])
    def test_scales_of_the_variables_do_not_matter(self, unit):
        rings = Elements(lambda a, b: (a / unit) ** 2 + b**2, EVEN, ODD)
        cost = Elements(lambda a, b: a / unit + b, EVEN, ODD)
        result = solve(Program(np.resize([0.5 * unit, -2], N), [cost], [(rings, 2, 2)]))
        assert result.success
        assert_allclose(result.x / np.resize([unit, 1], N), -1, atol=1e-5)

    def test_a_saddle_is_left(self):
        wells = Elements(lambda a, b: a**2 + (b**2 - 1) ** 2, EVEN, ODD)
        result = solve(Program(np.zeros(N), [wells]))
        assert result.success and result.fun < 1e-8

    def test_undefined_trial_points_shorten_the_step(self):
        program = Program(np.full(N, 0.9), [Elements(lambda a: 10 * a - np.log(a), ALL)])
        with np.errstate(invalid="ignore"):
            result = solve(program)
        assert result.success
        assert_allclose(result.x, 0.1, rtol=1e-5)

    def test_secants_stand_for_a_dense_hessian(self):
        def gradient(x):
            return 2 * (x - 1) + 4 * x.sum() ** 3 / N**3

        rows = LinearConstraint(sp.eye_array(N).tocsr()[:1], 0, 0)
        result = minimize(
            lambda x: ((x - 1) ** 2).sum() + x.sum() ** 4 / N**3, np.zeros(N), jac=gradient,
            constraints=rows, method="interior-point",
        )  # fmt: skip
        assert result.success and result.method == "limited-memory interior point"
        assert abs(gradient(result.x)[1:]).max() < 1e-6

    def test_sparse_constraints_get_differences_beside_a_dense_objective(self):
        program = links(150)
        result = solve(
            program, 1, fun=lambda x: program.fun(x) + x.mean() ** 2 / 100,
            jac=lambda x: program.jac(x) + x.mean() / 50 / x.size,
        )  # fmt: skip
        assert result.success and result.method.startswith("limited") and result.nit < 100

    def test_differences_follow_newton_with_few_gradients_despite_a_dense_row(self):
        exact, differenced = solve(steering(200)), solve(steering(200), 1)
        assert differenced.fun == pytest.approx(exact.fun, rel=1e-8)
        assert differenced.nit <= exact.nit + 2 and differenced.njev < 500

    def test_a_warm_start_saves_most_iterations(self):
        program = oscillator(200)
        first = solve(program)
        program.lower[0] = program.upper[0] = 1.001
        cold = solve(program)
        warm = solve(program, x0=first.x, options={"warm_start": first})
        assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-7)
        assert warm.nit < cold.nit / 2


class TestEndings:
    @pytest.mark.parametrize("order", [0, 1, 2])
    def test_infeasible(self, order):
        program = circles(None, -INF, 1)
        program.rows.append((Elements(lambda a, b: a + b, EVEN, ODD), 3, INF))
        result = solve(program, order)
        assert result.reason == Reason.INFEASIBLE and not result.success
        assert 0.5 < result.maxcv < 2

    def test_contradictory_linear_equations(self):
        rows = LinearConstraint(sp.vstack([sp.eye_array(N)] * 2), *[np.repeat([1, 2], N)] * 2)
        result = solve(Program(np.zeros(N), [Elements(lambda a: a**2, ALL)], linear=[rows]))
        assert result.reason == Reason.INFEASIBLE
        assert_allclose(result.x, 1.5, atol=1e-3)

    @pytest.mark.parametrize("cost", [lambda a: -a, lambda a: -(a**2), lambda a: -np.log(a)])
    def test_unbounded(self, cost):
        rows = [(Elements(lambda a, b: a - b, EVEN, ODD), 0, 0)]
        result = solve(Program(np.ones(N), [Elements(cost, ALL)], rows, lower=0.5))
        assert result.reason == Reason.UNBOUNDED

    @pytest.mark.parametrize("wrong", [lambda g: g + 0.1, lambda g: -g, lambda g: g * (ALL != 7)])
    def test_a_wrong_gradient_is_no_success(self, wrong):
        program = circles()
        result = solve(program, jac=lambda x: wrong(program.jac(x)), options={"maxiter": 200})
        assert not result.success

    def test_a_wrong_gradient_cannot_hold_a_variable_on_its_bound(self):
        program = Program(np.zeros(N), [Elements(lambda a: (a - 1) ** 2, ALL)], lower=0.0)
        result = solve(program, jac=lambda x: np.where(ALL == 7, 2, program.jac(x)))
        assert not result.success

    @pytest.mark.parametrize("cost", [np.sqrt, lambda a: a * np.log(a) + 30 * a])
    def test_a_right_gradient_is_not_blamed_at_a_singular_bound(self, cost):
        result = solve(Program(np.ones(N), [Elements(cost, ALL)], lower=0.0), 1)
        assert "disagrees" not in result.message and result.x.max() < 1e-8

    def test_a_huge_hessian_or_rounded_values_give_no_false_success(self):
        program, brief = (
            Program(np.ones(N), [Elements(lambda a: (a - 3) ** 2, ALL)]),
            {"maxiter": 20},
        )
        for changes in (
            {"hess": lambda x: 1e20 * program.hess(x)},
            {"fun": lambda x: round(program.fun(x), 1), "jac": None, "hess": None},
        ):
            result = solve(program, **changes, options=brief)
            assert not result.success or program.fun(result.x) < 30

    @pytest.mark.parametrize(("cost", "x0"), [(lambda a: a**3, 1.0), (lambda a: -(a**4), 0.0)])
    def test_a_flat_stationary_point_is_left(self, cost, x0):
        assert solve(Program(np.full(N, x0), [Elements(cost, ALL)])).reason == Reason.UNBOUNDED

    def test_a_wrong_jacobian_is_named(self):
        given = circles().arguments()
        right, bias = given["constraints"][0].jac, sp.diags_array(1 + 0.05 * (ALL == 8))
        result = minimize(**with_rows(given, jac=lambda x: right(x) @ bias))
        assert not result.success and "constraint 5 " in result.message

    @pytest.mark.parametrize("noise", [1e-9, 1e-6, 1e-2])
    def test_noise_in_the_values_gives_no_false_success(self, noise):
        program, random = circles(), np.random.default_rng(0)
        result = solve(program, fun=lambda x: program.fun(x) + noise * random.normal())
        assert result.success or noise > 1e-3
        assert not result.success or abs(result.x + 1).max() < 1e-3

    @pytest.mark.parametrize("order", [1, 2])
    def test_limits_are_kept(self, order):
        for limit in (0, 1, 3):
            result = solve(circles(), order, options={"maxiter": limit})
            assert (result.reason, result.nit) == (Reason.ITERATION_LIMIT, limit)
            result = solve(circles(), order, options={"maxfev": limit + 1})
            assert (result.reason, result.nfev) == (Reason.EVALUATION_LIMIT, limit + 1)
            assert result.fun == circles().fun(result.x)

    def test_a_callback_sees_each_iteration_and_may_stop(self):
        seen = []
        result = solve(
            links(60), callback=lambda intermediate_result: seen.append(intermediate_result.nit)
        )
        assert seen == list(range(1, result.nit + 1))
        result = solve(links(60), callback=lambda x: True)
        assert (result.reason, result.nit) == (Reason.STOPPED, 1)

    @pytest.mark.parametrize("name", ["fun", "jac", "hess"])
    def test_an_exception_comes_through(self, name):
        given, calls = circles().arguments(), iter(range(3))
        function = getattr(given["constraints"][0], name)

        def failing(*arguments):
            return function(*arguments) if next(calls, None) is not None else 1 / 0

        with pytest.raises(ZeroDivisionError):
            minimize(**with_rows(given, **{name: failing}))


class TestPromises:
    @pytest.mark.parametrize("order", [0, 1, 2])
    def test_no_call_leaves_the_bounds(self, order):
        program = ignition(100)
        program.x0 = program.x0 + 20

        def guarded(function):
            def call(x, *rest):
                assert (x >= program.lower).all() and (x <= program.upper).all()
                return function(x, *rest)

            return call if callable(function) else function

        given = program.arguments(order)
        for holder in (given, vars(given["constraints"][0])):
            holder.update({name: guarded(holder[name]) for name in ("fun", "jac")})
        assert minimize(**given).success

    @pytest.mark.parametrize("order", [1, 2])
    @pytest.mark.parametrize("x0", [0.1, 0.5, 5])
    def test_linear_rows_are_kept_feasible(self, x0, order):
        pairs = Elements(lambda a, b: a + b, EVEN, ODD).jacobian(np.zeros(N))
        rows = LinearConstraint(pairs, -INF, 1, keep_feasible=True)
        program = Program(np.full(N, x0), [Elements(lambda a: (a - 2) ** 4, ALL)], linear=[rows])
        given, worst = program.arguments(order), []
        for name in ("fun", "jac", "hess")[: order + 1]:
            given[name] = lambda x, f=given[name]: (worst.append((pairs @ x).max()), f(x))[1]
        result = minimize(**given, method="interior-point")
        assert result.success and max(worst) <= 1
        assert_allclose(result.x, 0.5, atol=1e-6)

    def test_rows_that_cannot_be_kept(self):
        rows = LinearConstraint([[1, 1], [1, 1]], [2, -INF], [INF, 1], keep_feasible=True)
        result = minimize(
            lambda x: 1 / 0, [0, 0], jac=abs, constraints=rows, method="interior-point"
        )
        assert result.reason == Reason.INFEASIBLE

    def test_threads_give_the_same_answers(self):
        with ThreadPoolExecutor(3) as pool:
            results = list(pool.map(lambda _: solve(links(60), 1), range(3)))
        for result in results:
            assert_array_equal(result.x, solve(links(60), 1).x)

    @pytest.mark.slow
    def test_compiled_functions(self):
        njit = pytest.importorskip("numba").njit
        ring = NonlinearConstraint(
            njit(lambda x: np.array([x[0] ** 2 + x[1] ** 2, x[0] + 3 * x[2]])), [2, 2], [2, 2],
            jac=njit(lambda x: np.array([[2 * x[0], 2 * x[1], 0], [1.0, 0, 3]])),
        )  # fmt: skip
        result = minimize(
            njit(lambda x: x[0] + x[1]), [0.5, -2, 0], jac=njit(lambda x: np.array([1.0, 1, 0])),
            hess=njit(lambda x: np.zeros((3, 3))), constraints=ring, method="interior-point",
        )  # fmt: skip
        assert_allclose(result.x, [-1, -1, 1], atol=1e-6)


class TestInput:
    @pytest.mark.parametrize("square", [False, True])
    @pytest.mark.parametrize(
        "form", [sp.csc_array, sp.coo_matrix, sp.lil_array, sp.csr_array.toarray]
    )
    def test_any_form_of_matrix(self, form, square):
        n = 12
        k = np.arange(n if square else n - 1)
        rows = Elements(lambda a, b: a**2 + 3 * b, k, (k + 1) % n)
        program = Program(
            np.zeros(n), [Elements(lambda a: (a - 2) ** 2, np.arange(n))], [(rows, -INF, 4)]
        )
        changes = {
            "jac": lambda x: form(rows.jacobian(x)),
            "hess": lambda *a: form(rows.hessian(*a)),
        }
        given = with_rows(program.arguments(), **changes) | {
            "hess": lambda x: form(program.hess(x))
        }
        result, usual = minimize(**given, method="interior-point"), solve(program)
        assert result.success and result.nit == usual.nit
        assert_allclose(result.x, usual.x, atol=1e-9)

    @pytest.mark.parametrize("missing", [None, "2-point", BFGS()])
    def test_some_hessians_may_be_missing(self, missing):
        program = oscillator(60)
        exact = solve(program)
        for given in (
            with_rows(program.arguments(), hess=missing),
            program.arguments() | {"hess": missing},
        ):
            result = minimize(**given)
            assert result.fun == pytest.approx(exact.fun) and result.nit <= exact.nit + 2

    def test_a_hessian_that_is_an_operator_is_replaced(self):
        given = with_rows(
            circles().arguments(), hess=lambda x, v: aslinearoperator(sp.eye_array(N))
        )
        with pytest.warns(ThalwegWarning, match="operator"):
            assert minimize(**given).success

    def test_a_pattern_spares_differences(self):
        assert solve(circles(), 0).constr_nfev < 3 * N

    @pytest.mark.parametrize(
        ("changes", "words"),
        [
            ({"jac": lambda x: sp.eye_array(N)}, "jac returned shape"),
            ({"hess": lambda x, v: sp.eye_array(3).tocsc()}, "hess returned shape"),
            ({"hess": 3}, "hess must be callable"),
            ({"jac": "2-point", "finite_diff_jac_sparsity": sp.eye_array(N)}, "sparsity must have"),
            ({"fun": lambda x: np.full(N // 2, np.nan)}, "constraint is NaN"),
            ({"lb": 3}, "leave no value"),
        ],
    )
    def test_bad_constraints_are_refused(self, changes, words):
        with pytest.raises(InputError, match=words):
            minimize(**with_rows(circles().arguments(), **changes), method="interior-point")

    def test_an_index_out_of_range_is_refused(self):
        broken = circles().rows[0][0].jacobian(np.ones(N)).tocsc()
        broken.indices[5] = N
        with pytest.raises(InputError, match="index"):
            minimize(**with_rows(circles().arguments(), jac=lambda x: broken))

    @pytest.mark.parametrize("earlier", [3, {"row_multipliers": [1], "bound_multipliers": [1]}])
    def test_a_bad_warm_start_is_refused(self, earlier):
        with pytest.raises(InputError, match="warm_start"):
            solve(circles(), options={"warm_start": earlier})


class TestChoice:
    @pytest.mark.parametrize("method", [None, "trust-constr"])
    @pytest.mark.parametrize("order", [0, 1, 2])
    def test_large_sparse_problems_get_it(self, method, order):
        result = minimize(**circles().arguments(order), method=method)
        assert result.success and result.method == "interior point"

    def test_small_dense_and_named_ones_do_not(self):
        given = circles().arguments(1)
        right = given["constraints"][0].jac
        brief = {"options": {"maxiter": 1}}
        assert minimize(**links(10).arguments(1)).method == "SQP"
        assert minimize(**given, **brief, method="SLSQP").method == "SQP"
        assert (
            minimize(**with_rows(given, jac=lambda x: right(x).toarray()), **brief).method == "SQP"
        )


class TestDiscs:
    """The sum is least where each pair of variables meets its disc. The start has no normals."""

    pairs = sp.kron(sp.eye_array(N), np.ones((1, 2)), format="csr")

    def solve(self, radius=1.0, unit=1.0, as_limit=True, calls=None, **keywords):
        limit = 2 * unit * radius**2

        def rows(x):
            if calls is not None:
                calls.append(x)
            return unit * (self.pairs @ x**2) - (0 if as_limit else limit)

        discs = NonlinearConstraint(
            rows,
            -INF,
            limit if as_limit else 0,
            jac=lambda x: unit * self.pairs * (2 * x),
            hess=lambda x, v: sp.diags_array(2 * unit * (self.pairs.T @ v)),
        )
        return minimize(np.sum, np.zeros(2 * N), jac=np.ones_like, constraints=discs, **keywords)

    @pytest.mark.parametrize("as_limit", [True, False])
    @pytest.mark.parametrize(("radius", "unit"), [(1, 1e-10), (1e-6, 1), (1, 1e10), (1e3, 1)])
    def test_any_units(self, radius, unit, as_limit):
        result = self.solve(radius, unit, as_limit)
        assert result.success and result.method == "interior point"
        assert_allclose(result.x, -radius, rtol=1e-5)

    def test_a_distant_solution_is_not_called_unbounded(self):
        result = self.solve(1e6)
        assert result.reason != Reason.UNBOUNDED
        assert_allclose(result.x, -1e6, rtol=1e-5)

    def test_a_checkpoint_spares_the_calls(self, tmp_path):
        first = self.solve(checkpoint=tmp_path / "log")
        calls = []
        again = self.solve(calls=calls, checkpoint=tmp_path / "log")
        assert first.success and len(calls) <= 2 < first.nit
        assert_array_equal(again.x, first.x)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("decades", "unit"), [(3, 1.0), (0, 1e-10), (3, 1e-10)])
def test_the_nearest_points_of_rings_in_odd_units(decades, unit, seed):
    rng = np.random.default_rng(seed)
    pairs = sp.kron(sp.eye_array(N // 2), np.ones((1, 2)), format="csr")
    scale, target = 1e-3 * 10 ** rng.uniform(-decades, decades, N), 2 * rng.normal(size=N)
    result = minimize(
        lambda x: unit * np.sum((x / scale - target) ** 2),
        scale * rng.normal(size=N),
        jac=lambda x: 2 * unit * (x / scale - target) / scale,
        constraints=NonlinearConstraint(
            lambda x: pairs @ (x / scale) ** 2, 0.5, 1, jac=lambda x: pairs * (2 * x / scale**2)
        ),
    )
    radii = np.sqrt(pairs @ target**2)
    assert result.success and result.method == "interior point"
    assert result.fun / unit == pytest.approx(np.sum((radii.clip(0.5**0.5, 1) - radii) ** 2))
