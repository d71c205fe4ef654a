"""Problems with linear constraints, and a check of the optimality conditions that needs no solver
of ours."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, nnls

from .nonlinear import hock_schittkowski


@dataclass(frozen=True, repr=False)
class LinearProblem:
    """Minimize fun, where the first neq rows of a @ x equal b and the others are no greater."""

    name: str
    fun: Any
    grad: Any
    x0: np.ndarray
    neq: int
    a: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    source: Any = None

    def __repr__(self):
        return self.name

    @property
    def manual(self):
        """The arguments that follow the start in `lconf` and `lcong`."""
        return self.neq, self.a, self.b, self.lower, self.upper

    @property
    def task(self):
        """The keywords for `minimize` and `least_squares`."""
        low = np.where(np.arange(self.b.size) < self.neq, self.b, -np.inf)
        return {
            "bounds": Bounds(self.lower, self.upper),
            "constraints": LinearConstraint(self.a, low, self.b),
        }

    def rescaled(self, units, factor):
        """The problem in the variables x * units, with the objective multiplied by a factor."""
        return replace(
            self,
            fun=lambda y: factor * self.fun(y / units),
            grad=lambda y: factor * self.grad(y / units) / units,
            x0=self.x0 * units,
            a=self.a / units,
            lower=self.lower * units,
            upper=self.upper * units,
        )

    def violation(self, x):
        """The largest violation of a row, relative to its terms. It is infinite out of bounds."""
        if (x < self.lower).any() or (x > self.upper).any():
            return np.inf
        excess = self.a @ x - self.b
        excess[: self.neq] = abs(excess[: self.neq])
        return np.max(excess / (1 + abs(self.a) @ abs(x)), initial=0.0)

    def stationarity(self, x, near=1e-7):
        """How much of the gradient the constraints that are active at x cannot account for."""
        normals = np.vstack([self.a, -self.a[: self.neq], -np.eye(x.size), np.eye(x.size)])
        limits = np.concatenate([self.b, -self.b[: self.neq], -self.lower, self.upper])
        active = limits - normals @ x <= near * (1 + abs(normals) @ abs(x))
        if not active.any():
            return np.linalg.norm(self.grad(x))
        return nnls(normals[active].T, -self.grad(x), maxiter=10000)[1]


@cache
def linear_hock_schittkowski():
    """The 24 problems whose constraints are all linear. There are none without ../shared."""
    return [_from_formulas(p) for p in hock_schittkowski() if p.constrained and p.linear]


def _from_formulas(p):
    zero = np.zeros(p.n)
    blocks = p.equalities_jac(zero), p.inequalities_jac(zero)
    a = -np.vstack([np.reshape(block, (-1, p.n)) for block in blocks])
    b = np.concatenate([p.equalities(zero), p.inequalities(zero)])
    neq = len(p.record["equalities"])
    return LinearProblem(p.name, p.fun, p.grad, p.x0, neq, a, b, p.lower, p.upper, p)


def random_region(rng, n, degenerate=False):
    """Return neq, a, b, lower and upper for a region around a random point.

    In a degenerate region many constraints meet at that point, and some repeat or combine others.
    """
    center = rng.normal(size=n)
    neq = rng.integers(0, n // 2 + 1)
    a = rng.normal(size=(neq + rng.integers(1, 2 * n + 1), n))
    slack = rng.uniform(0, 1, len(a))
    below, above = rng.uniform(0, 2, (2, n))
    if degenerate:
        slack *= rng.random(len(a)) < 0.4
        below *= rng.random(n) < 0.7
        above *= rng.random(n) < 0.8
        if neq > 1:
            a[neq - 1] = rng.normal(size=neq - 1) @ a[: neq - 1]
        a = np.vstack([a, 0.3 * a[-1], -0.7 * a[-1]])
        slack = np.concatenate([slack[:-1], [0, 0, 0]])
    slack[:neq] = 0
    lower = np.where(rng.random(n) < 0.6, center - below, -np.inf)
    upper = np.where(rng.random(n) < 0.6, center + above, np.inf)
    return neq, a, a @ center + slack, lower, upper


def random_fit(rng, n, degenerate=False):
    """Return a problem that minimizes half a sum of squares, its residuals and their Jacobian."""
    mixing, data = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)

    def residuals(x):
        return mixing @ x + 0.5 * np.sin(mixing @ x) - data

    def jacobian(x):
        return mixing * (1 + 0.5 * np.cos(mixing @ x))[:, None]

    problem = LinearProblem(
        f"random-{n}",
        lambda x: residuals(x) @ residuals(x) / 2,
        lambda x: residuals(x) @ jacobian(x),
        3 * rng.normal(size=n),
        *random_region(rng, n, degenerate),
    )
    return problem, residuals, jacobian
