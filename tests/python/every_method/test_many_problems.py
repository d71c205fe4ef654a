"""`fit_many` and `multistart`: here, in threads, in processes and on a Dask cluster."""

import math
import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import thalweg
from support.models import TIMES, Counted, decay, decay_jacobian, decays, himmelblau

Y = decays(12)
BOX = [(-5, 5)] * 2
SIGMA = np.random.default_rng(3).uniform(0.02, 0.1, Y.shape)
HIMMELBLAU_MINIMA = [
    (-3.779310, -3.283186), (-2.805118, 3.131313), (3.0, 2.0), (3.584428, -1.848127),
]  # fmt: skip

compiled_decay = numba.njit(decay)


def assert_identical(first, second):
    assert first.keys() == second.keys()
    for name in first.keys() - {"minima"}:
        assert_array_equal(first[name], second[name])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sigma": SIGMA[0], "absolute_sigma": True},
        {"sigma": 0.1, "jac": decay_jacobian},
        {"bounds": (0, [9, 1, 9])},
        {"loss": "huber", "f_scale": 0.03},
    ],
)
def test_each_row_is_what_curve_fit_gives(keywords):
    batch = thalweg.fit_many(decay, TIMES, Y, **keywords)
    assert batch.success.all()
    for row, y in enumerate(Y):
        fit = thalweg.curve_fit(decay, TIMES, y, **keywords).result
        for name in ("x", "stderr", "covariance", "cost", "status", "nit", "nfev", "dof"):
            assert_array_equal(batch[name][row], fit[name])


def test_a_compiled_model_agrees_with_scipy():
    batch = thalweg.fit_many(compiled_decay, TIMES, Y, [1, 1, 1])
    for row, y in enumerate(Y):
        popt, pcov = optimize.curve_fit(decay, TIMES, y, ftol=1e-14)
        assert_allclose(batch.x[row], popt, atol=1e-6)
        assert_allclose(batch.covariance[row], pcov, rtol=1e-4)
    assert_array_equal(thalweg.curve_fit(compiled_decay, pd.Series(TIMES), Y[5]).x, batch.x[5])


@pytest.mark.parametrize("model", [decay, compiled_decay], ids=["python", "compiled"])
def test_rows_may_have_their_own_xdata_start_and_errors(model):
    x, p0 = TIMES * np.linspace(1, 2, 12)[:, None], np.linspace([1, 1, 1], [2, 1, 0], 12)
    batch = thalweg.fit_many(model, x, Y, p0, SIGMA, chunk_size=5)
    for row in range(12):
        fit = thalweg.curve_fit(decay, x[row], Y[row], p0[row], SIGMA[row])
        assert_allclose(batch.x[row], fit.x, rtol=1e-6)
        assert_allclose(batch.stderr[row], fit.stderr, rtol=1e-5)


def test_shared_predictors_that_look_like_rows():
    x = np.array([TIMES, TIMES**2])
    batch = thalweg.fit_many(lambda x, a, b: a * x[0] + b * x[1], x, x[::-1], shared_xdata=True)
    assert_allclose(batch.x, [[0, 1], [1, 0]], atol=1e-9)


def test_a_bad_row_spoils_no_other():
    def fragile(t, height, rate, floor):
        return decay(t, height, rate, floor) + 0 * math.exp(floor)

    y, p0, sigma = Y.copy(), np.ones((12, 3)), SIGMA.copy()
    y[1, 4], y[2], p0[4, 0], sigma[6, 0], sigma[7], p0[9, 2] = (
        np.nan,
        np.inf,
        np.nan,
        0,
        np.inf,
        1e3,
    )
    batch = thalweg.fit_many(fragile, TIMES, y, p0, sigma, chunk_size=12)
    bad = np.isin(np.arange(12), [1, 2, 4, 6, 7, 9])
    assert_array_equal(batch.success, ~bad)
    assert np.isnan(batch.x[bad]).all() and (batch.status[bad] == -1).all()
    assert batch.reason[9] == thalweg.Reason.NUMERICAL_FAILURE
    assert_array_equal(batch.x[~bad], thalweg.fit_many(decay, TIMES, Y, sigma=SIGMA).x[~bad])
    assert batch.message == "6 of 12 fits converged."


def test_nans_can_be_omitted():
    x, y = TIMES.copy(), Y[:3].copy()
    x[9], y[0, 3], y[1] = np.nan, np.nan, np.nan
    batch = thalweg.fit_many(decay, x, y, nan_policy="omit")
    fit = thalweg.curve_fit(decay, x, y[0], nan_policy="omit")
    assert_allclose([batch.x[0], batch.stderr[0]], [fit.x, fit.stderr], rtol=1e-6)
    assert batch.success.tolist() == [True, False, True]
    assert batch.dof[::2].tolist() == [20, 21]


def test_an_exception_comes_out_with_the_rows_before_it():
    def model(t, height, rate, floor):
        if height == 7:
            raise KeyError("seven")
        return decay(t, height, rate, floor)

    p0 = np.ones((12, 3))
    p0[8, 0] = 7
    with pytest.raises(KeyError, match="seven") as caught:
        thalweg.fit_many(model, TIMES, Y, p0, chunk_size=5)
    assert caught.value.result.success.tolist() == [True] * 8 + [False] * 4


@pytest.mark.parametrize("convert", [np.asfortranarray, np.ndarray.tolist, pd.DataFrame, np.int16])
def test_forms_of_ydata(convert):
    y = np.round(100 * Y[:3])
    assert_identical(thalweg.fit_many(decay, TIMES, convert(y)), thalweg.fit_many(decay, TIMES, y))


def test_no_rows():
    assert thalweg.fit_many(decay, TIMES, np.empty((0, 25))).x.shape == (0, 3)


def test_results_do_not_depend_on_threads_or_chunks():
    y = decays(500)
    serial = thalweg.fit_many(compiled_decay, TIMES, y, workers=1)
    for workers, size in ((2, None), (5, 7)):
        assert_identical(
            serial, thalweg.fit_many(compiled_decay, TIMES, y, workers=workers, chunk_size=size)
        )
    assert_identical(serial, pickle.loads(pickle.dumps(serial)))


def test_memory_beyond_the_outputs_does_not_grow():
    def spare_memory(rows):
        y = np.float32(decays(rows))
        tracemalloc.start()
        result = thalweg.fit_many(
            compiled_decay, TIMES, y, sigma=y[0] + 1, workers=1, chunk_size=500
        )
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.success.all()
        return peak - kept

    thalweg.fit_many(compiled_decay, TIMES, Y)
    assert spare_memory(10_000) < 1.5 * spare_memory(1000)


def test_multistart_lists_every_minimum_once():
    counted = Counted(himmelblau)
    result = thalweg.multistart(counted, BOX)
    assert_allclose(sorted(tuple(m.x) for m in result.minima), HIMMELBLAU_MINIMA, atol=1e-5)
    assert result.success and result.fun == result.minima[0].fun
    assert [m.fun for m in result.minima] == sorted(m.fun for m in result.minima)
    assert result.nfev == len(counted.calls)
    assert 30 < sum(m.hits for m in result.minima) <= len(result.starts) == 40
    assert_array_equal(result.starts, thalweg.ggues([-5, -5], [5, 5], 40))
    assert np.abs(counted.calls).max() <= 5


@pytest.mark.parametrize("method", [None, "Nelder-Mead"])
def test_multistart_finds_the_lowest_of_many_minima(method):
    def camel(x, shift):
        a, b = x - shift
        return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2

    result = thalweg.multistart(camel, [(-3, 3), (-2, 2)], args=(0.2,), method=method)
    assert_allclose([m.fun for m in result.minima[:3]], [-1.0316285] * 2 + [-0.2154638], atol=1e-6)


def test_a_start_on_a_peak_is_not_listed_as_a_minimum():
    keywords = {"starts": [[0.0], [1.5]], "jac": lambda x: 4 * x * (x**2 - 1)}
    result = thalweg.multistart(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], **keywords)
    assert_allclose([m.fun for m in result.minima], 0, atol=1e-12)


def test_multistart_passes_over_undefined_starts_and_keeps_constraints():
    result = thalweg.multistart(
        lambda x: himmelblau(x) if x[1] > 0 else np.nan,
        optimize.Bounds([-5, -5], [5, 5]),
        constraints=optimize.LinearConstraint([[1, 0]], ub=0),
    )
    assert_allclose(result.x, HIMMELBLAU_MINIMA[1], atol=1e-5)


def assert_same_on(executor):
    y = decays(40)
    y[3] = np.nan
    assert_identical(
        thalweg.fit_many(decay, TIMES, y, sigma=SIGMA[0], executor=executor, chunk_size=7),
        thalweg.fit_many(decay, TIMES, y, sigma=SIGMA[0]),
    )
    far, near = (thalweg.multistart(himmelblau, BOX, 8, executor=e) for e in (executor, None))
    assert_identical(far, near)
    assert repr(far.minima) == repr(near.minima)
    with pytest.raises(ValueError, match="must return 25 values"):
        thalweg.fit_many(decay, TIMES[1:], y[:2], executor=executor)
    far, near = (
        thalweg.minimize_global(himmelblau, BOX, maxfev=100, executor=e) for e in (executor, None)
    )
    assert_identical(far, near)
    parallel = thalweg.minimize(himmelblau, [3.1, 2.1], workers=executor)
    assert_array_equal(parallel.x, thalweg.minimize(himmelblau, [3.1, 2.1]).x)


def test_on_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_on(pool)
        remote = thalweg.fit_many(compiled_decay, TIMES, Y, executor=pool, chunk_size=12)
    assert_identical(remote, thalweg.fit_many(compiled_decay, TIMES, Y))


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    # Even with no dashboard the scheduler serves status pages, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs=scheduler,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):  # fmt: skip
        assert_same_on(client)
        batch = thalweg.fit_many(
            lambda t, a: a * t, TIMES, [2 * TIMES], executor=client.get_executor()
        )
    assert_allclose(batch.x, 2)
