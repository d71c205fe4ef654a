"""Levenberg-Marquardt: accuracy, bounds, rank deficiency, scaling and noise."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import thalweg
from support.nist import digits, regressions
from support.nonlinear import more_garbow_hillstrom
from support.shared import needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T = np.linspace(0, 4, 30)
DECAY = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.02 * np.cos(17 * T)


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - DECAY


def decay_jacobian(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones_like(T)])


BEST = scipy.optimize.least_squares(
    decay, [2, 1, 0], decay_jacobian, xtol=1e-15, ftol=1e-15, gtol=1e-15
).x


@needs_shared
def test_nist_parameters_are_right_to_six_digits():
    found = {
        (p.name, k): digits(thalweg.least_squares(p.residuals, start).x, p.certified)
        for p in regressions()
        for k, start in enumerate(p.starts)
    }
    assert len(found) == 54
    assert {run: d for run, d in found.items() if d < 6} == {}


@needs_shared
@pytest.mark.parametrize("exact", [False, True])
def test_every_mgh_problem_reaches_a_published_minimum(exact):
    for p in more_garbow_hillstrom():
        result = thalweg.least_squares(p.residuals, p.x0, p.jac if exact else "2-point")
        assert result.success, p
        assert p.is_published(2 * result.cost), p


@pytest.mark.parametrize("seed", range(40))
def test_bounded_linear_fit_agrees_with_an_active_set_peer(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 9)) if seed % 8 else 45  # The larger size takes the blocked path.
    scale = 10 ** rng.uniform(-3, 3, n)
    a = (rng.normal(size=(n + 5, n)) + rng.normal(size=(n + 5, 1))) / scale
    b = 3 * rng.normal(size=n + 5)
    lower = np.where(rng.random(n) < 0.8, -rng.random(n) * scale, -np.inf)
    upper = np.where(rng.random(n) < 0.8, rng.random(n) * scale, np.inf)

    def residuals(x):
        assert np.all((lower <= x) & (x <= upper))
        return a @ x - b

    jac = (lambda x: a) if seed % 2 else "2-point"
    result = thalweg.least_squares(residuals, np.zeros(n), jac, (lower, upper))
    peer = scipy.optimize.lsq_linear(a * scale, b, (lower / scale, upper / scale), "bvls", 1e-14)
    assert result.success
    assert_allclose(result.x / scale, peer.x, atol=1e-6)


def test_tall_problem_is_factorized_in_several_blocks():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(1300, 40)), rng.normal(size=1300)
    result = thalweg.least_squares(lambda x: a @ x - b, np.ones(40), lambda x: a)
    assert_allclose(result.x, np.linalg.lstsq(a, b)[0], atol=1e-13)


def test_parameters_that_only_appear_as_a_sum_do_not_drift():
    result = thalweg.least_squares(lambda p: decay([p[0], p[1], p[2] + p[3]]), [1, 1, 0.1, 0.1])
    assert result.success
    assert_allclose([*result.x[:2], result.x[2:].sum()], BEST, rtol=1e-6)
    assert abs(result.x[2:]).max() < 1


def test_parameter_without_effect_stays_where_it_is():
    result = thalweg.least_squares(lambda p: decay(p[:3]), [1, 1, 0, 7])
    assert_allclose(result.x, [*BEST, 7], rtol=1e-6)


def test_fewer_residuals_than_variables():
    result = thalweg.least_squares(lambda x: [x @ x - 1], [1.0, 2.0, 3.0])
    assert result.success
    assert result.x @ result.x == pytest.approx(1)


@pytest.mark.parametrize("units", [1e-12, 1e-6, 1e6, 1e12])
def test_units_of_parameters_and_residuals_do_not_matter(units):
    scale = np.array([units, 1 / units, 1])
    result = thalweg.least_squares(lambda p: units * decay(p / scale), scale * [1, 1, 0])
    assert result.success
    assert_allclose(result.x / scale, BEST, rtol=1e-6)


@pytest.mark.parametrize("size", [1e-19, 1e-34, 1e15, 1e30])
def test_amplitude_far_from_its_start(size):
    result = thalweg.least_squares(lambda p: p[0] * np.exp(-T) - size * np.exp(-T), [1.0])
    assert result.success
    assert_allclose(result.x, [size], rtol=1e-9)


def test_narrow_peak_far_from_the_origin():
    origin = 1.7e9
    t = origin + np.linspace(-300, 300, 60)
    y = 3 * np.exp(-(((t - origin - 20) / 50) ** 2))
    result = thalweg.least_squares(
        lambda p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) - y, [2, origin, 70]
    )
    assert result.success
    assert_allclose(result.x - [0, origin, 0], [3, 20, 50], atol=1e-3)


def test_large_residuals_converge_superlinearly():
    t = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = thalweg.unlsf(residuals, [25, 5, -5, -1])
    assert 2 * result.cost == pytest.approx(85822.2016, rel=1e-8)
    assert result.nit < 50


@pytest.mark.parametrize("noise", [1e-10, 1e-7])
def test_noise_that_nobody_declared(noise):
    rng = np.random.default_rng(1)
    result = thalweg.least_squares(lambda p: decay(p) + noise * rng.normal(size=T.size), [1, 1, 0])
    assert result.success
    assert_allclose(result.x, BEST, rtol=1e-3)


def test_hidden_single_precision_does_not_make_the_fit_crawl():
    def rounded(x):
        x = x.astype(np.float32)
        powell = [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2]
        return np.array(powell, float) * np.sqrt([1, 5, 1, 10])

    result = thalweg.least_squares(rounded, [3, -1, 0, 1])
    assert result.cost < 1e-14
    assert result.nit < 300


@needs_shared
def test_singular_minimum_with_large_residuals_is_reached_from_afar():
    chebyquad = more_garbow_hillstrom()[34]
    result = thalweg.least_squares(chebyquad.residuals, 10 * chebyquad.x0)
    assert result.success
    assert chebyquad.is_published(2 * result.cost)


def test_linear_fit_far_from_its_start_is_exact():
    powers = np.vander(T, 3)
    result = thalweg.least_squares(
        lambda p: powers @ (p - [3e3, -2e3, 5e3]), [1, 1, 1], lambda _: powers
    )
    assert_allclose(result.x, [3e3, -2e3, 5e3], rtol=1e-12)


def test_double_root_is_reached_faster_than_by_halving():
    result = thalweg.least_squares(lambda x: (x - 1) ** 2, [30.0], lambda x: 2 * (x - 1))
    assert abs(result.x[0] - 1) < 1e-7
    halvings = np.log2(29 / max(abs(result.x[0] - 1), 1e-16))
    assert result.njev < halvings / 2


@pytest.mark.parametrize("start", 10.0 ** np.arange(1, 14))
def test_simple_root_that_looks_double_from_afar_is_not_overshot(start):
    result = thalweg.least_squares(lambda x: x**2 - 4, [start], lambda x: 2 * x)
    assert_allclose(result.x, 2, rtol=1e-14)


def test_well_behaved_equations_reuse_their_differences():
    def residuals(x):
        return x + 0.1 * np.sin(x[::-1]) - np.linspace(1, 2, 12)

    result = thalweg.least_squares(residuals, np.full(12, 2.0))
    assert abs(residuals(result.x)).max() < 1e-14
    assert result.njev <= 3


def test_wrong_jacobian_is_not_a_success():
    result = thalweg.least_squares(decay, [1, 1, 0], lambda p: -decay_jacobian(p))
    assert not result.success


@pytest.mark.parametrize("routine", ["unlsf", "unlsj", "bclsf", "bclsj"])
def test_manual_routine_returns_the_jacobian_at_its_answer(routine):
    functions = [decay, decay_jacobian][: 1 + routine.endswith("j")]
    result = getattr(thalweg, routine)(*functions, [1, 1, 0])
    assert_allclose(result.x, BEST, rtol=1e-6)
    assert_allclose(result.jac, decay_jacobian(result.x), atol=1e-6)
    assert_allclose(result.fun, decay(result.x), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("keyword", "code", "field"), [("max_iterations", 3, "nit"), ("max_jacobians", 5, "njev")]
)
def test_limit_raises_with_the_best_point(keyword, code, field):
    with pytest.raises(thalweg.SolverError) as caught:
        thalweg.unlsj(decay, decay_jacobian, [1, 5, 0], **{keyword: 2})
    assert (caught.value.type, caught.value.code) == (4, code)
    result = caught.value.result
    assert result[field] == 2
    assert_allclose(result.jac, decay_jacobian(result.x))


def test_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="max_iteration"):
        thalweg.unlsf(decay, [1, 1, 0], max_iteration=3)
