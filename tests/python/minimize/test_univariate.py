"""The searches in one variable: `uvmif`, `uvmid`, `uvmgs` and `minimize_scalar`."""

import math

import numpy as np
import pytest
from scipy import optimize

import thalweg
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom
from support.shared import needs_shared
from support.single import in_single
from thalweg import Reason, minimize_scalar

#: Functions whose one minimum is at zero, and their derivatives.
SHAPES = {
    "parabola": (lambda d: d * d, lambda d: 2 * d),
    "exponential": (lambda d: math.exp(d) - d, lambda d: math.exp(d) - 1),
    "quartic": (lambda d: d**4, lambda d: 4 * d**3),
    "well": (lambda d: -1 / (1 + d * d), lambda d: 2 * d / (1 + d * d) ** 2),
    "lopsided kink": (lambda d: d + 1.001 * abs(d), lambda d: 1 + 1.001 * np.sign(d)),
}


def bowl(x, center=2.0):
    return (x - center) ** 2


def logged(function, points):
    return lambda x: (points.append(x), function(x))[1]


@pytest.mark.parametrize("shape", SHAPES)
def test_manuals_routines_keep_their_promises_on_random_intervals(shape):
    value, slope = SHAPES[shape]
    rng = np.random.default_rng(0)
    for _ in range(40):
        center, points = 3 * rng.normal(), []
        a, b = center + np.array([-1, 1]) * 10 ** rng.uniform(-1, 1.3, 2)
        f = logged(lambda x, c=center: value(x - c), points)

        found = thalweg.uvmif(f, (a + b) / 2, (b - a) / 2 - 1e-9, step=rng.normal())
        assert found.x - 1e-4 <= found.a <= center <= found.b <= found.x + 1e-4
        assert found.nfev <= 50
        found = thalweg.uvmid(f, lambda x, c=center: slope(x - c), a, b, errrel=1e-6, gtol=0)
        assert found.x == pytest.approx(center, rel=1e-6, abs=1e-6)
        assert (found.fun, found.jac) == (f(found.x), slope(found.x - center))
        found = thalweg.uvmgs(f, a, b)
        assert found.a <= center <= found.b <= found.a + 1e-4
        assert found.fun <= min(f(found.a), f(found.b))
        assert found.nit <= math.log(1e-4 / (b - a)) / math.log(0.618034) + 1
        assert a <= min(points) <= max(points) <= b


def test_strides_grow_by_two_to_nine():
    points = []
    thalweg.uvmif(logged(lambda x: math.hypot(1, x - 5000), points), 0, 1e6, step=0.01)
    strides = np.diff(points[: int(np.argmax(np.array(points) > 5000)) + 1])
    assert (
        2 - 1e-9 <= min(strides[1:] / strides[:-1]) <= max(strides[1:] / strides[:-1]) <= 9 + 1e-9
    )


@pytest.mark.parametrize("step", [0, 1e-300, -1e-20, 4, -1e6])
def test_any_first_step_will_do(step):
    assert thalweg.uvmif(bowl, 0, 100, step=step).x == pytest.approx(2, abs=1e-4)


def test_minimum_just_inside_a_bound_is_no_warning():
    assert thalweg.uvmif(bowl, 0, 2.001).x == pytest.approx(2, abs=1e-4)
    assert thalweg.uvmid(bowl, lambda x: 2 * x - 4, 0, 2.001).x == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "code", "x"),
    [
        (lambda: thalweg.uvmif(bowl, 0, 10, xacc=1e-20), 1, 2),
        (lambda: thalweg.uvmif(bowl, 0, 1), 2, 1),
        (lambda: thalweg.uvmid(bowl, lambda x: 2 * x - 4, 3, 5), 1, 3),
        (lambda: thalweg.uvmid(bowl, lambda x: 2 * x - 4, -1, 1), 2, 1),
        (lambda: thalweg.uvmgs(bowl, 0, 5, tol=0), 1, 2),
    ],
)
def test_warning_has_the_manuals_code(call, code, x):
    with pytest.warns(thalweg.ThalwegWarning) as caught:
        result = call()
    assert (caught[0].message.code, result.x) == (code, pytest.approx(x))


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: thalweg.uvmif(math.cosh, 3, 10, maxfn=4), 3),
        (lambda: thalweg.uvmid(math.cosh, math.sinh, -3, 10, maxfn=4), 3),
        (lambda: thalweg.uvmgs(lambda x: math.sin(40 * x) + x * x, -3, 4), 2),
    ],
)
def test_error_has_the_manuals_code(call, code):
    with pytest.raises(thalweg.SolverError) as error:
        call()
    assert error.value.code == code
    assert code == 2 or error.value.result.nfev == 4


def test_summit_with_zero_slope_is_not_taken_for_a_minimum():
    result = thalweg.uvmid(lambda x: x**4 - x**2, lambda x: 4 * x**3 - 2 * x, -2, 2)
    assert abs(result.x) == pytest.approx(0.5**0.5, abs=1e-4)


def test_golden_sections_reach_the_end_of_a_slope():
    assert thalweg.uvmgs(bowl, 3, 5).x == 3


def test_undefined_region_is_avoided():
    def f(x):
        return 10 * x - math.log(x) if x > 0 else math.nan

    results = [
        thalweg.uvmif(f, 0.9, 10),
        thalweg.uvmid(f, lambda x: 10 - 1 / x, -1, 3),
        thalweg.uvmgs(f, -2, 2),
        minimize_scalar(f),
        minimize_scalar(f, bounds=(-2, 2)),
        minimize_scalar(lambda x: 10 * x - math.log(x), bounds=(0, 1)),
    ]
    assert [result.x for result in results] == pytest.approx([0.1] * 6, abs=1e-4)


CALLS = [
    {},
    {"bracket": (-3, -2)},
    {"bracket": (1, 0.5), "method": "Brent", "tol": 1e-10},
    {"bracket": (-4, 0.2, 5)},
    {"bracket": (5, 0.2, -4), "method": "golden"},
    {"method": "golden", "options": {"xtol": 1e-7}},
    {"bounds": (-4, 5)},
    {"bounds": np.array([1, 5]), "method": "bounded"},
    {"bounds": (-4, -1), "options": {"xatol": 1e-9, "maxiter": 100}},
    {"bounds": (1, 1)},
]


@pytest.mark.parametrize("keywords", CALLS)
@pytest.mark.parametrize("shape", SHAPES)
def test_call_gives_scipys_answer_and_fields(shape, keywords):
    def f(x, center):
        return SHAPES[shape][0](x - center)

    ours, theirs = (
        run(f, args=(0.25,), **keywords) for run in (minimize_scalar, optimize.minimize_scalar)
    )
    assert ours.success == theirs.success
    assert set(theirs) <= set(ours)
    assert isinstance(ours.x, np.float64)
    assert ours.x == pytest.approx(theirs.x, abs=2e-5 if "bounds" in keywords else 1e-7)
    assert ours.fun == f(ours.x, 0.25)


@pytest.mark.parametrize("keywords", [{}, {"method": "golden"}, {"bounds": (-3, 9)}])
def test_limit_fails_as_in_scipy(keywords):
    ours, theirs = (
        run(lambda x: (x - 2) ** 4, options={"maxiter": 3}, **keywords)
        for run in (minimize_scalar, optimize.minimize_scalar)
    )
    assert not ours.success
    assert not theirs.success
    counter = "nfev" if "bounds" in keywords else "nit"
    assert (ours.status, ours[counter]) == (theirs.get("status", 1), theirs[counter])


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"bracket": (0, 3, 1)}, "between"),
        ({"bracket": (3, 4, 5)}, "lowest"),
        ({"bracket": (1,)}, "bracket"),
        ({"bounds": (1, 0)}, "cross"),
        ({"bounds": (0, np.inf)}, "finite"),
        ({"bounds": (0, 1, 2)}, "pair"),
        ({"method": "bounded"}, "needs bounds"),
        ({"method": "brent", "bounds": (0, 1)}, "does not take bounds"),
        ({"method": "newton"}, "method"),
    ],
)
def test_what_scipy_refuses_is_refused(keywords, named):
    with pytest.raises(ValueError, match=named):
        minimize_scalar(bowl, **keywords)
    with pytest.raises(ValueError):
        optimize.minimize_scalar(bowl, **keywords)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: thalweg.uvmif(bowl, 0, 0), "bound"),
        (lambda: thalweg.uvmif(lambda x: math.nan, 0, 1), "NaN"),
        (lambda: thalweg.uvmid(bowl, lambda x: math.nan, 0, 1), "derivative"),
        (lambda: thalweg.uvmgs(bowl, 1, 0), "a must not exceed b"),
        (lambda: minimize_scalar(lambda x: math.nan), "NaN"),
        (lambda: minimize_scalar(lambda x: None), "fun must return"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(ValueError, match=named):
        call()


@pytest.mark.parametrize("unit", [1e-100, 1e-12, 1e12, 1e100])
def test_units_do_not_matter(unit):
    def f(x):
        return unit * SHAPES["exponential"][0](x / unit - 2)

    for keywords in ({"bracket": (0, unit)}, {"bounds": (0, 5 * unit)}):
        assert minimize_scalar(f, **keywords).x / unit == pytest.approx(2, abs=1e-4)


def test_shifted_and_float32_functions_end_at_their_precision():
    assert minimize_scalar(lambda x: 1e9 + bowl(x)).x == pytest.approx(2, abs=1e-3)
    assert minimize_scalar(lambda x: np.float32(bowl(x, 0.3))).x == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("function", [lambda x: x, lambda x: -x * x])
def test_endless_descent_is_a_failure(function):
    assert minimize_scalar(function).reason == Reason.UNBOUNDED


def test_constant_function_ends():
    assert minimize_scalar(lambda x: 1.0).fun == minimize_scalar(lambda x: 1.0, bounds=(0, 1)).fun


def test_run_can_be_watched_and_stopped(capsys):
    seen = []
    result = minimize_scalar(math.cosh, (2, 3), callback=seen.append, verbose=True, history=True)
    assert seen == result.history.x.tolist()
    assert (len(seen), seen[-1]) == (result.nit, result.x)
    assert len(capsys.readouterr().out.splitlines()) > result.nit
    assert minimize_scalar(bowl, callback=lambda x: True).nit == 1


def test_exception_comes_out_with_the_best_point():
    with pytest.raises(ValueError, match="math domain") as error:
        minimize_scalar(lambda x: -math.sqrt(2 + x) if x > 5 else math.sqrt(2 + x))
    assert error.value.result.fun == math.sqrt(2 + error.value.result.x)


def test_unknown_option_is_named_and_a_custom_method_is_called():
    with pytest.warns(thalweg.ThalwegWarning, match="xatol"):
        minimize_scalar(bowl, options={"xatol": 1e-3})
    given = minimize_scalar(bowl, (0, 1), method=lambda fun, **keywords: keywords, tol=0.1)
    assert given == {"args": (), "bracket": (0, 1), "bounds": None, "tol": 0.1}


@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::thalweg.ThalwegWarning")
@pytest.mark.parametrize("single", [False, True])
def test_each_axis_through_a_published_minimum_leads_back_to_its_value(single):
    for problem in more_garbow_hillstrom() + [p for p in hock_schittkowski() if not p.constrained]:
        fun, grad = (in_single(f) if single else f for f in (problem.fun, problem.grad))
        for j, (best, axis) in enumerate(zip(problem.x_best, np.eye(problem.n), strict=True)):
            span = 0.05 * max(abs(best), 1e-3)
            a, b = max(best - span, problem.lower[j]), min(best + 1.7 * span, problem.upper[j])
            rest, tol = problem.x_best * (1 - axis), 1e-3 * span

            def f(t, fun=fun, rest=rest, axis=axis):
                return fun(rest + t * axis)

            def g(t, grad=grad, rest=rest, axis=axis):
                return grad(rest + t * axis) @ axis

            exact = [problem.fun(rest + t * axis) for t in (best - tol, best + tol, a, b)]
            enough = np.nanmax(exact[:2]) + (1e-4 if single else 1e-12) * max(1e-3, *np.abs(exact))
            for result in (
                thalweg.uvmif(f, (a + b) / 2, (b - a) / 2, step=span / 10, xacc=tol),
                thalweg.uvmid(f, g, a, b, errrel=tol / max(1, abs(b)), gtol=0),
                minimize_scalar(f, bounds=(a, b), tol=tol, method="bounded"),
            ):
                assert problem.fun(rest + result.x * axis) <= enough, (problem, j)


@pytest.mark.parametrize("minimum", [0.5, 9.5])
def test_golden_section_leaves_a_penalty_that_covers_both_first_points(minimum):
    def penalized(x):
        return (x - minimum) ** 2 if abs(x - minimum) < 1 else 1e24

    assert thalweg.uvmgs(penalized, 0, 10).x == pytest.approx(minimum, abs=1e-4)
