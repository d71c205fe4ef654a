"""`least_squares` and `curve_fit`: the same calls through SciPy and through this package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import thalweg
from support.models import TIMES, Counted, decay, decay_jacobian, decays, rosenbrock_residuals

Y = decays(1)[0]
OUTLYING = Y + 2.0 * (np.arange(Y.size) % 8 == 3)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
SIGMA = 0.02 + 0.02 * TIMES
CORRELATED = np.outer(SIGMA, SIGMA) * np.exp(-3 * abs(TIMES[:, None] - TIMES))


def misfit(p, y=Y):
    return decay(TIMES, *p) - y


def misfit_jacobian(p, y=Y):
    return decay_jacobian(TIMES, *p)


def soft(z):
    root = np.sqrt(1 + z)
    return np.array([2 * (root - 1), 1 / root, -0.5 / root**3])


def assert_same_fit(ours, theirs):
    assert set(theirs) <= set(ours)
    assert ours.success and ours.status > 0
    assert_allclose(ours.x, theirs.x, rtol=2e-6, atol=1e-8)
    assert_allclose(ours.cost, theirs.cost, rtol=1e-10)
    assert_allclose(ours.fun, theirs.fun, atol=1e-6)
    assert_allclose(ours.jac, theirs.jac, atol=2e-5)
    assert_allclose(ours.grad, theirs.grad, atol=1e-5)
    assert ours.active_mask.tolist() == theirs.active_mask.tolist()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "lm"},
        {"method": "dogbox", "bounds": (0, [9, 0.7, 9])},
        {"bounds": optimize.Bounds([0, 0, 0.3], 9)},
        {"jac": "3-point"},
        {"jac": misfit_jacobian, "args": (2 * Y,)},
        {"jac": misfit_jacobian, "kwargs": {"y": 2 * Y}},
        {"x_scale": [2, 1, 0.1]},
        {"x_scale": "jac", "tr_solver": "exact"},
        {"diff_step": 1e-7},
    ],
)
def test_least_squares_agrees_with_scipy(keywords):
    theirs = optimize.least_squares(misfit, [1, 0.5, 1], **keywords, **TIGHT)
    assert_same_fit(thalweg.least_squares(misfit, [1, 0.5, 1], **keywords), theirs)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", soft])
@pytest.mark.parametrize("jac", ["2-point", misfit_jacobian])
def test_robust_losses_agree_with_scipy(loss, jac):
    keywords = {"loss": loss, "f_scale": 0.1, "args": (OUTLYING,)}
    counted = Counted(misfit)
    ours = thalweg.least_squares(counted, [2, 1, 0], jac, **keywords)
    assert_same_fit(
        ours, optimize.least_squares(misfit, [2, 1, 0], misfit_jacobian, **keywords, **TIGHT)
    )
    assert ours.fun.tolist() == misfit(ours.x, OUTLYING).tolist()
    assert ours.nfev == len(counted.calls)


def test_a_sparse_jacobian_is_accepted():
    result = thalweg.least_squares(
        misfit, [1, 1, 1], lambda p: sparse.csr_array(misfit_jacobian(p))
    )
    assert_allclose(result.x, thalweg.least_squares(misfit, [1, 1, 1]).x, rtol=1e-6)


def test_limits_and_stops_have_scipys_status():
    def stop(intermediate_result):
        assert intermediate_result.fun.tolist() == misfit(intermediate_result.x).tolist()
        assert intermediate_result.cost == pytest.approx(sum(intermediate_result.fun**2) / 2)
        raise StopIteration

    for keywords in ({"max_nfev": 2}, {"callback": stop}):
        counted = Counted(misfit)
        ours = thalweg.least_squares(counted, [1, 3, 1], **keywords)
        theirs = optimize.least_squares(misfit, [1, 3, 1], **keywords)
        assert (ours.success, ours.status) == (False, theirs.status)
        assert set(theirs) <= set(ours)
        assert ours.nfev == len(counted.calls)


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_ends_the_run_with_its_own_status(name, status):
    keywords = dict.fromkeys(TIGHT) | {name: 1e-2}
    result = thalweg.least_squares(misfit, [1, 3, 1], **keywords)
    assert result.status == status == optimize.least_squares(misfit, [1, 3, 1], **keywords).status
    assert result.nfev < thalweg.least_squares(misfit, [1, 3, 1]).nfev


def test_sparse_options_are_named_in_a_warning_if_the_fit_is_dense():
    options = {"tr_solver": "lsmr", "jac_sparsity": np.ones((2, 2))}
    below = thalweg.LinearConstraint([[1, 1]], ub=1)
    with pytest.warns(thalweg.ThalwegWarning, match="tr_solver, jac_sparsity"):
        thalweg.least_squares(rosenbrock_residuals, [0, 0], constraints=below, **options)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"p0": (2, 1, 0), "maxfev": 500},
        {"sigma": 0.3},
        {"sigma": SIGMA},
        {"sigma": list(SIGMA), "absolute_sigma": True},
        {"sigma": CORRELATED},
        {"sigma": CORRELATED, "absolute_sigma": True, "jac": decay_jacobian},
        {"sigma": SIGMA, "jac": decay_jacobian, "method": "trf"},
        {"jac": lambda *args: decay_jacobian(*args).T, "col_deriv": True},
        {"bounds": (0, [9, 0.7, 9])},
        {"bounds": (-1, 9), "loss": "soft_l1", "f_scale": 0.05},
        {"method": "trf", "loss": soft, "sigma": SIGMA},
        {"epsfcn": 1e-14, "diag": [1, 2, 3]},
    ],
)
def test_curve_fit_agrees_with_scipy(keywords):
    popt, pcov, info, message, flag = thalweg.curve_fit(
        decay, TIMES, Y, full_output=True, **keywords
    )
    theirs = optimize.curve_fit(
        decay, TIMES, Y, full_output=True, **keywords, ftol=1e-14, xtol=1e-14
    )
    assert_allclose(popt, theirs[0], rtol=1e-5, atol=1e-7)
    assert_allclose(pcov, theirs[1], rtol=1e-4)
    assert_allclose(info["fvec"], theirs[2]["fvec"], atol=1e-5)
    for name, value in theirs[2].items():
        assert np.shape(info[name]) == np.shape(value)
    assert flag in (1, 2, 3, 4) and isinstance(message, str)


def test_fjac_and_ipvt_rebuild_the_covariance():
    _, pcov, info, *_ = thalweg.curve_fit(decay, TIMES, Y, absolute_sigma=True, full_output=True)
    r = np.triu(info["fjac"].T[:3]) @ np.eye(3)[info["ipvt"]]
    assert_allclose(np.linalg.inv(r.T @ r), pcov, rtol=1e-9)


@pytest.mark.parametrize("sigma", [None, SIGMA, CORRELATED])
def test_nans_are_omitted_as_scipy_omits_them(sigma):
    x, y = TIMES.copy(), Y.copy()
    x[3] = y[7] = np.nan
    ours, theirs = (
        fit(decay, x, y, sigma=sigma, nan_policy="omit")
        for fit in (thalweg.curve_fit, optimize.curve_fit)
    )
    assert_allclose(ours[0], theirs[0], rtol=1e-4)
    assert_allclose(ours[1], theirs[1], rtol=1e-3)
    assert ours.dof == 20


@pytest.mark.parametrize(
    "convert",
    [list, pd.Series, lambda v: np.repeat(v, 2)[::2], lambda v: np.broadcast_to(v, v.shape),
     np.float32, np.int64, lambda v: pd.Series(v, np.arange(v.size)[::-1], "Int64")],
)  # fmt: skip
def test_forms_of_data(convert):
    x, y = np.arange(8.0), np.array([90.0, 57, 38, 26, 20, 15, 14, 12])
    expected = thalweg.curve_fit(decay, x, y, [80, 1, 9], np.full(8, 2.0))
    found = thalweg.curve_fit(decay, convert(x), convert(y), [80, 1, 9], convert(np.full(8, 2.0)))
    assert_allclose(found[0], expected[0], rtol=1e-7)
    assert_allclose(found[1], expected[1], rtol=1e-5)


def test_several_predictors_and_predictors_of_any_type():
    u, v = np.random.default_rng(1).normal(size=(2, 12))
    y = 2 * u - 3 * v + 0.01 * np.sin(np.arange(12))
    expected = np.linalg.lstsq(np.column_stack((u, v)), y)[0]
    for model, xdata in (
        (lambda x, a, b: a * x[0] + b * x[1], (u, v)),
        (lambda x, a, b: a * x["u"] + b * x["v"], pd.DataFrame({"u": u, "v": v})),
        (lambda x, a, b: a * u + b * v, None),
    ):
        assert_allclose(thalweg.curve_fit(model, xdata, y)[0], expected, rtol=1e-7)


def test_a_constant_model_may_return_one_number():
    ours, theirs = (f(lambda x, c: c, TIMES, Y) for f in (thalweg.curve_fit, optimize.curve_fit))
    assert_allclose([ours[0][0], ours[1][0, 0]], [Y.mean(), theirs[1][0, 0]], rtol=1e-6)


def test_a_single_precision_model_converges():
    fit = thalweg.curve_fit(lambda *args: np.float32(decay(*args)), TIMES, Y, [1, 1, 1])
    exact = thalweg.curve_fit(decay, TIMES, Y)
    assert_allclose(fit.x, exact.x, atol=1e-3)
    assert_allclose(fit.stderr, exact.stderr, rtol=1e-2)


@pytest.mark.parametrize("loss", ["linear", "cauchy"])
@pytest.mark.parametrize("budget", [1, 2, 7, 12])
def test_running_out_of_calls_raises_with_the_best_point(loss, budget):
    counted = Counted(decay)
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        thalweg.curve_fit(counted, TIMES, Y, [1, 3, 1], maxfev=budget, loss=loss)
    result = caught.value.result
    assert result.nfev == len(counted.calls) <= budget
    assert_allclose(result.fun, misfit(result.x))
    assert "NOT CONVERGED" in result.summary()
