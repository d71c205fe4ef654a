"""`nnlpf` and `nnlpg`: their keywords and errors."""

import numpy as np
import pytest

from thalweg import InputError, SolverError, nnlpf, nnlpg

approx = pytest.approx
# The line meets the ellipse here.
SOLUTION = [(7**0.5 - 1) / 2, (7**0.5 + 1) / 4]


def fcn(x, iact):
    objective = (x[0] - 2) ** 2 + (x[1] - 1) ** 2
    return (objective, x[0] - 2 * x[1] + 1, 1 - x[0] ** 2 / 4 - x[1] ** 2)[iact]


def grad(x, iact):
    return (2 * (x - [2, 1]), [1, -2], [-x[0] / 2, -2 * x[1]])[iact]


def objective_points(start, **keywords):
    points = []

    def recorded(x, iact):
        if iact == 0:
            points.append(x)
        return fcn(x, iact)

    result = nnlpf(recorded, start, 2, 1, **keywords)
    assert result.success
    return np.array(points)


def test_both_find_the_solution_and_its_multipliers():
    for result in nnlpf(fcn, [0, 0], 2, 1), nnlpg(fcn, grad, [0, 0], 2, 1):
        assert (result.status, result.error_type) == (0, 0)
        assert result.x == approx(SOLUTION, abs=1e-6)
        normals = [grad(result.x, 1), grad(result.x, 2)]
        assert result.multipliers @ normals == approx(grad(result.x, 0), abs=1e-5)


def test_arguments_follow_iact_and_bounds_broadcast():
    result = nnlpf(lambda x, iact, a: fcn(x, iact) + a, [0, 0], 0, 0, xub=1.5, args=(3,))
    assert result.x == approx([1.5, 1], abs=1e-6)
    assert result.fun == approx(3.25)


@pytest.mark.parametrize(
    ("keywords", "step"),
    [
        ({}, 0.1 * np.finfo(float).eps ** 0.5),
        ({"epsfcn": 1e-10}, 1e-6),
        ({"epsfcn": 1e-10, "xscale": [50, 1]}, 5e-5),
        ({"epsfcn": 1e-12, "idtype": 2}, 1e-5),
        ({"epsfcn": 1e-14, "idtype": 3}, 1e-4),
    ],
)
def test_difference_steps_are_the_manuals(keywords, step):
    assert objective_points([0, 0], **keywords)[1] == approx([step, 0], rel=1e-9, abs=0)


def test_higher_orders_give_better_gradients():
    errors = []
    for idtype in 1, 2, 3:
        with pytest.raises(SolverError) as raised:
            nnlpf(
                lambda x, _: np.exp(9 * x[0]),
                [0],
                0,
                0,
                idtype=idtype,
                epsfcn=1e-6,
                max_iterations=0,
            )
        errors.append(abs(raised.value.result.jac[0] - 9))
    assert errors[0] > 10 * errors[1] > 1e5 * errors[2]


@pytest.mark.parametrize(("taubnd", "crosses"), [(None, False), (1e-9, False), (1e-3, True)])
def test_differences_cross_a_bound_only_as_far_as_taubnd_allows(taubnd, crosses):
    lowest = objective_points([0, 0], xlb=0, idtype=2, taubnd=taubnd).min()
    assert (lowest < 0) == crosses
    assert lowest >= -(taubnd or 0)


@pytest.mark.parametrize("tau0", [1, 0.05])
def test_objective_is_evaluated_only_within_tau0(tau0):
    for x in objective_points([9, -7], tau0=tau0):
        assert abs(fcn(x, 1)) - min(fcn(x, 2), 0) <= tau0 + 1e-6


def test_iprint_says_more_at_each_level(capsys):
    lengths = []
    for level in range(5):
        result = nnlpg(fcn, grad, [0, 0], 2, 1, iprint=level)
        lengths.append(len(capsys.readouterr().out.splitlines()))
    assert lengths[:2] == [0, result.nit]
    assert lengths == sorted(set(lengths))


def test_smallw_accepts_a_small_multiplier_of_the_wrong_sign():
    def nearly_flat(x, iact):
        return x[0] if iact else 1e-3 * (x[0] - 1) ** 2

    assert nnlpf(nearly_flat, [0], 1, 0).x == approx([1], abs=1e-5)
    assert nnlpf(nearly_flat, [0], 1, 0, smallw=0.01).x == [0]


def test_delmin_is_the_violation_allowed():
    def conflicting(x, iact):
        return (fcn(x, 0), x[0] - 1e-3, -x[0])[iact]

    result = nnlpf(conflicting, [0.5, 0], 2, 0, delmin=1e-2)
    assert result.x == approx([0, 1], abs=1e-2)
    assert 5e-4 <= result.maxcv <= 1e-2
    with pytest.raises(SolverError, match="infeasible"):
        nnlpf(conflicting, [0.5, 0], 2, 0, delmin=1e-4)


def test_scfmax_limits_the_scaling_of_a_tiny_objective():
    def tiny(x, iact):
        return 1e-14 * fcn(x, 0)

    assert nnlpf(tiny, [0, 0], 0, 0).nit == 0
    assert nnlpf(tiny, [0, 0], 0, 0, scfmax=1e20).x == approx([2, 1], abs=1e-5)


def test_epsdif_ends_the_run_sooner():
    def quartic(x, iact):
        return (x[0] - 3) ** 4

    assert nnlpf(quartic, [0], 0, 0, epsdif=1e-2).nit < nnlpf(quartic, [0], 0, 0).nit


@pytest.mark.parametrize(
    ("code", "function", "keywords"),
    [
        (1, lambda x, i: np.nan if i == 2 else fcn(x, i), {}),
        (2, lambda x, i: fcn(x, i) if i else np.nan, {}),
        (7, fcn, {"max_iterations": 1}),
        (8, lambda x, i: -1 - x @ x if i == 2 else fcn(x, i), {}),
    ],
)
def test_failures_have_the_manuals_codes(code, function, keywords):
    with pytest.raises(SolverError) as raised:
        nnlpf(function, [0, 0], 2, 1, **keywords)
    assert (raised.value.type, raised.value.code) == (4, code)


def test_a_multiplier_beyond_the_range_of_numbers_is_code_3():
    def ill_scaled(x, iact):
        return 1e-200 * (1 - x[0] - x[1]) if iact else 1e200 * ((x[0] - 1) ** 2 + (x[1] - 2) ** 2)

    with pytest.raises(SolverError) as raised:
        nnlpf(ill_scaled, [0, 0], 1, 0)
    result = raised.value.result
    assert (raised.value.type, raised.value.code) == (4, 3)
    assert result.fun == ill_scaled(result.x, 0) <= 5e200


def test_steps_that_keep_falling_off_a_constraint_with_no_slope_are_code_9():
    def cliff(x, iact):
        return (1.0 if x @ x < 1 else -1e-3) if iact else -x[0]

    with pytest.raises(SolverError) as raised:
        nnlpf(cliff, [0, 0], 1, 0)
    result = raised.value.result
    assert (raised.value.type, raised.value.code) == (4, 9)
    assert result.x @ result.x < 1
    assert result.fun == -result.x[0] <= 0


@pytest.mark.parametrize(
    "bad",
    [
        {"m": -1},
        {"me": 3},
        {"iprint": 5},
        {"idtype": 0},
        {"tau0": 0},
        {"scfmax": 0.5},
        {"epsfcn": 2},
        {"xscale": [1, -1]},
        {"taubnd": -1},
        {"delmin": np.nan},
        {"xlb": [0] * 3},
    ],
)
def test_bad_input_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        nnlpf(fcn, [0, 0], **{"m": 2, "me": 1} | bad)


def test_nnlpg_takes_no_keyword_of_differences():
    with pytest.raises(TypeError, match="idtype"):
        nnlpg(fcn, grad, [0, 0], 2, 1, idtype=2)
