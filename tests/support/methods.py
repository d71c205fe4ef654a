"""Every way to minimize a function of several variables, behind one calling convention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

import thalweg

from .formulas import Tape

# Limits for the manual's routines, whose own are too tight for some of the cases.
AMPLE = {"max_iterations": 2000, "max_evaluations": 20000}


@dataclass
class Case:
    """A problem, with its function both as a scalar and, where it can be, as residuals."""

    x0: Any
    fun: Callable
    grad: Callable
    hess: Callable
    residuals: Callable | None = None
    jac: Callable | None = None
    lower: Any = None
    upper: Any = None

    @classmethod
    def of(cls, x0, objective=None, residuals=None, lower=None, upper=None):
        """Make a case from formulas in x1, x2, ..."""
        tape = Tape(len(x0), [])
        objective = objective or " + ".join(f"({r})**2" for r in residuals)
        case = cls(x0, tape.value(objective), tape.gradient(objective), tape.hessian(objective))
        if residuals:
            case.residuals, case.jac = tape.values(residuals), tape.jacobian(residuals)
        if lower is not None:
            case.lower, case.upper = np.array(lower, float), np.array(upper, float)
        return case

    def wrapped(self, wrap, derivatives=True):
        """The same case with each function replaced by wrap(function)."""
        names = ["fun", "residuals"] + ["grad", "hess", "jac"] * derivatives
        changes = {name: wrap(getattr(self, name)) for name in names if getattr(self, name)}
        return Case(**vars(self) | changes)

    @property
    def pairs(self):
        return None if self.lower is None else list(zip(self.lower, self.upper, strict=True))

    @property
    def sides(self):
        return (-np.inf, np.inf) if self.lower is None else (self.lower, self.upper)

    @property
    def slack_row(self):
        """A row that a'x <= 1000 leaves inactive, to send a case to a constrained method."""
        return np.ones((1, len(self.x0)))


@dataclass
class Method:
    """`solve(case, **keywords)` returns a Result. `accuracy` is what its defaults give for x."""

    name: str
    solve: Callable
    bounds: bool = True
    fits: bool = False
    by_task: bool = False
    differences: bool = False
    hessian: bool = False
    accuracy: float = 1e-5
    #: Whether it is given the constraint |x| <= 1000.
    in_ball: bool = False

    def __repr__(self):
        return self.name


def _minimize(name, method=None, order=0, constraints=lambda case: (), **traits):
    def solve(case, **keywords):
        return thalweg.minimize(
            case.fun,
            case.x0,
            method=method,
            jac=case.grad if order > 0 else None,
            hess=case.hess if order > 1 else None,
            bounds=case.pairs,
            constraints=constraints(case),
            **keywords,
        )

    traits["in_ball"] = constraints is _nonlinear
    return Method(name, solve, by_task=True, differences=order == 0, hessian=order > 1, **traits)


def _least_squares(name, order=0, constraints=lambda case: ()):
    def solve(case, **keywords):
        jac = case.jac if order else "2-point"
        return thalweg.least_squares(
            case.residuals, case.x0, jac, case.sides, constraints=constraints(case), **keywords
        )

    return Method(name, solve, fits=True, by_task=True, differences=order == 0)


def _manual(name, functions, extras=lambda case: (), settings=AMPLE, **traits):
    bounds = not name.startswith("u")

    def solve(case, **keywords):
        given = [getattr(case, function) for function in functions.split()]
        sides = (case.lower, case.upper) if bounds else ()
        routine = getattr(thalweg, name)
        return routine(*given, case.x0, *extras(case), *sides, **settings | keywords)

    traits |= {"fits": "residuals" in functions, "differences": " " not in functions}
    return Method(name, solve, bounds, hessian="hess" in functions, **traits)


def _nonlinear_program(name, order):
    def solve(case, **keywords):
        def fcn(x, iact):
            return case.fun(x)

        def grad(x, iact):
            return case.grad(x)

        routine = getattr(thalweg, name)
        return routine(*[fcn, grad][: order + 1], case.x0, 0, 0, case.lower, case.upper, **keywords)

    return Method(name, solve, differences=order == 0)


def _linear(case):
    return LinearConstraint(case.slack_row, -np.inf, 1000)


def _nonlinear(case):
    return {"type": "ineq", "fun": lambda x: 1e6 - x @ x, "jac": lambda x: -2 * x}


def _slack_inequality(case):
    return 0, case.slack_row, [1000]


METHODS = [
    _minimize("bfgs", "BFGS"),
    _minimize("bfgs-gradient", "BFGS", 1),
    _minimize("limited-memory", "L-BFGS-B"),
    _minimize("limited-memory-gradient", "L-BFGS-B", 1),
    _minimize("cg", "CG"),
    _minimize("cg-gradient", "CG", 1),
    _minimize("newton", "trust-exact", 2),
    _minimize("polytope", "Nelder-Mead", accuracy=1e-3),
    _minimize("model-based", "COBYQA"),
    _minimize("model-based-constrained", "COBYLA", constraints=_nonlinear),
    _minimize("linear", constraints=_linear),
    _minimize("linear-gradient", order=1, constraints=_linear),
    _minimize("sqp", constraints=_nonlinear),
    _minimize("sqp-gradient", order=1, constraints=_nonlinear),
    _minimize("interior-point", "interior-point"),
    _minimize("interior-point-gradient", "interior-point", 1, _linear),
    _minimize("interior-point-hessian", "interior-point", 2),
    _least_squares("least-squares"),
    _least_squares("least-squares-jacobian", 1),
    _least_squares("constrained-fit", 0, _linear),
    _least_squares("constrained-fit-jacobian", 1, _linear),
    _manual("uminf", "fun"),
    _manual("uming", "fun grad"),
    _manual("bconf", "fun"),
    _manual("bcong", "fun grad"),
    _manual("umidh", "fun grad"),
    _manual("umiah", "fun grad hess"),
    _manual("bcodh", "fun grad"),
    _manual("bcoah", "fun grad hess"),
    _manual("umcgf", "fun", settings={}, accuracy=1e-2),
    _manual("umcgg", "fun grad", settings={}, accuracy=1e-2),
    _manual("umpol", "fun", settings={}, accuracy=1e-2),
    _manual("bcpol", "fun", settings={}, accuracy=1e-2),
    _manual("unlsf", "residuals"),
    _manual("unlsj", "residuals jac"),
    _manual("bclsf", "residuals"),
    _manual("bclsj", "residuals jac"),
    _manual("bcnls", "residuals", lambda case: (case.slack_row, None, 1000), {}),
    _manual("lconf", "fun", _slack_inequality, {}),
    _manual("lcong", "fun grad", _slack_inequality, {}),
    _nonlinear_program("nnlpf", 0),
    _nonlinear_program("nnlpg", 1),
]


def methods(**traits):
    """The methods that have these traits."""
    return [m for m in METHODS if all(getattr(m, k) == v for k, v in traits.items())]
