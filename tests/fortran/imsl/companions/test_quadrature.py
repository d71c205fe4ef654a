"""The integrals are as accurate as they claim, and the Gauss rules are SciPy's."""

import math
import runpy
from math import cos, exp, log, pi, sin, sqrt

import numpy as np
import pytest
from scipy import integrate, special

from support.externals import NO_ERROR, REFUSED, Externals, both_precisions
from support.shared import ROOT

DOUBLE = Externals(False)
SINGULAR = [
    (lambda x: log(x) / sqrt(x), 0, 1, -4),
    (lambda x: x**-0.9, 0, 1, 10),
    (lambda x: log(x) * x**-0.75, 0, 1, -16),
    (lambda x: 1 / sqrt((1 - x) * (1 + x)), -1, 1, pi),
    (lambda x: log(x) * log(1 - x), 1, 0, pi**2 / 6 - 2),
    (lambda x: sqrt(abs(x - 1 / 3)), 0, 1, 2 / 3 * ((1 / 3) ** 1.5 + (2 / 3) ** 1.5)),
    (lambda x: float(x > 0.3), 0, 1, 0.7),
    (lambda x: (x + 1e-6) ** -1.5, 0, 1, 2e3 - 2 / sqrt(1 + 1e-6)),
]
INFINITE = [
    (lambda x: log(x) / (1 + 100 * x * x), 0, 1, -pi * log(10) / 20),
    (lambda x: exp(-((x - 1) ** 2)), 99, 2, sqrt(pi)),
    (lambda x: exp(x), 2, -1, exp(2)),
    (lambda x: x**-1.5, 4, 1, 1),
    (lambda x: exp(-x) / sqrt(x), 0, 1, sqrt(pi)),
]


def integral(lib, name, f, a, b, tolerance, *rule):
    value, error = lib.out(), lib.out()
    b = b if name == "qdagi" else float(b)
    getattr(lib, name)(lib.function(f), float(a), b, 0.0, tolerance, *rule, value, error)
    return float(value), float(error)


def assert_accurate(lib, truth, tolerance, value, error):
    assert lib.error == NO_ERROR
    assert abs(value - truth) <= max(error, 20 * lib.eps * abs(truth))
    assert error <= tolerance * abs(value) * 1.001


@both_precisions
@pytest.mark.parametrize(
    ("name", "rule"), [("qdng", ()), ("qdags", ()), *(("qdag", (k,)) for k in range(1, 7))]
)
def test_smooth_integrals(lib, name, rule):
    tolerance, rng = 1e-4 if lib.single else 1e-10, np.random.default_rng(0)
    found = integral(lib, name, lambda x: x * exp(x), 0, 2, tolerance, *rule)
    assert_accurate(lib, exp(2) + 1, tolerance, *found)
    for w, c, b in lib.rounded(rng.uniform([1, 0.5, 1], [12, 2, 3], (10, 3))):

        def f(x, w=w, c=c):
            return cos(w * x) + 2 / (c + x * x)

        truth = sin(w * b) / w + 2 * math.atan(b / sqrt(c)) / sqrt(c)
        assert_accurate(lib, truth, tolerance, *integral(lib, name, f, 0, b, tolerance, *rule))
    assert integral(lib, name, lambda x: math.nan, 1, 1, tolerance, *rule) == (0, 0)


@both_precisions
@pytest.mark.parametrize("case", range(len(SINGULAR) + len(INFINITE)))
def test_singular_and_infinite_integrals(lib, case):
    *problem, truth = (SINGULAR + INFINITE)[case]
    name, tolerance = "qdags" if case < len(SINGULAR) else "qdagi", 1e-3 if lib.single else 1e-8
    assert_accurate(lib, truth, tolerance, *integral(lib, name, *problem, tolerance))


def test_powers_and_logarithms_at_either_end():
    rng = np.random.default_rng(2)
    for p, q, w in rng.uniform([-0.85, -0.7, 0], [1, 1, 6], (25, 3)):
        truth = integrate.quad(lambda x, w=w: 2 + cos(w * x), 0, 1, weight="alg", wvar=(p, q))[0]

        def f(x, p=p, q=q, w=w):
            return x**p * (1 - x) ** q * (2 + cos(w * x))

        assert_accurate(DOUBLE, truth, 1e-7, *integral(DOUBLE, "qdags", f, 0, 1, 1e-7))


def test_an_integrand_may_integrate():
    def inner(x):
        return integral(DOUBLE, "qdag", lambda y: exp(x * y), 0, 1, 1e-10, 1)[0]

    truth = special.expi(1) - np.euler_gamma
    assert integral(DOUBLE, "qdags", inner, 0, 1, 1e-9)[0] == pytest.approx(truth, rel=1e-9)


def test_each_error():
    calls = [
        ((4, 1), "qdag", lambda x: sin(1e5 * x), 0, 1, 1e-6, 1),
        ((4, 1), "qdng", lambda x: x**-0.9, 0, 1, 1e-6),
        ((3, 2), "qdag", exp, 0, 1, 1e-17, 2),
        ((3, 2), "qdng", exp, 0, 1, 0.0),
        ((3, 3), "qdag", lambda x: 1 / sqrt(1 - x), 0, 1, 1e-10, 2),
        ((3, 4), "qdags", lambda x: (1 - x) ** -0.9, 0, 1, 1e-13),
        ((4, 5), "qdags", lambda x: x**-1.5, 0, 1, 1e-6),
        ((4, 5), "qdags", lambda x: 1 / (1 - x), 0, 1, 1e-6),
        ((4, 5), "qdagi", lambda x: 1 / x, 1, 1, 1e-6),
        ((4, 99), "qdags", lambda x: math.nan, 0, 1, 1e-6),
        (REFUSED, "qdag", exp, 0, 1, 1e-6, 7),
        (REFUSED, "qdags", exp, 0, 1, -1.0),
        (REFUSED, "qdags", exp, 0, math.inf, 1e-6),
        (REFUSED, "qdagi", exp, 0, 0, 1e-6),
    ]
    for k, (error, *call) in enumerate(calls):
        integral(DOUBLE, *call)
        assert DOUBLE.error == error, k


def rule(lib, n, family, alpha=0.0, beta=0.0, fixed=()):
    nodes, weights = lib.out(n), lib.out(n)
    lib.gqrul(n, family, alpha, beta, len(fixed), lib.array([*fixed, np.nan]), nodes, weights)
    return nodes, weights


@both_precisions
@pytest.mark.parametrize("n", [1, 2, 9, 40])
def test_gauss_rules(lib, n):
    peers = [special.roots_legendre, special.roots_chebyt, special.roots_chebyu]
    peers += [special.roots_hermite, lambda n: special.roots_jacobi(n, -0.5, 1.25)]
    for family, peer in enumerate([*peers, lambda n: special.roots_genlaguerre(n, -0.5)], 1):
        (nodes, weights), truth = rule(lib, n, family, -0.5, 1.25), peer(n)
        assert np.allclose(nodes, truth[0], rtol=100 * lib.eps, atol=100 * lib.eps)
        assert np.allclose(weights, truth[1], rtol=max(lib.eps, 1e-11), atol=lib.tiny)
    nodes, weights = rule(lib, n, 7)
    for power in range(0, min(2 * n, 10), 2):
        moment = 2 * (pi / 2) ** (power + 1) * abs(special.euler(power)[-1])
        assert lib.close(weights @ nodes**power, moment, 1000)


@both_precisions
@pytest.mark.parametrize("fixed", [[-1], [1, -1], [0.25], [-1.5, 1]])
def test_fixed_nodes_each_cost_one_degree(lib, fixed):
    nodes, weights = rule(lib, 6, 1, fixed=fixed)
    assert set(fixed) <= set(nodes)
    for power in range(12 - len(fixed)):
        moment = 0 if power % 2 else 2 / (power + 1)
        assert weights @ nodes**power == pytest.approx(moment, abs=100 * lib.eps)


def test_a_rule_that_cannot_be_is_refused():
    for arguments in (
        (0, 1),
        (3, 8),
        (3, 5, -1.0),
        (1, 1, 0.0, 0.0, [0, 1]),
        (3, 1, 0.0, 0.0, [1, 1]),
    ):
        rule(DOUBLE, *arguments)
        assert DOUBLE.error == REFUSED, arguments


def test_the_kronrod_rules_are_what_their_script_writes():
    written = runpy.run_path(ROOT / "tools/kronrod_rules.py")["module"]() + "\n"
    assert (ROOT / "fortran/imsl/companions/numerics/kronrod_rules.f90").read_text() == written
