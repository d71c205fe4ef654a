"""`maximum_likelihood`, against iminuit and against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import thalweg
from support.estimation import likelihoods, normal
from support.models import Counted

CASES = likelihoods()
DATA = np.random.default_rng(1).normal(3, 2, 40)
POSITIVE = [(None, None), (1e-3, None)]
every_case = pytest.mark.parametrize("case", CASES, ids=str)


def offsets(fit, level=0.95):
    return np.array(list(fit.confidence_intervals(level).values())) - fit.x[:, np.newaxis]


def quadratic(covariance, centre):
    inverse = np.linalg.inv(covariance)
    return lambda x: (x - centre) @ inverse @ (x - centre) / 2


@every_case
@pytest.mark.parametrize("level", [0.6827, 0.95])
def test_errors_and_intervals_agree_with_hesse_and_minos(case, level):
    fit, peer = case.ours(), case.minuit(tol=1e-4)
    peer.strategy = 2
    peer.migrad().hesse().minos(cl=level)
    assert_allclose((fit.x - peer.values) / fit.stderr, 0, atol=0.01)
    assert_allclose(fit.stderr, np.sqrt(np.diag(peer.covariance)), rtol=0.01)
    assert_allclose(fit.correlation, peer.covariance.correlation(), atol=0.01)
    assert_allclose(offsets(fit, level), [(e.lower, e.upper) for e in peer.merrors.values()], 0.01)


@every_case
def test_no_more_calls_than_iminuit_and_none_outside_the_bounds(case):
    ours, theirs = Counted(case.nll), Counted(case.nll)
    fit = case.ours(ours)
    assert fit.nfev == len(ours.calls)
    fit.confidence_intervals()
    case.minuit(theirs).minos(cl=0.95)
    assert len(ours.calls) <= len(theirs.calls)
    for name, (low, high) in case.bounds.items():
        values = np.array(ours.calls)[:, 0, fit.names.index(name)]
        assert values.min() >= low and (high is None or values.max() <= high)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e7)])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_a_normal_sample_in_any_units(unit, origin, constant):
    data = origin + unit * DATA
    bounds = [(None, None), (1e-3 * unit, None)]
    nll = normal(data)
    fit = thalweg.maximum_likelihood(lambda p: nll(p) + constant, [origin, unit], bounds=bounds)
    assert_allclose(fit.stderr, data.std() / np.sqrt([40, 80]), rtol=1e-3)
    half = data.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 40))
    assert_allclose(offsets(fit)[0], [-half, half], rtol=2e-3)


@pytest.mark.parametrize("gap", [1e-2, 1e-5, 1e-8])
def test_strong_correlations(gap):
    covariance = np.array([[1, 1 - gap, 0], [1 - gap, 1, 0], [0, 0, 1]])
    inner = quadratic(covariance, np.array([1, 2, 3]))
    fit = thalweg.maximum_likelihood(lambda x: 50 + 20 * np.log1p(inner(x) / 20), [1.5, 2.5, 2])
    assert_allclose(fit.covariance, covariance, atol=2e-3)
    half = np.sqrt(40 * np.expm1(stats.chi2.ppf(0.95, 1) / 40))
    assert_allclose(offsets(fit), [[-half, half]] * 3, rtol=5e-3)


def test_a_parameter_on_a_bound():
    covariance = np.array([[1, 0.6], [0.6, 4]])
    nll = Counted(quadratic(covariance, np.array([-0.5, 2])))
    fit = thalweg.maximum_likelihood(nll, {"a": 1, "b": 1}, bounds={"a": (0, None)})
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    assert_allclose(fit.conditional_covariance, [[0, 0], [0, 4 - 0.36]], rtol=1e-5)
    assert_allclose(fit.confidence_intervals()["a"], [0, np.sqrt(3.8415 + 0.25) - 0.5], rtol=1e-3)
    assert "on its lower bound" in fit.summary()
    assert np.array(nll.calls)[:, 0, 0].min() == 0


def test_a_bound_that_holds_up_a_slope_with_no_curvature():
    fit = thalweg.maximum_likelihood(
        lambda x: 3 * x[0] + (x[1] - 1) ** 2 / 8, [1, 0], bounds=[(0, None), (None, None)]
    )
    assert_allclose(fit.stderr, [np.nan, 2], rtol=1e-5)
    assert_allclose(fit.confidence_intervals()["x[0]"], [0, 3.8415 / 6], rtol=1e-3)


@pytest.mark.parametrize(
    "constraint",
    [thalweg.LinearConstraint([1, 1, 1], 1, 1), {"type": "ineq", "fun": lambda p: 1 - p.sum()}],
)
def test_shares_that_sum_to_one(constraint):
    counts = np.array([12, 30, 58])
    fit = thalweg.maximum_likelihood(
        lambda p: -counts @ np.log(p), [0.3] * 3, bounds=[(1e-9, 1)] * 3, constraints=constraint
    )
    p = counts / 100
    assert_allclose(fit.covariance, (np.diag(p) - np.outer(p, p)) / 100, rtol=1e-3)
    assert fit.rank == 2
    for k, limits in zip(counts, fit.confidence_intervals().values(), strict=True):
        fall = stats.binom.logpmf(k, 100, k / 100) - stats.binom.logpmf(k, 100, limits)
        assert_allclose(2 * fall, 3.8415, rtol=5e-3)


def test_a_curved_constraint_gives_the_curvature():
    """A direction, whose likelihood is linear: the error in its angle is 1/sqrt(50)."""
    circle = thalweg.NonlinearConstraint(lambda x: x @ x, 1, 1)
    fit = thalweg.maximum_likelihood(lambda x: -x @ [30, 40], [1, 0], constraints=circle)
    assert_allclose(fit.stderr, np.array([0.8, 0.6]) / np.sqrt(50), rtol=1e-3)
    angles = np.arccos(0.6) + np.array([1, -1]) * np.arccos(1 - 3.8415 / 100)
    assert_allclose(fit.confidence_intervals()["x[0]"], np.cos(angles), rtol=1e-3)


def test_a_constraint_that_is_not_active_limits_only_the_profiles():
    case = CASES[-1]
    free = case.ours()
    edge = free.x[2] + free.stderr[2] / 2
    fit = case.ours(constraints=thalweg.LinearConstraint([[0, 1, 1], [0, 0, 1]], ub=[1, edge]))
    assert_allclose(fit.stderr, free.stderr, rtol=1e-3)
    assert_allclose(offsets(fit)[2], [offsets(free)[2, 0], edge - fit.x[2]], rtol=5e-3)


@pytest.mark.parametrize("tie", ["sd", lambda p: p["sd"]])
def test_fixed_and_tied_parameters(tie):
    other = 2 * DATA[::2] + 1

    def nll(p):
        return normal(DATA)(p[:2]) + normal(other)(p[2:])

    start = {"mean": 1, "sd": 1, "mean2": 1, "sd2": 1}
    positive = {"sd": (1e-3, None), "sd2": (1e-3, None)}
    fit = thalweg.maximum_likelihood(
        nll, start, bounds=positive, fixed={"mean2": 7}, tied={"sd2": tie}, observations=60
    )
    reduced = thalweg.maximum_likelihood(lambda p: nll(np.r_[p, 7, p[1]]), [1, 1], bounds=POSITIVE)
    assert_allclose(fit.x, [*reduced.x, 7, reduced.x[1]], rtol=1e-5)
    assert_allclose(fit.stderr, [*reduced.stderr, 0, reduced.stderr[1]], rtol=1e-3)
    assert_allclose(offsets(fit)[[0, 3]], offsets(reduced), rtol=3e-3)
    assert_allclose([fit.aic, fit.bic], 2 * fit.fun + np.array([4, 2 * np.log(60)]))
    assert np.isnan(reduced.bic) and "BIC" in fit.summary() and "BIC" not in reduced.summary()


@pytest.mark.parametrize("join", [np.add, np.multiply, lambda a, _: a])
def test_undetermined_parameters_are_named_and_spoil_no_others(join):
    with pytest.warns(thalweg.ThalwegWarning, match="does not determine (a, )?b$"):
        fit = thalweg.maximum_likelihood(
            lambda p: normal(DATA)([join(p[0], p[1]), p[2]]),
            {"a": 1, "b": 2, "sd": 1},
            bounds={"sd": (1e-3, None)},
        )
    assert fit.errors["sd"] == pytest.approx(DATA.std() / np.sqrt(80), rel=1e-3)
    assert fit.rank == 2


def test_an_open_side_is_infinite():
    fit = thalweg.maximum_likelihood(lambda x: -np.exp(-(x[0] ** 2)) + np.exp(-3 * x[0] - 3), [0.3])
    low, high = fit.confidence_intervals()["x[0]"]
    assert -2 < low < -1 and high == np.inf


def gradient(p):
    z = (DATA - p[0]) / p[1]
    return np.array([-z.sum(), 40 - z @ z]) / p[1]


@pytest.mark.parametrize(
    "keywords",
    [
        {"jac": gradient},
        {"nll": lambda p: (normal(DATA)(p), gradient(p)), "jac": True},
        {"nll": lambda p, data: normal(data)(p), "args": (DATA,)},
        {"method": "Nelder-Mead", "tol": 1e-7},
        {"method": "L-BFGS-B"},
        {"nll": lambda p: np.float32(normal(DATA)(p))},
        {"nll": lambda p: normal(DATA)(p) + 1e-6 * np.sin(1e9 * p.prod()), "noise": 1e-6},
    ],
)
def test_the_way_of_minimizing_does_not_change_the_errors(keywords):
    plain = thalweg.maximum_likelihood(normal(DATA), [1, 1], bounds=POSITIVE)
    fit = thalweg.maximum_likelihood(**{"nll": normal(DATA)} | keywords, x0=[1, 1], bounds=POSITIVE)
    assert_allclose(fit.stderr, plain.stderr, rtol=0.01)
    assert_allclose(offsets(fit), offsets(plain), rtol=0.01)


def test_a_failure_has_no_errors():
    with pytest.warns(thalweg.ThalwegWarning, match="no maximum was found"):
        fit = thalweg.maximum_likelihood(optimize.rosen, [-1, 1], options={"maxiter": 2})
    assert np.isnan(fit.stderr).all() and fit.summary().startswith("NOT CONVERGED")


def test_a_result_can_be_pickled():
    fit = CASES[0].ours()
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": {}}, "x0 is empty"),
        ({"x0": [1, 1], "names": ["a"]}, "names must be 2 strings"),
        ({"x0": {"a": 1}, "names": ["a", "b"]}, "x0 has no start for 'b'"),
        ({"fixed": {"c": 1}}, "fixed names 'c'"),
        ({"tied": {"a": "b", "b": "a"}}, "circular"),
        ({"observations": 0}, "observations"),
        ({"nll": lambda a, b: a + b}, "as one vector"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(thalweg.InputError, match=message):
        thalweg.maximum_likelihood(**{"nll": normal(DATA), "x0": {"a": 1, "b": 1}} | keywords)
