"""The optimizers of other editions solve their problems, and end in each documented way."""

import numpy as np
import pytest
import scipy.optimize

from support.externals import NO_ERROR, REFUSED, Externals, both_precisions, inside, integers

OLD = Externals(False).plain


def program(lib, name, f, g, equations, start, maxitn=100, wrong=1):
    n, m = len(start), len(g(np.array(start, float)))

    def values(x, active, value, constraints, **sizes):
        assert (sizes, int(active)) == ({"m": m, "me": equations, "n": n}, 1)
        value[...], constraints[:] = f(x.astype(float)), g(x.astype(float))

    def slopes(x, value, df, dg, **_):
        point = x.astype(float)
        assert value == lib.real(f(point))
        df[:] = wrong * scipy.optimize.approx_fprime(point, f)
        dg[:] = scipy.optimize.approx_fprime(point, g)

    sizes, rest = {"m": int, "me": int}, {"n": int, "x": n, "active": int, "value": ()}
    functions = [lib.subroutine(values, **sizes, **rest, constraints=m)]
    if name.endswith("g"):
        functions.append(lib.subroutine(slopes, **sizes, mmax=int, **rest, g=m, df=n, dg=(m, n)))
    x, value, scale = lib.array(start), lib.out(), [[1.0] * n] * name.endswith("f")
    work = [lib.out(1), 1, integers(1), 1, *[lib.out(m)] * len(scale)] * ("2" in name)
    box = 0, [-1e30] * n, [1e30] * n
    getattr(lib, name)(*functions, m, equations, n, x, *box, *scale, 0, maxitn, x, value, *work)
    return x, value


def distance(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def line_and_ellipse(x):
    return np.array([x[0] - 2 * x[1] + 1, 1 - x[0] ** 2 / 4 - x[1] ** 2])


@both_precisions
@pytest.mark.parametrize("name", ["nconf", "ncong", "n2onf", "n2ong"])
def test_nonlinear_programs(lib, name):
    x, value = program(lib, name, distance, line_and_ellipse, 1, [2, 2])
    assert lib.error == NO_ERROR
    assert np.allclose([*x, value], [0.8229, 0.9114, 1.3935], atol=2e-4)
    for c in np.random.default_rng(0).normal(size=(3, 4)):
        x, _ = program(lib, name, c.dot, lambda x: np.array([1 - x @ x]), 0, [0.1] * 4)
        assert lib.error == NO_ERROR
        assert np.allclose(x, -c / np.linalg.norm(c), atol=3e-3)


def test_each_error_of_nonlinear_programs():
    lib = Externals(False)
    calls = [
        ((4, 1), "nconf", lambda x: -x[0], lambda x: x[1:], 0, [1, 1]),
        ((4, 2), "ncong", distance, lambda x: x[1:] + 9, 0, [0, 0], 100, -1),
        ((4, 3), "nconf", distance, line_and_ellipse, 1, [2, 2], 1),
        ((4, 5), "nconf", distance, lambda x: np.array([x[0] - 1, -x[0]]), 0, [2, 2]),
        (REFUSED, "nconf", distance, line_and_ellipse, 3, [2, 2]),
    ]
    for error, *call in calls:
        program(lib, *call)
        assert lib.error == error


def regression(lib, model, start, x, y, ideriv, frequencies=1, weights=1):
    n, frequencies, weights = len(start), frequencies + 0 * x, weights + 0 * x

    def observation(nparm, theta, iopt, iobs, frq, wt, e, de, iend):
        assert iopt <= ideriv
        iend[...] = iobs > len(x)
        if not iend:
            i, point = iobs - 1, theta.astype(float)
            frq[...], wt[...], e[...] = frequencies[i], weights[i], y[i] - model(point, x[i])
            de[:] = [-model(point + 1e-20j * unit, x[i]).imag / 1e-20 for unit in np.eye(n)]

    arguments = {"nparm": int, "theta": n, "iopt": int, "iobs": int, "frq": (), "wt": (), "e": ()}
    func = lib.subroutine(observation, **arguments, de=n, iend=int)
    theta, r, rank, dfe, sse = lib.array(start), lib.out(n + 1, n), integers(), lib.out(), lib.out()
    lib.rnlin(func, n, ideriv, theta, r, n + 1, rank, dfe, sse)
    return theta, inside(r, n), rank, dfe, sse


@both_precisions
@pytest.mark.parametrize("ideriv", [0, 1])
def test_regression(lib, ideriv):
    def decay(t, x):
        return t[0] * np.exp(t[1] * x)

    x = np.array([2.0, 5, 7, 10, 14, 19, 26, 31, 34, 38, 45, 52, 53, 60, 65])
    y = np.array([54.0, 50, 45, 37, 35, 25, 20, 16, 18, 13, 8, 11, 8, 4, 6])
    theta, r, *rest = regression(lib, decay, [60, -0.03], x, y, ideriv)
    assert lib.error == NO_ERROR
    assert np.allclose([*theta, *rest], [58.6045, -0.0395835, 2, 13, 49.4593], rtol=2e-4)
    assert np.allclose(r, [[1.9, 1139.8], [0, 1139.7]], rtol=1e-3, atol=0.05)

    counts, weights = np.arange(15) % 3, np.linspace(0.5, 2, 15)
    theta, r, _, dfe, sse = regression(lib, decay, [60, -0.03], x, y, ideriv, counts, weights)
    peer = scipy.optimize.least_squares(
        lambda t: (counts * weights) ** 0.5 * (y - decay(t, x)), theta
    )
    assert np.allclose([*theta, dfe, sse], [*peer.x, 13, 2 * peer.cost], rtol=2e-4)
    assert np.allclose(r.T @ r, peer.jac.T @ peer.jac, rtol=1e-3)

    _, r, rank, *_ = regression(lib, lambda t, x: t[0] + t[1] + t[2] * x, [1, 1, 0], x, y, ideriv)
    assert (rank, r[1].any()) == (2, False)
    for rows, weight in (0, 1), (15, -1):
        regression(lib, decay, [60, -0.03], x[:rows], y, ideriv, weights=weight)
        assert lib.error == REFUSED


def objective(f, gradient=None):
    def store(n, x, value, **more):
        value[...] = f(x)
        for g in more.values():
            g[:] = gradient(x)

    return OLD.subroutine(store, n=int, x=2, value=(), **({"g": 2} if gradient else {}))


def zxmin(f, iopt=0, h=(1, 0, 1), maxfn=900):
    x, h, g, value, w = OLD.array([-1.2, 1]), OLD.array(h), OLD.out(2), OLD.out(), OLD.out(6)
    OLD.zxmin(objective(f), 2, 5, maxfn, iopt, x, h, g, value, w, ier := integers())
    return int(ier), x, h, g, w


@pytest.mark.parametrize("iopt", range(4))
def test_zxmin(iopt):
    calls = []
    ier, x, h, g, w = zxmin(lambda x: calls.append(0) or scipy.optimize.rosen(x), iopt)
    assert (ier, OLD.error, w[1]) == (0, NO_ERROR, len(calls))
    assert np.allclose(x, 1, atol=1e-4)
    assert np.allclose(h, [802, -400, 200], rtol=0.2)
    assert w[0] == pytest.approx(np.linalg.norm(g))
    assert w[2] > 3


def test_each_ier_of_zxmin():
    assert zxmin(scipy.optimize.rosen, 1, h=(1, 2, 1))[0] == 129
    assert zxmin(lambda x: -x @ x)[0] == 130
    assert zxmin(scipy.optimize.rosen, maxfn=20)[0] == 131
    assert OLD.error == (3, 131)


def zxssq(f, start, nsig=6, eps=0.0, delta=0.0, maxfn=500, iopt=1):
    def store(x, m, n, out):
        out[:] = f(x)

    x, m = OLD.array(start), len(f(np.array(start, float)))
    outputs = OLD.out(), OLD.out(m), OLD.out(m + 1, 2), m + 1, OLD.out(3), OLD.out(13 + 2 * m)
    func, infer, ier = OLD.subroutine(store, x=2, m=int, n=int, out=m), integers(), integers()
    OLD.zxssq(func, m, 2, nsig, eps, delta, maxfn, iopt, [0.0] * 4, x, *outputs, infer, ier)
    return int(ier), int(infer), x, *outputs


def test_zxssq():
    t = np.linspace(0, 3, 9)

    def misfit(x):
        return x[0] * np.exp(-x[1] * t) - 2 / (1 + t)

    peer = scipy.optimize.least_squares(misfit, [1, 1], xtol=1e-14, ftol=1e-14, gtol=1e-14)
    ier, infer, x, ssq, f, jacobian, _, packed, work = zxssq(misfit, [1, 1])
    assert (ier, infer) == (0, 1)
    assert np.allclose([*x, ssq, *f], [*peer.x, 2 * peer.cost, *peer.fun], atol=1e-5)
    assert np.allclose(inside(jacobian, 9), peer.jac, atol=1e-4)
    assert np.allclose(packed, (peer.jac.T @ peer.jac)[np.tril_indices(2)], rtol=1e-4)
    assert zxssq(misfit, [1, 1], nsig=15, eps=1e-4)[:2] == (0, 2)
    ier, infer, *_, early = zxssq(misfit, [1, 1], nsig=15, delta=0.1)
    assert (ier, infer, early[0] <= 0.1, early[1] < work[1]) == (0, 4, True, True)
    assert zxssq(misfit, [1, 1], maxfn=5)[:2] == (133, 0)
    assert zxssq(misfit, [1, 1], iopt=2)[:2] == (130, 0)
    assert zxssq(lambda x: np.ones(3), [1, 1])[:2] == (38, 0)
    assert zxssq(lambda x: x * np.nan, [1, 1])[:2] == (129, 0)
    assert zxssq(lambda x: np.where(x[0] < 0.5, np.nan, x), [1, 1])[:2] == (131, 0)


def zxcgr(f, gradient, acc=1e-12, maxfn=0):
    x, g, value, ier = OLD.array([-1.2, 1]), OLD.out(2), OLD.out(), integers()
    OLD.zxcgr(objective(f, gradient), 2, acc, maxfn, 1.0, x, g, value, OLD.out(12), ier)
    return int(ier), x, g


def test_zxcgr():
    f, slope = scipy.optimize.rosen, scipy.optimize.rosen_der
    ier, x, g = zxcgr(f, slope)
    assert (ier, g @ g <= 1e-12) == (0, True)
    assert np.array_equal(g, slope(x))
    assert zxcgr(f, lambda x: -slope(x))[0] == 129
    assert zxcgr(f, slope, maxfn=5)[0] == 131
    assert zxcgr(lambda x: np.sum(x**4 / 4 - 5 * x), lambda x: x**3 - 5, 0.0)[0] == 132


def test_zxmwd():
    def camel(x):
        a, b = x
        return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2

    for f, lowest in (camel, -1.0316285), (lambda x: x[0] + x[1], -3.5):
        x, value, work, ier = OLD.out(2), OLD.out(), OLD.out(25), integers()
        OLD.zxmwd(objective(f), 2, 5, [-2, -1.5], [3, 2.0], 9, x, value, work, integers(2), ier)
        assert (ier, value, f(x)) == (0, pytest.approx(lowest), value)


def test_zxmwd_says_when_its_point_is_no_minimum():
    cliff = objective(lambda x: x[0] + x[1] if x @ x < 1 else np.nan)
    outputs = OLD.out(2), OLD.out(), OLD.out(25), integers(2)
    OLD.zxmwd(cliff, 2, 5, [-2.0, -2], [2.0, 2], 9, *outputs, ier := integers())
    assert ier == 129


def test_zxgsn():
    def search(f, a, b, tol):
        a, b, x, ier = OLD.array(a), OLD.array(b), OLD.out(), integers()
        OLD.zxgsn(OLD.function(f), a, b, tol, x, ier)
        return int(ier), float(a), float(x), float(b)

    ier, a, x, b = search(np.cos, 2, 5, 1e-4)
    assert (ier, a <= min(x, np.pi) <= max(x, np.pi) <= b <= a + 1e-4) == (0, True)
    humped = (lambda x: np.sin(40 * x) + x * x, -3, 4, 1e-4)
    failures = [(np.cos, 5, 2, 1e-4), (np.cos, 2, 5, 4.0), humped, (abs, 2, 5, 1e-30)]
    assert [search(*failure)[0] for failure in failures] == [129, 130, 131, 132]
