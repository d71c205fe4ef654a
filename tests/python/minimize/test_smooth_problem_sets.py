"""The gradient methods on the More-Garbow-Hillstrom and bounds-only Hock-Schittkowski problems."""

import warnings
from functools import partial

import numpy as np
import pytest

import thalweg
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom
from support.shared import needs_shared
from support.smooth import METHODS, Watched

pytestmark = [needs_shared, pytest.mark.slow]

LIMITS = {"max_iterations": 5000, "max_evaluations": 20000, "max_gradients": 20000, "max_step": 1e9}

#: The manual's routines with their limits raised; the unbounded ones are the same code.
ROUTINES = {
    "bconf": lambda w, x0: thalweg.bconf(w.fun, x0, w.lower, w.upper, **LIMITS),
    "bcong": lambda w, x0: thalweg.bcong(w.fun, w.grad, x0, w.lower, w.upper, **LIMITS),
    "bcodh": lambda w, x0: thalweg.bcodh(
        w.fun, w.grad, x0, w.lower, w.upper, max_hessians=5000, **LIMITS
    ),
    "bcoah": lambda w, x0: thalweg.bcoah(
        w.fun, w.grad, w.hess, x0, w.lower, w.upper, max_hessians=5000, **LIMITS
    ),
    "umcgf": lambda w, x0: thalweg.umcgf(w.fun, x0, gradtl=w.gradtl, max_evaluations=20000),
    "umcgg": lambda w, x0: thalweg.umcgg(w.fun, w.grad, x0, gradtl=w.gradtl, max_evaluations=20000),
}
SOLVERS = ROUTINES | {
    name: partial(method, options={"maxiter": 1000}) for name, method in METHODS.items()
}


def solve(name, problem, single):
    """Return the result, whatever its error. Watched fails on a call outside the bounds."""
    watched = Watched(problem.fun, problem.grad, problem.hess, problem.lower, problem.upper, single)
    watched.gradtl = 1e-8 if single else 1e-16
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", thalweg.ThalwegWarning)
        try:
            return SOLVERS[name](watched, problem.x0)
        except thalweg.SolverError as error:
            return error.result


def is_stationary(problem, x, single):
    """Whether the exact derivatives show that no variable can lower f by more than its noise."""
    g, curvature = problem.grad(x), abs(np.diag(problem.hess(x)))
    g = np.where(((x <= problem.lower) & (g > 0)) | ((x >= problem.upper) & (g < 0)), 0, g)
    size, scale = np.maximum(abs(x), 1), max(abs(problem.fun(x)), 1)
    eps = np.finfo(np.float32 if single else float).eps
    flat = abs(g) * size <= 10 * (eps**0.5 if single else eps ** (1 / 3)) * scale
    no_gain = g**2 <= 200 * eps * scale * curvature
    no_room = abs(g) <= 10 * eps ** (2 / 3) * size * curvature
    return (flat | no_gain | no_room).all()


def is_solved(problem, result, single):
    f = problem.fun(result.x)
    return problem.is_published(f, 1e-3, 1e-4) if single else problem.is_published(f)


def run_set(name, problems, single):
    """Check every ending, and return the names of the problems that were not solved."""
    missed = []
    for problem in problems:
        result = solve(name, problem, single)
        true_value = problem.fun(result.x)
        assert result.fun == (np.float32(true_value) if single else true_value), problem
        assert not result.success or is_stationary(problem, result.x, single), problem
        missed += [] if is_solved(problem, result, single) else [problem.name]
    print(name, "single" if single else "double", "missed", missed)
    return missed


@pytest.mark.parametrize("single", [False, True], ids=["double", "single"])
@pytest.mark.parametrize("name", SOLVERS)
def test_more_garbow_hillstrom(name, single):
    # From its standard start problem 26 leads to a local minimum that was not published.
    newton = name in ("bcodh", "bcoah", "newton", "newton-by-gradients")
    allowed = 1 if newton and not single else 2
    assert len(run_set(name, more_garbow_hillstrom(), single)) <= allowed


@pytest.mark.parametrize("single", [False, True], ids=["double", "single"])
@pytest.mark.parametrize("name", [name for name in SOLVERS if not name.startswith("umcg")])
def test_hock_schittkowski_with_bounds_only(name, single):
    problems = [problem for problem in hock_schittkowski() if not problem.constrained]
    # Problem 25 starts on a plateau where, in single precision, differences of values are zero.
    by_values = name == "bconf" or name.endswith("by-values")
    allowed = {"HS25"} if single and by_values else set()
    assert set(run_set(name, problems, single)) <= allowed
