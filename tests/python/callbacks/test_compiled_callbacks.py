"""Compiled and numba functions, which run with no Python in the loop."""

import ctypes
import pickle
import subprocess
import sys

import cffi
import numba
import numpy as np
import pytest
from numba import types
from numpy.testing import assert_allclose
from scipy import LowLevelCallable

import thalweg
from support import models
from support.models import TIMES, decays
from thalweg import Compiled

START = [-1.2, 1.0]
Y = decays(1)[0]
SOURCE = """
#include <math.h>
#define FUNCTION(name) int name(int n, const double *x, int m, double *out, void *data)
#define DATA ((double *)data)
FUNCTION(distance) { *out = pow(x[0] - DATA[0], 2) + pow(x[1] - DATA[1], 4); return 0; }
FUNCTION(residuals) { out[0] = x[0] - 1; out[1] = x[0] + 2 * x[1]; out[2] = 0; return m != 3; }
FUNCTION(jacobian) {
    const double columns[] = {1, 1, 0, 0, 2, 0};
    for (int i = 0; i < m; i++) out[i] = columns[i];
    return m != 6;
}
FUNCTION(decay) {
    for (int i = 0; i < m; i++) out[i] = x[0] * exp(-x[1] * DATA[i]) + x[2];
    return 0;
}
FUNCTION(tiring) { *out = x[0] * x[0] + pow(x[1], 4); return --DATA[0] < 0; }
"""
PARAMETERS = (
    ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_int, ctypes.POINTER(ctypes.c_double),
    ctypes.c_void_p,
)  # fmt: skip

rosenbrock = numba.njit(models.rosenbrock)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    library = tmp_path_factory.mktemp("compiled") / "functions.so"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library, "-lm"]
    subprocess.run(command, input=SOURCE, text=True, check=True)
    return str(library)


@pytest.fixture
def library(path):
    return ctypes.CDLL(path)


def python_calls(run):
    """The number of Python functions entered during a call, after a first one to compile."""
    run()
    events = []
    sys.setprofile(lambda frame, event, _: events.append(event))
    try:
        result = run()
    finally:
        sys.setprofile(None)
    return events.count("call"), result


def test_every_kind_of_pointer_and_of_data(path, library):
    centre = np.array([3.0, -2.0])
    ffi = cffi.FFI()
    ffi.cdef("int distance(int, const double *, int, double *, void *);")
    from_cffi = ffi.dlopen(path)
    typed = ctypes.CFUNCTYPE(ctypes.c_int, *PARAMETERS)(("distance", library))
    pair = (ctypes.c_double * 2)(*centre)
    functions = [
        Compiled(library.distance, centre),
        Compiled(library.distance, pair),
        Compiled(typed, ctypes.byref(pair)),
        Compiled(typed, centre.ctypes.data),
        Compiled(from_cffi.distance, ffi.new("double[]", list(centre))),
        Compiled(LowLevelCallable(typed, centre.ctypes.data_as(ctypes.c_void_p))),
    ]
    for function in functions:
        assert function([4, 0]) == 17
        assert_allclose(thalweg.minimize(function, START).x, centre, atol=1e-2)
    assert thalweg.minimize(Compiled(typed), START, args=(centre,)).fun < 1e-9


def test_a_numba_cfunc_and_its_pickle():
    doubles = types.CPointer(types.float64)

    @numba.cfunc(types.intc(types.intc, doubles, types.intc, doubles, types.voidptr))
    def bowl(n, x, m, out, data):
        out[0] = (x[0] - 2) ** 2
        return 0

    twin = pickle.loads(pickle.dumps(Compiled(bowl)))
    assert thalweg.minimize(twin, [0]).x == pytest.approx(2)


def test_residuals_and_a_column_major_jacobian(library):
    residuals = pickle.loads(pickle.dumps(Compiled(library.residuals, m=3)))
    result = thalweg.least_squares(residuals, START, Compiled(library.jacobian))
    assert_allclose(result.x, [1, -0.5])
    assert result.jac.tolist() == [[1, 0], [1, 2], [0, 0]]
    assert_allclose(thalweg.unlsf(residuals, START).x, [1, -0.5])


def test_a_compiled_model_reads_xdata(library):
    model, expected = Compiled(library.decay), thalweg.curve_fit(models.decay, TIMES, Y)
    for workers in (None, 2):
        fit = thalweg.curve_fit(model, list(TIMES), Y, [1, 1, 1], workers=workers)
        assert_allclose(fit.x, expected.x, rtol=1e-6)
    batch = thalweg.fit_many(model, [TIMES, 2 * TIMES], [Y, Y], [1, 1, 1])
    assert_allclose(batch.x, expected.x * [[1, 1, 1], [1, 0.5, 1]], rtol=1e-6)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_nonzero_return_stops_with_the_best_point(library, workers):
    function = Compiled(library.tiring, np.array([12.0]))
    result = thalweg.minimize(function, [3, 3], workers=workers)
    assert (result.success, result.reason) == (False, thalweg.Reason.STOPPED)
    assert result.fun == pytest.approx(result.x[0] ** 2 + result.x[1] ** 4)
    assert result.fun < 90


def test_misuse_of_compiled_is_explained(library):
    for call, message in [
        (lambda: Compiled(print), "must be a ctypes or cffi function pointer"),
        (lambda: Compiled(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)), "signature"),
        (lambda: Compiled(ctypes.CFUNCTYPE(ctypes.c_int, *PARAMETERS)()), "null pointer"),
        (lambda: Compiled(library.distance, [1.0]), "data must be"),
        (lambda: Compiled(library.distance, np.ones(4)[::2]), "contiguous"),
        (lambda: thalweg.least_squares(Compiled(library.residuals), START), "needs m"),
        (lambda: thalweg.minimize(Compiled(library.distance), START, (1.5,)), "cannot also take"),
        (lambda: thalweg.minimize(Compiled(library.distance), START, jac=True), "jac=True"),
    ]:
        with pytest.raises(thalweg.InputError, match=message):
            call()


def test_numba_runs_without_python_and_gives_pythons_answer():
    for args in ((5.0,), (70.0,)):
        calls, result = python_calls(lambda args=args: thalweg.minimize(rosenbrock, START, args))
        assert calls < 30 < result.nfev
        assert_allclose(result.x, thalweg.minimize(models.rosenbrock, START, args).x, atol=1e-6)
    assert len(rosenbrock._thalweg_cache[1]) == 1
    assert_allclose(thalweg.uminf(rosenbrock, START, args=(5.0,)).x, 1, atol=1e-4)


@pytest.mark.slow
def test_numba_arguments_of_any_type_are_passed_and_released():
    @numba.njit
    def residuals(x, matrix, target, extras):
        return matrix[0] * x[0] + matrix[1] * x[1] - target * extras[0][1]

    @numba.njit
    def jacobian(x, matrix, target, extras):
        return matrix.T

    matrix, target = np.arange(12.0).reshape(2, 6)[:, ::2] ** 2, np.array([1, 5, 2])
    args = (matrix, target, ((0.5, 2.0), "text", None))
    expected = np.linalg.lstsq(matrix.T, 2 * target)[0]
    assert_allclose(thalweg.least_squares(residuals, START, jacobian, args=args).x, expected)
    assert all([*residuals._thalweg_cache[1].values(), *jacobian._thalweg_cache[1].values()])
    references = sys.getrefcount(target)
    thalweg.least_squares(residuals, START, jacobian, args=args)
    assert sys.getrefcount(target) == references


@pytest.mark.slow
def test_numba_value_and_gradient_together():
    @numba.njit
    def both(x):
        return (x[0] - 1) ** 4 + x[1] ** 2, (4 * (x[0] - 1) ** 3, 2 * x[1])

    result = thalweg.minimize(both, START, jac=True)
    expected = thalweg.minimize(both.py_func, START, jac=True)
    assert all(all(half._thalweg_cache[1].values()) for half in both._thalweg_cache[1]["halves"])
    assert_allclose(result.x, [1, 0], atol=1e-2)
    assert abs(result.nfev - expected.nfev) <= 3
    limited = thalweg.minimize(both, START, method="Newton-CG", jac=True, options={"maxfev": 4})
    assert (limited.nfev, limited.reason) == (4, thalweg.Reason.EVALUATION_LIMIT)


def test_numba_exceptions_and_wrong_lengths_come_out_properly(capfd):
    @numba.njit
    def fragile(x, fault):
        if x[0] > 0 and fault == 0:
            raise KeyError("too far")
        return x[: 1 if x[0] > 0 else 2] - 3

    with pytest.raises(KeyError, match="too far") as caught:
        thalweg.least_squares(fragile, START, args=(0,))
    assert caught.value.result.x[0] <= 0
    with pytest.raises(ValueError, match=r"fun returned shape \(1,\), but must return 2"):
        thalweg.least_squares(fragile, START, args=(1,))
    assert capfd.readouterr() == ("", "")


def test_numba_in_single_precision_of_one_variable():
    @numba.njit
    def rounded(x):
        return np.float32(1 + (x - 2) ** 2)

    assert thalweg.uvmif(rounded, 0, 10).x == pytest.approx(2, abs=1e-3)
    assert all(wrapper.is_single for wrapper in rounded._thalweg_cache[1].values())


def test_what_numba_cannot_wrap_is_called_from_python():
    with pytest.raises(ValueError, match="must return real numbers, but returned None"):
        thalweg.minimize(numba.njit(lambda x: None), START)
