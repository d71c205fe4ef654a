"""Quadratic programs for tests and benchmarks, and an independent measure of their solutions."""

import csv
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .shared import SHARED

Array = NDArray[np.float64]
FOLDER = SHARED / "data" / "maros-meszaros"


@dataclass(frozen=True)
class Program:
    """The arguments of `solve_qp`, and the least value of the objective if that is known."""

    P: Array
    q: Array
    G: Array
    h: Array
    A: Array
    b: Array
    lb: Array
    ub: Array
    optimum: float = np.nan
    constant: float = 0.0

    @property
    def arguments(self) -> tuple[Array, ...]:
        return self.P, self.q, self.G, self.h, self.A, self.b, self.lb, self.ub

    @property
    def manual_arguments(self) -> tuple[int, Array, Array, Array, Array]:
        """The arguments of `qprog`, in which bounds are rows."""
        identity, low, high = np.eye(self.q.size), np.isfinite(self.lb), np.isfinite(self.ub)
        a = np.vstack([self.A, -self.G, identity[low], -identity[high]])
        b = np.concatenate([self.b, -self.h, self.lb[low], -self.ub[high]])
        return self.b.size, a, b, self.q, self.P

    def value_error(self, x: Array) -> float:
        value = x @ self.P @ x / 2 + self.q @ x + self.constant
        return float(abs(value - self.optimum) / max(1, abs(self.optimum)))

    def violation(self, x: Array) -> float:
        gaps = [self.G @ x - self.h, abs(self.A @ x - self.b), self.lb - x, x - self.ub]
        return float(np.concatenate(gaps).max(initial=0))

    def optimality_error(self, result: Any) -> float:
        """The worst of the optimality conditions, with multipliers relative to the gradient."""
        x, w = result.x, result.bound_multipliers
        y, z = np.split(result.multipliers, [self.b.size])
        scale = max(1, abs(self.q).max(), abs(self.P @ x).max())
        residual = self.P @ x + self.q + self.A.T @ y + self.G.T @ z - w
        slacks = [(self.h - self.G @ x)[z > 0], (x - self.lb)[w > 0], (self.ub - x)[w < 0]]
        errors = np.concatenate([abs(residual) / scale, -z, *slacks])
        return max(float(errors.max()), self.violation(x))

    def rescaled(self, rng: np.random.Generator, decades: float) -> tuple["Program", Array]:
        """The same problem in random units, and the factors that take its x to the old one."""
        c, g, a, (f,) = (
            10 ** rng.uniform(-decades, decades, size)
            for size in (self.q.size, self.h.size, self.b.size, 1)
        )
        objective = {"P": f * self.P * np.outer(c, c), "q": f * self.q * c}
        rows = {"G": self.G * np.outer(g, c), "h": self.h * g}
        equations = {"A": self.A * np.outer(a, c), "b": self.b * a}
        bounds = {"lb": self.lb / c, "ub": self.ub / c}
        return Program(**objective, **rows, **equations, **bounds), c

    def infeasible(self, rng: np.random.Generator, gap: float) -> "Program":
        """Add a row that contradicts a combination of the others by `gap`."""
        z, y = rng.random(self.h.size), rng.normal(size=self.b.size)
        row, limit = z @ self.G + y @ self.A, z @ self.h + y @ self.b
        return replace(self, G=np.vstack([self.G, -row]), h=np.append(self.h, -limit - gap))


def degenerate(rng: np.random.Generator, n: int, rank: int, condition: float = 1e2) -> Program:
    """A problem built around its solution, at which too many constraints are active.

    Rows are repeated, opposed, dependent and zero, and half the active ones have no multiplier.
    """
    whole = rng.random() < 0.5  # Small whole numbers make ties exact.

    def draw(*shape: int) -> Array:
        return rng.integers(-2, 3, shape).astype(float) if whole else rng.normal(size=shape)

    def some(size: int, share: float = 0.5) -> Array:
        return (rng.random(size) < share).astype(float)

    root = np.linalg.qr(rng.normal(size=(n, n)))[0][:, :rank] * condition ** -(rng.random(rank) / 2)
    P, x = root @ root.T, draw(n) * (rng.random() < 0.9)
    A, G = draw(rng.integers(n // 2 + 1), n), draw(rng.integers(1, 3 * n + 1), n)
    A = np.vstack([A, draw(2, len(A)) @ A])
    G = np.vstack([G, 3 * G[:2], -G[:1], G[:1] + G[-1:], A[:1], np.zeros(n)])
    tight, low, high = some(len(G), rng.random()), some(n, 0.3), some(n, 0.2)
    h = G @ x + (1 - tight) * rng.random(len(G))
    lb = np.where(low, x, np.where(some(n), x - 1, -np.inf))
    ub = np.where(high, x, np.where(some(n), x + 1, np.inf))
    z, w = tight * some(len(G)) * abs(draw(len(G))), (low - high) * some(n)
    q = w - P @ x - A.T @ draw(len(A)) - G.T @ z
    return Program(P, q, G, h, A, A @ x, lb, ub, x @ P @ x / 2 + q @ x)


def unbounded(rng: np.random.Generator, n: int) -> Program:
    """A feasible problem with a ray of descent on which the objective has no curvature."""
    ray = rng.normal(size=n) * (rng.random(n) < 0.7)
    ray[0] = 1
    across = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    root = across @ rng.normal(size=(n, rng.integers(n)))
    A, G = rng.normal(size=(rng.integers(n // 2), n)) @ across, rng.normal(size=(2 * n, n))
    G *= -np.sign(G @ ray)[:, None]
    G[: n // 2] = G[: n // 2] @ across
    x, q = rng.normal(size=n), across @ rng.normal(size=n) - 10 ** rng.uniform(-4, 0) * ray
    lb, ub = np.where(ray >= 0, x - 1, -np.inf), np.where(ray <= 0, x + 1, np.inf)
    return Program(root @ root.T, q, G, G @ x + rng.random(2 * n), A, A @ x, lb, ub)


def maros_meszaros_table() -> dict[str, dict[str, str]]:
    """The reference table by name, which is empty without the data."""
    if not FOLDER.is_dir():
        return {}
    with (FOLDER / "reference.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def maros_meszaros(name: str) -> Program:
    with np.load(FOLDER / f"{name}.npz") as data:
        P, q, r, A, low, high, lb, ub = (
            data[k] for k in ("P", "q", "r", "A", "l", "u", "lb", "ub")
        )
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    G, h = np.vstack([A[above], -A[below]]), np.concatenate([high[above], -low[below]])
    optimum = float(maros_meszaros_table()[name]["optimum"])
    return Program(P, q, G, h, A[equal], low[equal], lb, ub, optimum, float(r))
