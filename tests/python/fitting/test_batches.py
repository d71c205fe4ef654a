"""`fit_many` on cubes, with masks, by name, with shared parameters and in lockstep."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from support.estimation import CURVES, peak
from support.models import TIMES, Counted, decay, decay_jacobian, decays

Y = decays(12)
SIGMA = np.random.default_rng(3).uniform(0.02, 0.1, Y.shape)
X = np.linspace(0, 10, 50)


def test_a_cube_keeps_its_shape():
    x, p0 = TIMES * np.linspace(1, 2, 12)[:, None], np.linspace([1, 1, 1], [2, 1, 0], 12)
    flat = thalweg.fit_many(decay, x, Y, p0, SIGMA)
    cube = thalweg.fit_many(decay, *(a.reshape(3, 4, -1) for a in (x, Y, p0, SIGMA)))
    for name in flat.keys() - {"message", "names"}:
        assert_array_equal(cube[name], flat[name].reshape(3, 4, *flat[name].shape[1:]))
    assert_array_equal(cube.params["rate"], cube.x[..., 1])
    assert_array_equal(cube.errors["floor"], cube.stderr[..., 2])


@pytest.mark.parametrize("by_name", [False, True])
def test_each_row_has_its_own_bounds_and_fixed_values(by_name):
    caps, floors = np.linspace(0.6, 2, 12), np.linspace(0, 1, 12)
    lower = np.column_stack((np.zeros((12, 2)), floors))
    upper = np.column_stack((np.full(12, np.inf), caps, floors))
    named = {"bounds": {"height": (0, None), "rate": (0, caps)}, "fixed": {"floor": floors}}
    batch = thalweg.fit_many(decay, TIMES, Y, **named if by_name else {"bounds": (lower, upper)})
    assert 0 < np.sum(batch.x[:, 1] == caps) < 12
    for row, y in enumerate(Y):
        fit = thalweg.curve_fit(decay, TIMES, y, bounds=(lower[row], upper[row]))
        assert_array_equal([batch.x[row], batch.stderr[row]], [fit.x, fit.stderr])


@pytest.mark.parametrize("tie", ["rate", lambda p: p["rate"] * p["height"] / 9])
def test_ties_hold_in_each_row(tie):
    batch = thalweg.fit_many(decay, TIMES, Y[:3], tied={"floor": tie})
    for row, y in enumerate(Y[:3]):
        fit = thalweg.curve_fit(decay, TIMES, y, tied={"floor": tie})
        assert_allclose([batch.x[row], batch.stderr[row]], [fit.x, fit.stderr], rtol=1e-9)


@pytest.mark.parametrize("vectorized", [False, True])
def test_masks(vectorized):
    cube, sky = Y.reshape(3, 4, 25), np.eye(3, 4, dtype=bool)
    batch = thalweg.fit_many(decay, TIMES, cube, mask=sky, vectorized=vectorized)
    assert_array_equal(batch.success, ~sky)
    assert np.isnan(batch.x[sky]).all() and not batch.nfev[sky].any()
    bad = TIMES > 3
    spoilt = thalweg.fit_many(
        decay, TIMES, np.where(bad, np.nan, Y), mask=bad, vectorized=vectorized
    )
    short = thalweg.fit_many(decay, TIMES[~bad], Y[:, ~bad])
    assert_allclose([spoilt.x, spoilt.stderr], [short.x, short.stderr], rtol=1e-3)


@pytest.mark.parametrize("loss", ["linear", "poisson"])
def test_rows_of_noise_give_up_early(loss):
    y = np.random.default_rng(0).poisson(20, (150, X.size))
    with np.errstate(all="ignore"):
        batch = thalweg.fit_many(peak, X, y, [5, 5, 1, 20], loss=loss)
    assert batch.nfev.max() <= 300
    assert thalweg.Reason.NO_PROGRESS in batch.reason


def test_a_slow_fit_of_shuffled_data_is_not_taken_for_noise():
    def model(t, a, b, c):
        return a * np.exp(b / (t + c))

    t = np.random.default_rng(0).permutation(np.linspace(50, 125, 30))
    y, start = model(t, 0.0056, 6181, 345) + np.sin(t), [2, 4e5, 2.5e4]
    with np.errstate(all="ignore"):
        fit, batch = thalweg.curve_fit(model, t, y, start), thalweg.fit_many(model, t, [y], start)
    assert fit.nfev > 240
    assert_array_equal(batch.x[0], fit.x)


def peaks(rows, seed=0):
    rng = np.random.default_rng(seed)
    height, centre = rng.uniform([20, 4], [40, 6], (rows, 2)).T[:, :, np.newaxis]
    return rng.poisson(peak(X, height, centre, 0.8, 3)).astype(float)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sigma": 2.0, "absolute_sigma": True},
        {"loss": "poisson"},
        {"loss": "soft_l1", "f_scale": 3},
        {"bounds": (0, [np.inf, np.inf, 0.75, np.inf])},
    ],
)
def test_shared_parameters_are_one_large_fit(keywords):
    def whole(x, width, floor, *own):
        return peak(x, *np.reshape(own, (5, 2)).T[:, :, np.newaxis], width, floor)

    y = peaks(5)
    batch = thalweg.fit_many(peak, X, y, [25, 5, 1.5, 1], shared=["width", "floor"], **keywords)
    if "bounds" in keywords:
        keywords = {"bounds": (0, [0.75] + [np.inf] * 11)}
    fit = thalweg.curve_fit(whole, X, y, [0.7, 3, *[25, 5] * 5], **keywords)
    assert batch.success.all() and not np.ptp(batch.x[:, 2:], axis=0).any()
    assert batch.cost.sum() == pytest.approx(fit.cost, rel=1e-8)
    for row in range(5):
        own = [2 + 2 * row, 3 + 2 * row, 0, 1]
        assert_allclose((batch.x[row] - fit.x[own]) / fit.stderr[own], 0, atol=3e-3)
        scale = np.outer(fit.stderr[own], fit.stderr[own])
        assert_allclose(batch.covariance[row] / scale, fit.correlation[np.ix_(own, own)], atol=1e-3)


def test_the_calls_of_a_shared_fit_are_linear_in_the_rows():
    few, many = (
        thalweg.fit_many(peak, X, peaks(n), [25, 5, 1, 1], shared="width") for n in (20, 200)
    )
    alone = thalweg.fit_many(peak, X, peaks(200), [25, 5, 1, 1])
    assert many.nfev.mean() < min(1.5 * few.nfev.mean(), 4 * alone.nfev.mean())


def test_a_shared_fit_passes_over_bad_rows_however_it_is_run():
    y, start = peaks(12), [25, 5, 1, 1]
    clean = thalweg.fit_many(peak, X, np.delete(y, 4, 0), start, shared=["width"])
    y[4, 7] = np.nan
    with ThreadPoolExecutor(2) as pool:
        for keywords in ({}, {"executor": pool, "chunk_size": 5}, {"vectorized": True}):
            batch = thalweg.fit_many(peak, X, y, start, shared=["width"], **keywords)
            assert batch.reason[4] == thalweg.Reason.NOT_FINITE and np.isnan(batch.x[4]).all()
            assert_allclose(np.delete(batch.x, 4, 0), clean.x, rtol=1e-9)
    assert not thalweg.fit_many(peak, X, y * np.nan, start, shared=["width"]).success.any()


def test_a_shared_fit_with_rows_that_hold_nothing():
    y = np.vstack((peaks(30), np.random.default_rng(1).poisson(3, (10, X.size))))
    with np.errstate(all="ignore"):
        batch = thalweg.fit_many(peak, X, y, [25, 5, 1.2, 1], shared=["width"])
    assert batch.success[:30].all()
    assert abs(batch.x[0, 2] - 0.8) < 4 * batch.stderr[0, 2] < 0.05


def test_a_shared_fit_of_exact_data():
    batch = thalweg.fit_many(
        decay, TIMES, decay(TIMES, 1 + Y[:, :1], 1.3, 0), shared=["rate", "floor"]
    )
    assert batch.success.all()
    assert_allclose(batch.x[:, 1:], [[1.3, 0]] * 12, atol=1e-10)


def test_rows_that_a_poor_shared_start_leads_astray_are_recovered():
    y = peaks(100)
    poor, good = (thalweg.fit_many(peak, X, y, [1, 5, w, 0], shared=["width"]) for w in (0.1, 1))
    assert_allclose(poor.cost, good.cost, rtol=1e-3)


def test_everything_may_be_shared():
    batch = thalweg.fit_many(
        decay, TIMES, Y, shared=["height", "rate", "floor"], jac=decay_jacobian
    )
    fit = thalweg.curve_fit(decay, np.tile(TIMES, 12), Y.ravel())
    assert_allclose([batch.x[3], batch.stderr[3]], [fit.x, fit.stderr], rtol=1e-4)


def test_a_shared_parameter_that_the_rows_can_absorb_is_named():
    with pytest.warns(thalweg.ThalwegWarning, match="do not determine gain"):
        batch = thalweg.fit_many(
            lambda t, a, gain, rate: a * gain * np.exp(-rate * t), TIMES, Y, shared=["gain"]
        )
    assert np.isinf(batch.stderr[:, :2]).all() and np.isfinite(batch.stderr[:, 2]).all()


def assert_agree(fast, slow):
    assert_array_equal(fast.success, slow.success)
    assert_array_equal(fast.dof, slow.dof)
    assert not (abs(fast.x - slow.x) > 1e-3 * slow.stderr).any()
    assert_allclose(fast.stderr, slow.stderr, rtol=1e-3)
    assert_allclose(fast.cost, slow.cost, rtol=1e-6)


@pytest.mark.parametrize("curve", CURVES, ids=str)
def test_lockstep_agrees_with_fitting_one_by_one(curve):
    y = np.array([curve.data(seed) for seed in range(60)])
    model, start = Counted(curve.model), list(curve.start.values())
    fast = thalweg.fit_many(model, curve.x, y, start, curve.sigma, vectorized=True)
    assert_agree(fast, thalweg.fit_many(curve.model, curve.x, y, start, curve.sigma))
    assert model.calls[0][1].shape == (60, 1)
    assert sum(len(call[1]) for call in model.calls) == fast.nfev.sum() > 8 * len(model.calls)


@pytest.mark.parametrize(
    "keywords",
    [
        {"sigma": SIGMA, "absolute_sigma": True},
        {"bounds": (0, [9, 1, 9])},
        {"fixed": {"floor": np.linspace(0, 1, 12)}},
        {"xdata": TIMES * np.linspace(1, 2, 12)[:, None], "chunk_size": 5},
        {"ydata": np.round(20 * abs(Y)), "loss": "poisson"},
        {"ydata": Y * np.where(np.arange(12) == 3, np.nan, 1)[:, None]},
        {"loss": "huber", "f_scale": 0.03},
        {"tied": {"floor": "rate"}},
        pytest.param({"model": numba.njit(decay)}, marks=pytest.mark.slow),
    ],
)
def test_vectorized_rows_take_every_argument(keywords):
    given = {"model": decay, "xdata": TIMES, "ydata": Y} | keywords
    assert_agree(thalweg.fit_many(**given, vectorized=True), thalweg.fit_many(**given))


def test_a_vectorized_jacobian_has_a_matrix_for_each_row():
    def jacobian(t, height, rate, floor):
        fall = np.exp(-rate * t)
        return np.stack((fall, -height * t * fall, np.ones_like(fall)), axis=-1)

    fast = thalweg.fit_many(decay, TIMES, Y, jac=jacobian, vectorized=True)
    assert_agree(fast, thalweg.fit_many(decay, TIMES, Y))


def test_lockstep_leaves_hard_rows_to_the_full_method():
    def redundant(t, a, b, rate):
        return a * b * np.exp(-rate * t)

    fast = thalweg.fit_many(redundant, TIMES, Y, vectorized=True)
    assert_array_equal(fast.covariance, thalweg.fit_many(redundant, TIMES, Y).covariance)
    # The start is on the plane of symmetry of these data.
    twin = (lambda x, h, c: peak(x, h, c, 1, 0)), X, [peak(X, 1, 3, 1, 0) + peak(X, 1, 7, 1, 0)]
    fast, slow = (thalweg.fit_many(*twin, [1, 5], vectorized=v) for v in (True, False))
    assert_array_equal(fast.x, slow.x)
    assert fast.nfev > slow.nfev
    exact = thalweg.fit_many(decay, TIMES, [decay(TIMES, 2, 1.5, 0)], vectorized=True)
    assert_allclose(exact.x, [[2, 1.5, 0]], atol=1e-10)


def test_an_arithmetic_error_in_lockstep_fails_only_its_row():
    def fragile(t, height, rate, floor):
        if (height == 7).any():
            raise ZeroDivisionError
        return decay(t, height, rate, floor)

    start = {"height": np.arange(12) + 1, "rate": 1, "floor": 0}
    batch = thalweg.fit_many(fragile, TIMES, Y, start, vectorized=True)
    assert np.flatnonzero(~batch.success).tolist() == [6]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shared": ["k"]}, "shared names 'k'"),
        ({"shared": ["rate"], "fixed": {"rate": 1}}, "cannot be shared"),
        ({"shared": ["rate"], "bounds": {"rate": (np.arange(12), np.arange(12) + 1)}}, "no value"),
        ({"mask": np.zeros(7, bool)}, "mask must have shape"),
        ({"mask": np.zeros(12)}, "mask must be boolean"),
        ({"bounds": (np.zeros((5, 3)), 9)}, "bounds must have shape"),
        ({"ydata": -Y, "loss": "poisson"}, "needs counts"),
        ({"model": lambda t, a, b, c: (a * t).T, "vectorized": True}, "a row for each entry"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        thalweg.fit_many(**{"model": decay, "xdata": TIMES, "ydata": Y} | keywords)
