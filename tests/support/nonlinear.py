"""The Hock-Schittkowski and More-Garbow-Hillstrom problems. There are none without ../shared."""

import json
from functools import cache, cached_property

import numpy as np

from .formulas import Tape
from .shared import SHARED


class Problem:
    """The fields of a problem's record, and its functions, which take and return NumPy arrays."""

    def __init__(self, record):
        self.record = record
        self.name, self.n, self.f_best = record["name"], record["n"], record["f_best"]
        self.x0, self.x_best = np.array(record["x0"], float), np.array(record["x_best"], float)
        self.lower = np.array([-np.inf if v is None else v for v in record["lower"]], float)
        self.upper = np.array([np.inf if v is None else v for v in record["upper"]], float)
        self.bounds = list(zip(self.lower, self.upper, strict=True))
        self.constrained = bool(record["equalities"] or record["inequalities"])
        self.linear = record["linear_constraints"]

    def __repr__(self):
        return self.name

    @cached_property
    def tape(self):
        return Tape(self.n, self.record["definitions"])

    fun = cached_property(lambda self: self.tape.value(self.record["objective"]))
    grad = cached_property(lambda self: self.tape.gradient(self.record["objective"]))
    hess = cached_property(lambda self: self.tape.hessian(self.record["objective"]))
    residuals = cached_property(lambda self: self.tape.values(self.record["residuals"]))
    jac = cached_property(lambda self: self.tape.jacobian(self.record["residuals"]))
    equalities = cached_property(lambda self: self.tape.values(self.record["equalities"]))
    equalities_jac = cached_property(lambda self: self.tape.jacobian(self.record["equalities"]))
    inequalities = cached_property(lambda self: self.tape.values(self.record["inequalities"]))
    inequalities_jac = cached_property(lambda self: self.tape.jacobian(self.record["inequalities"]))

    def violation(self, x):
        parts = [
            abs(self.equalities(x)),
            -self.inequalities(x),
            self.lower - x,
            x - self.upper,
            [0],
        ]
        return np.concatenate(parts).max()

    def is_best(self, f):
        return f <= self.f_best + 1e-6 * max(1, abs(self.f_best))

    def is_published(self, f, relative=1e-5, absolute=1e-10):
        """Whether f is as low as the best value, or agrees with another published one."""
        return f <= self.f_best + relative * abs(self.f_best) + absolute or any(
            abs(f - value) <= relative * abs(value) + absolute
            for value in self.record["f_published"]
        )


def _load(name):
    path = SHARED / "data" / "nonlinear" / f"{name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    return [Problem(json.loads(line)) for line in lines]


@cache
def hock_schittkowski():
    return _load("hock-schittkowski")


@cache
def more_garbow_hillstrom():
    return _load("more-garbow-hillstrom")
