"""Easy problems of known minimum, disguised as real ones are, for every method that has a task.

A problem is a sum of squares in the plain variables z. A disguise changes the units of f or of x,
or spoils the values. A result is judged by the plain function.
"""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import LinearConstraint

import thalweg

EPS, SINGLE_EPS = np.finfo(float).eps, float(np.finfo(np.float32).eps)


@dataclass
class Problem:
    """Minimize |residuals(z)|^2 from `start`. `normal` makes a constraint active at `best`."""

    residuals: object
    jacobian: object
    start: np.ndarray
    best: np.ndarray
    normal: np.ndarray | None = None

    def value(self, z):
        return np.sum(self.residuals(z) ** 2)

    def gradient(self, z):
        return 2 * self.jacobian(z).T @ self.residuals(z)


def rosenbrock(random):
    return Problem(
        lambda z: np.array([10 * (z[1] - z[0] ** 2), 1 - z[0]]),
        lambda z: np.array([[-20 * z[0], 10], [-1, 0]]),
        np.array([-1.2, 1]) + 0.2 * random.normal(size=2),
        np.ones(2),
    )


def _mixed(random, size, shape, slope):
    """The residuals shape(A (z - best)), for a matrix of condition up to 10."""
    best = random.uniform(0.5, 2, size) * random.choice([-1, 1], size)
    a = (
        10 ** random.uniform(-0.5, 0.5, (size, 1))
        * np.linalg.qr(random.normal(size=(size, size)))[0]
    )
    return Problem(
        lambda z: shape(a @ (z - best)),
        lambda z: slope(a @ (z - best))[:, None] * a,
        best + random.uniform(0.3, 1, size) * random.choice([-1, 1], size),
        best,
    )


def quadratic(random, size=None):
    return _mixed(random, size or random.integers(2, 9), lambda t: t, np.ones_like)


def flattening(random, size=None):
    """Convex, and all but linear far from the minimum."""
    return _mixed(
        random,
        size or random.integers(2, 6),
        lambda t: t / (1 + t**2) ** 0.25,
        lambda t: (1 + t**2 / 2) / (1 + t**2) ** 1.25,
    )


def steepening(random, size=None):
    return _mixed(random, size or random.integers(2, 5), lambda t: t + t**3, lambda t: 1 + 3 * t**2)


def decay(random):
    """A fit whose data miss the curve, by residuals that are orthogonal to its Jacobian."""
    t, best = np.linspace(0, 3, 12), random.uniform([1, 0.7], [3, 1.5])

    def jacobian(z):
        return np.c_[np.exp(-z[1] * t), -z[0] * t * np.exp(-z[1] * t)]

    misses = 0.05 * random.normal(size=t.size)
    misses -= jacobian(best) @ np.linalg.lstsq(jacobian(best), misses, rcond=None)[0]
    y = best[0] * np.exp(-best[1] * t) + misses
    start = best * random.uniform(1.3, 2, 2) ** random.choice([-1, 1], 2)
    return Problem(lambda z: z[0] * np.exp(-z[1] * t) - y, jacobian, start, best)


def with_active_constraint(problem, random):
    """Move the solution of a convex problem to a point at which a constraint holds it back."""
    problem.best = problem.best + 0.3 * random.normal(size=problem.best.size)
    gradient = problem.gradient(problem.best)
    problem.normal = gradient / np.linalg.norm(gradient)
    problem.start = problem.best + problem.normal + 0.1 * random.normal(size=gradient.size)
    return problem


@dataclass
class Disguise:
    """x = origin + units*z, and the solver sees spoil(gain*f + shift)."""

    name: str
    gain: float = 1.0
    shift: float = 0.0
    units: object = 1.0
    origin: object = 0.0
    zero_start: bool = False
    noise: float = 0.0
    digits: int | None = None
    single: bool = False
    random: object = field(default=None, repr=False)

    def spoil(self, values):
        if self.noise:
            return values + self.noise * self.random.normal(size=np.shape(values))
        if self.digits is not None:
            return np.round(values, self.digits)
        return np.float32(values) if self.single else values

    def error(self, value):
        """The size of the error in a spoilt value."""
        if self.digits is not None:
            return 10.0**-self.digits
        return self.noise + (SINGLE_EPS if self.single else EPS) * abs(value)


def _decades(random, low, high, size=None):
    return 10 ** random.uniform(low, high, size)


#: The keywords of each disguise, from a generator and the number of variables.
DISGUISES = {
    "f scaled": lambda r, n: {"gain": _decades(r, -12, 12)},
    "f shifted": lambda r, n: {"shift": _decades(r, 0, 12) * r.choice([-1, 1])},
    "x scaled": lambda r, n: {"units": _decades(r, -9, 9)},
    "x scaled by variable": lambda r, n: {"units": _decades(r, -9, 9, n)},
    "x offset": lambda r, n: {"origin": _decades(r, 0, 9) * r.choice([-1, 1], n)},
    "start of zero": lambda r, n: {
        "units": _decades(r, -9, 9, r.choice([1, n])),
        "zero_start": True,
    },
    "noise": lambda r, n: {"noise": _decades(r, -9, -3)},
    "rounding": lambda r, n: {"digits": r.integers(3, 10)},
    "float32": lambda r, n: {"single": True},
}


class Disguised:
    """A problem as the solver sees it."""

    def __init__(self, problem, disguise):
        self.problem, self.disguise = problem, disguise
        self.units = np.broadcast_to(disguise.units, problem.start.shape)
        self.origin = -self.units * problem.start if disguise.zero_start else disguise.origin
        self.x0 = self.origin + self.units * problem.start

    def plain(self, x):
        return (x - self.origin) / self.units

    def fun(self, x):
        d = self.disguise
        return d.spoil(d.gain * self.problem.value(self.plain(x)) + d.shift)

    def grad(self, x):
        return self.disguise.gain * self.problem.gradient(self.plain(x)) / self.units

    def residuals(self, x):
        d = self.disguise
        return d.spoil(
            np.append(d.gain**0.5 * self.problem.residuals(self.plain(x)), abs(d.shift) ** 0.5)
        )

    def jac(self, x):
        rows = self.disguise.gain**0.5 * self.problem.jacobian(self.plain(x)) / self.units
        return np.vstack([rows, np.zeros(x.size)])

    def linear(self):
        """A half-space that is active if the problem has a normal, and else far away."""
        p = self.problem
        normal, slack = (np.ones(p.best.size), 1e3) if p.normal is None else (p.normal, 0)
        row = normal / self.units
        return LinearConstraint(row, row @ (self.origin + self.units * p.best) - slack, np.inf)

    def nonlinear(self):
        """A ball, likewise."""
        p = self.problem
        centre, radius = (p.best, 1e3) if p.normal is None else (p.best + 2 * p.normal, 2)
        return {"type": "ineq", "fun": lambda x: radius**2 - np.sum((self.plain(x) - centre) ** 2)}

    def gap(self, x, is_fit):
        """How far the plain f is above its minimum, as a multiple of what may be asked."""
        p, d = self.problem, self.disguise
        least = p.value(p.best)
        if is_fit:
            error = d.error(least**0.5) * (
                least**0.5 + d.error(0) * p.residuals(p.best).size ** 0.5
            )
            error += EPS * abs(d.shift)
        else:
            error = d.error(least + d.shift)
        error += np.abs(p.gradient(p.best)) @ (np.spacing(abs(x)) / self.units)
        allowed = 1e-6 * (p.value(p.start) - least) + 30 * error
        return (p.value(self.plain(x)) - least) / allowed


def _minimize(method, exact, constraint, case):
    constraints = () if constraint is None else constraint(case)
    jac = case.grad if exact else None
    return thalweg.minimize(case.fun, case.x0, method=method, jac=jac, constraints=constraints)


def _fit(exact, constraint, case):
    constraints = () if constraint is None else constraint(case)
    jac = case.jac if exact else "2-point"
    return thalweg.least_squares(case.residuals, case.x0, jac, constraints=constraints)


def _scalar(bounded, case):
    reach = 5 * case.units[0]
    result = thalweg.minimize_scalar(
        lambda x: case.fun(np.array([x])),
        bounds=(case.x0[0] - reach, case.x0[0] + reach) if bounded else None,
        bracket=None if bounded else (case.x0[0], case.x0[0] + (abs(case.x0[0]) or 1) / 10),
    )
    result.x = np.array([result.x])
    return result


METHODS = {"polytope": partial(_minimize, "Nelder-Mead", False, None)}
METHODS |= {"scalar": partial(_scalar, False), "scalar, bounded": partial(_scalar, True)}
for exact, suffix in ((False, ""), (True, ", exact")):
    for name in ("BFGS", "L-BFGS-B", "CG", "trust-exact"):
        METHODS[name + suffix] = partial(_minimize, name, exact, None)
    METHODS["linear" + suffix] = partial(_minimize, None, exact, Disguised.linear)
    METHODS["SQP" + suffix] = partial(_minimize, None, exact, Disguised.nonlinear)
    METHODS["fit" + suffix] = partial(_fit, exact, None)
    METHODS["fit, linear" + suffix] = partial(_fit, exact, Disguised.linear)


def draw(seed):
    """The method's name and the disguised problem of one run. Seeds in turn meet every pair."""
    random = np.random.default_rng(seed)
    method = list(METHODS)[seed % len(METHODS)]
    name = list(DISGUISES)[seed // len(METHODS) % len(DISGUISES)]
    convex = [quadratic, flattening, steepening]
    if method.startswith("scalar"):
        problem = random.choice(convex)(random, 1)
    elif ("linear" in method or "SQP" in method) and random.random() < 0.5:
        problem = with_active_constraint(random.choice(convex)(random), random)
    else:
        problem = random.choice([*convex, rosenbrock, decay])(random)
    keywords = DISGUISES[name](random, problem.start.size)
    return method, Disguised(problem, Disguise(name, **keywords, random=random))


def run(seed):
    """Return the result of one run, and its gap, which is at most 1 if the problem was solved."""
    method, case = draw(seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            result = METHODS[method](case)
        except thalweg.InputError as error:
            return thalweg.Result(success=False, message=str(error), nfev=0), np.inf
        return result, case.gap(result.x, method.startswith("fit"))
