"""Functions with many minima on the box [-5, 5]^n, shifted and rotated. The least value is 0."""

import zlib

import numpy as np
from numpy import cos, exp, pi, sin, sqrt


def rastrigin(z):
    return z @ z + 10 * (1 - cos(2 * pi * z)).sum()


def ackley(z):
    z = 6 * z
    return 20 + np.e - 20 * exp(-0.2 * sqrt(z @ z / z.size)) - exp(cos(2 * pi * z).sum() / z.size)


def griewank(z):
    z = 100 * z
    return z @ z / 4000 + 1 - cos(z / sqrt(np.arange(1, z.size + 1))).prod()


def levy(z):
    w = z / 2
    waves = w[:-1] ** 2 @ (1 + 10 * sin(pi * (w[:-1] + 1) + 1) ** 2)
    return sin(pi * w[0]) ** 2 + waves + w[-1] ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def schaffer(z):
    s = sqrt(z[:-1] ** 2 + z[1:] ** 2)
    return (sqrt(s) @ (1 + sin(50 * s**0.2) ** 2) / s.size) ** 2


def styblinski(z):
    z = z - 2.903534027771177
    return (z**4 - 16 * z**2 + 5 * z).sum() / 2 + 39.16616570377141 * z.size


def bohachevsky(z):
    a, b = 3 * z[:-1], 3 * z[1:]
    return (a * a + 2 * b * b - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7).sum()


def salomon(z):
    radius = 2 * sqrt(z @ z)
    return 1 - cos(2 * pi * radius) + radius / 10


def two_funnels(z):
    """After Lunacek: the wider funnel is not the deeper."""
    far = z.size + 0.7 * (z - 3 / sqrt(z.size)) @ (z - 3 / sqrt(z.size))
    return min(z @ z, far) + 2 * (1 - cos(2 * pi * z)).sum()


def schwefel(z):
    z = 100 * z + 420.9687463599821
    inside = z.clip(-500, 500)
    waves = 418.9828872724337 * z.size - inside @ sin(sqrt(abs(inside)))
    return (waves + (z - inside) @ (z - inside) / 100) / 100


def skewed_rastrigin(z):
    return rastrigin(z * np.logspace(0, 1, z.size) / 2)


FORMULAS = {
    formula.__name__: formula
    for formula in (
        rastrigin, ackley, griewank, levy, schaffer, styblinski, bohachevsky, salomon, two_funnels,
        schwefel, skewed_rastrigin,
    )
}  # fmt: skip
NAMES = [*FORMULAS, "peaks"]


class Landscape:
    """One of NAMES, with its lowest point at `best`. "peaks" are 21 wells, after Gallagher."""

    def __init__(self, name, n, seed):
        random = np.random.default_rng([zlib.crc32(name.encode()), n, seed])
        self.name, self.bounds = name, [(-5.0, 5.0)] * n
        self.best = random.uniform(-3.5, 3.5, n)
        self.rotation = np.linalg.qr(random.normal(size=(n, n)))[0]
        places = np.vstack([self.best, random.uniform(-4.5, 4.5, (20, n))])
        self.wells = (places - self.best) @ self.rotation.T
        self.depths = np.r_[10, np.linspace(1, 9, 20)]
        self.narrowness = 10 ** random.uniform(-0.75, 0.75, (21, n)) / (2 * n)

    def __call__(self, x):
        z = self.rotation @ (x - self.best)
        if self.name in FORMULAS:
            return FORMULAS[self.name](z)
        return 10 - (self.depths * exp(-(self.narrowness * (z - self.wells) ** 2).sum(1))).max()
