"""Large sparse nonlinear programs, whose derivatives follow from small element functions."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


class Elements:
    """The values function(x[indices[0]], x[indices[1]], ...), one for each column of indices."""

    def __init__(self, function, *indices):
        self.function, self.indices = function, np.array(np.broadcast_arrays(*indices))
        self.indices = self.indices.reshape(len(indices), -1)
        self.size = self.indices.shape[1]

    def __call__(self, x):
        return self.function(*x[self.indices])

    def _slope(self, points, k):
        moved = list(points)
        moved[k] = moved[k] + 1e-30j
        return np.imag(self.function(*moved)) / 1e-30

    def jacobian(self, x):
        points = x[self.indices]
        values = np.ravel([self._slope(points, k) for k in range(len(points))])
        rows = np.tile(np.arange(self.size), len(points))
        return sp.csr_array((values, (rows, self.indices.ravel())), (self.size, x.size))

    def hessian(self, x, v):
        """Central differences of complex steps, good to about ten digits."""
        points, values, rows, columns = x[self.indices], [], [], []
        for j, k in combinations_with_replacement(range(len(points)), 2):
            h = np.zeros_like(points)
            h[j] = 1e-6 * np.maximum(abs(points[j]), 1e-9 + (points[j] <= 0) + 0.01)
            second = v * (self._slope(points + h, k) - self._slope(points - h, k)) / (2 * h[j])
            for a, b in {(j, k), (k, j)} if second.any() else ():
                values.append(second), rows.append(self.indices[a]), columns.append(self.indices[b])
        if not values:
            return sp.csr_array((x.size, x.size))
        return sp.csr_array((np.ravel(values), (np.ravel(rows), np.ravel(columns))), (x.size,) * 2)


@dataclass
class Program:
    """Minimize the sum of the `terms`, subject to (elements, lower, upper) and `linear` rows."""

    x0: np.ndarray
    terms: list
    rows: list = field(default_factory=list)
    lower: Any = -np.inf
    upper: Any = np.inf
    linear: list = field(default_factory=list)

    def fun(self, x):
        return sum(term(x).sum() for term in self.terms)

    def jac(self, x):
        return sum(term.jacobian(x).sum(axis=0) for term in self.terms)

    def hess(self, x):
        return sum(term.hessian(x, 1) for term in self.terms)

    def arguments(self, order=2):
        """For `minimize`. At order 0 the objective keeps its gradient, and the rows a pattern."""
        constraints = list(self.linear)
        for rows, low, high in self.rows:
            known = {"jac": rows.jacobian, "hess": rows.hessian if order > 1 else None}
            if order == 0:
                pattern = rows.jacobian(self.x0)
                pattern.data[:] = 1
                known = {"finite_diff_jac_sparsity": pattern}
            constraints.append(NonlinearConstraint(rows, low, high, **known))
        bounds = Bounds(self.lower + 0 * self.x0, self.upper + 0 * self.x0)
        given = {"fun": self.fun, "x0": self.x0, "jac": self.jac, "bounds": bounds}
        return given | {"hess": self.hess if order > 1 else None, "constraints": constraints}

    def errors(self, result):
        """The violation, and the relative errors of stationarity and of complementarity."""
        x, y, z = result.x, result.row_multipliers, np.nan_to_num(result.bound_multipliers)
        blocks = [(sp.csr_array(c.A), c.A @ x, c.lb, c.ub) for c in self.linear]
        blocks += [(rows.jacobian(x), rows(x), low, high) for rows, low, high in self.rows]
        blocks += [(sp.eye_array(x.size), x, self.lower, self.upper)]
        c, low, high = (np.concatenate([b[k] + 0 * b[1] for b in blocks]) for k in (1, 2, 3))
        forces, g = np.r_[y, z], self.jac(x)
        residual = (g - sp.vstack([b[0] for b in blocks]).T @ forces) * (self.lower != self.upper)
        room = np.minimum(np.where(forces > 0, c - low, high - c), 1e3)
        return (
            max(0, (low - c).max(), (c - high).max()),
            abs(residual).max() / max(1, abs(g).max()),
            abs(forces * room).sum() / max(1, abs(result.fun)),
        )


def _defects(rate, state, others, step):
    """The trapezoidal rule for state' = rate(*others). `step` is a length, or (index, factor)."""
    k = len(others)
    index, factor = step if isinstance(step, tuple) else (None, step)

    def defect(before, after, *rest):
        h = factor if index is None else factor * rest[-1]
        return after - before - h / 2 * (rate(*rest[:k]) + rate(*rest[k : 2 * k]))

    indices = [state[:-1], state[1:], *(o[:-1] for o in others), *(o[1:] for o in others)]
    return Elements(defect, *indices, *([] if index is None else [index])), 0, 0


def _box(size, fixed):
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[list(fixed)] = upper[list(fixed)] = list(fixed.values())
    return lower, upper


def oscillator(n):
    """Van der Pol's oscillator is brought to rest, with bounds on its control and its speed."""
    p, v, u = np.arange(3 * n).reshape(3, n)
    lower, upper = _box(3 * n, {p[0]: 1, v[0]: 0})
    lower[u], upper[u], lower[v[1:]] = -0.3, 1, -0.4
    rows = [
        _defects(lambda v: v, p, [v], 5 / n),
        _defects(lambda p, v, u: (1 - p**2) * v - p + u, v, [p, v, u], 5 / n),
    ]
    cost = Elements(lambda z: 5 / n * z**2, np.arange(3 * n))
    return Program(np.zeros(3 * n), [cost], rows, lower, upper)


def steering(n):
    """A particle of constant thrust reaches a height at a given speed in least time (COPS)."""
    y, vx, vy, u = np.arange(4 * n).reshape(4, n)
    end, t = 4 * n, np.linspace(0, 1, n)
    fixed = {y[0]: 0, vx[0]: 0, vy[0]: 0, y[-1]: 5, vx[-1]: 45, vy[-1]: 0}
    lower, upper = _box(end + 1, fixed)
    lower[u], upper[u], lower[end] = -np.pi / 2, np.pi / 2, 0
    step = end, 1 / (n - 1)
    rows = [
        _defects(lambda v: v, y, [vy], step),
        _defects(lambda u: 100 * np.cos(u), vx, [u], step),
        _defects(lambda u: 100 * np.sin(u), vy, [u], step),
    ]
    x0 = np.r_[5 * t, 45 * t, np.zeros(2 * n), 1]
    return Program(x0, [Elements(lambda t: t, end)], rows, lower, upper)


def catalyst(n):
    """The best blend of two catalysts along a reactor (COPS). The control has a singular arc."""
    a, b, u = np.arange(3 * n).reshape(3, n)
    lower, upper = _box(3 * n, {a[0]: 1, b[0]: 0})
    lower[u], upper[u] = 0, 1
    rows = [
        _defects(lambda a, b, u: u * (10 * b - a), a, [a, b, u], 1 / (n - 1)),
        _defects(lambda a, b, u: u * (a - 10 * b) - (1 - u) * b, b, [a, b, u], 1 / (n - 1)),
    ]
    cost = Elements(lambda a, b: a + b - 1, a[-1], b[-1])
    return Program(np.r_[np.ones(n), np.zeros(2 * n)], [cost], rows, lower, upper)


def beam(n):
    """A clamped beam buckles under a load, between two walls. It is not convex."""
    t, x, u = np.arange(3 * n).reshape(3, n)
    lower, upper = _box(3 * n, {})
    lower[t], upper[t], lower[x], upper[x] = -1, 1, -0.05, 0.05
    rows = [_defects(np.sin, x, [t], 1 / n), _defects(lambda u: u, t, [u], 1 / n)]
    wave = 0.05 * np.cos(np.arange(n) / n)
    cost = Elements(lambda t, u: (u**2 + 350 * np.cos(t)) / n, t, u)
    return Program(np.r_[wave, wave, np.zeros(n)], [cost], rows, lower, upper)


def pendulum(n):
    """A weak motor swings a pendulum up. The start is far from any true motion."""
    a, w, u = np.arange(3 * n).reshape(3, n)
    lower, upper = _box(3 * n, {a[0]: 0, w[0]: 0, a[-1]: np.pi, w[-1]: 0})
    lower[u], upper[u] = -0.6, 0.6
    rows = [
        _defects(lambda w: w, a, [w], 12 / n),
        _defects(lambda a, u: u - np.sin(a), w, [a, u], 12 / n),
    ]
    x0 = np.r_[np.linspace(0, np.pi, n), np.zeros(2 * n)]
    return Program(x0, [Elements(lambda u: 12 / n * u**2, u)], rows, lower, upper)


def links(n):
    """Rigid links hang between two points: a linear objective under quadratic equations."""
    x, y = np.arange(2 * n).reshape(2, n)
    lower, upper = _box(2 * n, {x[0]: 0, y[0]: 0, x[-1]: 0.6 * n, y[-1]: 0})
    lengths = Elements(lambda a, b, c, d: (a - b) ** 2 + (c - d) ** 2, x[1:], x[:-1], y[1:], y[:-1])
    t = np.linspace(0, 1, n)
    x0 = np.r_[0.6 * n * t, -n * t * (1 - t)]
    return Program(x0, [Elements(lambda y: y / n, y)], [(lengths, 1, 1)], lower, upper)


def transport(n):
    """A table of most entropy with given margins, one of which follows from the others."""
    side = round(n**0.5)
    random, ones, eye = np.random.default_rng(0), np.ones((1, side)), sp.eye_array(side)
    table, cost = random.uniform(0.1, 2, (side, side)), random.uniform(0, 12, side * side)
    margins = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]).tocsr()
    sums = margins @ table.ravel()
    entropy = Elements(lambda x: x * np.log(x) + cost * x, np.arange(side * side))
    rows = LinearConstraint(margins, sums, sums)
    return Program(np.ones(side * side), [entropy], lower=0.0, linear=[rows])


def discs(n):
    """Points in a row keep apart from their neighbours, and near to scattered targets."""
    x, y = np.arange(2 * n).reshape(2, n)
    target = np.r_[0.5 * np.arange(n), np.zeros(n)] + np.random.default_rng(1).normal(size=2 * n)
    rows = [
        (
            Elements(lambda a, b, c, d: (a - b) ** 2 + (c - d) ** 2, x[k:], x[:-k], y[k:], y[:-k]),
            1,
            np.inf,
        )
        for k in (1, 2, 3)
    ]
    return Program(target, [Elements(lambda z: (z - target) ** 2, np.arange(2 * n))], rows)


def ignition(n):
    """Control of Bratu's equation on a square, with a bound on the temperature."""
    side = round(n**0.5)
    y, u = np.arange(2 * side * side).reshape(2, side, side)
    edge = np.r_[y[0], y[-1], y[:, 0], y[:, -1]]
    lower, upper = _box(2 * side * side, dict.fromkeys(edge.tolist(), 0))
    upper[y[1:-1, 1:-1]], lower[u], upper[u] = 0.6, -8, 8
    stencil = y[1:-1, 1:-1], y[2:, 1:-1], y[:-2, 1:-1], y[1:-1, 2:], y[1:-1, :-2], u[1:-1, 1:-1]
    heat = Elements(
        lambda o, a, b, c, d, u: (4 * o - a - b - c - d) * n - 5 * np.exp(o) - u, *stencil
    )
    cost = Elements(lambda y, u: ((y - 1) ** 2 + 1e-3 * u**2) / n, y, u)
    return Program(np.zeros(2 * side * side), [cost], [(heat, 0, 0)], lower, upper)


PROGRAMS = {
    f.__name__: f
    for f in (oscillator, steering, catalyst, beam, pendulum, links, transport, discs, ignition)
}
