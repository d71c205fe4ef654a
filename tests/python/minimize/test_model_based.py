"""The model-based method, which serves "COBYQA", "COBYLA" and "Powell", and noisy functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der

import thalweg
from support import disguises
from support.constrained import dictionaries, is_solved, other_problems
from thalweg import LinearConstraint, NonlinearConstraint, Reason, minimize

NAMES = ["COBYQA", "COBYLA", "Powell"]
MODELS = "model-based trust-region"
START = [-1.2, 1.0]
DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x}
pytestmark = pytest.mark.filterwarnings("error::thalweg.ThalwegWarning")


def watched(function):
    points = []
    return lambda x: (points.append(x.copy()), function(x))[1], points


def noisy(function, size, seed):
    random = np.random.default_rng(seed)
    return lambda x: function(x) + size * random.normal()


@pytest.mark.parametrize("name", NAMES)
def test_a_quadratic_takes_few_calls(name):
    result = minimize(lambda x: np.arange(1, 7) @ (x - 1) ** 2, np.zeros(6), method=name)
    assert (result.success, result.method) == (True, MODELS)
    assert result.nfev <= 36
    assert_allclose(result.x, 1, atol=1e-7)
    assert_allclose(result.hess, np.diag(2.0 * np.arange(1, 7)), atol=0.2)


def test_a_narrow_valley_across_the_axes():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    weights = np.logspace(0, 8, 5)
    result = minimize(lambda x: weights @ (axes @ (x - 1)) ** 2, np.zeros(5), method="COBYQA")
    assert result.success and result.nfev < 200
    assert_allclose(result.x, 1, atol=1e-4)


def test_designs_and_traps_are_solved():
    problems = [p for p in other_problems() if p.n <= 8]
    with np.errstate(all="ignore"):
        results = [
            minimize(p.fun, p.x0, (), "COBYLA", bounds=p.bounds, constraints=dictionaries(p, False))
            for p in problems
        ]
    missed = [p for p, result in zip(problems, results, strict=True) if not is_solved(p, result.x)]
    assert len(missed) <= len(problems) // 10, missed


def test_multipliers_are_those_of_the_sqp_method():
    rules = [NonlinearConstraint(lambda x: x @ x, 0, 1), LinearConstraint([1, -1, 0], 0.2, 0.2)]
    keywords = {"constraints": rules, "bounds": [(None, None), (None, None), (0, 0.1)]}
    ours, exact = (
        minimize(lambda x: np.sum((x - 2) ** 2), np.zeros(3), method=name, **keywords)
        for name in ("COBYQA", "SLSQP")
    )
    assert ours.success and ours.method == MODELS
    assert exact.keys() <= ours.keys()
    for field in ("x", "jac", "multipliers", "bound_multipliers", "constr"):
        assert_allclose(ours[field], exact[field], atol=1e-4)


def test_redundant_equations():
    rules = LinearConstraint([[1, 1, 1], [2, 2, 2]], [3, 6], [3, 6])
    result = minimize(lambda x: x @ x, [5, 0, 0], method="COBYQA", constraints=rules)
    assert (result.success, result.method) == (True, MODELS)
    assert_allclose(result.x, 1, atol=1e-6)


def test_a_start_far_from_the_constraints():
    result = minimize(np.sum, [1e5, -3e4], method="COBYLA", constraints=DISC)
    assert result.success and result.nfev < 150
    assert_allclose(result.x, -1, atol=1e-5)


def test_an_infeasible_problem_is_reported():
    rules = [DISC, LinearConstraint([1, 1], lb=3)]
    result = minimize(lambda x: x @ x, [0, 1], method="COBYLA", constraints=rules)
    assert result.reason == Reason.INFEASIBLE
    assert result.maxcv > 0.3


@pytest.mark.parametrize("seed", range(4))
def test_calls_that_fail_at_random(seed):
    random = np.random.default_rng(seed)
    fun, points = watched(lambda x: np.nan if points[1:] and random.random() < 0.15 else rosen(x))
    result = minimize(fun, START, method="COBYQA")
    assert result.success and result.nfev == len(points)
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("in_constraint", [0, 1e-3])
def test_noise_with_a_constraint(kind, in_constraint):
    for seed in range(5):
        rule = {"type": kind, "fun": noisy(DISC["fun"], in_constraint, seed + 9)}
        result = minimize(noisy(np.sum, 1e-3, seed), [1, -0.5], method="COBYLA", constraints=rule)
        assert result.success and result.nfev < 400
        assert result.x.sum() < -1.99
        assert abs(DISC["fun"](result.x)) < 1e-8 + 10 * in_constraint


def test_regression_sees_below_the_noise():
    def bowl(x):
        return np.sum((x - 1) ** 2)

    results = [minimize(noisy(bowl, 0.01, seed), np.zeros(4), noise=0.01) for seed in range(10)]
    assert all(result.success and result.method == MODELS for result in results)
    assert np.median([bowl(result.x) for result in results]) < 0.005
    assert results[0].hess_inv.shape == (4, 4)


def test_noise_does_not_override_a_gradient_or_a_method():
    assert minimize(rosen, START, jac=rosen_der, noise=1e-9).method == "quasi-Newton"
    assert minimize(rosen, START, method="BFGS", noise=1e-9).method == "quasi-Newton"


def test_models_go_on_where_noise_defeats_differences():
    turned = 0
    for seed in range(12):
        fun, points = watched(noisy(np.sum, 1e-3, seed))
        rule = {"type": "eq", "fun": noisy(DISC["fun"], 1e-3, seed + 99)}
        result = minimize(fun, [1, -0.5], constraints=rule, history=True)
        if result.method != MODELS:
            continue
        turned += 1
        assert result.success and result.x.sum() < -1.98
        assert result.nfev == len(points)
        assert_array_equal(result.history.nit, np.arange(1, result.nit + 1))
    assert turned > 0


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: 50 - x @ x}])
def test_kinks_are_followed(name, constraints):
    rows = np.random.default_rng(0).normal(size=(9, 3))
    fun, points = watched(lambda x: abs(rows @ (x - 1)).sum())
    result = minimize(fun, np.zeros(3), method=name, constraints=constraints)
    assert result.success and result.nfev == len(points)
    assert_allclose(result.x, 1, atol=1e-6)
    limit = result.nfev - 20
    assert (
        minimize(fun, [0] * 3, (), name, constraints=constraints, options={"maxfev": limit}).nfev
        <= limit
    )


@pytest.mark.parametrize("penalty", [1e6, 1e30])
def test_a_wall_of_penalties_is_followed(penalty):
    random = np.random.default_rng(1)
    solved = 0
    for _ in range(10):
        a = random.uniform(0.5, 2, 3)
        result = minimize(
            lambda x, a=a: penalty if a @ x > 1 else np.sum((x - 1) ** 2),
            -random.random(3),
            method="Powell",
        )
        solved += result.fun < (a.sum() - 1) ** 2 / (a @ a) + 1e-5
    assert solved >= 8


def test_disguised_problems(monkeypatch):
    kinds = {
        "free": None,
        "linear": disguises.Disguised.linear,
        "SQP": disguises.Disguised.nonlinear,
    }
    methods = {
        name: lambda case, kind=kind: minimize(
            case.fun, case.x0, method="COBYQA", constraints=kind(case) if kind else ()
        )
        for name, kind in kinds.items()
    }
    monkeypatch.setattr(disguises, "METHODS", methods)
    runs = [disguises.run(seed) for seed in range(324)]
    assert sum(result.success and not gap <= 1 for result, gap in runs) <= 1
    assert sum(result.success and gap <= 1 for result, gap in runs) >= 320


@pytest.mark.parametrize(
    ("name", "option"), [("COBYLA", "rhobeg"), ("COBYQA", "initial_tr_radius")]
)
def test_the_first_radius(name, option):
    fun, points = watched(rosen)
    assert minimize(fun, START, method=name, options={option: 0.03}).success
    assert_allclose(points[1:5] - points[0], 0.03 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]))
    for bad in (0, -1, np.inf, "wide"):
        with pytest.raises(thalweg.InputError, match=option):
            minimize(rosen, START, method=name, options={option: bad})


def test_scale_measures_the_radii_by_the_bounds():
    fun, points = watched(rosen)
    options = {"scale": True, "initial_tr_radius": 0.1}
    minimize(fun, START, method="COBYQA", bounds=[(-2, 2), (-20, 20)], options=options)
    assert_allclose([points[1] - points[0], points[3] - points[0]], [[0.2, 0], [0, 2]])


@pytest.mark.parametrize(
    ("name", "option"),
    [("COBYLA", "tol"), ("COBYQA", "final_tr_radius"), ("Powell", "xtol"), ("COBYQA", "xatol")],
)
def test_the_last_radius(name, option):
    def quartic(x):
        return np.sum((x - 1) ** 4 + (x - 1) ** 2)

    loose, tight = (
        minimize(quartic, [0, 3], method=name, options={option: r}) for r in (1e-2, 1e-7)
    )
    assert loose.success and tight.success and loose.nfev < tight.nfev
    assert loose.radius == pytest.approx(1e-2, rel=0.5)
    assert_allclose(loose.x, 1, atol=1e-2)
    assert_allclose(tight.x, 1, atol=1e-7)


@pytest.mark.parametrize("option", ["catol", "feasibility_tol"])
def test_the_tolerance_on_constraints(option):
    rules = {"type": "ineq", "fun": lambda x: [4 - x[0], x[0] - 5]}
    results = [
        minimize(np.sum, [0], method="COBYLA", constraints=rules, options={option: allowed})
        for allowed in (0.6, 0.4)
    ]
    assert [result.success for result in results] == [True, False]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("keywords", "method"),
    [
        ({"tol": 1e-6, "options": {"fatol": 1e-9, "xatol": 1e-6, "return_all": True}}, MODELS),
        ({"options": {"initial_simplex": [[0, 0], [1, 0], [0, 1]]}}, "polytope"),
        ({"options": {"adaptive": True}}, "polytope"),
        ({"constraints": DISC, "options": {"ftol": 1e-9, "catol": 1e-8}}, MODELS),
        ({"constraints": DISC, "jac": rosen_der}, "SQP"),
        ({"constraints": DISC, "options": {"eps": 1e-7, "gtol": 1e-8}}, "SQP"),
        ({"constraints": DISC, "workers": map}, "SQP"),
        (
            {"constraints": LinearConstraint([1, 1], ub=3, keep_feasible=True), "jac": rosen_der},
            "feasible-point quasi-Newton",
        ),
    ],
)
def test_every_option_of_these_names_finds_a_method_that_honours_it(name, keywords, method):
    result = minimize(rosen, [0, 0], method=name, **keywords)
    assert (result.success, result.method) == (True, method)
    assert_allclose(result.x, 1, atol=1e-3)


def test_the_final_simplex_begins_with_the_answer():
    result = minimize(rosen, START, method="Powell")
    vertices, values = result.final_simplex
    assert_array_equal(vertices[0], result.x)
    assert_array_equal(values, [rosen(vertex) for vertex in vertices])
    assert vertices.shape == (3, 2)


def test_starts_at_which_the_function_fails():
    barred = minimize(lambda x: np.inf if x[0] <= 0 else (x[0] - 2) ** 2, [0], method="Powell")
    assert_allclose(barred.x, 2)
    plane = LinearConstraint([1, 1], 4, 4)
    with np.errstate(all="ignore"):
        result = minimize(lambda x: -np.log(x).sum(), [-1, -1], method="COBYLA", constraints=plane)
    assert_allclose(result.x, 2, atol=1e-5)


def test_every_variable_fixed():
    result = minimize(rosen, START, method="COBYQA", bounds=[(2, 2), (3, 3)])
    assert (result.success, result.nfev, result.x.tolist()) == (True, 1, [2, 3])


def test_many_variables_go_to_a_method_without_models():
    result = minimize(lambda x: x @ x, np.ones(200), method="Powell", options={"maxfev": 300})
    assert result.method == "polytope"
