"""Covariances, standard errors and summaries."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import thalweg
from support.models import TIMES, decay, decays
from support.nist import digits, regressions
from support.shared import needs_shared

Y = decays(1)[0]
DESIGN = np.vander(TIMES, 3)


def parabola(t, a, b, c):
    return (a * t + b) * t + c


@needs_shared
def test_nist_parameters_with_default_settings():
    found = [
        digits(thalweg.least_squares(problem.residuals, start).x, problem.certified)
        for problem in regressions()
        for start in problem.starts
    ]
    assert len(found) == 54
    assert sum(d >= 4 for d in found) >= 53
    assert sum(d >= 6 for d in found) >= 50


@needs_shared
@pytest.mark.parametrize("problem", regressions(), ids=str)
def test_nist_certified_deviations(problem):
    for start in problem.starts:
        with np.errstate(all="ignore"):
            fit = thalweg.curve_fit(problem.model, problem.x, problem.y, start)
        assert digits(fit.x, problem.certified) >= 6
        # The residuals of Lanczos1 are rounding errors, and so its deviations are too.
        assert digits(fit.stderr, problem.deviations) >= (2 if problem.name == "Lanczos1" else 4)


def test_covariance_of_an_exact_fit():
    _, pcov = thalweg.curve_fit(
        lambda t, a, b: a + b * t, [0, 1, 2], [0, 1, 2], absolute_sigma=True
    )
    assert_allclose(pcov, [[5 / 6, -1 / 2], [-1 / 2, 1 / 2]], rtol=1e-6)


@pytest.mark.parametrize("shape", [(9, 1), (30, 4), (1300, 7), (90, 40)])
def test_covariance_of_linear_fits_in_any_units(shape):
    rng = np.random.default_rng(shape)
    plain, units, y = (
        rng.normal(size=shape),
        np.logspace(-9, 9, shape[1]),
        rng.normal(size=shape[0]),
    )
    a = plain * units
    result = thalweg.least_squares(lambda x: a @ x - y, 1 / units, lambda _: a)
    variance = np.linalg.lstsq(plain, y)[1] / (shape[0] - shape[1])
    assert_allclose(
        result.covariance * np.outer(units, units),
        variance * np.linalg.inv(plain.T @ plain),
        atol=1e-12,
    )
    assert (result.rank, result.dof, result.undetermined) == (shape[1], shape[0] - shape[1], [])


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (lambda t, a, b, rate, floor: a * b * np.exp(-rate * t) + floor, "a, b"),
        (lambda t, a, b, rate, floor: a * np.exp(b - rate * t) + floor, "a, b"),
        (lambda t, a, b, rate, floor: (a + 1e3 * b) * np.exp(-rate * t) + floor, "a, b"),
        (lambda t, a, b, rate, floor: a * np.exp(-rate * t) + floor, "b"),
    ],
)
def test_undetermined_parameters_are_named_and_spoil_no_others(model, names):
    with pytest.warns(thalweg.ThalwegWarning, match=f"do not determine {names}$"):
        fit = thalweg.curve_fit(model, TIMES, Y)
    assert fit.undetermined == names.split(", ")
    assert_allclose(fit.stderr[2:], thalweg.curve_fit(decay, TIMES, Y).stderr[1:], rtol=1e-5)
    assert fit.summary().count("not determined by the data") == len(fit.undetermined)


def test_no_observations_left_over():
    with pytest.warns(thalweg.ThalwegWarning, match="no observations are left"):
        fit = thalweg.curve_fit(parabola, [0, 1, 2], [1, 0, 3])
    assert np.isinf(fit[1]).all() and not fit.undetermined
    with pytest.warns(thalweg.ThalwegWarning, match="do not determine a, b$"):
        thalweg.curve_fit(parabola, [0, 1], [1, 0])


def test_a_fixed_parameter_does_not_vary():
    fit = thalweg.curve_fit(decay, TIMES, Y, bounds=([0, 0, 0.1], [9, 9, 0.1]))
    reduced = thalweg.curve_fit(lambda t, a, b: decay(t, a, b, 0.1), TIMES, Y)
    assert_allclose(fit.covariance, np.pad(reduced.covariance, (0, 1)), rtol=1e-5)
    assert fit.dof == reduced.dof
    assert fit.summary().splitlines()[7].endswith("fixed")


def test_a_parameter_on_a_bound_is_flagged_and_can_be_held():
    fit = thalweg.curve_fit(decay, TIMES, Y, bounds=([0, 0, 0.3], 9))
    reduced = thalweg.curve_fit(lambda t, a, b: decay(t, a, b, 0.3), TIMES, Y)
    assert "on its lower bound" in fit.summary()
    assert fit.stderr[2] > 0
    assert_allclose(fit.conditional_covariance, np.pad(reduced.covariance, (0, 1)), rtol=1e-5)


@pytest.mark.parametrize(
    "keywords", [{}, {"sigma": 1 + TIMES}, {"loss": "soft_l1", "f_scale": 0.1}]
)
def test_an_active_constraint_is_like_eliminating_a_parameter(keywords):
    rows = optimize.LinearConstraint([[1, 1, 1], [1, 0, 0]], [2, -50], [2, 50])
    fit = thalweg.curve_fit(parabola, TIMES, Y, constraints=rows, **keywords)
    reduced = thalweg.curve_fit(lambda t, a, b: parabola(t, a, b, 2 - a - b), TIMES, Y, **keywords)
    expand = np.array([[1, 0], [0, 1], [-1, -1]])
    assert_allclose(fit.x[:2], reduced.x, rtol=1e-5)
    assert_allclose(fit.fun, reduced.fun, atol=1e-5)
    assert_allclose(fit.covariance, expand @ reduced.covariance @ expand.T, rtol=1e-3)
    assert fit.dof == reduced.dof


def test_the_summary_names_parameters_and_strong_correlations():
    fit = thalweg.curve_fit(lambda t, offset, slope: offset + slope * t, TIMES + 100, Y)
    name, value, error = fit.summary().splitlines()[6].split()
    assert name == "slope"
    assert_allclose([float(value), float(error)], [fit.x[1], fit.stderr[1]], rtol=1e-3)
    assert "offset and slope are strongly correlated (-0.999" in fit.summary()


def test_derived_fields_read_like_any_other():
    result = thalweg.least_squares(lambda x: DESIGN @ x - Y, np.zeros(3))
    assert "stderr" in result and "stderr" in dir(result)
    assert result.get("stderr") is result["stderr"] is result.stderr
    assert result.get("colour") is None and not hasattr(result, "colour")
    assert result.names == ["x[0]", "x[1]", "x[2]"]
    assert "stderr" in repr(result)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))])
def test_a_fit_of_a_lambda_can_be_pickled(duplicate):
    fit = thalweg.curve_fit(lambda t, a, b, c: decay(t, a, b, c), TIMES, Y, sigma=0.05)
    twin = duplicate(fit)
    assert twin.summary() == fit.summary()
    assert len(twin) == 2
    assert_allclose(twin[1], fit[1], rtol=0)


def test_errors_can_be_pickled_with_their_results():
    with pytest.raises(thalweg.SolverError) as caught:
        thalweg.curve_fit(lambda t, a: a**2 * t, TIMES, Y, maxfev=3)
    twin = pickle.loads(pickle.dumps(caught.value))
    assert (str(twin), twin.result.nfev) == (str(caught.value), 3)
