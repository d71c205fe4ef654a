"""Linear constraints, against SciPy's SLSQP at equal accuracy."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import thalweg
from harness import Recorder, geometric_mean, race, table
from support.linearly_constrained import linear_hock_schittkowski, random_fit

#: SLSQP gets the loosest of these at which it matches our objective to nine digits.
TOLERANCES = 1e-6, 1e-8, 1e-10, 1e-12, 1e-14


def slsqp(problem: Any, gradient: Any, target: float) -> Callable[[], Any] | None:
    """Return SLSQP's cheapest run that reaches the target, or None if none does."""
    for tolerance in TOLERANCES:
        run = partial(
            scipy.optimize.minimize,
            problem.fun,
            problem.x0,
            jac=gradient,
            method="SLSQP",
            options={"ftol": tolerance, "maxiter": 1000},
            **problem.task,
        )
        result = run()
        if result.fun <= target + 1e-9 * max(1, abs(target)) and problem.violation(result.x) < 1e-9:
            return run
    return None


def hock_schittkowski(supplied: bool) -> None:
    rows, speedups, overheads, solved = [], [], [], 0
    for problem in linear_hock_schittkowski():
        gradient = problem.grad if supplied else None
        solve = partial(thalweg.minimize, x0=problem.x0, **problem.task)
        recorder = Recorder()
        result = solve(recorder.wrap(problem.fun), jac=gradient and recorder.wrap(gradient))
        solved += problem.source.is_published(result.fun)
        rivals = {"ours": partial(solve, problem.fun, jac=gradient), "inside": recorder.replay}
        peer = slsqp(problem, gradient, result.fun)
        times = race(rivals | ({"peer": peer} if peer else {}), seconds=0.02)
        overheads.append(times["ours"] / times["inside"])
        row = [problem.name, result.nfev, 1e6 * times["ours"], overheads[-1]]
        if peer:
            speedups.append(times["peer"] / times["ours"])
        rows.append(row + ([peer().nfev, speedups[-1]] if peer else ["", "does not reach it"]))
    table(
        f"Hock-Schittkowski, with gradients {'supplied' if supplied else 'by differences'}",
        ["problem", "calls", "us", "total / inside", "SLSQP calls", "SLSQP / ours"],
        rows,
    )
    print(
        f"\nPublished optima: {solved} of {len(rows)}. Geometric means: SLSQP / ours "
        f"{geometric_mean(speedups):.3g}, total / inside {geometric_mean(overheads):.3g}."
    )


def growth() -> None:
    """An iteration solves a quadratic program afresh, so it may cost 1000 times more at 10 n."""
    rows = []
    for n in (20, 60, 200):
        problem, residuals, jacobian = random_fit(np.random.default_rng(n), n)
        rivals: dict[str, Callable[[], Any]] = {
            "minimize": partial(
                thalweg.minimize, problem.fun, problem.x0, jac=problem.grad, **problem.task
            ),
            "least_squares": partial(
                thalweg.least_squares, residuals, problem.x0, jacobian, **problem.task
            ),
        }
        results = {name: run() for name, run in rivals.items()}
        peer = slsqp(problem, problem.grad, results["minimize"].fun)
        times = race(rivals | ({"peer": peer} if peer else {}))
        for name, result in results.items():
            ratio = times["peer"] / times[name] if peer else "does not reach it"
            each = 1e6 * times[name] / result.nit
            rows.append([name, n, problem.b.size, result.nit, 1e3 * times[name], each, ratio])
    table(
        "Random fits under dense rows and bounds",
        ["function", "n", "rows", "iterations", "ms", "us / iteration", "SLSQP / ours"],
        rows,
    )
    for small, large in zip(rows[:2], rows[-2:], strict=True):
        print(f"{small[0]}: an iteration at 10 n costs {large[5] / small[5]:.3g} times as much.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if linear_hock_schittkowski():
        hock_schittkowski(supplied=True)
        hock_schittkowski(supplied=False)
    else:
        print("The Hock-Schittkowski problems are skipped: ../shared is absent.")
    growth()
