"""Starts, bounds, fixed values and ties by name."""

import lmfit
import numba
import numpy as np
import pytest
from numba import types
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from support.estimation import CURVES, doublet
from support.models import TIMES, decay, decay_jacobian, decays

Y = decays(1)[0]
DOUBLET = CURVES[-1]


def test_names_stand_for_places():
    named = thalweg.curve_fit(
        decay, TIMES, Y, {"floor": 0.5, "height": 2, "rate": 0.6}, bounds={"rate": (None, 0.7)}
    )
    plain = thalweg.curve_fit(decay, TIMES, Y, [2, 0.6, 0.5], bounds=(-np.inf, [None, 0.7, None]))
    assert_array_equal(named[0], plain[0])
    assert_array_equal(named[1], plain[1])
    assert named.params == dict(zip(("height", "rate", "floor"), plain.x, strict=True))


def test_a_model_without_a_signature_takes_the_order_of_the_starts():
    fit = thalweg.curve_fit(lambda t, *p: decay(t, *p), TIMES, Y, {"c": 1, "b": 1, "a": 1})
    assert list(fit.params) == ["c", "b", "a"]
    assert_array_equal(fit.x, thalweg.curve_fit(decay, TIMES, Y).x)


def test_a_default_that_is_not_mentioned_stays():
    def model(t, height, rate, floor=0.25):
        return decay(t, height, rate, floor)

    short = thalweg.curve_fit(model, TIMES, Y, {"height": 1, "rate": 1})
    held = thalweg.curve_fit(decay, TIMES, Y, fixed={"floor": 0.25})
    assert_allclose([*short.x, 0.25], held.x)
    assert (held.errors["floor"], held.dof, held.aic) == (0, 23, pytest.approx(short.aic))
    assert held.confidence_intervals()["floor"] == (0.25, 0.25)


def test_fixed_and_tied_parameters_agree_with_lmfit():
    y, start = DOUBLET.data(), DOUBLET.start
    tied = {"w2": "w1", "a2": lambda p: p["a1"] * p["w2"] ** 2}
    fit = DOUBLET.ours(y, fixed={"c1": 4.0}, tied=tied)
    given = lmfit.create_params(**start)
    given["c1"].set(4.0, vary=False)
    given["w2"].set(expr="w1")
    given["a2"].set(expr="a1 * w2**2")
    peer = lmfit.Model(doublet).fit(y, given, x=DOUBLET.x)
    assert fit.params == pytest.approx(peer.best_values, rel=1e-5)
    assert fit.errors == pytest.approx({n: p.stderr for n, p in peer.params.items()}, rel=1e-3)
    assert (fit.dof, fit.bic) == (peer.nfree, pytest.approx(peer.bic))
    intervals = fit.confidence_intervals()
    for name, (low, _, high) in peer.conf_interval(sigmas=[0.95]).items():
        assert_allclose(intervals[name], [low[1], high[1]], atol=0.01 * fit.errors[name])
    assert intervals["w2"] == intervals["w1"]
    assert "tied to w1" in fit.summary() and "correlated" not in fit.summary()


@pytest.mark.parametrize("loss", ["linear", "poisson", "soft_l1"])
def test_a_tie_has_the_profile_that_it_would_have_as_a_parameter(loss):
    def by_area(t, area, rate, floor):
        return decay(t, area * rate, rate, floor)

    def with_area(t, height, rate, floor, area):
        return decay(t, height, rate, floor)

    y = np.random.default_rng(0).poisson(decay(TIMES, 30, 1.3, 2))
    tied = {"area": lambda p: p["height"] / p["rate"]}
    fit = thalweg.curve_fit(with_area, TIMES, y, [20, 1, 1, 0], tied=tied, loss=loss)
    direct = thalweg.curve_fit(by_area, TIMES, y, [20, 1, 1], loss=loss)
    assert fit.errors["area"] == pytest.approx(direct.errors["area"], rel=1e-4)
    assert_allclose(
        fit.confidence_intervals()["area"], direct.confidence_intervals()["area"], rtol=5e-4
    )
    assert_allclose(fit.predict(9.0, "confidence"), direct.predict(9.0, "confidence"), rtol=1e-4)


def compiled_decay():
    doubles = types.CPointer(types.float64)

    @numba.cfunc(types.intc(types.intc, doubles, types.intc, doubles, doubles))
    def model(n, x, m, out, t):
        for i in range(m):
            out[i] = x[0] * np.exp(-x[1] * t[i]) + x[2]
        return 0

    return thalweg.Compiled(model)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac": decay_jacobian},
        {"jac": "cs"},
        {"constraints": thalweg.LinearConstraint([1, 1, 0], ub=99)},
        {"f": compiled_decay},
    ],
)
def test_a_tie_is_like_eliminating_a_parameter(keywords):
    keywords = keywords | {"f": keywords["f"]() if "f" in keywords else decay}
    seen, start = [], {"height": 2, "rate": 1, "floor": 9}
    fit = thalweg.curve_fit(
        xdata=TIMES, ydata=Y, p0=start, tied={"floor": lambda p: p["rate"] ** 2 / 9},
        callback=seen.append, history=True, **keywords,
    )  # fmt: skip
    reduced = thalweg.curve_fit(lambda t, a, b: decay(t, a, b, b**2 / 9), TIMES, Y)
    expand = np.array([[1, 0], [0, 1], [0, 2 * reduced.x[1] / 9]])
    assert_allclose(fit[0][:2], reduced[0], rtol=1e-6)
    assert_allclose(fit[1], expand @ reduced[1] @ expand.T, rtol=1e-4)
    assert_allclose(fit.conditional_covariance, fit[1], rtol=1e-4)
    assert_allclose(fit.predict([5, 6], "confidence"), reduced.predict([5, 6], "confidence"), 1e-4)
    for x in (fit.x, *seen, *fit.history["x"]):
        assert x[2] == x[1] ** 2 / 9


def test_the_bounds_of_a_tied_parameter_hold_its_source():
    fit = DOUBLET.ours(DOUBLET.data(), tied={"w2": "w1"}, bounds={"w2": (0.8, None)})
    assert fit.params["w1"] == fit.params["w2"] == 0.8


def test_every_parameter_may_be_fixed():
    fit = thalweg.curve_fit(decay, TIMES, Y, fixed={"height": 2, "rate": 1, "floor": 0})
    assert_allclose(fit.fun, decay(TIMES, 2, 1, 0) - Y)
    assert fit.confidence_intervals()["rate"] == (1, 1)


@pytest.mark.parametrize("function", [thalweg.curve_fit, thalweg.fit_many])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"p0": {"hieght": 1}}, "p0 names 'hieght'.*did you mean 'height'"),
        ({"p0": {"height": 1}}, "p0 has no start for 'rate', 'floor'"),
        ({"p0": {"height": 1, "rate": np.nan, "floor": 0}}, r"p0\['rate'\] must be finite"),
        ({"bounds": {"k": (0, 1)}}, r"bounds names 'k'.*\(height, rate, floor\)"),
        ({"bounds": {"rate": 0}}, r"bounds\['rate'\] must be a pair"),
        ({"bounds": {"rate": (2, 1)}}, "no value for rate"),
        ({"fixed": {"k": 1}}, "fixed names 'k'"),
        ({"fixed": ["rate"]}, "fixed must be a dictionary"),
        ({"fixed": {"rate": [1, 2]}}, r"fixed\['rate'\] must be a number"),
        ({"fixed": {"rate": -1}, "bounds": (0, 9)}, "outside the bounds of rate"),
        ({"fixed": {"rate": 1}, "tied": {"rate": "floor"}}, "'rate' cannot be both"),
        ({"tied": {"k": "rate"}}, "tied names 'k'"),
        ({"tied": {"rate": "2*floor"}}, r"tied\['rate'\] names '2\*floor'"),
        ({"tied": {"rate": lambda p: p["k"]}}, r"tied\['rate'\] names 'k'"),
        ({"tied": {"rate": 2}}, "must be a name or a function"),
        ({"tied": {"rate": lambda p: None}}, "must return a number"),
        ({"tied": {"rate": "rate"}}, "circular: rate -> rate"),
        ({"tied": {"rate": "floor", "floor": lambda p: p["rate"]}}, "rate -> floor -> rate"),
        ({"tied": {"rate": lambda p: 1}, "bounds": {"rate": (0, 2)}}, "cannot have bounds"),
    ],
)
def test_a_mistake_is_named(function, keywords, message):
    with pytest.raises(thalweg.InputError, match=message):
        function(decay, TIMES, Y if function is thalweg.curve_fit else [Y], **keywords)


def test_a_constraint_on_a_tied_parameter_is_refused():
    rows = thalweg.LinearConstraint([1, 0, 1], ub=9)
    with pytest.raises(thalweg.InputError, match="cannot involve floor, which is tied"):
        thalweg.curve_fit(decay, TIMES, Y, tied={"floor": "rate"}, constraints=rows)
