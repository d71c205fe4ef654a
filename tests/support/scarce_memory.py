"""Run every solver with each of its allocations refused in turn, and print what went wrong.

This is a program, which needs scarce_memory.c preloaded. Each try is a fork, so it may crash.
"""

import ctypes
import os
import warnings

import numpy as np

import thalweg as tw

N = 48
UNUSED, REPORTED, WRONG = 0, 1, 2
X0, BEST = np.zeros(N), np.linspace(1, 2, N)
T = np.linspace(0, 1, 2 * N)
BOX = [(-5, 5)] * N
ROWS = np.random.default_rng(0).normal(size=(N, N))
LINEAR = tw.LinearConstraint(ROWS, -np.inf, ROWS @ BEST + np.arange(N) - 3)
BALL = {"type": "ineq", "fun": lambda x: 4 * N - x * x - x @ x}


def fun(x):
    return np.sum((x - BEST) ** 2)


def rounded(x):
    """Its differences vanish, so the final check does all that it can."""
    return round(fun(x), 2)


def grad(x):
    return 2 * (x - BEST)


def residuals(x):
    return np.r_[x - BEST, 1]


def series(t, *p):
    return np.cos(np.outer(t, np.minimum(np.arange(N), N - 2)) * np.pi) @ p


def minimizer(function, **keywords):
    return lambda: tw.minimize(function, X0, **keywords)


CALLS = {
    "quasi-Newton": minimizer(rounded, bounds=BOX, options={"hess_inv0": np.eye(N)}),
    "limited memory": minimizer(fun, method="L-BFGS-B", jac=grad, options={"maxcor": N}),
    "conjugate gradients": minimizer(fun, method="CG", options={"eps": 1e-6}),
    "Newton": minimizer(fun, method="trust-exact", jac=grad, bounds=BOX),
    "polytope": minimizer(fun, method="Nelder-Mead", options={"maxfev": 1500}),
    "linear constraints": minimizer(rounded, constraints=LINEAR, options={"maxiter": 2}),
    "SQP": minimizer(rounded, constraints=[BALL, LINEAR], options={"maxiter": 2}),
    "models": minimizer(fun, method="COBYQA", bounds=BOX, constraints=BALL, options={"maxiter": 4}),
    "global": lambda: tw.minimize_global(fun, BOX, maxfev=200),
    "interior point": minimizer(
        fun, jac=grad, constraints=[BALL, LINEAR], method="interior-point", options={"maxiter": 2}
    ),
    "least squares": lambda: tw.least_squares(residuals, X0, loss="huber", noise=1e-4).stderr,
    "constrained fit": lambda: tw.least_squares(residuals, X0, constraints=LINEAR).stderr,
    "curve_fit": lambda: tw.curve_fit(series, T, T, X0, T + 1, x_scale=1),
    "fit_many": lambda: tw.fit_many(series, T, [T], X0, T + 1),
    "solve_qp": lambda: tw.solve_qp(np.diag(BEST // 1.5), BEST, ROWS, BEST, lb=-9, ub=9),
    "linprog": lambda: tw.linprog(BEST, ROWS, BEST, bounds=(-9, 9)),
    "qprog": lambda: tw.qprog(0, ROWS, BEST, BEST, np.eye(N)),
    "lcong": lambda: tw.lcong(fun, grad, X0, 0, ROWS, LINEAR.ub),
    "bcong": lambda: tw.bcong(fun, grad, X0, -5, 5),
    "unlsf": lambda: tw.unlsf(residuals, X0, fscale=BEST),
    "chjac": lambda: tw.chjac(residuals, lambda x: np.eye(N + 1, N), BEST),
    "fdhes": lambda: tw.fdhes(fun, X0),
}


def attempt(call, remaining, place):
    remaining.value = place
    try:
        call()
    except tw.AllocationError:
        return REPORTED
    except Exception as error:
        print(f"{error!r:.200}", flush=True)
        return WRONG
    return REPORTED if remaining.value == 0 else UNUSED


def main():
    warnings.simplefilter("ignore")
    shim = ctypes.CDLL(None)
    # Anything that grows with the problem is at least this large.
    ctypes.c_size_t.in_dll(shim, "least").value = 4 * N
    remaining = ctypes.c_long.in_dll(shim, "remaining")
    for name, call in CALLS.items():
        place, ending = 0, REPORTED
        while ending != UNUSED:
            place += 1
            if not (child := os.fork()):
                os._exit(10 + attempt(call, remaining, place))
            ending = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) - 10
            if ending not in (UNUSED, REPORTED):
                print(f"FAULT in {name} at allocation {place}", flush=True)
        print(f"{name}: {place - 1} allocations", flush=True)


if __name__ == "__main__":
    main()
