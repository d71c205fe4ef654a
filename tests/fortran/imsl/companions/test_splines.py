"""The splines are SciPy's, and the sorts NumPy's."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import Akima1DInterpolator, CubicSpline

from support.externals import NO_ERROR, REFUSED, both_precisions, integers

pytestmark = both_precisions


def data(lib, n):
    rng = np.random.default_rng(n)
    return lib.rounded(np.cumsum(rng.uniform(0.2, 1, n))), lib.rounded(rng.normal(size=n))


def built(lib, name, x, f, *ends):
    """The data are given out of order."""
    order, breaks = np.random.default_rng(0).permutation(len(x)), lib.out(len(x))
    pieces = lib.out(4, len(x))
    getattr(lib, name)(len(x), lib.array(x[order]), lib.array(f[order]), *ends, breaks, pieces)
    return len(x) - 1, breaks, pieces


def assert_same(lib, spline, peer):
    _, breaks, pieces = spline
    points = lib.rounded(np.linspace(breaks[0] - 0.5, breaks[-1] + 0.5, 23))
    scale = 1000 * lib.eps * abs(pieces[:, :-1]).max()
    assert np.array_equal(breaks, peer.x)
    assert np.allclose(pieces[:, :-1], [peer(peer.x[:-1], k, True) for k in range(4)], 0, scale)
    assert np.allclose([lib.csval(t, *spline) for t in points], peer(points, 0, True), 0, scale)
    for k in range(6):
        assert np.allclose(
            [lib.csder(k, t, *spline) for t in points], peer(points, k, True), 0, scale
        )
    for a, b in points[[[0, -1], [15, 3], [7, 7], [9, 10]]]:
        assert abs(lib.csitg(a, b, *spline) - peer.integrate(a, b, True)) <= scale


@pytest.mark.parametrize("n", [2, 3, 4, 15])
def test_not_a_knot(lib, n):
    x, f = data(lib, n)
    assert_same(lib, built(lib, "csint", x, f), CubicSpline(x, f))
    points = lib.array(np.linspace(0, x[-1] + 1, 9))
    lib.csiez(n, lib.array(x[::-1]), lib.array(f[::-1]), 9, points, values := lib.out(9))
    assert lib.close(values, CubicSpline(x, f)(points), 1000)


@pytest.mark.parametrize("n", [2, 3, 9])
def test_every_pair_of_end_conditions(lib, n):
    x, f = data(lib, n)
    for left, right in itertools.product(range(n == 2, 3), repeat=2):
        ends = [(k, value) if k else "not-a-knot" for k, value in ((left, 0.5), (right, -2.0))]
        spline = built(lib, "csdec", x, f, left, 0.5, right, -2.0)
        assert_same(lib, spline, CubicSpline(x, f, bc_type=ends))


@pytest.mark.parametrize("n", [4, 5, 15])
def test_akima_and_periodic(lib, n):
    x, f = data(lib, n)
    assert_same(lib, built(lib, "csakm", x, f), Akima1DInterpolator(x, f))
    spline = built(lib, "csper", x, f)
    assert lib.error == (3, 1)
    f[-1] = f[0]
    assert_same(lib, spline, CubicSpline(x, f, bc_type="periodic"))
    built(lib, "csper", x, f)
    assert lib.error == NO_ERROR


def test_the_parabola_is_centred_on_the_nearest_inner_point(lib):
    x, f = data(lib, 8)
    for t in lib.rounded(np.linspace(-1, x[-1] + 1, 40)):
        i = 1 + np.argmin(abs(x[1:-1] - t))
        truth = np.polyval(np.polyfit(x[i - 1 : i + 2] - t, f[i - 1 : i + 2], 2), 0)
        assert lib.qdval(t, 8, lib.array(x), lib.array(f), 1) == pytest.approx(truth, 1e4 * lib.eps)


def test_each_error(lib):
    x, f = data(lib, 4)
    spline = built(lib, "csint", x, f)
    calls = [
        (REFUSED, built, lib, "csint", x[:1], f[:1]),
        (REFUSED, built, lib, "csakm", x[[0, 1, 1, 2]], f),
        (REFUSED, built, lib, "csint", x, f * np.nan),
        (REFUSED, built, lib, "csper", x[:3], f[:3]),
        (REFUSED, built, lib, "csdec", x, f, 3, 0.0, 0, 0.0),
        (REFUSED, lib.csder, -1, 0.0, *spline),
        (REFUSED, lib.csitg, 0.0, 1.0, 0, *spline[1:]),
        (REFUSED, lib.qdval, 0.0, 2, lib.array(x), lib.array(f), 1),
        ((4, 3), lib.qdval, 0.0, 4, lib.array(x[::-1]), lib.array(f), 1),
        (NO_ERROR, lib.qdval, 0.0, 4, lib.array(x[::-1]), lib.array(f), 0),
    ]
    for k, (error, call, *arguments) in enumerate(calls):
        call(*arguments)
        assert lib.error == error, k


def test_sorting(lib):
    order = np.arange(1, 11, dtype=np.int32)
    lib.svrgp(10, [10.0, -9, 8, -7, 6, 5, 4, -3, -2, -1], lib.out(10), order)
    assert order.tolist() == [2, 4, 8, 9, 10, 7, 6, 5, 3, 1]
    for n in 0, 1, 2, 333:
        keys = np.random.default_rng(n).integers(-20, 20, n)
        both, labels = lib.array(keys), np.arange(5, n + 5, dtype=np.int32)
        lib.svrgp(n, both, both, labels)
        assert np.array_equal(both, np.sort(keys))
        assert np.array_equal(labels, 5 + np.argsort(keys, kind="stable"))
        lib.plain.svign(n, (keys + 2**30).astype(np.int32), whole := integers(n))
        assert np.array_equal(whole, np.sort(keys) + 2**30)
