"""The linear algebra agrees with SciPy, in the documented layouts with any leading dimension."""

import numpy as np
import pytest
import scipy.linalg

from support.externals import GUARD, NO_ERROR, REFUSED, both_precisions, inside, integers

pytestmark = both_precisions
sizes = pytest.mark.parametrize("n", [1, 2, 7, 40])
shapes = pytest.mark.parametrize(("m", "n"), [(1, 1), (6, 3), (3, 6), (9, 9)])

GENERAL = [[33.0, 16, 72], [-24, -10, -57], [18, -11, 7]]
DEFINITE = [[1.0, -3, 2], [-3, 10, -5], [2, -5, 6]]
SINGULAR = [[1.0, 2], [2, 4]]


def random(lib, *shape):
    return lib.rounded(np.random.default_rng(sum(shape)).normal(size=shape))


def definite(lib, n):
    a = random(lib, n, n + 5)
    return lib.rounded(a @ a.T)


def upper_only(lib, a):
    return lib.padded(np.where(np.tri(len(a), k=-1), np.nan, a))


def test_the_examples(lib):
    x, fact, pivots, d1, d2 = lib.out(3), lib.out(3, 3), integers(3), lib.out(), lib.out()
    for solve in lib.lslrg, lib.lsarg:
        solve(3, GENERAL, 3, [129, -96, 8.5], 1, x)
        assert lib.close(x, [1, 1.5, 1])
    for solve in lib.lslds, lib.lsads:
        solve(3, DEFINITE, 3, [27.0, -78, 64], x)
        assert lib.close(x, [1, -4, 7], 1000)
    lib.lftrg(3, GENERAL, 3, fact, 3, pivots)
    lib.lfdrg(3, fact, 3, pivots, d1, d2)
    assert lib.close([d1, d2], [-4.761, 3])
    lib.linds(3, DEFINITE, 3, fact, 3)
    assert lib.close(fact, [[35, 8, -5], [8, 2, -1], [-5, -1, 1]], 1000)
    inverse = lib.out(2, 3)
    lib.lsgrr(3, 2, [[1.0, 0], [1, 1], [100, -50]], 3, 1e-5, integers(), inverse, 2)
    assert np.allclose(inverse, [[0.1, 0.3, 0.006], [0.2, 0.6, -0.008]], atol=1e-4)
    lib.evlsf(3, [[7.0, -8, -8], [-8, -16, -18], [-8, -18, 13]], 3, x)
    assert np.allclose(x, [-27.90, 22.68, 9.22], atol=0.005)
    values, vectors = np.zeros(3, lib.complex), np.zeros((3, 3), lib.complex, order="F")
    lib.evcrg(3, [[8.0, -1, -5], [-4, 4, -2], [18, -5, -7]], 3, values, vectors, 3)
    first = np.array([0.3162 + 0.3162j, 0.6325j, 0.6325])
    assert lib.close(values, [2 + 4j, 2 - 4j, 1])
    assert np.allclose(vectors.T, [first, first.conj(), [0.4082, 0.8165, 0.4082]], atol=1e-4)


@sizes
@pytest.mark.parametrize("path", [1, 2])
def test_general_systems(lib, n, path):
    a, b = random(lib, n, n), random(lib, n)
    truth, condition = np.linalg.solve(a if path == 1 else a.T, b), np.linalg.cond(a, 1)
    for solve in lib.lslrg, lib.lsarg:
        x = lib.array(b)
        solve(n, lib.padded(a), n + 2, x, path, x)
        assert lib.error == NO_ERROR
        assert lib.close(x, truth, 4 * condition)
    fact, pivots, rcond, x = lib.padded(a), integers(n), lib.out(), lib.array(b)
    lib.lfcrg(n, fact, n + 2, fact, n + 2, pivots, rcond)
    assert 0.99 <= rcond * condition <= 5
    lib.lfsrg(n, fact, n + 2, pivots, x, path, x)
    assert lib.close(x, truth, 4 * condition)
    d1, d2 = lib.out(), lib.out()
    lib.lfdrg(n, fact, n + 2, pivots, d1, d2)
    assert 1 <= abs(d1) < 10
    assert lib.close(float(d1) * 10.0 ** int(d2), np.linalg.det(a), 4 * condition)


@sizes
def test_the_factors_have_linpacks_layout_and_scaled_pivots(lib, n):
    a = lib.rounded(random(lib, n, n) * 8.0 ** np.arange(n)[:, None] ** 0.5)
    fact, pivots = lib.out(n + 1, n), integers(n)
    lib.lftrg(n, lib.padded(a), n + 2, fact, n + 1, pivots)
    fact, sizes = inside(fact, n), abs(a).max(axis=1)
    assert np.array_equal(pivots - 1, scipy.linalg.lu_factor(a / sizes[:, None])[1])
    for k, p in enumerate(pivots - 1):
        a[[k, p]], sizes[[k, p]] = a[[p, k]], sizes[[p, k]]
        a[k + 1 :] += np.outer(fact[k + 1 :, k], a[k])
    assert lib.close(np.triu(fact) / sizes[:, None], a / sizes[:, None], 1000)


def test_a_determinant_may_be_far_out_of_range(lib):
    d1, d2, fact = lib.out(), lib.out(), lib.array(np.diag([2e30] * 20 + [5.0]))
    lib.lfdrg(21, fact, 21, np.arange(1, 22).tolist(), d1, d2)
    assert lib.close([d1, d2], [5.24288, 606])
    lib.lfdds(2, np.diag([10.0, 0.1]).tolist(), 2, d1, d2)
    assert lib.close(d1 * 10**d2, 1)
    assert 1 <= d1 < 10


def test_refinement_recovers_the_digits_that_the_condition_takes(lib):
    n = 5 if lib.single else 12
    a, plain, refined = scipy.linalg.pascal(n).astype(float), lib.out(n), lib.out(n)
    truth = np.arange(1.0, n + 1)
    lib.lslrg(n, a.tolist(), n, (a @ truth).tolist(), 1, plain)
    lib.lsarg(n, a.tolist(), n, (a @ truth).tolist(), 1, refined)
    assert abs(refined - truth).max() <= abs(plain - truth).max() / 100


@sizes
def test_definite_systems(lib, n):
    a, b = definite(lib, n), random(lib, n)
    truth, slack = np.linalg.solve(a, b), 10 * np.linalg.cond(a)
    x, fact, d1, d2 = lib.out(n), lib.out(n + 1, n), lib.out(), lib.out()
    for solve in lib.lslds, lib.lsads:
        solve(n, upper_only(lib, a), n + 2, lib.array(b), x)
        assert lib.close(x, truth, slack)
    lib.lftds(n, upper_only(lib, a), n + 2, fact, n + 1)
    r = scipy.linalg.cholesky(a)
    assert lib.close(inside(fact, n), r + np.triu(r, 1).T)
    lib.lfsds(n, fact, n + 1, lib.array(b), x)
    assert lib.close(x, truth, slack)
    lib.lfdds(n, fact, n + 1, d1, d2)
    assert lib.close(float(d1) * 10.0 ** int(d2), np.linalg.det(a), slack)
    both = upper_only(lib, a)
    lib.linds(n, both, n + 2, both, n + 2)
    assert lib.close(inside(both, n), np.linalg.inv(a), slack)
    for path, triangle in (1, r.T), (2, r):
        both = lib.padded(np.where(triangle == 0, np.nan, triangle))
        lib.linrt(n, both, n + 2, path, both, n + 2)
        assert lib.close(inside(both, n), np.linalg.inv(triangle), slack)


def test_a_semidefinite_factor_has_zero_rows(lib):
    columns = np.random.default_rng(0).integers(-3, 4, (8, 5)).astype(float)
    columns[:, 2] = columns[:, 0] - columns[:, 1]
    a, rank = columns.T @ columns, integers()
    r = upper_only(lib, a)
    lib.chfac(5, r, 7, 100 * lib.eps, rank, r, 7)
    r = inside(r, 5)
    assert (lib.error, rank) == (NO_ERROR, 4)
    assert not r[2].any()
    assert np.array_equal(r, np.triu(r))
    assert lib.close(r.T @ r, a)


@shapes
def test_least_squares(lib, m, n):
    a, b, x, res, used = random(lib, m, n), random(lib, m), lib.out(n), lib.out(m), integers()
    lib.lsqrr(m, n, lib.padded(a), m + 2, lib.array(b), 0.0, x, res, used)
    assert used == np.count_nonzero(x) == min(m, n)
    assert np.allclose(res, b - a @ x, atol=1000 * lib.eps)
    assert np.allclose(res, b - a @ scipy.linalg.lstsq(a, b)[0], atol=1000 * lib.eps)


def test_least_squares_drops_a_dependent_column(lib):
    a, x, used = random(lib, 8, 3), lib.out(3), integers()
    a[:, 1] = a[:, 0] / 2
    lib.lsqrr(8, 3, lib.array(a), 8, lib.array(a @ [1, 2, 3]), 1e-4, x, lib.out(8), used)
    assert used == 2
    assert lib.close(x, [2, 0, 3])


@shapes
@pytest.mark.parametrize("path", [0, 1, 10, 11, 20, 21])
def test_singular_values(lib, m, n, path):
    a, k, rank = random(lib, m, n), min(m, n), integers()
    s, u, v = lib.out(k + 1), lib.out(m + 1, m), lib.out(n + 1, n)
    truth = scipy.linalg.svdvals(a)
    lib.lsvrr(m, n, lib.padded(a), m + 2, path, -0.2, rank, s, u, m + 1, v, n + 1)
    assert lib.close(inside(s, k), truth)
    assert rank == np.sum(truth > 0.2 * np.linalg.norm(a, np.inf))
    for matrix, filled in (inside(u, m), [0, m, k][path // 10]), (inside(v, n), n * (path % 10)):
        columns = inside(matrix.T, filled)
        assert lib.close(columns @ columns.T, np.eye(filled))
    if path in (11, 21):
        assert lib.close(u[:m, :k] * s[:k] @ v[:n, :k].T, a)


@shapes
def test_pseudoinverse(lib, m, n):
    a, rank, inverse = random(lib, m, n), integers(), lib.out(n + 1, m)
    a[-1] = a[0]
    lib.lsgrr(m, n, lib.padded(a), m + 2, 1e-4, rank, inverse, n + 1)
    assert rank == np.linalg.matrix_rank(a)
    assert lib.close(inside(inverse, n), scipy.linalg.pinv(a), 1000)


@shapes
def test_products(lib, m, n):
    a, b, tall = random(lib, m, n), random(lib, n, 4), random(lib, m, 4)
    given = m, n, lib.padded(a), m + 2
    lib.mrrrr(*given, n, 4, lib.padded(b), n + 2, m, 4, c := lib.out(m + 1, 4), m + 1)
    assert lib.close(inside(c, m), a @ b)
    lib.mxtyf(*given, m, 4, lib.padded(tall), m + 2, n, 4, c := lib.out(n + 1, 4), n + 1)
    assert lib.close(inside(c, n), a.T @ tall)
    lib.mxtxf(*given, n, c := lib.out(n + 1, n), n + 1)
    assert lib.close(inside(c, n), a.T @ a)
    lib.trnrr(*given, n, m, c := lib.out(n + 1, m), n + 1)
    assert np.array_equal(inside(c, n), a.T)
    lib.murrv(*given, n, lib.array(b[:, 0]), 1, m, y := lib.out(m))
    assert lib.close(y, a @ b[:, 0])
    lib.murrv(*given, m, lib.array(tall[:, 0]), 2, n, y := lib.out(n))
    assert lib.close(y, a.T @ tall[:, 0])


def test_a_square_result_may_replace_its_input(lib):
    a = lib.array(GENERAL)
    lib.trnrr(3, 3, a, 3, 3, 3, a, 3)
    lib.mrrrr(3, 3, a, 3, 3, 3, a, 3, 3, 3, a, 3)
    assert np.array_equal(a.T, np.linalg.matrix_power(GENERAL, 2))


def test_filling_and_summing(lib):
    x, k = lib.out(5), integers(3)
    lib.sset(3, -2.0, x, 2)
    lib.sset(0, 9.0, x, 1)
    lib.plain.iset(2, 4, k, 1)
    assert (x.tolist(), k.tolist()) == ([-2, GUARD, -2, GUARD, -2], [4, 4, GUARD])
    assert (lib.ssum(3, x, 2), lib.ssum(-1, x, 1)) == (-6, 0)


@sizes
@pytest.mark.parametrize("symmetric", [True, False])
def test_eigenvalues(lib, n, symmetric):
    a = random(lib, n, n)
    a, kind = (lib.rounded(a + a.T), lib.real) if symmetric else (a, lib.complex)
    values, alone, vectors = np.zeros(n, kind), np.zeros(n, kind), lib.out(n + 1, n).astype(kind)
    (lib.evcsf if symmetric else lib.evcrg)(n, lib.padded(a), n + 2, values, vectors, n + 1)
    (lib.evlsf if symmetric else lib.evlrg)(n, lib.padded(a), n + 2, alone)
    truth, vectors = scipy.linalg.eigvals(a), inside(vectors, n)
    truth = truth[np.lexsort([-truth.imag, -abs(truth).round(10)])]
    assert lib.close(values, truth, 1000)
    assert lib.close(alone, truth, 1000)
    assert lib.close(a @ vectors, vectors * values, 1000)
    assert lib.close(np.linalg.norm(vectors, axis=0), 1)
    assert lib.close(vectors.real.max(axis=0), abs(vectors).max(axis=0))


def test_each_error(lib):
    x, square, pivots, b = lib.out(2), lib.out(2, 2), integers(2), [1.0, 1]
    nearly, indefinite = [[1, 1], [1, 1 + 2 * lib.eps]], [[1.0, 2], [2, 1]]
    zero = [[1.0, 0], [0, 0]]
    calls = [
        ((4, 2), "lslrg lsarg", (2, SINGULAR, 2, b, 1, x)),
        ((3, 1), "lslrg lsarg", (2, nearly, 2, b, 1, x)),
        ((4, 2), "lftrg", (2, SINGULAR, 2, square, 2, pivots)),
        (NO_ERROR, "lftrg", (2, nearly, 2, square, 2, pivots)),
        ((4, 2), "lfcrg", (2, SINGULAR, 2, square, 2, pivots, lib.out())),
        ((3, 1), "lfcrg", (2, nearly, 2, square, 2, pivots, lib.out())),
        ((4, 2), "lfsrg", (2, zero, 2, [1, 2], b, 1, x)),
        ((4, 2), "lslds lsads", (2, indefinite, 2, b, x)),
        ((3, 1), "lslds lsads", (2, nearly, 2, b, x)),
        ((4, 2), "linds lftds", (2, indefinite, 2, square, 2)),
        ((3, 1), "linds", (2, nearly, 2, square, 2)),
        ((4, 1), "lfsds", (2, zero, 2, b, x)),
        ((3, 1), "chfac", (2, indefinite, 2, 1e-5, integers(), square, 2)),
        ((3, 1), "chfac", (2, [[0.0, 1], [1, 1]], 2, 1e-5, integers(), square, 2)),
        ((4, 1), "linrt", (2, zero, 2, 1, square, 2)),
        (REFUSED, "lslrg", (0, GENERAL, 3, b, 1, x)),
        (REFUSED, "lslrg", (2, GENERAL, 1, b, 1, x)),
        (REFUSED, "lslrg", (2, GENERAL, 3, b, 3, x)),
        (REFUSED, "lslrg", (2, GENERAL, 3, [np.nan, 1], 1, x)),
        (REFUSED, "lfsrg", (2, GENERAL, 3, [1, 3], b, 1, x)),
        (REFUSED, "evcsf", (2, GENERAL, 3, x, square, 1)),
        (REFUSED, "lsvrr", (2, 2, GENERAL, 3, 2, 0.0, integers(), x, square, 2, square, 2)),
        (REFUSED, "mrrrr mxtyf", (2, 2, GENERAL, 3, 3, 2, GENERAL, 3, 2, 2, square, 2)),
        (REFUSED, "murrv", (2, 2, GENERAL, 3, 3, b, 1, 2, x)),
    ]
    for error, names, arguments in calls:
        for name in names.split():
            getattr(lib, name)(*arguments)
            assert lib.error == error, (name, arguments)
