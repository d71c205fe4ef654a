"""The equation solvers find their examples' roots, and end in each documented way."""

import math

import numpy as np
import pytest
import scipy.optimize

from support import systems
from support.externals import NO_ERROR, REFUSED, both_precisions, integers

pytestmark = both_precisions
SOLVERS = ["neqnf", "neqnj", "neqbf", "neqbj"]


def example(x):
    a, b, c = x
    return [
        a + np.exp(a - 1) + (b + c) ** 2 - 27,
        np.exp(b - 2) / a + c**2 - 10,
        c + np.sin(b - 2) + b**2 - 7,
    ]


def rootless(x):
    return x**2 + 1


def solve(lib, name, f, start, errrel=1e-5, itmax=200, settings=(), fscale=1.0):
    """X, and FNORM or FVEC. `settings` changes elements of IPARAM, or from 7 on of RPARAM."""
    n, x = len(start), lib.array(start)

    def store(x, out, **sizes):
        assert all(size == n for size in sizes.values())
        point = x.astype(float)
        with np.errstate(all="ignore"):
            out[...] = f(point) if out.ndim == 1 else scipy.optimize.approx_fprime(point, f)

    if name.startswith("neqn"):
        functions = [lib.subroutine(store, x=n, out=n, n=int)]
        functions += [lib.subroutine(store, n=int, x=n, out=(n, n))] * name.endswith("j")
        getattr(lib, name)(*functions, errrel, n, itmax, x, x, norm := lib.out())
        return x, norm
    functions = [lib.subroutine(store, n=int, x=n, out=n)]
    functions += [lib.subroutine(store, n=int, x=n, out=(n, n), ld=int)] * name.endswith("j")
    lib.n4qbj(iparam := integers(6), rparam := lib.out(5))
    for place, value in dict(settings).items():
        (iparam if place < 7 else rparam)[(place - 1) % 6] = value
    scales = [1.0] * n, [fscale] * n
    getattr(lib, name)(*functions, n, x, *scales, iparam, rparam, x, values := lib.out(n))
    return x, values


@pytest.mark.parametrize("name", SOLVERS)
def test_the_example(lib, name):
    x, left = solve(lib, name, example, [4, 4, 4], fscale=8.0)
    assert lib.error == NO_ERROR
    assert np.allclose(x, [1, 2, 3], atol=1e-4)
    values = lib.rounded(example(x.astype(float)))
    assert lib.close(left, values if left.ndim else values @ values)


@pytest.mark.parametrize("name", SOLVERS)
def test_the_roots_are_scipys(lib, name):
    for _, f, start in systems.classic()[9:13]:
        x, _ = solve(lib, name, f, start, settings={6: 1})
        assert lib.error == NO_ERROR
        assert np.allclose(x, scipy.optimize.fsolve(f, start), atol=4 * lib.eps**0.5 + 1e-5)


def test_the_defaults(lib):
    lib.n4qbj(iparam := integers(6), rparam := lib.out(5))
    assert iparam.tolist() == [1, 6 if lib.single else 15, 100, 400, 100, 0]
    assert np.allclose(rparam[:2], [lib.eps**0.5, lib.eps ** (2 / 3)], atol=0)


def test_each_error_of_the_systems(lib):
    def irrational(x):
        return x**2 - 2

    calls = [
        ((4, 1), "neqnf neqnj", example, [4, 4, 4], {"itmax": 2}),
        ((3, 2), "neqnf neqnj", irrational, [1], {"errrel": 1e-30}),
        ((4, 3), "neqnf neqnj", rootless, [1, 2], {}),
        (REFUSED, "neqnf neqnj", example, [4, 4, 4], {"errrel": -1.0}),
        ((3, 1), "neqbf neqbj", rootless, [1, 2], {}),
        ((3, 3), "neqbf neqbj", irrational, [1], {"settings": {7: 0}}),
        ((3, 4), "neqbf neqbj", example, [4, 4, 4], {"settings": {3: 2}}),
        ((3, 5), "neqbf neqbj", example, [4, 4, 4], {"settings": {4: 2}}),
        ((3, 6), "neqbj", rootless, [1, 2], {"settings": {5: 1}}),
        ((3, 7), "neqbf neqbj", lambda x: x - 99, [0], {"settings": {10: 1}}),
        (REFUSED, "neqbf neqbj", example, [4, 4, 4], {"fscale": 0.0}),
        ((5, 2), "neqnf neqbf", np.log, [-1], {}),
    ]
    for error, names, f, start, options in calls:
        for name in names.split():
            solve(lib, name, f, start, **options)
            assert lib.error == error, (name, options)


def bracketed(lib, f, a, b, errabs=0.0, errrel=1e-6, maxfn=100):
    a, b, count = lib.array(a), lib.array(b), np.array(maxfn, np.int32)
    lib.zbren(lib.function(f), errabs, errrel, a, b, count)
    return float(b), int(count)


def test_a_bracketed_zero(lib):
    calls = []
    b, count = bracketed(lib, lambda x: calls.append(x) or x * x + x - 2, -10, 0)
    assert (b, count) == (pytest.approx(-2), len(calls))
    assert bracketed(lib, lambda x: x * x + x - 2, -10, 0, errabs=0.5)[1] < count
    for c in np.random.default_rng(0).uniform(0.1, 50, 20):
        truth = scipy.optimize.brentq(f := lambda x, c=c: x * math.exp(x) - c, 0, 9)
        assert bracketed(lib, f, 9, 0)[0] == pytest.approx(truth, rel=1e-6)
    for error, f, maxfn in ((4, 1), math.cos, 3), (REFUSED, math.exp, 9), ((4, 99), math.tan, 99):
        bracketed(lib, f, 1, 3, maxfn=maxfn)
        assert lib.error == error


def zeros(lib, f, guesses):
    x, info = lib.array(guesses), integers(len(guesses))
    lib.zreal(lib.function(f), 1e-6, 1e-6, 1e-4, 0.01, len(x), 100, x, x, info)
    return x, info


def test_several_zeros(lib):
    for guesses in [0, 0], [4.6, -193.3]:
        x, info = zeros(lib, lambda x: x * x + 2 * x - 6, guesses)
        assert np.allclose(sorted(x), [-1 - 7**0.5, -1 + 7**0.5])
        assert (lib.error, all(info < 30)) == (NO_ERROR, True)
    for seed in range(10):
        roots = np.cumsum(np.random.default_rng(seed).uniform(0.5, 2, 5)) - 3
        x, _ = zeros(lib, lambda x, roots=roots: np.prod(x - roots), [0] * 5)
        assert np.allclose(sorted(x), roots, atol=1e-5)
    x, info = zeros(lib, lambda x: (x - 1) * (x * x + 1), [0, 1])
    assert (lib.error, x[0], info[1]) == ((3, 1), pytest.approx(1), 101)
