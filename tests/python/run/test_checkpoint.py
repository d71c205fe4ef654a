"""`checkpoint=`: a run cut short at any moment resumes, and ends as the unbroken one does."""

import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen, rosen_der, rosen_hess

import thalweg
from thalweg import least_squares, minimize, minimize_global

START, BOX = [-1.2, 1.0], [(-2, 2), (-2, 3)]
STORED = Path(__file__).with_name("version-1.checkpoint")


class Cut(Exception):
    pass


class Calls:
    """Counts the calls of the functions that it wraps, and fails after `most` of them."""

    def __init__(self, most=None):
        self.count, self.most = 0, most

    def __call__(self, function):
        def counted(x):
            if self.count == self.most:
                raise Cut
            self.count += 1
            return function(x)

        return counted


def valley(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def disc(x):
    return 1 - x @ x


def rule(c):
    return {"type": "ineq", "fun": c(disc)}


RUNS = {
    "differences": lambda c, **k: minimize(c(rosen), START, **k),
    "Newton": lambda c, **k: minimize(c(rosen), START, jac=c(rosen_der), hess=c(rosen_hess), **k),
    "pair": lambda c, **k: minimize(c(lambda x: (rosen(x), rosen_der(x))), START, jac=True, **k),
    "float32": lambda c, **k: minimize(c(lambda x: np.float32(rosen(x))), START, **k),
    "failures": lambda c, **k: minimize(
        c(lambda x: rosen(x) if x[1] < 1.2 else np.nan), START, **k
    ),
    "SQP": lambda c, **k: minimize(c(rosen), START, constraints=rule(c), **k),
    "models": lambda c, **k: minimize(c(rosen), START, (), "COBYLA", constraints=rule(c), **k),
    "relay": lambda c, **k: minimize(c(lambda x: abs(valley(x)).sum()), START, (), "Powell", **k),
    "workers": lambda c, **k: minimize(c(rosen), START, workers=map, **k),
    "fit": lambda c, **k: least_squares(c(valley), START, loss="huber", **k),
    "constrained fit": lambda c, **k: least_squares(
        c(valley), START, constraints=thalweg.LinearConstraint([1, 1], ub=1), workers=map, **k
    ),
    "global": lambda c, **k: minimize_global(c(rosen), BOX, maxfev=300, constraints=rule(c), **k),
    "generations": lambda c, **k: minimize_global(c(rosen), BOX, maxfev=300, workers=map, **k),
}


def assert_same(first, second):
    for name in ("x", "fun", "nfev", "nit", "reason"):
        assert_array_equal(first[name], second[name])


@pytest.fixture
def log(tmp_path):
    return tmp_path / "run.log"


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_resumed_run_repeats_no_call(run, log):
    whole = run(unbroken := Calls())
    made = 0
    for most in (0, 1, 4, unbroken.count // 2):
        with pytest.raises(Cut):
            run(Calls(most), checkpoint=log)
        made += most
    assert_same(run(rest := Calls(), checkpoint=log), whole)
    assert made + rest.count == unbroken.count
    before = log.read_bytes()
    assert_same(run(Calls(0), checkpoint=str(log)), whole)
    assert log.read_bytes() == before


def test_a_log_may_end_at_any_byte(log):
    def run(calls):
        return minimize(calls(lambda x: (x[0] - 1) ** 2), [0], checkpoint=log)

    whole, text = run(Calls()), log.read_bytes()
    for length in range(0, len(text), 3):
        log.write_bytes(text[:length])
        assert_same(run(calls := Calls()), whole)
        assert calls.count == whole.nfev - text[:length].count(b"}\n", text.find(b'"x":'))
        assert log.read_bytes().count(b'"x":') == whole.nfev
        assert log.read_bytes().startswith(text[:length])


def test_noisy_values_come_back_in_order(log):
    random = np.random.default_rng(0)

    def noisy(x):
        return rosen(x) + 1e-3 * random.normal()

    assert_same(minimize(noisy, START, checkpoint=log), minimize(noisy, START, checkpoint=log))
    # Its code has changed, and its values only by their noise.
    assert minimize(lambda x: noisy(x), START, checkpoint=log).success


def test_a_budget_may_be_raised(log):
    minimize(Calls()(rosen), START, method="COBYQA", options={"maxfev": 30}, checkpoint=log)
    result = minimize((calls := Calls())(rosen), START, method="COBYQA", checkpoint=log)
    assert_same(result, minimize(rosen, START, method="COBYQA"))
    assert calls.count == result.nfev - 30


def test_compiled_functions(log):
    pointer = ctypes.POINTER(ctypes.c_double)
    prototype = ctypes.CFUNCTYPE(
        ctypes.c_int, ctypes.c_int, pointer, ctypes.c_int, pointer, ctypes.c_void_p
    )

    def compiled(function, m):
        def fill(n, x, size, out, data):
            np.ctypeslib.as_array(out, (size,))[:] = np.ravel(function(np.array(x[:n])), "F")
            return 0

        return thalweg.Compiled(prototype(fill), m=m)

    calls = Calls()
    fun = compiled(calls(valley), 2)
    jac = compiled(calls(lambda x: [[-20 * x[0], 10], [-1, 0]]), None)
    whole = least_squares(fun, START, jac)
    once = calls.count
    for _ in range(2):
        assert_same(least_squares(fun, START, jac, checkpoint=log), whole)
    assert calls.count == 2 * once


def shifted(x, shift=0.0):
    return rosen(x - shift)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x0": [0, 0]}, "x0"),
        ({"x0": [0, 0, 0]}, "variables"),
        ({"bounds": BOX}, "bounds"),
        ({"method": "COBYQA"}, "method"),
        ({"constraints": {"type": "ineq", "fun": disc}}, "constraints"),
        ({"args": (0.5,)}, "fun no longer returns"),
        ({"fun": lambda x: x @ x}, "fun no longer returns"),
    ],
)
def test_the_log_of_another_problem_is_refused_and_kept(log, change, cause):
    minimize(shifted, START, checkpoint=log)
    before = log.read_bytes()
    with pytest.raises(thalweg.InputError, match=f"another problem.*{cause}"):
        minimize(**{"fun": shifted, "x0": START, "checkpoint": log} | change)
    assert log.read_bytes() == before


def test_another_task_or_seed_is_refused(log):
    minimize_global(rosen, BOX, maxfev=20, checkpoint=log)
    with pytest.raises(thalweg.InputError, match="seed"):
        minimize_global(rosen, BOX, maxfev=20, seed=1, checkpoint=log)
    with pytest.raises(thalweg.InputError, match="task"):
        least_squares(valley, START, checkpoint=log)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: b"my results", "not a checkpoint"),
        (lambda text: text.replace(b"checkpoint 1", b"checkpoint 2"), "version 2"),
        (lambda text: text.replace(b'"value":24', b'"value":25', 1), "damaged at line 4"),
    ],
)
def test_other_files_are_refused_and_kept(log, spoil, cause):
    minimize(rosen, START, checkpoint=log)
    log.write_bytes(text := spoil(log.read_bytes()))
    with pytest.raises(thalweg.InputError, match=cause):
        minimize(rosen, START, checkpoint=log)
    assert log.read_bytes() == text


def test_a_bad_path_is_refused_before_any_call(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "run.log", 3, True):
        with pytest.raises(thalweg.InputError, match="checkpoint"):
            minimize(Calls(0)(rosen), START, checkpoint=path)


def test_a_stored_log_of_version_1(log):
    """It holds the first five calls, and the beginning of a sixth."""
    shutil.copy(STORED, log)
    records = [json.loads(line[9:]) for line in STORED.read_text().splitlines()[1:-1]]
    logged = [record["x"] for record in records if "x" in record]
    points = []
    keywords = {"method": "COBYLA", "options": {"rhobeg": 0.5}}
    result = minimize(
        lambda x: points.append(x.tolist()) or x @ x, [1, 2], checkpoint=log, **keywords
    )
    assert_same(result, minimize(lambda x: x @ x, [1, 2], **keywords))
    # The function is new to the log, so its first call shows that it is the same one.
    assert len(logged) == 5 and points[0] == logged[0]
    assert len(points) == 1 + result.nfev - 5
    assert log.read_bytes().startswith(STORED.read_bytes().rpartition(b"\n")[0])


SCRIPT = """
import os, sys, time, numpy as np, thalweg

def fun(x):
    os.write(1, b".")
    time.sleep(float(sys.argv[3]))
    return np.sum(x**2 - np.cos(5 * x + 1))

keywords = {"checkpoint": sys.argv[2]}
if sys.argv[1] == "local":
    result = thalweg.minimize(fun, [3, 1, 2, -2, 4], method="Nelder-Mead", **keywords)
else:
    result = thalweg.minimize_global(fun, [(-3, 4)] * 2, maxfev=500, workers=2, **keywords)
print("=", result.x.tolist(), result.fun, result.nfev, flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="this relies on Linux")
@pytest.mark.parametrize("task", ["local", "global"])
def test_a_process_that_is_killed_at_random_moments(task, tmp_path):
    def start(name, pause):
        command = [sys.executable, "-c", SCRIPT, task, tmp_path / name, str(pause)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, start_new_session=True)

    calls, answer = start("whole", 0).communicate(timeout=100)[0].split(b"=")
    random, kills, refusals = np.random.default_rng(0), 4, 0
    for name in ("first", "second"):
        made = 0
        for _ in range(kills):
            with start(name, 1e-3) as process:
                for _ in range(random.integers(1, len(calls) // 10)):
                    made += len(process.stdout.read(1))
                with pytest.raises(thalweg.InputError, match=r"in use|another problem") as refusal:
                    minimize(rosen, START, checkpoint=tmp_path / name)
                refusals += "in use" in str(refusal.value)
                time.sleep(random.uniform(0, 2e-3))
                os.killpg(process.pid, signal.SIGKILL)
                made += process.stdout.read().count(b".")
        rest, resumed = start(name, 0).communicate(timeout=100)[0].split(b"=")
        assert resumed == answer
        # Only calls that were under way are made again: one, or those of a generation.
        assert made + len(rest) <= len(calls) + kills * (1 if task == "local" else 12)
    assert refusals > 0
