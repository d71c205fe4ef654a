"""solve_qp and qprog: answers by independent conditions, verdicts, warm starts and bad input."""

import pickle
import signal
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from support import quadratic
from support.shared import needs_shared
from thalweg import InputError, Reason, SolverError, ThalwegWarning, qprog, solve_qp

EYE = np.eye(2)
#: With these, the objective is (x - 1)^2 + (y - 2)^2 less a constant.
BOWL = 2 * EYE, np.array([-2.0, -4.0])

KINDS = {
    "definite": lambda rng, n: quadratic.degenerate(rng, n, n),
    "ill-conditioned": lambda rng, n: quadratic.degenerate(rng, n, n, 10 ** rng.uniform(6, 18)),
    "semidefinite": lambda rng, n: quadratic.degenerate(rng, n, rng.integers(n)),
    "linear": lambda rng, n: quadratic.degenerate(rng, n, 0),
}


def draws(count):
    """Generators and sizes. A few are large enough for the BLAS and for lists of runners-up."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield rng, int(rng.integers(2, 25) if seed % 25 else rng.integers(60, 100))


@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_problems_meet_the_optimality_conditions(kind):
    for rng, n in draws(200):
        problem = KINDS[kind](rng, n)
        result = solve_qp(*problem.arguments)
        assert result.success
        assert problem.optimality_error(result) < 1e-8
        assert problem.value_error(result.x) < 1e-9
        assert result.fun == pytest.approx(problem.optimum, rel=1e-9, abs=1e-9)
        assert (result.x >= problem.lb).all() and (result.x <= problem.ub).all()


@pytest.mark.parametrize("kind", KINDS)
def test_units_of_variables_rows_and_objective_do_not_matter(kind):
    for rng, n in draws(75):
        problem = KINDS[kind](rng, n)
        rescaled, factors = problem.rescaled(rng, decades=6)
        result = solve_qp(*rescaled.arguments)
        assert result.success
        assert problem.value_error(factors * result.x) < 1e-8
        assert problem.violation(factors * result.x) < 1e-8


@pytest.mark.parametrize("decades", [0, 5])
def test_infeasible_and_unbounded_problems_are_told_apart(decades):
    for rng, n in draws(75):
        feasible = quadratic.degenerate(rng, n, rng.integers(n + 1))
        ray = quadratic.unbounded(rng, n)
        cases = [(feasible.infeasible(rng, 1e-4), 2), (ray, 3), (ray.infeasible(rng, 1e-2), 2)]
        for problem, status in cases:
            result = solve_qp(*problem.rescaled(rng, decades)[0].arguments)
            assert (result.status, result.success) == (status, False)


@pytest.mark.parametrize("n", [3, 40, 90])
def test_free_minimum_is_returned_unless_even_the_last_row_cuts_it_off(n):
    rng = np.random.default_rng(n)
    root, G, x = rng.normal(size=(n, n)), rng.normal(size=(2 * n, n)), rng.normal(size=n)
    P, h = root @ root.T + np.eye(n), G @ x + 1
    free = solve_qp(P, -P @ x, G, h)
    assert free.x == pytest.approx(x, abs=1e-12)
    assert free.nit == 0 and not free.multipliers.any()
    assert qprog(0, -G, -h, -P @ x, P).nact == 0
    h[-1] -= 1 + 1e-10
    cut = solve_qp(P, -P @ x, G, h)
    assert np.flatnonzero(cut.multipliers).tolist() == [2 * n - 1]
    assert cut.maxcv < 1e-13


def test_equality_that_the_free_minimum_meets_is_still_active():
    assert qprog(1, [[1, -1]], [0], [0, 0], EYE).iact.tolist() == [0]


def test_unbounded_problem_returns_a_feasible_point_and_its_value():
    problem = quadratic.unbounded(np.random.default_rng(1), 8)
    result = solve_qp(*problem.arguments)
    assert result.reason == Reason.UNBOUNDED
    assert problem.violation(result.x) < 1e-8
    assert result.fun == pytest.approx(result.x @ (problem.P @ result.x / 2 + problem.q))


@pytest.mark.parametrize(
    "hessian", [[[1, 0], [0, -1]], [[1, 0], [0, -1e-9]], [[0, 1], [1, 0]], [[1, 1], [1, 1 - 1e-6]]]
)
def test_nonconvex_problem_is_reported_even_at_a_stationary_point(hessian):
    result = solve_qp(hessian, [0, 0], lb=-1, ub=1)
    assert (result.reason, result.status, result.success) == (Reason.NONCONVEX, 5, False)


def test_hessian_that_rounding_made_indefinite_is_solved_with_a_caveat():
    result = solve_qp([[1, 1], [1, 1 - 1e-7]], [0, -1], lb=0, ub=2)
    assert result.success and "indefinite" in result.message
    assert result.x == pytest.approx([0, 1], abs=1e-6)


def test_opposed_inequalities_give_the_projection_on_their_plane():
    for rng, n in draws(200):
        a, c, point = rng.normal(size=n), rng.normal(), rng.normal(size=n)
        projection = point + a * (c - a @ point) / (a @ a)
        rows, sides = np.array([a, -a]), np.array([c, -c])
        assert solve_qp(np.eye(n), -point, rows, sides).x == pytest.approx(projection, abs=1e-12)
        assert qprog(0, rows, sides, -point, np.eye(n)).x == pytest.approx(projection, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "keywords", "solution"),
    [
        (([[1, 0], [0, 0]], [0, -1]), {"G": [0, 1], "h": 1}, [0, 1]),
        (([[1, 0], [0, 0]], [0, -1e-11]), {"ub": [None, 1e9]}, [0, 1e9]),
        (([[1, 0], [0, 1e-20]], [-1, -1]), {}, [1, 1e20]),
        (([[1, 0], [0, 1e-30]], [-1, -1]), {"G": [1, 1], "h": 1}, [0, 1]),
        (([[1, 0], [0, -1e-18]], [-1, -1]), {"lb": 0, "ub": 3}, [1, 3]),
        ((2 * np.eye(3), [0, 0, 0]), {"A": [[1, 1, 1], [2, 2, 2]], "b": [3, 6]}, [1, 1, 1]),
        ((1e8 * BOWL[0], 1e8 * BOWL[1]), {"G": [1, 1], "h": 1, "lb": -5, "ub": 5}, [0, 1]),
        ((1e-8 * BOWL[0], 1e-8 * BOWL[1]), {}, [1, 2]),
        (BOWL, {"lb": [None, 3], "ub": [None, 3]}, [1, 3]),
        (BOWL, {"G": [[1, 1], [0, 0], [1, 0]], "h": [1, 0, np.inf]}, [0, 1]),
        ((0 * EYE, [-1, -2]), {"G": [1, 1], "h": 1, "lb": 0, "ub": 1e30}, [0, 1]),
        (([[2]], [-2]), {}, [1]),
    ],
)
def test_small_problem_has_its_known_solution(arguments, keywords, solution):
    result = solve_qp(*arguments, **keywords)
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx(solution, rel=1e-12, abs=1e-12)


def test_multipliers_of_rows_and_bounds():
    result = solve_qp(*BOWL, [[1, 1]], [1], ub=[None, 0.5])
    assert result.x == pytest.approx([0.5, 0.5])
    assert result.multipliers == pytest.approx([1])
    assert result.bound_multipliers == pytest.approx([0, -2])


def test_every_layout_of_the_arrays_gives_the_same_result_and_leaves_them_alone():
    problem = quadratic.degenerate(np.random.default_rng(3), 9, 9)
    before = pickle.dumps(problem.arguments)
    expected = solve_qp(*problem.arguments)
    layouts = [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a.astype(">f8"),
        lambda a: scipy.sparse.csc_matrix(a) if a.ndim == 2 else a,
    ]
    for layout in layouts:
        result = solve_qp(*map(layout, problem.arguments))
        assert list(result) == list(expected)
        assert all(np.array_equal(result[name], expected[name]) for name in expected)
    assert pickle.dumps(problem.arguments) == before


def test_sparse_rows_give_the_answer_that_dense_arithmetic_does():
    rng, n = np.random.default_rng(0), 64
    G = rng.normal(size=(2 * n, n)) * (rng.random((2 * n, n)) < 0.05)
    G[0] = 1
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    q, h = rng.normal(size=n), rng.random(2 * n) / 10
    dense = solve_qp(np.eye(n), q @ rotation, G @ rotation, h)
    assert solve_qp(np.eye(n), q, G, h).x == pytest.approx(rotation @ dense.x, abs=1e-11)


def test_rows_that_are_dependent_in_single_precision_do_not_constrain_further():
    for rng, n in draws(20):
        A = rng.normal(size=(2, n + 2))
        b, q = rng.normal(size=2), rng.normal(size=n + 2)
        mix = np.array([[1, 0], [0, 1], [0.3, 0.7]])
        result = solve_qp(np.eye(n + 2), q, A=np.float32(mix @ A), b=np.float32(mix @ b))
        assert result.success
        assert result.x == pytest.approx(np.linalg.pinv(A) @ (b + A @ q) - q, abs=1e-4)


def test_warm_start_saves_iterations_and_any_guess_is_safe():
    rng, n = np.random.default_rng(0), 40
    P, q, G, h = np.eye(n), 5 * rng.normal(size=n), rng.normal(size=(2 * n, n)), rng.random(2 * n)
    first = solve_qp(P, q, G, h, ub=0.1)
    assert solve_qp(P, q, G, h, ub=0.1, warm_start=first).nit == 0
    for changed, share in ((q + 0.01 * rng.normal(size=n), 0.2), (-q, np.inf)):
        cold = solve_qp(P, changed, G, h, ub=0.1)
        warm = solve_qp(P, changed, G, h, ub=0.1, warm_start=first)
        assert warm.x == pytest.approx(cold.x, abs=1e-11)
        assert warm.nit < share * cold.nit
    assert qprog(0, -G, -h, q, P, warm_start=qprog(0, -G, -h, q, P)).nit == 0


def test_warm_start_of_a_semidefinite_problem_reaches_its_optimum():
    for rng, n in draws(40):
        problem = KINDS["semidefinite"](rng, n)
        other = solve_qp(*replace(problem, P=np.eye(n), q=-problem.q).arguments)
        assert problem.optimality_error(solve_qp(*problem.arguments, warm_start=other)) < 1e-8


@pytest.mark.parametrize("curvature", [1.0, 0.0])
def test_iteration_limit_is_kept_exactly(curvature):
    result = solve_qp(curvature * np.eye(9), np.ones(9), -np.eye(9), np.zeros(9), maxiter=4)
    assert (result.status, result.nit, result.success) == (1, 4, False)
    assert result.maxcv == pytest.approx(-result.x.min())


def test_signal_stops_a_long_solve():
    rng, n = np.random.default_rng(0), 1000
    G = rng.normal(size=(2 * n, n))
    arguments = np.eye(n), rng.normal(size=n), G, G @ rng.normal(size=n) + rng.random(2 * n)
    former = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            solve_qp(*arguments)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, former)
    assert caught.value.result.maxcv > 0


def test_asymmetric_hessian_gives_a_warning_and_the_minimum_of_its_form():
    upper = np.array([[2.0, 2.0], [0.0, 2.0]])
    with pytest.warns(ThalwegWarning, match="P is not symmetric"):
        assert solve_qp(upper, np.array([-3.0, -3.0])).x == pytest.approx([1, 1])
    with pytest.warns(ThalwegWarning, match="h is not symmetric"):
        assert qprog(0, None, None, np.array([-3.0, -3.0]), upper).status == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": np.eye(3)}, "P must have 2 rows"),
        ({"P": np.diag([1, np.inf])}, r"P\[1, 1\] is inf"),
        ({"P": np.array([[1, np.nan], [0, 1]])}, r"P\[0, 1\] is nan"),
        ({"P": 1j * EYE}, "P must be an array of real numbers"),
        ({"P": None}, "P must be an array"),
        ({"q": np.array([np.nan, 0])}, r"q\[0\] is nan"),
        ({"q": np.empty(0)}, "q is empty"),
        ({"G": EYE}, "G and h must be given together"),
        ({"b": np.ones(1)}, "A and b must be given together"),
        ({"G": np.ones((2, 3)), "h": np.ones(2)}, "G must have 2 columns"),
        ({"G": EYE, "h": np.ones(3)}, "h must have 2 elements"),
        ({"G": np.array([[np.inf, 0]]), "h": np.ones(1)}, r"G\[0, 0\] is inf"),
        ({"G": EYE, "h": np.array([0, np.nan])}, r"h\[1\] is nan"),
        ({"A": EYE, "b": np.array([0, np.inf])}, r"b\[1\] is inf"),
        ({"lb": np.ones(2), "ub": np.zeros(2)}, "lb and ub leave no value for variable 0"),
        ({"lb": np.ones(3)}, "lb must be a number or have 2 elements"),
        ({"maxiter": -1}, "maxiter must be a whole number"),
        ({"warm_start": [0, 0]}, "warm_start must be an earlier result"),
        ({"warm_start": solve_qp([[1]], [1])}, "warm_start is not from a problem with 2 variables"),
    ],
)
def test_bad_input_to_solve_qp_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        solve_qp(**{"P": EYE, "q": np.ones(2), **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"neq": 3}, "neq is 3, but a has only 2 rows"),
        ({"neq": -1}, "neq must be a whole number"),
        ({"neq": None}, "neq must be"),
        ({"b": np.array([-np.inf, 0])}, r"b\[0\] is -inf"),
        ({"h": np.eye(3)}, "h must have 2 rows"),
        ({"max_iterations": 1.5}, "max_iterations must be a whole number"),
    ],
)
def test_bad_input_to_qprog_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        qprog(**{"neq": 1, "a": EYE, "b": np.ones(2), "g": np.ones(2), "h": EYE, **change})


@pytest.mark.parametrize("kind", [*KINDS, "indefinite"])
def test_qprog_reports_the_active_set_of_the_shifted_problem(kind):
    for rng, n in draws(60):
        problem = KINDS.get(kind, KINDS["definite"])(rng, n)
        neq, a, b, g, h = problem.manual_arguments
        h = h - 2 * np.diag(np.arange(n) == 0) * (kind == "indefinite")
        result = qprog(neq, a, b, g, h)
        x, least = result.x, np.linalg.eigvalsh(h)[0]
        gradient = g + h @ x + result.diagnl * x
        assert gradient == pytest.approx(result.alamda @ a[result.iact], rel=1e-8, abs=1e-8)
        assert result.nact == (np.linalg.svd(a[result.iact], compute_uv=False) > 1e-9).sum()
        assert (a @ x - b)[result.iact] == pytest.approx(0, abs=1e-8)
        assert (a @ x - b).min() > -1e-8 and (result.multipliers[neq:] >= 0).all()
        assert result.fun == pytest.approx(g @ x + x @ h @ x / 2, abs=1e-8)
        assert -least - 1e-14 <= result.diagnl <= max(-2.001 * least, 1e-10)
        assert result.diagnl == 0 or kind != "definite"


def test_qprog_raises_its_fatal_errors_with_the_last_point():
    with pytest.raises(SolverError) as caught:
        qprog(0, [[1, 1], [-1, -1]], [3, -1], [0, 0], EYE)
    assert (caught.value.type, caught.value.code) == (4, 2)
    assert caught.value.result.maxcv > 0
    with pytest.raises(SolverError, match="limit on iterations"):
        qprog(0, EYE, [1, 1], [0, 0], EYE, max_iterations=1)
    assert qprog(0, EYE, [1, 1], [0, 0], EYE, max_iterations=0).nit == 2


def test_solution_beyond_the_range_of_the_arithmetic_is_no_success():
    assert not solve_qp([[1e-200]], [1e200]).success
    with pytest.warns(ThalwegWarning) as caught:
        qprog(0, None, None, [1e200], [[1e-200]])
    assert caught[0].message.code == 1


def maros_meszaros(strictly_convex_only):
    return [
        pytest.param(name, marks=[pytest.mark.slow] if int(row["cols"]) > 300 else [])
        for name, row in quadratic.maros_meszaros_table().items()
        if row["strictly_convex"] == "1" or not strictly_convex_only
    ]


@needs_shared
@pytest.mark.parametrize("name", maros_meszaros(False))
def test_solve_qp_solves_maros_meszaros(name):
    problem = quadratic.maros_meszaros(name)
    result = solve_qp(*problem.arguments)
    assert result.success
    assert problem.value_error(result.x) < 1e-9
    assert problem.optimality_error(result) < 1e-7


@needs_shared
@pytest.mark.parametrize("name", maros_meszaros(True))
def test_qprog_solves_strictly_convex_maros_meszaros(name):
    problem = quadratic.maros_meszaros(name)
    result = qprog(*problem.manual_arguments)
    assert result.diagnl == 0
    assert problem.value_error(result.x) < 1e-9
    assert problem.violation(result.x) < 1e-8
