"""Fits of counts by maximum likelihood."""

import numpy as np
import pytest
from iminuit import Minuit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import thalweg
from support.estimation import peak
from support.models import TIMES, decay, decay_jacobian

X = np.linspace(0, 10, 60)
TRUTH = [12, 5, 0.8, 3]


def counts(truth, seed=0):
    return np.random.default_rng(seed).poisson(peak(X, *truth))


def nll(y, mean):
    return np.sum(mean - special.xlogy(y, mean))


@pytest.mark.parametrize("truth", [TRUTH, [5, 5, 0.8, 0.3], [3e8, 5, 0.8, 1e7]])
def test_values_and_intervals_agree_with_minos(truth):
    y = counts(truth)
    fit = thalweg.curve_fit(peak, X, y, np.multiply(truth, 1.1), loss="poisson")
    peer = Minuit(lambda p: np.sum(special.kl_div(y, peak(X, *p))), fit.x + fit.stderr)
    peer.errordef, peer.errors, peer.tol = Minuit.LIKELIHOOD, fit.stderr, 1e-4
    peer.migrad().minos(cl=0.95)
    assert_allclose((fit.x - peer.values) / fit.stderr, 0, atol=0.01)
    limits = np.array(list(fit.confidence_intervals().values())) - fit.x[:, np.newaxis]
    assert_allclose(limits, [(e.lower, e.upper) for e in peer.merrors.values()], rtol=0.01)
    assert fit.cost == pytest.approx(peer.fval, abs=1e-4)
    assert fit.aic == pytest.approx(8 - 2 * stats.poisson.logpmf(y, fit.predict()).sum(), abs=1e-3)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_the_covariance_is_fishers(jac):
    y = np.random.default_rng(1).poisson(decay(TIMES, 9, 1.3, 0.6))
    fit = thalweg.curve_fit(decay, TIMES, y, loss="poisson", jac=jac)
    slopes, mean = decay_jacobian(TIMES, *fit.x), decay(TIMES, *fit.x)
    assert (y == 0).any()
    assert_allclose(slopes.T @ (1 - y / mean), 0, atol=1e-5)
    assert_allclose(fit.covariance, np.linalg.inv(slopes.T / mean @ slopes), rtol=1e-4)
    assert_allclose(fit.fun, np.sign(mean - y) * np.sqrt(2 * special.kl_div(y, mean)), atol=1e-9)
    assert "deviance" in fit.summary()


def test_a_level_is_the_mean_count():
    y = np.ma.masked_array([0, 3, 0, 1, -7, 2], [0, 0, 0, 0, 1, 0])
    fit = thalweg.curve_fit(lambda x, level: level, np.arange(6), y, loss="poisson")
    assert_allclose([fit.x[0], fit.stderr[0] ** 2], [1.2, 1.2 / 5], rtol=1e-6)
    low, high = fit.confidence_intervals()["level"]
    assert_allclose([2 * (nll(y, m) - nll(y, 1.2)) for m in (low, high)], 3.8415, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_background_of_nothing_rests_on_its_bound(seed):
    y = counts([6, 5, 0.6, 0], seed)
    fit = thalweg.curve_fit(peak, X, y, [5, 5, 1, 0.5], bounds=([0, 0, 0.1, 0], 99), loss="poisson")
    bare = thalweg.curve_fit(peak, X, y, [5, 5, 1, 0], fixed={"floor": 0}, loss="poisson")
    assert fit.cost <= bare.cost + 1e-8
    low, high = fit.confidence_intervals()["floor"]
    assert low == 0 and 0.02 < high < 0.15


@pytest.mark.parametrize("seed", range(6))
def test_sparse_counts_need_no_bound(seed):
    y = counts([6, 5, 0.6, 0], seed)
    free = thalweg.curve_fit(peak, X, y, [5, 5, 1, 0.5], loss="poisson")
    held = thalweg.curve_fit(peak, X, y, [5, 5, 1, 0.5], bounds={"floor": (0, 9)}, loss="poisson")
    assert_allclose(free.x, held.x, atol=1e-3)
    intervals = (list(fit.confidence_intervals().values()) for fit in (free, held))
    assert_allclose(*intervals, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("floor", [0, 0.03])
def test_the_limits_of_sparse_counts_are_where_scipy_finds_the_level(seed, floor):
    y, box = counts([4, 5, 0.9, floor], seed), [(0.1, 99), (0, 10), (0.1, 9), (0, 9)]
    fit = thalweg.curve_fit(peak, X, y, [5, 5, 1, 0.1], bounds=np.transpose(box), loss="poisson")
    for j, limits in enumerate(fit.confidence_intervals().values()):
        for limit in set(limits) - {0}:
            held = [
                (limit, limit) if k == j else (max(a, 1e-12), b) for k, (a, b) in enumerate(box)
            ]
            peer = optimize.minimize(
                lambda p: nll(y, peak(X, *p)), fit.x + 0.01, method="SLSQP", bounds=held, tol=1e-9
            )
            assert 2 * (peer.fun - nll(y, fit.predict())) == pytest.approx(3.8415, rel=5e-3)


def test_nothing_counted():
    fit = thalweg.curve_fit(lambda x, level: level, X, 0 * X, bounds=(0, 9), loss="poisson")
    assert_allclose(fit.confidence_intervals()["level"], [0, 3.8415 / 120], rtol=1e-3)


def test_many_rows_are_what_curve_fit_gives():
    y = np.array([counts(TRUTH, seed) for seed in range(4)])
    batch = thalweg.fit_many(peak, X, y, TRUTH, loss="poisson")
    for row, own in enumerate(y):
        fit = thalweg.curve_fit(peak, X, own, TRUTH, loss="poisson")
        for name in ("x", "covariance", "cost"):
            assert_array_equal(batch[name][row], fit.result[name])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": 1}, "sigma cannot be given"),
        ({"f_scale": 2}, "f_scale has no meaning"),
        ({"ydata": counts(TRUTH) - 3}, "needs counts, but ydata holds -3"),
        ({"p0": [12, 5, 0.8, -1]}, "must be positive wherever something was counted"),
    ],
)
def test_what_is_not_a_count_is_refused(changes, message):
    with pytest.raises(thalweg.InputError, match=message):
        thalweg.curve_fit(peak, X, **{"ydata": counts(TRUTH), "loss": "poisson"} | changes)
    with pytest.raises(thalweg.InputError, match="use curve_fit"):
        thalweg.least_squares(np.sin, [1], loss="poisson")
