"""`root` and `fsolve` find roots, and never call anything else one."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from support import systems
from thalweg import InputError, Reason, ThalwegWarning, fsolve, root

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def circle(x, radius=5):
    return np.array([x @ x - radius**2, x[0] - x[1] + 1])


def circle_jacobian(x, radius=5):
    return np.array([2 * x, [1, -1]])


def test_a_fifth_more_of_the_standard_systems_are_solved_than_by_hybr():
    ours = theirs = 0
    for name, f, start in systems.starts(systems.classic()):
        result = root(f, start)
        assert np.array_equal(result.fun, f(result.x))
        assert not result.success or abs(result.fun).max() < 1e-7, name
        ours += result.success
        theirs += abs(scipy.optimize.root(f, start).fun).max() < 1e-6
    assert ours >= 1.2 * theirs


def test_other_systems_are_solved():
    for name, f, start in systems.starts(systems.others()):
        result = root(f, start)
        assert (result.success, abs(result.fun).max() < 1e-7) == (True, True), name


ROOTLESS = {
    "a minimum": (lambda x: x**2 + 1, [1, 2]),
    "a near miss": (lambda x: x**2 + 1e-9, [1]),
    "a tiny function": (lambda x: 1e-30 * (x**2 + 1), [1]),
    "a far minimum": (lambda x: (x - 1e9) ** 2 + 1, [0]),
    "a far ripple": (lambda x: np.sin(x) + 1.05, [1e9]),
    "a jump": (lambda x: np.sign(x - 0.3) + 0.1 * x, [1]),
    "a pole": (lambda x: 1 / (x - 1) + (x - 1), [3]),
    "an asymptote": (lambda x: np.exp(-x), [1]),
    "a slow asymptote": (lambda x: 1 / x, [1]),
    "a constant": (lambda x: np.ones(2), [0, 0]),
    "parallel lines": (lambda x: x.sum() - np.array([1, 2]), [0, 0]),
    "one small row": (lambda x: [1e9 * (x[0] - 1), 1e-9 * (x[1] ** 2 + 1)], [0, 1]),
    "the edge of a domain": (lambda x: np.sqrt(x) + 1, [4]),
    "Chebyquad in 8": (systems.chebyquad, systems.grid(8)),
}


@pytest.mark.parametrize("method", ["hybr", "lm"])
@pytest.mark.parametrize("name", ROOTLESS)
def test_there_is_no_success_without_a_root(name, method):
    f, start = ROOTLESS[name]
    result = root(f, start, method=method)
    assert (result.success, result.status == 1) == (False, False)
    assert np.linalg.norm(result.fun) <= np.linalg.norm(f(np.array(start, float)))


def test_a_minimum_that_is_not_a_root_is_called_so():
    result = root(systems.freudenstein_roth, [0.5, -2], options={"escape": False})
    assert (result.reason, result.status) == (Reason.NO_PROGRESS, 4)
    assert "not a root" in result.message
    assert result.fun @ result.fun == pytest.approx(48.98, rel=0.01)
    with pytest.warns(RuntimeWarning, match="not a root"):
        fsolve(lambda x: x**2 + 1, 1)


@pytest.mark.parametrize("rows", [[1e-12, 1e-12], [1e12, 1e12], [1e8, 1e-8]])
@pytest.mark.parametrize("columns", [[1, 1], [1e-9, 1e-9], [1e9, 1e-6]])
def test_units_do_not_matter(rows, columns):
    result = root(lambda x: rows * circle(x / columns), np.multiply(columns, [1, 9]))
    assert result.success
    assert np.allclose(result.x / columns, [3, 4], rtol=1e-7)


@pytest.mark.parametrize(
    ("f", "start", "truth"),
    [
        (lambda x: x**2 - 1e-20, 1, 1e-10),
        (lambda x: (x - 1) ** 2, 3, 1),
        (lambda x: x * x - 2 * x + 1, 1.001, 1),
        (lambda x: x * x - 2, 2**0.5, 2**0.5),
        (lambda x: np.log(x) + 5, 10, np.exp(-5)),
        (lambda x: x - 1e6, 1e-12, 1e6),
        (lambda x: x**2 - 4, 0, 2),
        (lambda x: np.float32(x**3 - 2), 1, 2 ** (1 / 3)),
    ],
)
def test_awkward_roots(f, start, truth):
    result = root(f, start)
    assert (result.success, abs(result.x[0])) == (True, pytest.approx(truth, rel=3e-6))


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("level", [1e-10, 1e-7, 1e-4])
def test_noise_is_told_from_a_residual(level, stated):
    rng = np.random.default_rng(0)
    noise = level if stated else None
    result = root(lambda x: circle(x) + level * rng.normal(size=2), [1, 9], noise=noise)
    assert result.success
    assert np.allclose(result.x, [3, 4], rtol=0, atol=max(1e-7, 10 * level))
    assert not root(lambda x: x**2 + 1 + level * rng.normal(size=2), [1, 9], noise=noise).success


def test_every_way_to_give_a_jacobian():
    def both(x, radius):
        return circle(x, radius), circle_jacobian(x)

    plain = root(circle, [1, 9], 5, jac=circle_jacobian)
    assert plain.nfev < root(circle, [1, 9]).nfev
    results = [
        root(both, [1, 9], (5,), jac=True),
        root(circle, [1, 9], jac=lambda x: circle_jacobian(x).T, options={"col_deriv": True}),
        root(circle, [1, 9], jac=lambda x: scipy.sparse.csr_array(circle_jacobian(x))),
    ]
    assert all(np.array_equal(result.x, plain.x) for result in results)
    assert np.array_equal(fsolve(circle, [[1], [9]], fprime=circle_jacobian), plain.x)


def test_a_band_saves_calls():
    start = np.full(60, -1.0)
    x, details, *_ = fsolve(systems.broyden_banded, start, band=(5, 1), full_output=True)
    assert np.allclose(x, scipy.optimize.fsolve(systems.broyden_banded, start))
    assert details["nfev"] < 60


def test_the_full_output_is_scipys():
    a = np.random.default_rng(0).normal(size=(3, 3))
    x, details, ier, _ = fsolve(lambda x: a @ x - 1, np.zeros(3), full_output=True)
    r = np.zeros((3, 3))
    r[np.triu_indices(3)] = details["r"]
    assert (ier, np.array_equal(details["fvec"], a @ x - 1)) == (1, True)
    assert np.allclose(details["fjac"].T @ r, a, atol=1e-6)
    assert np.allclose(details["qtf"], details["fjac"] @ details["fvec"], rtol=1e-6, atol=1e-30)


def test_options_take_effect():
    usual = root(circle, [1, 9])
    assert root(circle, [1, 9], tol=1e-2).nfev < usual.nfev
    assert root(circle, [1, 9], options={"fatol": 0.1}).nfev < usual.nfev
    assert root(circle, [1, 9], options={"factor": 1e-3}).nfev > usual.nfev
    assert root(circle, [1, 9], options={"maxiter": 2}).nit == 2
    assert root(circle, [1, 9], options={"eps": 1e-4, "diag": [1, 9]}).success
    assert root(circle, [1, 9], tol=0).success
    for budget in range(1, 8):
        result = root(circle, [1, 9], options={"maxfev": budget})
        assert (result.nfev, result.status) == (budget, 2)
    with pytest.warns(ThalwegWarning, match="line_search"):
        root(circle, [1, 9], method="broyden1", options={"line_search": "wolfe"})


def test_methods_that_keep_the_shape_or_take_more_equations():
    assert root(lambda x: x @ x - 4 * np.eye(2), np.eye(2), method="krylov").x.shape == (2, 2)
    result = root(lambda x: [*circle(x), x[0] - 3], [1, 9], method="lm")
    assert (result.success, np.allclose(result.x, [3, 4])) == (True, True)


def test_watching_and_stopping():
    seen = []
    result = root(circle, [1, 9], callback=lambda x, f: seen.append((x, f)), history=True)
    assert len(seen) == result.nit == len(result.history.cost)
    assert all(np.array_equal(circle(x), f) for x, f in seen)
    assert root(circle, [1, 9], callback=lambda x, f: True).reason == Reason.STOPPED
    with pytest.raises(ZeroDivisionError) as caught:
        root(lambda x: circle(x) + 0 / int(x[1] > 8), [1, 9])
    assert caught.value.result.x[1] > 8


@pytest.mark.parametrize(
    ("f", "start", "keywords", "words"),
    [
        (lambda x: x[:1], [1, 2], {}, "as many equations as variables"),
        (np.log, [-1], {}, "NaN or infinite at the start"),
        (circle, [1, 9], {"jac": lambda x: np.full((2, 2), np.nan)}, "Jacobian is NaN"),
        (circle, [1, np.inf], {}, "x0 must be finite"),
        (circle, [1, 9], {"method": "newton"}, "method must be"),
        (circle, [1, 9], {"jac": "2-point"}, "jac must be"),
        (lambda x: x, [1, 9], {"jac": True}, "must return"),
        (circle, [1, 9], {"tol": -1}, "xtol"),
        (circle, [1, 9], {"options": {"band": 3}}, "band"),
    ],
)
def test_bad_input_is_refused(f, start, keywords, words):
    with pytest.raises(InputError, match=words):
        root(f, start, **keywords)
