"""The polytope search, through `umpol`, `bcpol` and `minimize`."""

import numpy as np
import pytest
from scipy import optimize

import thalweg
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom
from support.shared import needs_shared
from support.single import in_single
from thalweg import Reason


def search(fun, x0, **keywords):
    return thalweg.minimize(fun, x0, method="Nelder-Mead", **keywords)


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


class Logged:
    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]

    def stayed_within(self, lower, upper):
        return bool(((np.array(self.points) >= lower) & (np.array(self.points) <= upper)).all())


def scribbles(x):
    value = bowl(x)
    x[:] = np.nan
    return value


def logarithmic(x):
    return 10 * x[0] - np.log(x[0]) if x[0] > 0 else np.nan


PITFALLS = {
    "large objective": (lambda x: 1e6 * bowl(x), [0, 0], None, [1, 2]),
    "start near zero": (bowl, [1e-12, 1e-12], None, [1, 2]),
    "one variable near zero": (bowl, [1e-300, 5], None, [1, 2]),
    "start on a bound": (lambda x: (x[0] - 1) ** 2, [0], [(0, None)], [1]),
    "collapse on a bound": (lambda x: ((x - 0.1) ** 2).sum(), [3, 3], [(0, 4)] * 2, [0.1, 0.1]),
    "collapse on a point": (lambda x: (x[0] + 0.69) ** 2, [-2.38], [(None, -0.55)], [-0.69]),
    "corner": (lambda x: bowl(x + np.array([2, 0])), [1, 0], [(0, 1)] * 2, [0, 1]),
    "undefined region": (logarithmic, [0.9], None, [0.1]),
    "undefined on a bound": (logarithmic, [0.9], [(0, None)], [0.1]),
    "fixed variable": (bowl, [0, 0], [(None, None), (3, 3)], [1, 3]),
    "all fixed": (bowl, [0, 0], [(2, 2), (3, 3)], [2, 3]),
    "callback changes x": (scribbles, [5, 5], None, [1, 2]),
    "float32": (lambda x: np.float32(bowl(x)), np.float32([3, 3]), None, [1, 2]),
    "penalty": (lambda x: 1e24 if x[0] > 1.01 else bowl(x), [0.9, 0], None, [1, 2]),
}


@pytest.mark.parametrize("interface", ["minimize", "manual"])
@pytest.mark.parametrize("name", PITFALLS)
def test_pitfall_is_avoided(name, interface):
    function, start, bounds, answer = PITFALLS[name]
    logged = Logged(function)
    lower, upper = zip(*(bounds or [(None, None)]), strict=True)
    if interface == "minimize":
        result = search(logged, start, bounds=bounds)
    elif bounds:
        result = thalweg.bcpol(logged, start, lower, upper)
    else:
        result = thalweg.umpol(logged, start)
    assert result.success
    assert result.x == pytest.approx(answer, abs=1e-6 if interface == "minimize" else 1e-3)
    assert (result.nfev, result.fun) == (len(logged.values), np.nanmin(logged.values))
    sides = np.array([lower, upper], float)
    assert logged.stayed_within(*np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides))


@pytest.mark.parametrize(
    ("scale", "shift", "error"), [(1e-8, 0, 1e-7), (1e-200, 0, 1e-7), (1, 1e9, 1e-3)]
)
def test_scale_and_shift_of_the_objective_do_not_matter(scale, shift, error):
    result = search(lambda x: shift + scale * bowl(x), [0, 0])
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=error)


@pytest.mark.parametrize("size", [1e-300, 1e-20, 1e-12, 1e-7, 1e-4])
def test_tiny_start_does_not_meet_an_absolute_tolerance_at_once(size):
    for result in (
        thalweg.umpol(bowl, [size, size]),
        thalweg.umpol(bowl, [0, 0], s=size, maxfcn=1000),
        thalweg.bcpol(bowl, [size, size], 0),
        search(bowl, [size, size], tol=1e-4),
    ):
        assert result.x == pytest.approx([1, 2], abs=1e-2)


def test_mckinnons_simplex_does_not_converge_to_its_false_minimum():
    def mckinnon(x):
        return (360 if x[0] <= 0 else 6) * x[0] ** 2 + x[1] + x[1] ** 2

    simplex = [[0, 0], [1, 1], [(1 + 33**0.5) / 8, (1 - 33**0.5) / 8]]
    result = search(mckinnon, [0, 0], options={"initial_simplex": simplex})
    assert result.x == pytest.approx([0, -0.5], abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_random_scaled_quadratic_in_a_box_reaches_the_peers_minimum(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 8)
    matrix, target = rng.normal(size=(n + 1, n)), rng.normal(size=n + 1)
    unit, weight = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-8, 8)
    lower = rng.uniform(-1.5, 0, n)
    upper = np.where(rng.random(n) < 0.2, np.inf, lower + 10 ** rng.uniform(-1, 0.7, n))
    least = 2 * optimize.lsq_linear(matrix, target, (lower, upper), method="bvls").cost
    lower, upper, start = lower * unit, upper * unit, 2 * rng.normal(size=n) * unit
    logged = Logged(lambda x: ((matrix @ (x / unit) - target) ** 2).sum())

    task = search(lambda x: weight * logged(x), start, bounds=optimize.Bounds(lower, upper))
    assert task.success
    assert task.fun / weight == pytest.approx(least, rel=1e-9)
    manual = thalweg.bcpol(logged, start, lower, upper, maxfcn=20000)
    assert manual.fun == pytest.approx(least, rel=1e-6, abs=1e-6)
    assert logged.stayed_within(lower, upper)


@pytest.mark.parametrize("routine", [thalweg.umpol, thalweg.bcpol])
def test_168_coupled_variables_do_not_stall(routine):
    rng = np.random.default_rng(168)
    matrix = np.linspace(1, 4, 168)[:, None] * np.linalg.qr(rng.normal(size=(168, 168)))[0]
    answer = rng.normal(size=168)
    result = routine(lambda x: ((matrix @ (x - answer)) ** 2).sum(), np.zeros(168), maxfcn=50000)
    assert result.nfev < 50000
    assert result.x == pytest.approx(answer, abs=1e-3)


@pytest.mark.parametrize("order", [1, np.inf])
def test_function_with_kinks_is_minimized(order):
    matrix = np.random.default_rng(0).normal(size=(8, 4))
    result = search(lambda x: np.linalg.norm(matrix @ (x - 1), order), np.zeros(4))
    assert result.x == pytest.approx(np.ones(4), abs=1e-5)


@pytest.mark.parametrize("bound", [np.inf, 0.1])
@pytest.mark.parametrize("size", [5, 8, 12])
@pytest.mark.parametrize("order", [1, np.inf])
def test_minimax_and_absolute_fits_match_their_linear_programs(order, size, bound):
    rng = np.random.default_rng(100 + size)
    matrix, observed = rng.normal(size=(3 * size, size)), rng.normal(size=3 * size)
    slack = np.eye(3 * size) if order == 1 else np.ones((3 * size, 1))
    least = optimize.linprog(
        np.r_[np.zeros(size), np.ones(slack.shape[1])],
        np.block([[matrix, -slack], [-matrix, -slack]]),
        np.r_[observed, -observed],
        bounds=[(-bound, bound)] * size + [(0, None)] * slack.shape[1],
    ).fun
    logged = Logged(lambda x: np.linalg.norm(matrix @ x - observed, order))
    result = search(logged, np.ones(size), bounds=[(-bound, bound)] * size)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-6)
    assert logged.stayed_within(-bound, bound)


@pytest.mark.parametrize("single", [False, True])
def test_curved_kink_is_followed_to_its_end(single):
    def winding(x):
        return 1 + abs(x[0] - 1) + 8 * abs(x[1:] - np.sin(x[:-1])).sum()

    function = (lambda x: np.float32(winding(x))) if single else winding
    result = thalweg.umpol(function, np.full(6, -1.0), maxfcn=50000)
    assert result.fun == pytest.approx(1, abs=1e-2 if single else 1e-5)


def test_noisy_function_ends_near_its_minimum():
    rng = np.random.default_rng(0)
    result = search(lambda x: bowl(x) + 1e-6 * rng.normal(), [5, 5])
    assert result.x == pytest.approx([1, 2], abs=1e-2)


@pytest.mark.parametrize("function", [lambda x: x[0] + x[1], lambda x: -float(x[0]) * float(x[0])])
def test_unbounded_descent_is_no_success(function):
    with np.errstate(over="ignore"):
        assert not search(function, [1.0, 1.0]).success


@pytest.mark.parametrize("limit", [1, 5, 21, 22, 100, 130])
def test_limit_is_kept_exactly_and_the_best_point_returned(limit):
    logged = Logged(optimize.rosen)
    result = search(logged, np.zeros(20), options={"maxfev": limit})
    assert (result.nfev, len(logged.values), result.status) == (limit, limit, 1)
    assert result.fun == min(logged.values) == optimize.rosen(result.x)
    assert result.final_simplex[0][0] == pytest.approx(result.x)


def test_iteration_limit_and_callback_stop_the_run():
    limited = search(rosenbrock, [-1.2, 1], options={"maxiter": 7})
    assert (limited.nit, limited.status) == (7, 2)
    stopped = search(rosenbrock, [-1.2, 1], callback=lambda x: True)
    assert (stopped.nit, stopped.reason) == (1, Reason.STOPPED)
    assert stopped.fun <= 24.2


@pytest.mark.parametrize("adaptive", [False, True])
def test_final_simplex_meets_scipys_tolerances(adaptive):
    options = {"xatol": 1e-5, "fatol": 1e-9, "adaptive": adaptive}
    result = search(optimize.rosen, np.zeros(4), options=options)
    vertices, values = result.final_simplex
    assert vertices.shape == (5, 4)
    assert values.tolist() == sorted(map(optimize.rosen, vertices))
    assert (vertices[0] == result.x).all()
    assert abs(vertices - result.x).max() <= 1e-5
    assert values[-1] - values[0] <= 1e-9
    assert result.x == pytest.approx(np.ones(4), abs=1e-4)


def test_looser_tolerance_saves_calls():
    calls = [search(rosenbrock, [-1.2, 1], tol=tol).nfev for tol in (1e-2, 1e-6, 1e-12)]
    assert calls[0] < calls[1] < calls[2]


@pytest.mark.parametrize("adaptive", [False, True])
def test_first_moves_from_a_given_simplex_are_scipys(adaptive):
    simplex = np.random.default_rng(1).normal(size=(5, 4))
    options = {"initial_simplex": simplex, "adaptive": adaptive, "maxfev": 20}
    ours, theirs = Logged(optimize.rosen), Logged(optimize.rosen)
    search(ours, simplex[0], options=options)
    optimize.minimize(theirs, simplex[0], method="Nelder-Mead", options=options)
    np.testing.assert_allclose(ours.points, theirs.points, atol=1e-12)


def test_side_gives_a_regular_simplex():
    logged = Logged(lambda x: (x**2).sum())
    thalweg.umpol(logged, [1, 2, 3], s=0.5, maxfcn=1000)
    first = np.array(logged.points[:4])
    np.testing.assert_allclose(np.linalg.norm(first[:, None] - first, axis=2), 0.5 - np.eye(4) / 2)


def test_random_start_depends_only_on_the_seed():
    first, again, other = (thalweg.umpol(bowl, [3, 3], seed=seed).radius for seed in (1, 1, 2))
    assert first == again != other


def test_running_out_of_calls_is_fatal_in_umpol_and_a_warning_in_bcpol():
    with pytest.raises(thalweg.SolverError) as error:
        thalweg.umpol(rosenbrock, [-1.2, 1], maxfcn=10)
    assert (error.value.code, error.value.result.nfev) == (1, 10)
    with pytest.warns(thalweg.ThalwegWarning, match="limit"):
        assert thalweg.bcpol(rosenbrock, [-1.2, 1], -2, 2, maxfcn=10).status == 1


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: thalweg.umpol(bowl, [0, np.nan]), "xguess"),
        (lambda: thalweg.umpol(bowl, [0, 0], ftol=-1), "ftol"),
        (lambda: thalweg.umpol(bowl, [0, 0], maxfcn=0), "maxfcn"),
        (lambda: thalweg.umpol(bowl, [0, 0], s=np.inf), "s must"),
        (lambda: thalweg.umpol(lambda x: np.nan, [0, 0]), "NaN"),
        (lambda: thalweg.bcpol(bowl, [0, 0], 1, 0), "xlb and xub"),
        (lambda: search(bowl, [0, 0], options={"initial_simplex": np.eye(2)}), "initial_simplex"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(thalweg.InputError, match=named):
        call()


@needs_shared
@pytest.mark.slow
def test_minimize_solves_the_problem_sets():
    problems = more_garbow_hillstrom() + [p for p in hock_schittkowski() if not p.constrained]
    missed = []
    for problem in problems:
        logged = Logged(problem.fun)
        result = search(logged, problem.x0, bounds=problem.bounds)
        assert logged.stayed_within(problem.lower, problem.upper)
        if not (result.success and problem.is_published(result.fun)):
            missed.append(problem)
            # It must at least be another local minimum, which a peer cannot improve.
            peer = optimize.minimize(problem.fun, result.x, jac=problem.grad, bounds=problem.bounds)
            assert peer.fun == pytest.approx(result.fun, rel=1e-6), problem
    print(f"missed {missed} of {len(problems)}")
    assert len(missed) <= 2


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("routine", ["umpol", "bcpol"])
@pytest.mark.parametrize("single", [False, True])
def test_manuals_routines_solve_the_problem_sets(routine, single):
    bounded = [p for p in hock_schittkowski() if not p.constrained and routine == "bcpol"]
    problems, missed = more_garbow_hillstrom() + bounded, []
    for problem in problems:
        logged = Logged(in_single(problem.fun) if single else problem.fun)
        lower, upper = problem.lower, problem.upper
        sides = (lower, upper) if routine == "bcpol" else ()
        ftol, errors = (1e-8, (1e-3, 1e-5)) if single else (1e-14, (1e-5, 1e-10))
        result = getattr(thalweg, routine)(logged, problem.x0, *sides, ftol=ftol, maxfcn=10**6)
        assert logged.stayed_within(lower, upper)
        if not problem.is_published(result.fun, *errors):
            missed.append(problem)
    print(f"missed {missed} of {len(problems)}")
    assert len(missed) <= (5 if single else 3)
