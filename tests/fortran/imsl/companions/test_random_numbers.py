"""The generators give their documented streams, and the deviates their distributions."""

import numpy as np
import pytest
from scipy import stats

from support.externals import REFUSED, Externals, both_precisions, inside, integers

MODULUS = 2**31 - 1
COUNT = 20000
SINGLE, DOUBLE = Externals(True), Externals(False)


@pytest.fixture(autouse=True)
def seeded():
    SINGLE.rnset(123457)
    yield
    SINGLE.rnopt(1)


def drawn(lib, name, count, *parameters):
    getattr(lib, name)(count, *parameters, deviates := lib.out(count))
    return deviates


@both_precisions
def test_the_examples(lib):
    examples = [
        (lambda: [lib.rnunf(), lib.rnunf()], [0.9662, 0.2607]),
        (lambda: [lib.rnnof() for _ in range(5)], [1.8279, -0.6412, 0.7266, 0.1747, 1.0145]),
        (lambda: drawn(lib, "rnnoa", 5), [2.0516, 1.0833, 0.0826, 1.2777, -1.2260]),
        (lambda: drawn(lib, "rnexp", 5), [0.0344, 1.3443, 0.2662, 0.5633, 0.1686]),
        (lambda: drawn(lib, "rngam", 2, 1.0), [0.0344, 1.3443]),
        (lambda: drawn(lib, "rngam", 1, 0.5), [2.0516**2 / 2]),
        (lambda: drawn(lib, "rnchi", 1, 4.0), [2 * (0.03436 + 1.34434)]),
    ]
    for draw, expected in examples:
        SINGLE.rnset(123457)
        assert np.allclose(draw(), expected, atol=2e-4)


def test_the_examples_of_integers():
    SINGLE.rnund(5, 6, dice := integers(5))
    SINGLE.rnset(123457)
    SINGLE.rnper(10, order := integers(10))
    assert (dice.tolist(), order.tolist()) == ([6, 2, 5, 4, 6], [5, 9, 2, 8, 1, 6, 4, 7, 3, 10])


@both_precisions
@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("rnnoa", (), stats.norm),
        ("rnexp", (), stats.expon),
        *(("rngam", (a,), stats.gamma) for a in (0.2, 0.5, 1.0, 3.7, 500.0)),
        *(("rnchi", (df,), stats.chi2) for df in (1.0, 2.5, 7.0, 16.0, 40.0)),
        *(("rnbet", shapes, stats.beta) for shapes in ((0.5, 0.7), (3.0, 2.0), (1.0, 90.0))),
    ],
)
def test_deviates_have_their_distribution(lib, name, parameters, law):
    assert stats.kstest(drawn(lib, name, COUNT, *parameters), law(*parameters).cdf).pvalue > 1e-3


def test_normal_deviates_fill_every_patch_and_the_tails():
    edges = np.concatenate([[-np.inf], np.linspace(-4, 4, 81), [np.inf]])
    counts = np.histogram(drawn(DOUBLE, "rnnoa", 2_000_000), edges)[0]
    assert stats.chisquare(counts, 2e6 * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


@both_precisions
def test_normal_vectors_are_normals_by_columns_times_the_factor(lib):
    factor, r = np.array([[2, 1, -1], [0, 0, 0], [0, 0, 0.5]]), lib.out(6, 3)
    lib.rnmvn(4, 3, lib.padded(factor + np.tri(3, k=-1)), 5, r, 6)
    SINGLE.rnset(123457)
    assert lib.close(inside(r, 4), drawn(lib, "rnnoa", 12).reshape(3, 4).T @ factor)


@pytest.mark.parametrize("trials", [7, 1000, 2**31 - 1])
def test_counts_are_multinomial(trials):
    chances, counts = [0.125, 0.5, 0.375], integers(4001, 3)
    SINGLE.rnmtn(4000, trials, 3, chances, counts, 4001)
    counts = inside(counts, 4000)
    assert np.all(counts.sum(axis=1) == trials)
    jitter = np.random.default_rng(0).uniform(size=4000)
    for column, p in zip(counts.T, chances, strict=True):
        law = stats.binom(trials, p)
        assert stats.kstest(law.cdf(column) - jitter * law.pmf(column), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("option", range(1, 10))
def test_every_generator_is_uniform_and_repeats_from_its_seed(option):
    SINGLE.rnopt(option)
    first = drawn(DOUBLE, "rnun", COUNT)
    SINGLE.rnset(123457)
    assert np.array_equal(drawn(DOUBLE, "rnun", COUNT), first)
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.03


def test_the_generators_follow_their_recurrences():
    def stream(option, count, seed=123457):
        SINGLE.rnopt(option)
        SINGLE.rnset(seed)
        return drawn(DOUBLE, "rnun", count)

    for option, multiplier in (1, 16807), (3, 397204094), (5, 950706376):
        plain = [123457 * pow(multiplier, k, MODULUS) % MODULUS / MODULUS for k in range(1, 329)]
        assert stream(option, 328).tolist() == plain
        shuffled = stream(option + 1, 200).tolist()
        assert set(shuffled) < set(plain)
        assert shuffled != plain[:200]
    words = (stream(7, 4000) * 2**31).astype(int)
    assert np.array_equal(words[1563:], words[:-1563] ^ words[1563 - 96 : -96])
    twister = np.random.MT19937()
    twister._legacy_seeding(123457)
    assert np.array_equal((stream(8, 2000) * 2**32).astype(int), twister.random_raw(2000))
    # The C++ standard gives this ten thousandth value of its mt19937_64.
    assert int(stream(9, 10000, 5489)[-1] * 2**52) == 9981545732273789042 >> 12


def test_each_error():
    r, k = SINGLE.out(2), integers(2)
    calls = [
        ("rnopt", 0), ("rnopt", 10), ("rnnoa", -1, r), ("rngam", 1, 0.0, r), ("rnchi", 1, -1.0, r),
        ("rnbet", 1, 1.0, np.nan, r), ("rnmvn", 2, 1, r, 1, r, 1), ("rnund", 1, 0, k),
        ("rnmtn", 1, 5, 2, [0.5, 0.6], k, 1), ("rnmtn", 1, 5, 1, [1.0], k, 1), ("rnper", 0, k),
    ]  # fmt: skip
    for name, *arguments in calls:
        getattr(SINGLE, name)(*arguments)
        assert SINGLE.error == REFUSED, name
