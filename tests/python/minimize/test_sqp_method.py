"""`minimize` with general constraints: the forms it takes, what it returns, and the pitfalls."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import thalweg
from support.constrained import dense_problem
from thalweg import InputError, Reason, ThalwegWarning, minimize

approx = pytest.approx
either = pytest.mark.parametrize("exact", [True, False], ids=["gradients", "differences"])
ON_THE_CIRCLE = np.array([1, 2]) / np.sqrt(5)


def q(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def q_gradient(x):
    return 2 * (x - [1, 2])


def constraint(kind, fun, jac, exact=True):
    return {"type": kind, "fun": fun, "jac": jac if exact else None}


def disc(exact=True, radius=1):
    return constraint("ineq", lambda x: radius**2 - x @ x, lambda x: -2 * x, exact)


def below_line(exact=True):
    return constraint("ineq", lambda x: 1 - x[0] - x[1], lambda x: [-1, -1], exact)


def recording(function, points):
    def recorded(x):
        points.append(tuple(x))
        return function(x)

    return recorded


@either
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e6, 0), (1e8, 0), (1, 1e9)])
@pytest.mark.parametrize(("radius", "answer"), [(1, ON_THE_CIRCLE), (5, [1, 2])])
def test_scale_and_shift_of_the_objective_do_not_matter(scale, shift, radius, answer, exact):
    result = minimize(
        lambda x: shift + scale * q(x),
        [0, 0],
        jac=(lambda x: scale * q_gradient(x)) if exact else None,
        constraints=disc(exact, radius),
    )
    assert result.success
    assert result.x == approx(answer, abs=1e-3 if shift and not exact else 2e-6)


@either
def test_large_objective_with_a_line_and_a_box(exact):
    jac = (lambda x: 1e8 * q_gradient(x)) if exact else None
    keywords = {"jac": jac, "bounds": [(-5, 5)] * 2, "constraints": below_line(exact)}
    result = minimize(lambda x: 1e8 * q(x), [0, 0], **keywords)
    assert result.success
    assert result.x == approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_of_a_constraint_does_not_matter(scale):
    result = minimize(q, [3, 3], constraints={"type": "eq", "fun": lambda x: scale * (x @ x - 1)})
    assert result.success
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_unit_of_the_variables_does_not_matter(unit):
    inside = {"type": "ineq", "fun": lambda y: 1 - (y / unit) @ (y / unit)}
    result = minimize(lambda y: q(y / unit), [3 * unit, -unit], constraints=inside)
    assert result.success
    assert result.x / unit == approx(ON_THE_CIRCLE, abs=1e-5)


@pytest.mark.parametrize("start", [[1e-12, 1e-12], np.float32([3, 3]), ON_THE_CIRCLE])
def test_awkward_starts(start):
    result = minimize(q, start, constraints=disc(False))
    assert result.success
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-6)


@either
def test_infeasible_problem_returns_the_least_squares_point(exact):
    beyond = constraint("ineq", lambda x: x[0] + x[1] - 3, lambda x: [1, 1], exact)
    result = minimize(q, [0, 0], constraints=[disc(exact), beyond])
    assert (result.success, result.reason, result.status) == (False, Reason.INFEASIBLE, 4)
    assert "infeasible" in result.message
    # On the diagonal the squared violations are (2t^2 - 1)^2 + (3 - 2t)^2, least at t^3 = 3/4.
    assert result.x == approx([0.75 ** (1 / 3)] * 2, abs=1e-5)
    assert result.maxcv == approx(3 - result.x.sum())
    assert result.fun == q(result.x)


@pytest.mark.parametrize(
    ("fun", "bounds", "least"),
    [
        (lambda x: [x[0] - 1, x[0] - 2], None, 0.5),
        (lambda x: x @ x + 1, None, 1),
        (lambda x: x[0] + x[1] - 5, [(0, 1)] * 2, 3),
        (lambda x: 1.0, None, 1),
        (lambda x: x[0] + x[1] - 5, [(1, 1)] * 2, 3),
    ],
)
def test_other_infeasible_equations(fun, bounds, least):
    result = minimize(q, [0.3, 0.8], bounds=bounds, constraints={"type": "eq", "fun": fun})
    assert result.reason == Reason.INFEASIBLE
    assert result.maxcv == approx(least, abs=1e-6)


@either
def test_balls_that_do_not_meet_are_reported_however_narrow_the_gap(exact):
    random = np.random.default_rng(2)
    for gap in np.logspace(-5, 1, 40):
        n = random.integers(1, 6)
        axis, slope, start = random.normal(size=(3, n))
        centres = np.outer([1, -1], axis / np.linalg.norm(axis) * (1 + gap))
        balls = constraint(
            "ineq",
            lambda x, c=centres: 1 - ((x - c) ** 2).sum(axis=1),
            lambda x, c=centres: 2 * (c - x),
            exact,
        )
        result = minimize(lambda x, g=slope: g @ x, 3 * start, constraints=balls)
        assert result.reason == Reason.INFEASIBLE
        assert result.maxcv == approx((1 + gap) ** 2 - 1, rel=1e-3)


@either
@pytest.mark.parametrize("factor", [2, 0.7, -1e-3])
@pytest.mark.parametrize("start", [[0, 0, 0], [3, 0, 0], [0.3, -7, 2.2]])
def test_redundant_equations(start, factor, exact):
    rows = np.outer([1, factor], np.ones(3))
    both = constraint("eq", lambda x: rows @ x - [3, 3 * factor], lambda x: rows, exact)
    result = minimize(lambda x: x @ x, start, constraints=both)
    assert result.success
    assert result.x == approx([1, 1, 1], abs=1e-5)


@either
def test_singular_linearization(exact):
    circle = constraint("eq", lambda x: x @ x - 2, lambda x: 2 * x, exact)
    result = minimize(lambda x: x[0] + x[1], [0, 0], constraints=circle)
    assert result.success
    assert result.x == approx([-1, -1], abs=1e-6)


def test_opposite_inequalities_give_the_projection_on_their_plane():
    random = np.random.default_rng(1)
    for trial in range(40):
        a, c, origin = random.normal(size=5), random.normal(), random.normal(size=5)
        pair = np.array([a, -3 * a])
        sides = constraint(
            "ineq", lambda x, p=pair, c=c: p @ x - [c, -3 * c], lambda x, p=pair: p, trial % 2
        )
        result = minimize(lambda x, o=origin: (x - o) @ (x - o), np.zeros(5), constraints=sides)
        assert result.success
        assert result.x == approx(origin + a * (c - a @ origin) / (a @ a), abs=1e-5)


@either
def test_multipliers_of_a_constraint_and_a_bound(exact):
    result = minimize(q, [0, 0], bounds=[(None, None), (None, 0.5)], constraints=below_line(exact))
    assert result.x == approx([0.5, 0.5])
    assert result.multipliers == approx([1], abs=1e-6)
    assert result.bound_multipliers == approx([0, -2], abs=1e-6)
    assert result.jac == approx([-1, -3], abs=1e-6)
    assert max(result.maxcv, result.optimality) < 1e-7
    assert result.method == "SQP"


def test_multipliers_are_laid_out_as_in_slsqp():
    target = np.array([3.0, -2, 4, 1, -5])
    constraints = [
        NonlinearConstraint(lambda x: [x[0] ** 2, x[1], x[2]], [-np.inf, 1, 0], [4, 1, 2]),
        {"type": "ineq", "fun": lambda x: [x[4] + 1, 9 - x[3]]},
        LinearConstraint([[0, 0, 0, 1, 0]], 2, 3),
    ]
    call = (lambda x: (x - target) @ (x - target), np.ones(5))
    ours = minimize(*call, constraints=constraints)
    with pytest.warns(optimize.OptimizeWarning):
        theirs = optimize.minimize(*call, method="SLSQP", constraints=constraints, tol=1e-12)
    assert ours.multipliers == approx(theirs.multipliers, abs=1e-5)
    assert ours.row_multipliers == approx([-0.5, 6, -4, 8, 0, 2], abs=1e-5)
    assert ours.constr == approx([4, 1, 2, 0, 7, 2], abs=1e-7)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_no_evaluation_leaves_the_bounds(scheme):
    points = []
    result = minimize(
        recording(lambda x: (x[0] + 1) ** 2 + (x[1] - 2) ** 2 + x[2], points),
        [4, 0, 0],
        jac=scheme,
        bounds=[(0, 1), (0, 1), (3, 3)],
        constraints={"type": "ineq", "fun": recording(lambda x: 11 - x @ x, points)},
    )
    assert result.x == approx([0, 1, 3])
    assert (np.min(points, axis=0) >= [0, 0, 3]).all()
    assert (np.max(points, axis=0) <= [1, 1, 3]).all()


@pytest.mark.parametrize("bounds", [None, [(0, None)]])
@pytest.mark.parametrize("limit", [0.05, 0.2])
def test_undefined_region_shortens_the_step(bounds, limit):
    def log(x):
        return np.log(x[0]) if x[0] > 0 else np.nan

    above = {"type": "ineq", "fun": lambda x: log(x) - np.log(limit)}
    result = minimize(lambda x: 10 * x[0] - log(x), [0.9], bounds=bounds, constraints=above)
    assert result.success
    assert result.x == approx([max(0.1, limit)], abs=1e-6)


@pytest.mark.parametrize(
    ("fun", "jac", "given", "culprit"),
    [
        (lambda x: np.nan, None, disc(), "The function"),
        (q, lambda x: x * np.nan, disc(), "The gradient"),
        (q, None, {"type": "eq", "fun": lambda x: np.nan}, "A constraint is"),
        (q, None, disc() | {"jac": lambda x: x * np.nan}, "constraint's gradient"),
    ],
)
def test_nan_at_the_start_is_an_error(fun, jac, given, culprit):
    with pytest.raises(InputError, match=culprit):
        minimize(fun, [1, 1], jac=jac, constraints=given)


def test_each_constraint_is_evaluated_once_at_a_point_and_differenced_only_if_need_be():
    values, supplied, differenced = [], [], []
    result = minimize(
        recording(q, values),
        [3, 3],
        jac=q_gradient,
        constraints=[
            NonlinearConstraint(
                recording(lambda x: [x @ x, x[0]], supplied), -9, 1, lambda x: [2 * x, [1, 0]]
            ),
            {"type": "ineq", "fun": recording(lambda x: [5 - x[0], 5 - x[1]], differenced)},
        ],
    )
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-6)
    assert len(set(supplied)) == len(supplied)
    assert len(set(differenced)) == len(differenced) == result.constr_nfev
    assert len(differenced) == len(supplied) + 2 * result.njev
    assert len(values) == result.nfev


def test_arguments_sparse_jacobians_and_empty_constraints():
    from scipy.sparse import csr_array

    given = [
        constraint("INEQ", lambda x, r, s: r * s - x @ x, lambda x, r, s: csr_array([-2 * x]))
        | {"args": [2, 0.5]},
        {"type": "eq", "fun": lambda x: []},
        LinearConstraint(csr_array([[1.0, 0]]), ub=7),
    ]
    assert minimize(q, [0, 0], constraints=given).x == approx(ON_THE_CIRCLE, abs=1e-6)


def test_functions_may_spoil_x_and_reuse_their_output():
    output = np.empty(1)

    def spoiling(x):
        output[0] = 1 - x @ x
        x[:] = np.nan
        return output

    result = minimize(q, [5, 5], constraints={"type": "ineq", "fun": spoiling})
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-6)


@pytest.mark.parametrize("objective", [q, lambda x: np.float32(q(x))])
def test_single_precision_functions(objective):
    inside = {"type": "ineq", "fun": lambda x: np.float32(1 - x @ x)}
    result = minimize(objective, [3, 3], constraints=inside)
    assert result.success
    assert result.x == approx(ON_THE_CIRCLE, abs=2e-3)


def test_noisy_objective():
    result = minimize(
        lambda x: q(x) + 1e-9 * np.sin(1e9 * x[0] + 7e8 * x[1]), [3, 0], constraints=disc(False)
    )
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-3)


def test_compiled_constraints():
    numba = pytest.importorskip("numba")
    inside = {"type": "ineq", "fun": numba.njit(lambda x, r: r - x[0] ** 2 - x[1] ** 2)}
    result = minimize(q, [0, 0], constraints=inside | {"args": (1.0,)})
    assert result.x == approx(ON_THE_CIRCLE, abs=1e-6)


def test_parallel_differences_change_nothing():
    batches = []

    def mapper(function, points):
        batches.append(len(points))
        return map(function, points)

    serial = minimize(q, [3, 3], constraints=disc(False))
    parallel = minimize(q, [3, 3], constraints=disc(False), workers=mapper)
    assert (parallel.x == serial.x).all()
    assert batches.count(2) >= serial.njev


def test_wrong_gradient_is_not_success():
    result = minimize(q, [0, 0], jac=lambda x: -q_gradient(x), constraints=disc())
    assert result.reason == Reason.NO_PROGRESS
    assert result.fun <= q([0, 0])


@pytest.mark.parametrize("curve", [lambda x: x[1] - x[0], lambda x: x[1] - x[0] ** 2])
def test_unbounded_problem(curve):
    result = minimize(lambda x: -x[0], [1, 1], constraints={"type": "ineq", "fun": curve})
    assert result.reason == Reason.UNBOUNDED


def test_cusp_is_approached_but_is_no_success():
    cusp = constraint(
        "ineq", lambda x: (1 - x[0]) ** 3 - x[1], lambda x: [-3 * (1 - x[0]) ** 2, -1]
    )
    result = minimize(lambda x: -x[0], [0, 0], bounds=[(0, None)] * 2, constraints=cusp)
    assert result.reason == Reason.FALSE_CONVERGENCE
    assert result.x == approx([1, 0], abs=3e-3)


def test_looser_tolerance_costs_less_and_a_tight_one_still_succeeds():
    runs = [
        minimize(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, constraints=disc(), **given)
        for given in ({"tol": 1e-2}, {}, {"options": {"ftol": 1e-30}})
    ]
    assert all(run.success for run in runs)
    assert runs[0].nfev < runs[1].nfev < runs[2].nfev
    assert runs[2].optimality < 1e-10


@pytest.mark.parametrize("budget", [1, 5, 30])
def test_budget_is_kept_and_the_best_point_returned(budget):
    points = []
    result = minimize(
        recording(optimize.rosen, points),
        np.zeros(20),
        constraints=disc(False),
        options={"maxfun": budget},
    )
    assert result.reason == Reason.EVALUATION_LIMIT
    assert result.nfev == len(points) == budget
    assert result.fun == optimize.rosen(result.x) <= 19
    assert result.maxcv == 0


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_callback_sees_each_of_the_iterations_allowed(limit):
    seen = []
    result = minimize(
        optimize.rosen,
        [-1.2, 1],
        constraints=disc(),
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options={"maxiter": limit},
    )
    assert (result.reason, result.nit) == (Reason.ITERATION_LIMIT, limit)
    assert [state.nit for state in seen] == list(range(1, limit + 1))
    for state in seen:
        assert state.fun == optimize.rosen(state.x)
        assert state.maxcv == approx(max(0, state.x @ state.x - 1))


def test_early_stop_keeps_the_best_point():
    result = minimize(
        optimize.rosen, [-1.2, 1], constraints=disc(radius=2), callback=lambda x: True
    )
    assert (result.reason, result.nit) == (Reason.STOPPED, 1)
    assert result.fun == optimize.rosen(result.x) <= 24.2


@pytest.mark.parametrize("fatal_call", [1, 2, 9])
def test_exception_in_a_constraint_comes_out_as_itself(fatal_call):
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) == fatal_call:
            raise KeyError("mine")
        return 1 - x @ x

    with pytest.raises(KeyError, match="mine") as raised:
        minimize(q, [0, 0], constraints={"type": "ineq", "fun": failing})
    assert len(calls) == fatal_call
    assert not raised.value.result.success


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fun": q}, r"constraints\[0\]\['type'\]"),
        ({"type": "le", "fun": q}, "'eq' or 'ineq'"),
        ({"type": "eq"}, r"\['fun'\] must be callable"),
        ({"type": "eq", "fun": q, "jac": 3}, r"\['jac'\] must be callable"),
        ({"type": "eq", "fun": lambda x: None}, "must return real numbers"),
        ({"type": "eq", "fun": lambda x: x, "jac": lambda x: x}, r"shape \(2, 2\)"),
        ({"type": "eq", "fun": lambda x: np.ones(1 + (x[0] != 0))}, "returned shape"),
        (NonlinearConstraint(q, 2, 1), "cross"),
        (NonlinearConstraint(q, np.nan, 1), "NaN"),
        (NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "must return 3 values"),
        (NonlinearConstraint(lambda x: x, [0, 0, 0], [1, 1]), "ub"),
        ([disc(), LinearConstraint([[1, 2, 3]], 0, 1)], r"constraints\[1\].A"),
        (q, "must be a dictionary"),
    ],
)
def test_bad_constraints_are_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        minimize(q, [0, 0], constraints=given)


@pytest.mark.parametrize(
    "extra", [{"keep_feasible": True}, {"hess": lambda x, v: 0}, {"finite_diff_rel_step": 0.1}]
)
def test_what_is_not_honoured_is_named(extra):
    with pytest.warns(ThalwegWarning, match=next(iter(extra))):
        thalweg.minimize(q, [0, 0], constraints=NonlinearConstraint(lambda x: x @ x, 0, 1, **extra))


def test_dense_problem_meets_the_optimality_conditions():
    given = dense_problem(60, 40)
    result = minimize(**given)
    normals = np.vstack([each["jac"](result.x) for each in given["constraints"]])
    values = np.concatenate([each["fun"](result.x) for each in given["constraints"]])
    assert result.success
    assert given["jac"](result.x) == approx(result.multipliers @ normals, abs=1e-4)
    assert abs(values[:4]).max() < 1e-8
    assert min(values[4:].min(), result.multipliers[4:].min()) > -1e-8
    assert abs(result.multipliers @ values) < 1e-5
