"""Square systems of equations, each with its standard start.

`classic` has those of Moré, Garbow and Hillstrom (1981) that have a root. `others` has problems
from other sources, on which nothing in the solver was tuned.
"""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

FACTORS = (1, 10, 100)


def rosenbrock(x):
    f = np.empty_like(x)
    f[::2], f[1::2] = 10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]
    return f


def freudenstein_roth(x):
    u, v = x
    return np.array([u - 13 + ((5 - v) * v - 2) * v, u - 29 + ((v + 1) * v - 14) * v])


def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001])


def helical_valley(x):
    turns = np.arctan(x[1] / x[0]) / (2 * pi) + 0.5 * (x[0] < 0)
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    parts = [a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]
    return np.array(parts).T.ravel()


def trigonometric(x):
    return x.size - cos(x).sum() + np.arange(1, x.size + 1) * (1 - cos(x)) - sin(x)


def brown_almost_linear(x):
    return np.append(x[:-1] + x.sum() - (x.size + 1), x.prod() - 1)


def grid(n):
    return np.arange(1, n + 1) / (n + 1)


def neighbours(x):
    padded = np.concatenate([[0], x, [0]])
    return padded[:-2], padded[2:]


def boundary_value(x):
    return 2 * x - sum(neighbours(x)) + (x + grid(x.size) + 1) ** 3 / (2 * (x.size + 1) ** 2)


def integral_equation(x):
    t = grid(x.size)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + kernel @ (x + t + 1) ** 3 / (2 * (x.size + 1))


def broyden_tridiagonal(x):
    before, after = neighbours(x)
    return (3 - 2 * x) * x - before - 2 * after + 1


def broyden_banded(x):
    band = np.tri(x.size, k=1) - np.tri(x.size, k=-6) - np.eye(x.size)
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def chebyquad(x):
    """It has a root for up to 7 variables, and for 9."""
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)[1:]
    means[1::2] += 1 / (np.arange(2, x.size + 1, 2) ** 2 - 1)
    return means


def classic(n=10):
    """(name, function, start) for each system. `n` is the size of those that have any."""
    t = grid(n)
    return [
        ("Rosenbrock", rosenbrock, np.array([-1.2, 1])),
        ("Freudenstein-Roth", freudenstein_roth, np.array([0.5, -2])),
        ("Powell badly scaled", powell_badly_scaled, np.array([0.0, 1])),
        ("helical valley", helical_valley, np.array([-1.0, 0, 0])),
        ("Powell singular", powell_singular, np.array([3.0, -1, 0, 1])),
        ("extended Rosenbrock", rosenbrock, np.tile([-1.2, 1], n // 2)),
        ("extended Powell", powell_singular, np.tile([3.0, -1, 0, 1], -(-n // 4))),
        ("trigonometric", trigonometric, np.full(n, 1 / n)),
        ("Brown almost-linear", brown_almost_linear, np.full(n, 0.5)),
        ("boundary value", boundary_value, t * (t - 1)),
        ("integral equation", integral_equation, t * (t - 1)),
        ("Broyden tridiagonal", broyden_tridiagonal, np.full(n, -1.0)),
        ("Broyden banded", broyden_banded, np.full(n, -1.0)),
        ("Chebyquad", chebyquad, grid(7)),
    ]


def bratu(x):
    return sum(neighbours(x)) - 2 * x + 3 * exp(x) / (x.size + 1) ** 2


def chandrasekhar(x):
    mu = (np.arange(x.size) + 0.5) / x.size
    return x - 1 / (1 - 0.45 / x.size * (mu[:, None] / np.add.outer(mu, mu)) @ x)


def diode(x):
    current = 1e-14 * np.expm1((x[0] - x[1]) / 0.026)
    return np.array([(x[0] - 5) / 100 + current, x[1] / 1000 - current])


def weak_acid(x):
    h, oh, a, ha = x
    return np.array([h * oh / 1e-14 - 1, h * a / 1.8e-5 - ha, a + ha - 0.1, h - oh - a])


def two_link_arm(x):
    return np.array([cos(x[0]) + 0.7 * cos(x.sum()) - 0.4, sin(x[0]) + 0.7 * sin(x.sum()) - 1.1])


def himmelblau(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


def random_quadratic(n, seed):
    """A system with a root, and as a rule with other local minima of its norm."""
    rng = np.random.default_rng(seed)
    a, b, root = rng.normal(size=(n, n)), rng.normal(size=(n, n, n)) / n, rng.normal(size=n)
    return lambda x: a @ (x - root) + b @ (x - root) @ (x - root) + 0.1 * (x - root) ** 3


def others():
    named = [
        ("Bratu", bratu, np.full(12, 0.1)),
        ("Chandrasekhar", chandrasekhar, np.ones(8)),
        ("diode", diode, np.array([0.1, 0.09])),
        ("weak acid", weak_acid, np.array([1e-3, 1e-9, 1e-3, 0.05])),
        ("two-link arm", two_link_arm, np.array([0.1, 0.05])),
        ("Himmelblau", himmelblau, np.array([-0.3, -0.9])),
        ("cubic", lambda x: x**3 - 2 * x + 2, np.array([0.5])),
        ("arctangent", lambda x: np.arctan(x - [1, 2]), np.array([3.0, -2])),
    ]
    sizes = enumerate([2, 3, 4, 5, 6, 8] * 2)
    return named + [(f"cubic {k}", random_quadratic(n, k), np.ones(n)) for k, n in sizes]


def starts(systems):
    return [(f"{name}, {k} x0", f, k * x0) for name, f, x0 in systems for k in FACTORS]
