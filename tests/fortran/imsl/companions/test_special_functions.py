"""The special functions and distributions agree with mpmath and SciPy, far into their tails."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import constants as si
from scipy import special, stats

from support.externals import NO_ERROR, REFUSED, both_precisions

pytestmark = both_precisions

EXAMPLES = [
    ("gamma", 5, 24), ("gamr", 1.85, 1.058), ("alngam", 1.85, -0.056), ("gami", 2.5, 0.9, 0.1647),
    ("beta", 2.2, 3.7, 0.0454), ("betai", 0.61, 2.2, 3.7, 0.8822), ("erf", 1, 0.843),
    ("erfc", 1, 0.157), ("bsj0", 3, -0.260), ("bsj1", 2.5, 0.497), ("bsi0", 4.5, 17.481),
    ("bsi1", 4.5, 15.389), ("bsk0", 0.5, 0.924), ("bsk1", 0.5, 1.656), ("chidf", 0.15, 2, 0.0723),
    ("chiin", 0.99, 2, 9.210), ("tdf", -2.447, 6, 0.0250), ("tin", 0.025, 6, -2.447),
    ("fdf", 648, 1, 1, 0.9750), ("gamdf", 0.5, 4, 0.0018), ("betdf", 0.6, 12, 12, 0.8364),
    ("bnrdf", -2, 0, 0.9, 0.0228), ("gamr", -2, 0), ("tin", 0.5, 3, 0), ("betai", 1, 2, 3, 1),
]  # fmt: skip


def spread(low, high):
    return lambda rng: 10 ** rng.uniform(low, high)


def signed(low, high):
    return lambda rng: rng.choice([-1, 1]) * 10 ** rng.uniform(low, high)


def chance(rng):
    return rng.choice([rng.uniform(), 10 ** rng.uniform(-30, 0), 1 - 10 ** rng.uniform(-6, 0)])


def student(t, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + mp.mpf(t) ** 2), regularized=True) / 2
    return tail if t < 0 else 1 - tail


SHAPE, FREEDOM = spread(-2, 3), spread(0, 3)
PEERS = {
    "gamma": (mp.gamma, signed(-8, 2.2)),
    "gamr": (mp.rgamma, signed(-8, 2.2)),
    "alngam": (lambda x: mp.log(abs(mp.gamma(x))), signed(-8, 3)),
    "gami": (lambda a, x: mp.gammainc(a, 0, x), SHAPE, spread(-4, 3)),
    "beta": (mp.beta, spread(-5, 6), spread(-5, 2)),
    "betai": (lambda x, a, b: special.betainc(a, b, x), chance, SHAPE, SHAPE),
    "betdf": (lambda x, a, b: special.betainc(a, b, x), chance, spread(-1, 5), spread(-1, 5)),
    "erf": (mp.erf, signed(-20, 1)),
    "erfc": (mp.erfc, signed(-2, 1.4)),
    "bsj0": (mp.j0, signed(-3, 4)),
    "bsj1": (mp.j1, signed(-3, 4)),
    "bsi0": (lambda x: mp.besseli(0, x), signed(-1, 2.85)),
    "bsi1": (lambda x: mp.besseli(1, x), signed(-3, 2.85)),
    "bsk0": (special.k0, spread(-12, 2.85)),
    "bsk1": (special.k1, spread(-12, 2.85)),
    "chidf": (stats.chi2.cdf, spread(-3, 3.5), FREEDOM),
    "gamdf": (lambda x, a: mp.gammainc(a, 0, x, regularized=True), spread(-3, 3.5), SHAPE),
    "tdf": (student, signed(-4, 6), FREEDOM),
    "fdf": (stats.f.cdf, spread(-5, 3), FREEDOM, FREEDOM),
    "chiin": (stats.chi2.ppf, chance, FREEDOM),
    "tin": (stats.t.ppf, chance, FREEDOM),
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example[0])
def test_the_examples(lib, example):
    name, *arguments, value = example
    assert getattr(lib, name)(*map(float, arguments)) == pytest.approx(value, abs=6e-4)
    assert lib.error == NO_ERROR


@pytest.mark.parametrize("name", PEERS)
def test_a_function_agrees_with_its_peer(lib, name):
    peer, *draws = PEERS[name]
    rng, compared = np.random.default_rng(0), 0
    for _ in range(120):
        arguments = lib.rounded([draw(rng) for draw in draws]).tolist()
        with mp.workdps(30):
            truth = float(peer(*arguments))
        if 1e20 * lib.tiny < abs(truth) < 1 / lib.tiny:
            compared += 1
            found = getattr(lib, name)(*arguments)
            assert abs(found / truth - 1) < max(lib.eps, 2e-12), arguments
    assert compared > 40


def test_large_parameters_keep_their_digits(lib):
    for df in lib.rounded([1e6, 1e9]):
        assert lib.close(lib.tdf(-3.0, df), stats.t.cdf(-3, df), 1e4)
        assert lib.close(lib.tin(0.75, df), stats.t.ppf(0.75, df), 1e4)
        assert lib.close(lib.chidf(df, df), stats.chi2.cdf(df, df), 1e4)
    assert lib.close(lib.tdf(-1 / lib.tiny**0.9, 1.0), lib.tiny**0.9 / math.pi)
    assert lib.close(lib.tin(lib.tiny**0.9, 1.0), -1 / lib.tiny**0.9 / math.pi, 2000)
    assert (lib.tdf(math.inf, 2.0), lib.chidf(math.inf, 2.0), lib.fdf(math.inf, 2.0, 3.0)) == (
        1,
        1,
        1,
    )


def test_the_bivariate_normal_agrees_with_an_integral_along_one_axis(lib):
    rng = np.random.default_rng(1)
    cases = [(*rng.normal(size=2) * 3, rng.uniform(-1, 1)) for _ in range(8)]
    cases += [(1, -1.001, -0.9999), (0.5, 0.5, 0.99999), (-7, -6, 0.3), (-2, -1, -0.9)]
    for x, y, rho in lib.rounded(cases).tolist():
        width = math.sqrt((1 - rho) * (1 + rho))
        knots = [x - 2.0**k for k in range(-7, 5)] + [y / rho + k * width for k in range(-9, 10)]
        knots = sorted(u for u in [x, *knots] if x - 16 <= u <= x)
        nodes, weights = special.roots_legendre(60)
        half = np.diff(knots)[:, None] / 2
        u = np.array(knots[:-1])[:, None] + half * (1 + nodes)
        truth = np.sum(half * weights * stats.norm.pdf(u) * special.ndtr((y - rho * u) / width))
        assert lib.bnrdf(x, y, rho) == pytest.approx(truth, rel=max(lib.eps, 1e-11), abs=lib.tiny)
    for rho, truth in (1, special.ndtr(0.5)), (-1, special.ndtr(1) - special.ndtr(-0.5)):
        assert lib.close(lib.bnrdf(0.5, 1.0, float(rho)), truth)
    assert lib.close(lib.bnrdf(0.0, 0.0, -0.5), 1 / 6)
    assert lib.close(lib.bnrdf(math.inf, 0.0, 0.5), 1 / 2)


def test_each_error(lib):
    beside_pole, far = -3 + 64 * lib.eps, 30 if lib.single else 300
    errors = {
        (2, 3): [("gamma", -2 * far - 0.5)],
        (3, 2): [("gamma", beside_pole), ("alngam", beside_pole)],
        (2, 1): [("beta", 999, 999), ("erfc", 30), ("bsk0", 800), ("bsk1", 800)],
        (1, 1): [("chidf", -1, 2), ("betdf", 0, 1, 1)],
        (1, 2): [("gamdf", -1, 2), ("betdf", 1.5, 1, 1)],
        (1, 3): [("fdf", 0, 1, 1)],
        NO_ERROR: [("betai", 1e-9, 999, 1)],
        REFUSED: [
            ("gamma", 0), ("gamma", -4), ("gamma", 200), ("alngam", -1), ("gami", 0, 1),
            ("gami", 1, -1), ("beta", 1, 0), ("betai", 2, 1, 1), ("erf", math.nan), ("bsi0", 800),
            ("bsi1", -math.inf), ("bsk0", 0), ("bsk1", -1), ("chidf", 1, 0.4), ("chiin", 1, 2),
            ("tdf", 0, 0.9), ("tin", 0, 2), ("fdf", 1, 0, 1), ("gamdf", 1, 0),
            ("betdf", 0.5, 1, -1), ("bnrdf", 0, 0, 1.1),
        ],
    }  # fmt: skip
    for error, calls in errors.items():
        for name, *arguments in calls:
            value = getattr(lib, name)(*map(float, arguments))
            assert lib.error == error, (name, arguments)
            if error[0] < 3:
                assert value == (arguments[0] == 1.5), (name, arguments)


def test_constants(lib):
    known = {
        "PI": math.pi, " pi ": math.pi, "E": math.e, "Euler": np.euler_gamma, "AMU": si.m_u,
        "GAMMA": np.euler_gamma, "CATALAN": float(mp.catalan), "ATM": si.atm, "AU": si.au,
        "AVOGADRO": si.N_A, "BOLTZMAN": si.k, "C": si.c, "Speed Light": si.c, "GAS": si.R,
        "ELECTRONCHARGE": si.e, "ELECTRONMASS": si.m_e, "ELECTRONVOLT": si.eV, "HBAR": si.hbar,
        "FARADAY": si.N_A * si.e, "FINESTRUCTURE": si.alpha, "GRAVITY": si.G, "PLANCK": si.h,
        "PERFECTGASVOLUME": 0.02241396954, "PROTONMASS": si.m_p, "RYDBERG": si.Rydberg,
        "STANDARDGRAVITY": si.g, "STANDARDPRESSURE": si.atm, "STEFANBOLTZMANN": si.sigma,
        "WATERTRIPLE": 273.16,
    }  # fmt: skip
    for name, value in known.items():
        assert abs(lib.const(name) / value - 1) < max(lib.eps, 1e-8), name
    assert lib.const("PI") == lib.real(math.pi)
    assert math.isnan(lib.const("TAU"))
    assert lib.error == REFUSED
