"""`minimize`: the same calls through SciPy and through this package."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import thalweg
from support.models import Counted, himmelblau, rosenbrock, rosenbrock_both, rosenbrock_gradient

START = [-1.2, 1.0]
SEARCHES = ["Nelder-Mead", "Powell", "COBYLA", "COBYQA"]
FIRST_ORDER = ["BFGS", "L-BFGS-B", "TNC", "CG", "SLSQP", "trust-constr"]
SECOND_ORDER = ["Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"]


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2 + (x[0] - 1) ** 4


def derivatives(method):
    if method in SEARCHES:
        return {}
    first = {"jac": lambda x: np.array([2 * (x[0] - 1) + 4 * (x[0] - 1) ** 3, 6 * (x[1] - 2)])}
    second = {"hess": lambda x: np.diag([2 + 12 * (x[0] - 1) ** 2, 6])}
    return first if method in FIRST_ORDER else first | second


def both(*args, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = optimize.minimize(*args, **keywords)
    return thalweg.minimize(*args, **keywords), theirs


@pytest.mark.parametrize("method", [None, *SEARCHES, *FIRST_ORDER, *SECOND_ORDER])
def test_every_method_name_gives_scipys_answer_and_fields(method):
    ours, theirs = both(bowl, [4.0, -1.0], method=method, **derivatives(method or "BFGS"))
    assert ours.success and theirs.success
    assert_allclose(ours.x, [1, 2], atol=1e-4)
    assert_allclose(ours.x, theirs.x, atol=2e-3)
    assert ours.fun == bowl(ours.x)
    assert ours.status == theirs.status or method == "TNC"  # Which has three ways to succeed.
    usual = {"x", "fun", "success", "status", "message", "nit", "nfev", "njev", "jac"}
    usual |= {"maxcv", "multipliers", "grad", "constr_violation", "final_simplex", "hess_inv"}
    assert usual & set(theirs) <= set(ours)
    assert ours.method


@pytest.mark.parametrize(
    "method", ["Nelder-Mead", "Powell", "COBYQA", "BFGS", "L-BFGS-B", "CG", "SLSQP", "trust-constr",
               "Newton-CG", "trust-exact"],
)  # fmt: skip
def test_iteration_limit_has_scipys_status(method):
    keywords = {"method": method, "options": {"maxiter": 1}, **derivatives(method)}
    ours, theirs = both(bowl, [40.0, -10.0], **keywords)
    assert (ours.success, ours.status, ours.nit) == (False, theirs.status, 1)


@pytest.mark.parametrize(
    ("method", "option"),
    [("Nelder-Mead", "maxfev"), ("Powell", "maxfev"), ("L-BFGS-B", "maxfun"), ("TNC", "maxfun"),
     ("COBYLA", "maxiter"), ("COBYQA", "maxfev")],
)  # fmt: skip
def test_evaluation_limit_is_exact_and_has_scipys_status(method, option):
    counted = Counted(rosenbrock)
    ours = thalweg.minimize(counted, START, method=method, options={option: 9})
    _, theirs = both(rosenbrock, START, method=method, options={option: 9})
    assert ours.nfev == len(counted.calls) == 9
    assert (ours.success, ours.status) == (False, theirs.status)


@pytest.mark.parametrize(
    ("keywords", "method"),
    [
        ({}, "quasi-Newton"),
        ({"hess": optimize.rosen_hess}, "Newton"),
        ({"hessp": optimize.rosen_hess_prod}, "Newton"),
        ({"hess": "2-point", "method": "trust-constr"}, "Newton"),
        ({"hess": optimize.BFGS(), "method": "trust-constr"}, "quasi-Newton"),
    ],
)
def test_the_problem_chooses_the_method(keywords, method):
    result = thalweg.minimize(optimize.rosen, START, jac=optimize.rosen_der, **keywords)
    assert result.method == method
    assert_allclose(result.x, 1, atol=1e-6)


def test_many_variables_choose_limited_memory():
    result = thalweg.minimize(lambda x: (x @ x, 2 * x), np.ones(2000), jac=True)
    assert "limited-memory" in result.method
    assert_allclose(result.x, 0, atol=1e-8)


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "CG", "Newton-CG", "Nelder-Mead"])
@pytest.mark.parametrize("budget", [None, 7])
def test_value_and_gradient_together_are_counted_and_limited(method, budget):
    counted = Counted(rosenbrock_both)
    result = thalweg.minimize(counted, START, 5.0, method, jac=True, options={"maxfev": budget})
    assert result.nfev == len(counted.calls)
    if budget:
        assert (result.nfev, result.reason) == (7, thalweg.Reason.EVALUATION_LIMIT)
    else:
        assert_allclose(result.x, 1, atol=1e-4)


def test_value_and_gradient_together_share_their_calls():
    together = thalweg.minimize(rosenbrock_both, START, jac=True)
    apart = thalweg.minimize(
        lambda x: rosenbrock_both(x)[0], START, jac=lambda x: rosenbrock_both(x)[1]
    )
    assert together.x.tolist() == apart.x.tolist()
    assert apart.nfev <= together.nfev < apart.nfev + apart.njev / 4


@pytest.mark.parametrize(
    "bounds",
    [[(None, 0.5), (None, None)], optimize.Bounds([-np.inf, -9], [0.5, 9]),
     np.array([[-3, 0.5], [-3, 3]]), ((-np.inf, np.float32(0.5)), (-5, 5))],
)  # fmt: skip
def test_forms_of_bounds(bounds):
    ours, theirs = both(rosenbrock, START, bounds=bounds)
    assert_allclose(ours.x, [0.5, 0.25], atol=1e-7)
    assert_allclose(ours.x, theirs.x, atol=1e-4)
    assert ours.hess_inv.todense().shape == theirs.hess_inv.todense().shape


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x: 1 - x[0] - x[1]},
        [{"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (1,)}],
        optimize.LinearConstraint([[1, 1]], ub=1),
        optimize.NonlinearConstraint(lambda x: x @ x, 0, 1),
    ],
)
def test_forms_of_constraints(constraints):
    ours, theirs = both(bowl, [0.0, 0.0], constraints=constraints, tol=1e-10)
    assert (ours.success, ours.status) == (True, theirs.status)
    assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-3)


@pytest.mark.parametrize(
    "start",
    [(-1, 1), np.array([-1, 1]), np.float32([-1, 1]), np.array([-1.0, 9, 1])[::2],
     np.broadcast_to([-1.0, 1.0], 2), pd.Series([-1, 1], index=[7, 3]), np.array([-1, 1], ">f8")],
)  # fmt: skip
def test_forms_of_start(start):
    expected = thalweg.minimize(rosenbrock, [-1.0, 1.0]).x
    assert thalweg.minimize(rosenbrock, start).x.tolist() == expected.tolist()
    assert list(start) == [-1, 1]


def test_a_scalar_start_and_an_array_value():
    ours, theirs = both(lambda x: (x - 3) ** 2, 0)
    assert ours.x.shape == theirs.x.shape == (1,)
    assert ours.x == pytest.approx(3)


def test_tolerances_trade_accuracy_for_calls():
    calls = [
        thalweg.minimize(rosenbrock, START, jac=rosenbrock_gradient, **keywords).nfev
        for keywords in ({}, {"tol": 0.1}, {"options": {"gtol": 0.1}})
    ]
    assert calls[0] > calls[1] == calls[2]


def test_a_long_difference_step_sees_through_rounding():
    counted = Counted(lambda x: round(bowl(x), 6))
    result = thalweg.minimize(counted, [4.0, -1.0], options={"eps": 1e-3})
    assert 1e-3 <= abs(counted.calls[1][0][0] - 4) <= 1e-2
    assert_allclose(result.x, [1, 2], atol=1e-2)


def test_three_point_differences_look_both_ways():
    counted = Counted(bowl)
    thalweg.minimize(counted, [4.0, -1.0], jac="3-point")
    assert (counted.calls[1][0][0] - 4) * (counted.calls[2][0][0] - 4) < 0


@pytest.mark.parametrize("method", ["BFGS", "Nelder-Mead", "trust-constr"])
def test_stop_iteration_has_scipys_status(method):
    def stop(intermediate_result):
        assert intermediate_result.fun == rosenbrock(intermediate_result.x)
        raise StopIteration

    ours, theirs = both(rosenbrock, START, method=method, callback=stop)
    assert (ours.success, ours.status, ours.nit) == (False, theirs.status, 1)
    assert ours.fun <= rosenbrock(START)


def test_older_forms_of_callback_and_return_all():
    points, states = [], []
    result = thalweg.minimize(bowl, START, callback=points.append, options={"return_all": True})
    assert_allclose(result.allvecs, [START, *points], rtol=0)
    thalweg.minimize(bowl, START, method="trust-constr", callback=lambda x, s: states.append(s.nit))
    assert states == list(range(1, result.nit + 1))


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"options": {"eta": 0.1, "colour": "red"}}, "eta, colour"),
        ({"method": "Nelder-Mead", "options": {"gtol": 1e-3}}, "gtol"),
        ({"method": "Nelder-Mead", "jac": rosenbrock_gradient}, "jac"),
        ({"method": "BFGS", "hess": optimize.rosen_hess}, "hess"),
        ({"options": {"norm": 2}}, "norm"),
    ],
)
def test_what_is_not_honoured_is_named(keywords, named):
    with pytest.warns(thalweg.ThalwegWarning, match=named) as caught:
        assert thalweg.minimize(rosenbrock, START, **keywords).success
    assert caught[0].filename == __file__


def test_as_a_method_of_scipy():
    seen = []
    keywords = {"bounds": [(-2, 0.5), (-2, 2)], "tol": 1e-9, "jac": True, "callback": seen.append}
    result = optimize.minimize(rosenbrock_both, START, 50.0, thalweg.scipy_method, **keywords)
    assert isinstance(result, optimize.OptimizeResult)
    assert_allclose(result.x, [0.5, 0.25], atol=1e-8)
    assert len(seen) == result.nit
    options = {"method": "Nelder-Mead", "maxiter": 3}
    limited = optimize.minimize(rosenbrock, START, method=thalweg.scipy_method, options=options)
    assert (limited.method, limited.nit) == ("polytope", 3)


def test_inside_basinhopping():
    local = {"method": thalweg.scipy_method}
    assert optimize.basinhopping(himmelblau, [0, 0], 3, minimizer_kwargs=local, rng=0).fun < 1e-12


def test_a_method_of_the_users_own_is_called_as_scipy_calls_it():
    def mine(fun, x0, args, step, **_):
        return optimize.OptimizeResult(x=x0 + step, fun=fun(x0 + step, *args))

    ours, theirs = both(rosenbrock, START, (3.0,), mine, options={"step": 1})
    assert ours.fun == theirs.fun


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "Nelder-Mead", "Newton-CG"])
def test_results_survive_pickling(method):
    result = thalweg.minimize(lambda x: bowl(x), START, method=method, history=True)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is thalweg.Result
    assert repr(copy) == repr(result)
    assert_allclose(copy.history.x, result.history.x, rtol=0)
