"""Tables, histories, plots, progress bars, parallel differences and Ctrl-C."""

import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import thalweg
from support.models import (
    TIMES,
    Counted,
    decay,
    decays,
    himmelblau,
    rosenbrock,
    rosenbrock_residuals,
)

matplotlib.use("Agg")

START = [-1.2, 1.0]
Y = decays(1)[0]
BOX = [(-5, 5)] * 2
SOLVES = {
    "minimize": lambda **k: thalweg.minimize(rosenbrock, START, **k),
    "least_squares": lambda **k: thalweg.least_squares(rosenbrock_residuals, START, **k),
    "curve_fit": lambda **k: thalweg.curve_fit(decay, TIMES, Y, **k).result,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("solve", SOLVES.values(), ids=SOLVES)
def test_the_table_and_the_history_show_the_same_iterations(solve, capsys):
    plain = solve()
    assert capsys.readouterr().out == ""
    result = solve(verbose=True, history=True)
    heading, *rows, message, _ = capsys.readouterr().out.splitlines()
    table, history = np.loadtxt(rows), result.history
    value = heading.split()[2]
    assert result.x.tolist() == plain.x.tolist()
    assert table[:, 0].tolist() == history.nit.tolist() == list(range(1, result.nit + 1))
    assert_allclose(table[:, 2], history[value], rtol=1e-9)
    assert_allclose(history.x[-1], result.x, rtol=1e-6)
    assert message == result.message


def test_a_closing_report_alone(capsys):
    SOLVES["minimize"](options={"disp": True})
    SOLVES["least_squares"](verbose=1)
    assert len(capsys.readouterr().out.splitlines()) == 4


def test_an_exception_keeps_the_history():
    def stop_near_the_end(x):
        if x[0] > 0.5:
            raise KeyError

    with pytest.raises(KeyError) as caught:
        SOLVES["minimize"](history=True, callback=stop_near_the_end)
    assert caught.value.result.history.x[-1, 0] > 0.5


def test_the_plot_of_convergence():
    result = SOLVES["minimize"](history=True)
    (axes,) = result.plot().axes
    assert axes.get_yscale() == "log"
    assert axes.lines[0].get_ydata()[0] == result.history.fun[0] - result.fun
    with pytest.raises(thalweg.InputError, match="history=True"):
        SOLVES["minimize"]().plot()


@pytest.mark.parametrize("sigma", [None, 0.05, 0.01 * (np.eye(25) + 0.5)])
def test_the_plot_of_a_fit_with_and_without_its_model(sigma):
    fit = thalweg.curve_fit(decay, TIMES, Y, sigma=sigma)
    for result, points in ((fit, 400), (pickle.loads(pickle.dumps(fit)), 25)):
        top, bottom = result.plot().axes
        x, y = top.lines[-1].get_data()
        assert len(x) == points
        assert_allclose(y, decay(x, *fit.x))
        assert_allclose(bottom.lines[-1].get_ydata(), -fit.fun)


def test_the_plot_of_a_fit_to_several_predictors_and_of_plain_residuals():
    fit = thalweg.curve_fit(lambda x, a, b: a * x[0] + b * x[1], [TIMES, TIMES**2], Y)
    assert fit.plot().axes[1].get_xlabel() == "index"
    result = SOLVES["least_squares"]()
    assert_allclose(result.plot().axes[0].lines[-1].get_ydata(), result.fun)


def test_progress_bars_reach_their_end(capsys):
    thalweg.fit_many(decay, TIMES, decays(20), progress=True)
    assert "20/20" in capsys.readouterr().err
    thalweg.multistart(himmelblau, BOX, 12, progress=True)
    assert "22/22" in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"tqdm.*thalweg\[progress\]"):
        thalweg.fit_many(decay, TIMES, decays(2), progress=True)
    with pytest.raises(ImportError, match=r"matplotlib.*thalweg\[plot\]"):
        SOLVES["curve_fit"]().plot()


@pytest.mark.parametrize("solve", SOLVES.values(), ids=SOLVES)
@pytest.mark.parametrize("jac", ["2-point", "3-point"])
def test_workers_change_nothing_but_who_evaluates(solve, jac):
    mapped = []

    def mapper(function, points):
        mapped.extend(points)
        return map(function, points)

    serial = solve(jac=jac)
    with ThreadPoolExecutor(2) as pool:
        for workers in (mapper, pool, 2):
            result = solve(jac=jac, workers=workers)
            assert (result.x.tolist(), result.nfev) == (serial.x.tolist(), serial.nfev)
    assert len(mapped) >= serial.njev * serial.x.size * (2 if jac == "3-point" else 1) > 0


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "CG", "Newton-CG"])
@pytest.mark.parametrize("budget", [None, 8])
def test_workers_waste_no_calls(method, budget):
    counted = Counted(rosenbrock)
    result = thalweg.minimize(
        counted, START, method=method, options={"workers": map, "maxfev": budget}
    )
    assert len(counted.calls) == result.nfev


def test_the_points_of_a_difference_are_evaluated_at_once():
    meeting, here = threading.Barrier(2, timeout=30), threading.current_thread()

    def residuals(x):
        if threading.current_thread() is not here:
            meeting.wait()
        return x - 1

    assert thalweg.least_squares(residuals, START, workers=2).success


@numba.njit
def endless(x, calls):
    """A bowl that sinks with every call, and takes a while over each."""
    calls[0] += 1
    total = 0.0
    for k in range(20_000):
        total += np.sin(x[0] + k)
    return x[0] ** 2 + x[1] ** 2 + 1e-9 * total + np.sin(calls[0]) - 1e-3 * calls[0]


def interrupted(run, is_under_way):
    """Send this process a Ctrl-C once the run is under way, and return the result it carries."""
    is_over = threading.Event()

    def send():
        while not is_over.wait(0.01):
            if is_under_way():
                os.kill(os.getpid(), signal.SIGINT)
                return

    sender = threading.Thread(target=send)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            run()
    finally:
        is_over.set()
        sender.join()
        signal.signal(signal.SIGINT, handler)
    return caught.value.result


@numba.njit
def slow_decay(t, height, rate, floor):
    """The last element of t counts the calls."""
    t[-1] += 1
    total = 0.0
    for k in range(20_000):
        total += np.sin(rate + k)
    values = np.empty(len(t) - 1)
    for i in range(len(values)):
        values[i] = height * np.exp(-rate * t[i]) + floor + 1e-300 * total
    return values


@pytest.mark.parametrize("function", [endless, endless.py_func], ids=["compiled", "python"])
def test_ctrl_c_stops_a_solve_and_keeps_its_best_point(function):
    calls = np.zeros(1)
    options = {"maxiter": np.inf, "maxfev": 100_000, "xatol": 0, "fatol": 0}
    result = interrupted(
        lambda: thalweg.minimize(function, START, (calls,), "Nelder-Mead", options=options),
        lambda: calls[0] > 3,
    )
    assert 3 <= result.nfev < 100_000
    assert np.isfinite([result.fun, *result.x]).all()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_batch_within_a_chunk_and_keeps_its_rows(workers):
    t, y = np.append(TIMES, 0), decays(4000)
    result = interrupted(
        lambda: thalweg.fit_many(slow_decay, t, y, workers=workers, chunk_size=1000),
        lambda: t[-1] > 300,
    )
    assert 0 < result.success.sum() < 1000
    assert_allclose(result.x[0], thalweg.curve_fit(decay, TIMES, y[0]).x, rtol=1e-6)
    assert np.isnan(result.x[-1]).all()


def test_ctrl_c_stops_a_multistart_and_keeps_its_runs():
    counted = Counted(himmelblau)

    def function(x):
        if len(counted.calls) == 300:
            signal.raise_signal(signal.SIGINT)
        return counted(x)

    result = interrupted(lambda: thalweg.multistart(function, BOX), lambda: False)
    assert result.fun == himmelblau(result.x) < 1e-3
    assert not result.success
