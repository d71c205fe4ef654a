"""Curves and likelihoods with seeded data, and the same problems as lmfit and iminuit take them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import thalweg
from support.models import decay


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def saturation(x, top, half):
    return top * x / (half + x)


def ringing(t, amplitude, lifetime, frequency):
    return amplitude * np.exp(-t / lifetime) * np.cos(2 * np.pi * frequency * t)


def doublet(x, a1, c1, w1, a2, c2, w2):
    return peak(x, a1, c1, w1, 0) + peak(x, a2, c2, w2, 0)


@dataclass
class Curve:
    name: str
    model: Any
    x: Any
    truth: dict
    noise: Any

    def __str__(self):
        return self.name

    def data(self, seed=0):
        scatter = np.random.default_rng(seed).normal(size=self.x.size)
        return self.model(self.x, *self.truth.values()) + self.noise * scatter

    @property
    def start(self):
        """Each parameter is off by a tenth, or a place by a hundredth of the range."""
        step = np.ptp(self.x) / 100
        return {n: v + step if n[0] == "c" else 1.1 * v for n, v in self.truth.items()}

    @property
    def sigma(self):
        return self.noise if np.ndim(self.noise) else None

    def ours(self, y, **keywords):
        return thalweg.curve_fit(self.model, self.x, y, self.start, self.sigma, **keywords)

    def lmfit(self, y, **keywords):
        import lmfit

        model = lmfit.Model(self.model)
        weights = None if self.sigma is None else 1 / self.sigma
        predictor = {model.independent_vars[0]: self.x}
        return model.fit(y, weights=weights, **predictor, **self.start, **keywords)


_UNIT = np.linspace(0, 1, 40)
CURVES = [
    Curve("decay", decay, 4 * _UNIT, {"height": 2.5, "rate": 1.3, "floor": 0.5}, 0.15),
    Curve("saturation", saturation, np.geomspace(0.1, 6, 9), {"top": 200.0, "half": 2.0}, 9.0),
    Curve(
        "weighted peak", peak, 10 * _UNIT,
        {"height": 4.0, "centre": 5.2, "width": 0.9, "floor": 1.0}, 0.2 + 0.3 * _UNIT,
    ),
    Curve(
        "ringing in nanoseconds", ringing, 8e-9 * _UNIT,
        {"amplitude": 3e5, "lifetime": 3e-9, "frequency": 4.5e8}, 2e4,
    ),
    Curve(
        "faint line in metres", peak, 6.5e-7 + 1.2e-8 * _UNIT,
        {"height": 2e-15, "centre": 6.563e-7, "width": 9e-10, "floor": 4e-16}, 1.5e-16,
    ),
    Curve(
        "doublet", doublet, np.linspace(0, 10, 120),
        {"a1": 3.0, "c1": 4.0, "w1": 0.7, "a2": 1.5, "c2": 6.0, "w2": 0.7}, 0.1,
    ),
]  # fmt: skip


@dataclass
class Likelihood:
    name: str
    nll: Any
    start: dict
    bounds: dict = field(default_factory=dict)

    def __str__(self):
        return self.name

    def ours(self, nll=None, **keywords):
        return thalweg.maximum_likelihood(
            nll or self.nll, self.start, bounds=self.bounds, **keywords
        )

    def minuit(self, nll=None, tol=None):
        from iminuit import Minuit

        peer = Minuit(nll or self.nll, list(self.start.values()), name=list(self.start))
        peer.errordef, peer.tol = Minuit.LIKELIHOOD, tol
        for name, pair in self.bounds.items():
            peer.limits[name] = pair
        return peer.migrad().hesse()


def normal(data):
    return lambda p: data.size * np.log(p[1]) + np.sum(((data - p[0]) / p[1]) ** 2) / 2


def weibull(data):
    def nll(p):
        z = data / p[1]
        return -np.sum(np.log(p[0] / p[1]) + (p[0] - 1) * np.log(z) - z ** p[0])

    return nll


def logistic(design, outcome):
    return lambda p: np.sum(np.logaddexp(0, design @ p) - outcome * (design @ p))


def mixture(data):
    """A normal signal on a background that is uniform from 0 to 10."""
    return lambda p: (
        -np.sum(
            np.log(
                p[0] * peak(data, 1 / (p[2] * np.sqrt(2 * np.pi)), p[1], p[2], 0) + (1 - p[0]) / 10
            )
        )
    )


def garch(rng, size=1500):
    from scipy.signal import lfilter

    returns, variance = np.empty(size), 1e-4
    for k, shock in enumerate(rng.normal(size=size)):
        returns[k] = np.sqrt(variance) * shock
        variance = 5e-6 + 0.1 * returns[k] ** 2 + 0.85 * variance

    def nll(p):
        drive = np.append(returns.var(), p[0] + p[1] * returns[:-1] ** 2)
        variances = lfilter([1], [1, -p[2]], drive)
        return np.sum(np.log(variances) + returns**2 / variances) / 2

    return nll


def likelihoods(seed=0):
    rng = np.random.default_rng(seed)
    design = np.column_stack((np.ones(300), rng.normal(50, 10, 300), rng.normal(4e4, 1e4, 300)))
    outcome = rng.random(300) < 1 / (1 + np.exp(-design @ [-5, 0.06, 5e-5]))
    events = np.append(rng.normal(5, 0.5, 80), rng.uniform(0, 10, 220))
    return [
        Likelihood(
            "normal", normal(rng.normal(3, 2, 30)), {"mean": 1.0, "sd": 1.0}, {"sd": (1e-3, None)}
        ),
        Likelihood(
            "Weibull in microseconds", weibull(2e-6 * rng.weibull(1.7, 60)),
            {"shape": 1.0, "scale": 1e-6}, {"shape": (0.1, None), "scale": (1e-9, None)},
        ),
        Likelihood(
            "logistic on raw columns", logistic(design, outcome),
            {"base": -1.0, "age": 0.01, "income": 1e-5},
        ),
        Likelihood(
            "mixture", mixture(events), {"share": 0.5, "centre": 4.5, "width": 1.0},
            {"share": (0, 1), "width": (0.05, 5)},
        ),
        Likelihood(
            "GARCH", garch(rng), {"omega": 1e-5, "alpha": 0.05, "beta": 0.8},
            {"omega": (1e-9, None), "alpha": (0, 1), "beta": (0, 1)},
        ),
    ]  # fmt: skip
