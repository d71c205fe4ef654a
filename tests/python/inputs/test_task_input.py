"""Bad input to the task-named functions gets an error that names the argument and the cause."""

import subprocess
import sys

import numpy as np
import pytest

import thalweg
from support.models import TIMES, decay, decays, himmelblau, rosenbrock, rosenbrock_residuals

Y = decays(3)
NAN = float("nan")
CALLS = {
    thalweg.minimize: {"fun": rosenbrock, "x0": [0, 0]},
    thalweg.least_squares: {"fun": rosenbrock_residuals, "x0": [0, 0]},
    thalweg.curve_fit: {"f": decay, "xdata": TIMES, "ydata": Y[0]},
    thalweg.fit_many: {"model": decay, "xdata": TIMES, "ydata": Y},
    thalweg.multistart: {"fun": himmelblau, "bounds": [(-5, 5)] * 2},
}


def refuses(function, changes, message):
    with pytest.raises(ValueError, match=message):
        function(**CALLS[function] | changes)


@pytest.mark.parametrize("function", [thalweg.minimize, thalweg.least_squares])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": None}, "fun must be callable"),
        ({"fun": lambda x: None}, "fun must return real numbers, but returned None"),
        ({"fun": lambda x: "one"}, "fun must return real numbers"),
        ({"fun": lambda x: 1j}, "fun returned complex"),
        ({"fun": lambda x: NAN}, "NaN or infinite at the starting point"),
        ({"x0": None}, "x0 .* None"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": [0, NAN]}, r"x0\[1\] is nan"),
        ({"x0": [0, None]}, "x0"),
        ({"x0": [0, 10**400]}, "x0"),
        ({"x0": [[0, 0]]}, "x0 must be one-dimensional"),
        ({"x0": [0, [1, 2]]}, "x0 must be an array"),
        ({"x0": np.broadcast_to(0.0, 2**32)}, "x0 .* more than"),
        ({"jac": "4-point"}, "jac must be"),
        ({"jac": lambda x: np.ones(5)}, r"jac returned shape \(5,\)"),
        ({"method": "guess"}, "method must be"),
        ({"bounds": 3}, "bounds must"),
        ({"bounds": [(1, 0), (0, 1)]}, "bounds leave no value for variable 0, since they cross"),
        ({"bounds": [(0, NAN), (1, 1)]}, "a bound is NaN"),
        ({"callback": 3}, "callback must be callable"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_minimize_and_least_squares(function, changes, message):
    refuses(function, changes, message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": lambda x: x}, "fun returned shape .* must return a scalar"),
        ({"jac": True}, r"must return \(value, gradient\)"),
        ({"jac": True, "fun": lambda x: (1.0, [1.0])}, "gradient from fun returned shape"),
        ({"hess": 3}, "hess must be callable"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 pairs"),
        ({"tol": -1}, "tol must not be negative"),
        ({"options": 3}, "options must be a dictionary"),
        ({"options": {"maxiter": -1.5}}, "maxiter must be a whole number"),
        ({"options": {"eps": 0}}, "eps must be positive"),
    ],
)
def test_minimize(changes, message):
    refuses(thalweg.minimize, changes, message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": lambda x: np.ones(2 if x[0] == 0 else 3)}, "must return 2 values"),
        ({"fun": lambda x: []}, "number of residuals"),
        ({"jac": True}, "jac must be"),
        ({"loss": "gentle"}, "loss must be"),
        ({"loss": lambda z: z}, r"loss returned shape \(2,\)"),
        ({"loss": lambda z: [-z, z, z]}, "loss must not be negative"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be positive"),
        ({"x_scale": [1, -1]}, "x_scale must be positive"),
        ({"x_scale": "auto"}, "x_scale"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"ftol": NAN}, "ftol"),
        ({"verbose": 5}, "verbose"),
        ({"constraints": {"type": "eq", "fun": sum}}, "must be linear"),
    ],
)
def test_least_squares(changes, message):
    refuses(thalweg.least_squares, changes, message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": None}, "must be callable"),
        ({"f": lambda t, *p: t}, "p0 is needed"),
        ({"f": lambda t, a: None}, "f must return real numbers"),
        ({"xdata": TIMES[1:]}, r"f returned shape \(24,\), but must return 25 values"),
        ({"xdata": np.append(TIMES[1:], np.inf)}, r"xdata\[24\] is inf"),
        ({"ydata": np.append(Y[0, 1:], NAN)}, r"ydata\[24\] is nan"),
        ({"xdata": np.append(TIMES[1:], NAN), "nan_policy": "raise"}, "xdata holds a NaN"),
        ({"ydata": Y[0] * NAN, "nan_policy": "omit"}, "ydata is empty"),
        ({"xdata": TIMES[1:], "nan_policy": "omit"}, "shape of xdata"),
        ({"ydata": None}, "ydata"),
        ({"nan_policy": "propagate"}, "nan_policy must be"),
        ({"sigma": [1, 2]}, "sigma must be a number, or have shape"),
        ({"sigma": TIMES}, "sigma must not be zero or NaN"),
        ({"sigma": NAN}, "sigma must not be zero or NaN"),
        ({"sigma": np.ones((25, 25))}, "positive definite"),
        ({"jac": lambda t, *p: np.ones((3, 25))}, r"must return shape \(25, 3\)"),
        ({"args": (1,)}, "args"),
    ],
)
def test_curve_fit(changes, message):
    refuses(thalweg.curve_fit, changes, message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ydata": Y[0]}, "ydata must have a row for each fit"),
        ({"xdata": TIMES[1:]}, "model returned shape"),
        ({"p0": np.ones((2, 3))}, "p0 must have shape"),
        ({"p0": [1, NAN, 1]}, "p0 must be finite"),
        ({"p0": []}, "p0 is empty"),
        ({"sigma": np.ones(3)}, "sigma must have shape"),
        ({"ydata": Y * NAN, "nan_policy": "raise"}, "ydata holds a NaN"),
        ({"shared_xdata": False}, "xdata must have a row for each"),
        ({"bounds": (1, 0)}, "they cross"),
        ({"executor": 4}, "executor must be"),
        ({"chunk_size": 0}, "chunk_size"),
        ({"workers": "all"}, "workers"),
    ],
)
def test_fit_many(changes, message):
    refuses(thalweg.fit_many, changes, message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": None}, "bounds must hold"),
        ({"bounds": [(0, None), (0, 1)]}, "bounds must be finite"),
        ({"starts": 0}, "starts must be"),
        ({"starts": np.ones((4, 3))}, "bounds has 2 pairs"),
        ({"fun": lambda x: NAN}, "at every start"),
        ({"distinct": -1}, "distinct"),
    ],
)
def test_multistart(changes, message):
    refuses(thalweg.multistart, changes, message)


@pytest.mark.parametrize("function", [thalweg.curve_fit, thalweg.fit_many, thalweg.multistart])
def test_an_unknown_keyword_is_a_type_error(function):
    with pytest.raises(TypeError, match="colour"):
        function(**CALLS[function], colour="red")


@pytest.mark.parametrize(
    "call",
    [
        lambda x: thalweg.minimize(np.sum, x, method="BFGS"),
        lambda x: thalweg.least_squares(np.sin, x),
        lambda x: thalweg.fit_many(decay, TIMES, np.broadcast_to(1.0, (2**50, 25))),
    ],
)
def test_a_size_that_cannot_be_allocated_is_a_memory_error(call):
    with pytest.raises(MemoryError):
        call(np.ones(5_000_000))


def test_numpy_is_the_only_package_imported():
    script = """if True:
        import sys, thalweg
        thalweg.minimize(lambda x: x @ x, [1, 2])
        thalweg.curve_fit(lambda t, a: a * t, [1, 2, 3], [1, 2, 4]).summary()
        thalweg.fit_many(lambda t, a: a * t, [1, 2, 3], [[1, 2, 4]])
        print({"scipy", "numba", "matplotlib", "tqdm", "pandas", "cffi"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
