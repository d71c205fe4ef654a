"""Profile intervals, bands and information criteria of least-squares fits."""

import copy
import pickle

import lmfit
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import thalweg
from support.estimation import CURVES, peak, saturation
from support.models import TIMES, Counted, decay, decay_jacobian, decays

Y = decays(1)[0]
every_curve = pytest.mark.parametrize("curve", CURVES, ids=str)


def line(t, offset, slope):
    return offset + slope * t


def offsets(fit, **keywords):
    return np.array(list(fit.confidence_intervals(**keywords).values())) - fit.x[:, np.newaxis]


@every_curve
def test_values_errors_and_bands_agree_with_lmfit(curve):
    y = curve.data()
    fit, peer = curve.ours(y), curve.lmfit(y)
    errors = [p.stderr for p in peer.params.values()]
    assert list(fit.params) == list(fit.errors) == list(peer.params)
    assert_allclose((fit.x - [p.value for p in peer.params.values()]) / errors, 0, atol=0.01)
    assert_allclose(list(fit.errors.values()), errors, rtol=0.01)
    assert_allclose([fit.aic, fit.bic], [peer.aic, peer.bic], atol=1e-4)

    grid = np.linspace(curve.x[1], 1.01 * curve.x[-1], 17)
    predictor = {peer.model.independent_vars[0]: grid}
    value, low, high = fit.predict(grid, interval="confidence")
    half = peer.eval_uncertainty(sigma=0.95, dscale=1e-4, **predictor)
    assert_allclose([high - value, value - low], [half, half], rtol=0.01, atol=1e-4 * half.max())
    assert_allclose(value, peer.eval(**predictor), atol=0.01 * half.max())


@every_curve
def test_profiles_agree_with_lmfit(curve):
    """Its search has an absolute tolerance, so it is given parameters in standard errors."""

    def residuals(scaled):
        x = fit.x + fit.stderr * (np.array(list(scaled.valuesdict().values())) - 10)
        return (curve.model(curve.x, *x) - y) / curve.noise

    y = curve.data()
    fit = curve.ours(y)
    peer = lmfit.Minimizer(residuals, lmfit.create_params(**dict.fromkeys(fit.names, 10.5)))
    theirs = lmfit.conf_interval(peer, peer.minimize(), sigmas=[0.95])
    limits = np.array([(low[1], high[1]) for low, _, high in theirs.values()])
    assert_allclose(offsets(fit) / fit.stderr[:, np.newaxis], limits - 10, rtol=0.01)


def test_a_prediction_band_agrees_with_lmfit():
    curve = CURVES[0]
    fit, peer = curve.ours(curve.data()), curve.lmfit(curve.data())
    peer.eval_uncertainty(sigma=0.95)
    value, _, high = fit.predict(curve.x, interval="prediction")
    assert_allclose(high - value, peer.dely_predicted, rtol=0.01)


@every_curve
@pytest.mark.parametrize("absolute", [False, True])
def test_the_test_statistic_is_critical_at_each_limit(curve, absolute):
    y, sigma = curve.data(1), curve.noise
    fit = thalweg.curve_fit(curve.model, curve.x, y, curve.start, sigma, absolute)
    critical = stats.chi2.ppf(0.9, 1) if absolute else stats.f.ppf(0.9, 1, fit.dof)
    for name, limits in fit.confidence_intervals(0.9).items():
        for limit in limits:
            held = thalweg.curve_fit(
                curve.model, curve.x, y, fit.params, sigma, fixed={name: limit}
            )
            rise = 2 * (held.cost - fit.cost) / (1 if absolute else 2 * fit.cost / fit.dof)
            assert rise == pytest.approx(critical, rel=2e-3)


@pytest.mark.parametrize("size", [3, 4, 5, 6, 30, 501, 502, 5000])
@pytest.mark.parametrize("level", [0.01, 0.6827, 0.95, 0.9999])
def test_a_line_has_students_intervals(size, level):
    t = np.linspace(0, 1, size)
    fit = thalweg.curve_fit(line, t, np.random.default_rng(size).normal(size=size))
    expected = np.outer(fit.stderr, stats.t.interval(level, size - 2))
    assert_allclose(offsets(fit, level=level, method="wald"), expected, rtol=1e-8)
    assert_allclose(offsets(fit, level=level), expected, rtol=1e-3)


def test_the_origin_of_a_parameter_does_not_matter():
    curve = CURVES[2]
    y, start = curve.data(), curve.start
    near = thalweg.curve_fit(peak, curve.x, y, start)
    far = thalweg.curve_fit(peak, curve.x + 1e7, y, start | {"centre": start["centre"] + 1e7})
    assert_allclose(offsets(far), offsets(near), rtol=5e-3)


def test_an_interval_stops_at_a_bound_and_no_call_passes_it():
    free = thalweg.curve_fit(decay, TIMES, Y)
    for edge in free.x[2] + free.stderr[2] * np.array([-1, 1]):
        model = Counted(decay)
        fit = thalweg.curve_fit(model, TIMES, Y, [1, 1, 1], bounds=([0, 0, edge], 9))
        low, high = fit.confidence_intervals()["p[2]"]
        fit.predict(TIMES, "confidence")
        assert low == edge < high
        assert min(call[3] for call in model.calls) == edge


def test_an_open_side_is_infinite():
    x = np.linspace(0.1, 1, 8)
    y = saturation(x, 10, 6) + 0.05 * np.random.default_rng(3).normal(size=8)
    fit = thalweg.curve_fit(saturation, x, y, [10, 6])
    for name, (low, high) in fit.confidence_intervals().items():
        assert 0 < low < fit.params[name] and high == np.inf
    bounded = thalweg.curve_fit(saturation, x, y, [10, 6], bounds={"half": (0, 1e3)})
    assert bounded.confidence_intervals()["half"][1] == 1e3


def test_an_interval_ends_where_the_model_does():
    y = 0.02 * TIMES + 0.2 * np.random.default_rng(0).normal(size=TIMES.size)
    with np.errstate(invalid="ignore"):
        fit = thalweg.curve_fit(lambda t, a: np.sqrt(a) * t, TIMES, y, [1e-3])
        low, high = fit.confidence_intervals()["a"]
    assert 0 <= low < 1e-6 * high


def test_undetermined_parameters_spoil_no_other_interval():
    with pytest.warns(thalweg.ThalwegWarning, match="do not determine a, b"):
        fit = thalweg.curve_fit(lambda t, a, b, rate, floor: decay(t, a + b, rate, floor), TIMES, Y)
    found, plain = fit.confidence_intervals(), thalweg.curve_fit(decay, TIMES, Y)
    assert found["a"] == found["b"] == (-np.inf, np.inf)
    assert_allclose(found["rate"], plain.confidence_intervals()["rate"], rtol=1e-4)


def test_a_better_minimum_is_reported():
    def residuals(x):
        return [x[0] ** 2 - 1, 0.3 * (x[0] - 1)]

    fit = thalweg.least_squares(residuals, [-1], absolute_sigma=True)
    assert fit.x[0] < 0
    with pytest.warns(thalweg.ThalwegWarning, match="better minimum") as caught:
        fit.confidence_intervals()
    assert thalweg.least_squares(residuals, caught[0].message.result.x).x == pytest.approx(1)


def test_fits_with_no_scatter():
    exact = thalweg.curve_fit(decay, TIMES, decay(TIMES, 2, 1.5, 0))
    assert_allclose(offsets(exact), 0, atol=1e-12)
    with pytest.warns(thalweg.ThalwegWarning, match="no observations are left"):
        bare = thalweg.curve_fit(line, [0, 1], [1, 3], bounds={"slope": (0, None)})
    assert bare.confidence_intervals() == {"offset": (-np.inf, np.inf), "slope": (0, np.inf)}


def test_profiles_keep_linear_constraints():
    rows = thalweg.LinearConstraint([1, 0, 1], 2.5, 2.5)
    fit = thalweg.curve_fit(decay, TIMES, Y, constraints=rows)
    reduced = thalweg.curve_fit(lambda t, a, b: decay(t, a, b, 2.5 - a), TIMES, Y)
    assert_allclose(offsets(fit)[:2], offsets(reduced), rtol=1e-3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"jac": decay_jacobian},
        {"sigma": np.eye(25)},
        {"loss": "huber", "f_scale": 9},
        {"history": True, "maxfev": 100},
        pytest.param({"f": numba.njit(decay)}, marks=pytest.mark.slow),
    ],
)
def test_the_way_of_fitting_does_not_change_the_intervals(keywords):
    fit = thalweg.curve_fit(**{"f": decay, "xdata": TIMES, "ydata": Y} | keywords)
    assert_allclose(offsets(fit), offsets(thalweg.curve_fit(decay, TIMES, Y)), rtol=1e-3)


@pytest.mark.parametrize("absolute", [False, True])
def test_least_squares_takes_names_and_absolute_errors(absolute):
    fit = thalweg.curve_fit(decay, TIMES, Y, sigma=0.1, absolute_sigma=absolute)
    result = thalweg.least_squares(
        lambda x: (decay(TIMES, *x) - Y) / 0.1, [1, 1, 1], names=fit.names, absolute_sigma=absolute
    )
    assert result.errors == pytest.approx(fit.errors, rel=1e-5)
    assert_allclose(offsets(result), offsets(fit), rtol=1e-3)
    assert list(result.confidence_intervals(names=["rate"])) == ["rate"]


def test_the_scatter_of_new_observations():
    sigma = 0.05 + 0.02 * TIMES
    fit = thalweg.curve_fit(decay, TIMES, Y, sigma=sigma, absolute_sigma=True)
    value, _, curve = fit.predict(interval="confidence")
    expected = value + np.hypot(curve - value, stats.norm.ppf(0.975) * sigma)
    assert_allclose(fit.predict(TIMES, "prediction")[2], expected)
    assert fit.predict(4.0, "prediction", sigma=sigma[-1])[2] == pytest.approx(expected[-1])
    with pytest.raises(thalweg.InputError, match="needs sigma at the new x"):
        fit.predict([1.5], "prediction")


def test_predictions_keep_the_models_shape():
    x = np.random.default_rng(0).random((2, 4, 5))
    fit = thalweg.curve_fit(lambda x, a, b: a * x[0] + b * x[1], x, x[0] + 2 * x[1] ** 2)
    assert [part.shape for part in fit.predict(x[:, :3], "confidence")] == [(3, 5)] * 3
    level = thalweg.curve_fit(lambda t, a: a, TIMES, Y)
    assert_allclose(level.predict([7, 8]), [Y.mean()] * 2)
    assert np.ndim(level.predict(7)) == 0 and level.predict([], "confidence")[1].size == 0


def test_a_pickle_keeps_all_but_the_model():
    fit = thalweg.curve_fit(
        lambda t, a, b, c: decay(t, a, b, c), TIMES, Y, tied={"c": lambda p: 0.1}
    )
    twin = pickle.loads(pickle.dumps(fit))
    assert (twin.summary(), twin.params, twin.aic) == (fit.summary(), fit.params, fit.aic)
    assert twin.confidence_intervals(method="wald") == fit.confidence_intervals(method="wald")
    assert copy.deepcopy(fit).confidence_intervals() == fit.confidence_intervals()
    for method in (twin.confidence_intervals, twin.predict):
        with pytest.raises(thalweg.InputError, match="pickled result"):
            method()


def test_data_that_changed_since_the_fit_are_noticed():
    y = Y.copy()
    fit = thalweg.curve_fit(decay, TIMES, y)
    y[3] += 0.01
    with pytest.warns(thalweg.ThalwegWarning) as caught:
        fit.confidence_intervals()
    assert "changed since the fit" in str(caught[0].message)


def test_an_exception_in_a_refit_comes_out():
    def model(t, *p):
        if calls.pop():
            raise KeyError("late")
        return decay(t, *p)

    calls = [False] * 1000
    fit = thalweg.curve_fit(model, TIMES, Y, [1, 1, 1])
    calls[-20] = True
    with pytest.raises(KeyError, match="late"):
        fit.confidence_intervals()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.confidence_intervals(95), "level must lie between 0 and 1"),
        (lambda fit: fit.confidence_intervals(method="bootstrap"), "method must be"),
        (lambda fit: fit.confidence_intervals(names=["rat"]), "did you mean 'rate'"),
        (lambda fit: fit.predict(TIMES, "tolerance"), "interval must be"),
        (lambda fit: fit.predict(TIMES, "confidence", sigma=1), "only for interval='prediction'"),
        (lambda fit: fit.predict(TIMES, "prediction", sigma=[1, 2]), "sigma must be a number"),
        (lambda _: thalweg.least_squares(np.sin, [1]).predict(1), "needs a model"),
        (lambda _: thalweg.least_squares(np.sin, [1, 2], names="ab"), "names must be 2 strings"),
        (lambda _: thalweg.least_squares(np.sin, [1, 2], names=["a", "a"]), "'a' is repeated"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(thalweg.InputError, match=message):
        call(thalweg.curve_fit(decay, TIMES, Y))


def test_scipy_finds_the_same_limit_by_brute_force():
    fit = thalweg.curve_fit(decay, TIMES, Y)

    def statistic(rate):
        design = np.column_stack((np.exp(-rate * TIMES), np.ones(25)))
        return (np.linalg.lstsq(design, Y)[1][0] / (2 * fit.cost) - 1) * 22 - stats.f.ppf(
            0.95, 1, 22
        )

    expected = [optimize.brentq(statistic, fit.x[1], far) for far in (0.1, 9)]
    assert_allclose(fit.confidence_intervals()["rate"], expected, atol=1e-3 * fit.stderr[1])
