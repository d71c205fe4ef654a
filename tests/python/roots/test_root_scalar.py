"""`brentq` and `root_scalar` agree with SciPy's, and tell a root from a pole or a near miss."""

import math

import numpy as np
import pytest
import scipy.optimize

from thalweg import brentq, root_scalar


def test_brackets_close_as_scipys_do():
    rng, calls = np.random.default_rng(0), np.zeros(2)
    for c, w, power in rng.uniform([-2, 0.1, 0.3], [2, 30, 2], (100, 3)):
        shapes = [math.atan, math.expm1, lambda t, p=power: math.copysign(abs(t) ** p, t)]
        for shape in shapes:

            def f(x, c, w=w, shape=shape):
                return shape(w * (x - c))

            x, result = brentq(f, 5, -3, (c,), maxiter=200, full_output=True)
            assert abs(x - c) <= 2.1e-12
            peer = scipy.optimize.brentq(f, 5, -3, (c,), maxiter=200, full_output=True)[1]
            calls += result.function_calls, peer.function_calls
    assert calls[0] < 1.1 * calls[1]


def test_ends_may_be_roots_infinite_tiny_or_far_apart():
    assert brentq(lambda x: x, 0, 1) == brentq(lambda x: x, -1, 0) == 0
    assert brentq(lambda x: math.log(x) - 1 if x else -math.inf, 0, 9) == pytest.approx(math.e)
    assert brentq(lambda x: 1e-200 * (x - 1), 0, 3) == pytest.approx(1)
    assert brentq(lambda x: x - 1, -1e308, 1e308) == pytest.approx(1)
    assert brentq(lambda x: x * math.exp(-x * x), -20, 25) == pytest.approx(0, abs=1e-11)
    assert brentq(lambda x: (x > 0.3) - 0.5, 0, 1) == pytest.approx(0.3)


def test_failures_raise_what_scipys_do():
    with pytest.raises(ValueError, match="different signs"):
        brentq(math.exp, 0, 1)
    with pytest.raises(ValueError, match="NaN"):
        brentq(lambda x: math.nan, 0, 1)
    with pytest.raises(RuntimeError, match="after 2 iterations"):
        brentq(math.cos, 0, 3, maxiter=2)
    with pytest.raises(RuntimeError, match="pole"):
        brentq(math.tan, 1, 2)
    assert not brentq(math.cos, 0, 3, maxiter=2, full_output=True, disp=False)[1].converged
    assert not root_scalar(lambda x: x if abs(x) > 0.5 else math.nan, bracket=(-1, 2)).converged


def cubic(x, c):
    return x**3 - c, 3 * x * x, 6 * x


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("brentq", {"bracket": [0, 9]}),
        ("secant", {"x0": 1, "x1": 1.5}),
        ("newton", {"x0": 0}),
        ("newton", {"x0": 9, "fprime": lambda x, c: 3 * x * x}),
        ("halley", {"x0": 9, "fprime": lambda x, c: 3 * x * x, "fprime2": lambda x, c: 6 * x}),
    ],
)
def test_the_arguments_choose_the_method(method, keywords):
    result = root_scalar(lambda x, c: x**3 - c, (5,), **keywords)
    assert (result.method, result.converged, result.flag) == (method, True, "converged")
    assert result.root == pytest.approx(5 ** (1 / 3), abs=2e-8)


def test_the_function_may_return_its_derivatives():
    newton = root_scalar(lambda x, c: cubic(x, c)[:2], 5, fprime=True, x0=90)
    halley = root_scalar(cubic, 5, fprime2=True, x0=90)
    assert newton.root == pytest.approx(halley.root)
    assert halley.function_calls < newton.function_calls <= newton.iterations + 2


def test_from_a_guess():
    assert root_scalar(math.atan, x0=9, fprime=lambda x: 1 / (1 + x * x)).root == pytest.approx(0)
    assert root_scalar(lambda x: (x - 1) ** 2, x0=3).root == pytest.approx(1)
    assert root_scalar(lambda x: math.log(x) if x > 0 else math.nan, x0=50).root == pytest.approx(1)
    for f in lambda x: x * x + 1e-6, lambda x: 1.0, lambda x: math.exp(-x), lambda x: 1 / x:
        assert not root_scalar(f, x0=1).converged


@pytest.mark.parametrize(
    "keywords",
    [{}, {"method": "bisect"}, {"method": "halley", "x0": 1}, {"x0": 1, "x1": 1}, {"x0": 1j}],
)
def test_bad_input_is_refused(keywords):
    with pytest.raises(ValueError, match=r"needs|must"):
        root_scalar(math.cos, **keywords)
