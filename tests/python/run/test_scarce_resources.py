"""Runs that lack memory, or that share the machine with numba's threads and Python's processes."""

import ctypes
import os
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest
import scipy.sparse

import thalweg
from support.shared import ROOT

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="this relies on Linux")


def run_python(*arguments, **environment):
    path = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"} | environment
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_script(folder, text, **environment):
    (script := folder / "script.py").write_text(textwrap.dedent(text))
    return run_python(script, **environment)


@linux_only
def test_any_allocation_may_fail(tmp_path):
    source, shim = ROOT / "tests/support/scarce_memory.c", tmp_path / "shim.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", shim, "-ldl"], check=True)
    report = run_python("-m", "support.scarce_memory", LD_PRELOAD=str(shim))
    assert "FAULT" not in report
    assert ": 0 allocations" not in report


@linux_only
def test_a_refusal_names_the_size_the_method_and_an_alternative(tmp_path):
    report = run_script(
        tmp_path,
        """
        import resource, numpy as np, thalweg
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        try:
            thalweg.minimize(lambda x: x @ x, np.ones(50_000), method="BFGS")
        except thalweg.AllocationError as error:
            print(error)
        """,
    )
    assert all(words in report for words in ("50,000 variables", "quasi-Newton", "L-BFGS-B"))


def test_a_sparse_matrix_too_large_to_hold_densely_is_refused():
    with pytest.raises(thalweg.AllocationError, match=r"h has shape \(100000, 100000\)"):
        thalweg.qprog(0, np.ones((1, 100_000)), [0], np.ones(100_000), scipy.sparse.eye(100_000))


def test_a_memory_error_of_the_users_function_stays_its_own():
    def greedy(x):
        raise MemoryError("mine")

    with pytest.raises(MemoryError, match="mine"):
        thalweg.minimize(greedy, [1])


CENTRE = 1.0


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_a_recompiled_function_is_wrapped_again(paired, monkeypatch):
    def value(x):
        return (x[0] - CENTRE) ** 2

    def both(x):
        return (x[0] - CENTRE) ** 2, 2 * (x - CENTRE)

    function = numba.njit(both if paired else value)
    for centre in (1.0, 5.0, 7.0):
        monkeypatch.setitem(globals(), "CENTRE", centre)
        function.recompile()
        assert thalweg.minimize(function, [0], jac=paired).x == pytest.approx(centre)


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_a_parallel_model_is_safe_among_workers(tmp_path, layer):
    report = run_script(
        tmp_path,
        """
        import numba, numpy as np, thalweg

        @numba.njit(parallel=True)
        def model(t, a, k):
            return a * np.exp(-k * t)

        t = np.linspace(0, 1, 500)
        y = model(t, 2.0, 3.0)
        print(np.allclose(thalweg.fit_many(model, t, [y] * 200, workers=2).x, [2, 3]))
        print(np.allclose(thalweg.curve_fit(model, t, y, workers=2).x, [2, 3]))
        """,
        NUMBA_THREADING_LAYER=layer,
    )
    assert report.split() == ["True", "True"]


def test_workers_do_not_run_the_script_again(tmp_path):
    """From Python 3.14 the default way to start a process is no longer a fork."""
    report = run_script(
        tmp_path,
        """
        import multiprocessing, thalweg
        multiprocessing.set_start_method("spawn")

        def f(x):
            return (x - 2) @ (x - 2)

        print(thalweg.minimize(f, [0, 0], workers=2).x.round(4))
        """,
    )
    assert report == "[2. 2.]\n"


def pointed_to(x, pointer):
    return (x[0] - pointer[0]) ** 2


def constant(t, level):
    return level


def test_workers_with_a_ctypes_argument_or_a_scalar_model():
    pointer = ctypes.pointer(ctypes.c_double(3))
    assert thalweg.minimize(pointed_to, [0], (pointer,), workers=2).x == pytest.approx(3)
    assert thalweg.curve_fit(constant, [1, 2, 3], [4, 5, 6], workers=2).x == pytest.approx(5)


def test_a_compiled_model_may_stop_a_fit_at_any_call():
    """The last calls belong to a second pass, which an ill-conditioned covariance asks for."""
    t = np.linspace(1, 1.1, 20)
    y = 1 + t + t**2 + 1e-3 * np.cos(99 * t)
    calls = []
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, doubles, ctypes.c_int, doubles, ctypes.c_void_p)
    def parabola(n, p, m, out, data):
        np.ctypeslib.as_array(out, (m,))[:] = p[0] + p[1] * t + p[2] * t**2
        calls.append(None)
        return len(calls) == last

    last = 0
    total = thalweg.curve_fit(thalweg.Compiled(parabola), t, y, [0, 0, 0]).nfev
    for last in range(2, total + 1):
        calls.clear()
        fit = thalweg.curve_fit(thalweg.Compiled(parabola), t, y, [0, 0, 0])
        assert (fit.reason, len(calls)) == (thalweg.Reason.STOPPED, last)
