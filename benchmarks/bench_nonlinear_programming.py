"""General constraints: the SQP method against the SLSQP of SciPy and of NLopt."""

import resource
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import nlopt
import numpy as np
from scipy import optimize

import thalweg
from harness import Recorder, geometric_mean, race, table
from support.constrained import dense_problem, dictionaries, is_solved, other_problems
from support.nonlinear import hock_schittkowski

#: The peers' tolerance. At its default of 1e-6, SLSQP stops short on many problems.
ACCURACY = 1e-9


def arguments(p: Any, exact: bool) -> dict[str, Any]:
    bounded = np.isfinite([p.lower, p.upper]).any()
    given = {"fun": p.fun, "x0": p.x0, "jac": p.grad if exact else None}
    return given | {"bounds": p.bounds if bounded else None, "constraints": dictionaries(p, exact)}


def by_scipy(given: dict[str, Any], **options: Any) -> Any:
    return optimize.minimize(**given, method="SLSQP", options=options)


def by_nlopt(p: Any) -> Any:
    def objective(x: Any, gradient: Any) -> float:
        if gradient.size:
            gradient[:] = p.grad(x)
        return float(p.fun(x))

    def constraint(given: dict[str, Any], values: Any, x: Any, jacobian: Any) -> None:
        values[:] = -given["fun"](x)
        if jacobian.size:
            jacobian[:] = -given["jac"](x)

    solver = nlopt.opt(nlopt.LD_SLSQP, p.n)
    solver.set_min_objective(objective)
    solver.set_lower_bounds(p.lower)
    solver.set_upper_bounds(p.upper)
    solver.set_ftol_rel(ACCURACY)
    solver.set_xtol_rel(ACCURACY)
    solver.set_maxeval(1000)
    try:
        for given in dictionaries(p):
            kind = "equality" if given["type"] == "eq" else "inequality"
            rows = len(p.record[kind[:-1] + "ies"])
            getattr(solver, f"add_{kind}_mconstraint")(partial(constraint, given), [1e-8] * rows)
        return solver.optimize(np.clip(p.x0, p.lower, p.upper))
    except Exception:  # NLopt raises, with classes of its own, whenever it gives up.
        return np.full(p.n, np.nan)


def replay_of(given: dict[str, Any]) -> Callable[[], None]:
    """Return the calls that our solve makes of the user's functions, to be timed alone."""
    recorder = Recorder()

    def wrapped(fields: dict[str, Any]) -> dict[str, Any]:
        return {
            key: recorder.wrap(item) if callable(item) else item for key, item in fields.items()
        }

    thalweg.minimize(**wrapped(given) | {"constraints": list(map(wrapped, given["constraints"]))})
    return recorder.replay


def compare(title: str, problems: list[Any], exact: bool) -> list[list[object]]:
    """Return a row for each rival. A time counts where both solve the problem."""
    solved: dict[str, int] = {}
    calls: dict[str, list[int]] = {}
    ratios: dict[str, list[float]] = {}
    for p in problems:
        given = arguments(p, exact)
        rivals: dict[str, Callable[[], Any]] = {
            "Thalweg": partial(thalweg.minimize, **given),
            "SciPy SLSQP, defaults": partial(by_scipy, given),
            "SciPy SLSQP": partial(by_scipy, given, ftol=ACCURACY, maxiter=1000),
        }
        if exact:
            rivals["NLopt SLSQP"] = partial(by_nlopt, p)
        for name, run in list(rivals.items()):
            answer = run()
            success = is_solved(p, getattr(answer, "x", answer))
            solved[name] = solved.get(name, 0) + success
            calls.setdefault(name, []).append(getattr(answer, "nfev", np.nan))
            if not success:
                del rivals[name]
        if "Thalweg" in rivals:
            times = race(rivals | {"inside our callbacks": replay_of(given)}, 0.005)
            for name, seconds in times.items():
                ratios.setdefault(name, []).append(seconds / times["Thalweg"])
    return [
        [
            f"{title}, {'gradients' if exact else 'differences'}",
            name,
            f"{solved[name]} of {len(problems)}" if name in solved else "",
            float(np.median(calls[name])) if name in calls else "",
            geometric_mean(values),
            min(values),
        ]
        for name, values in ratios.items()
    ]


def memory() -> None:
    """Print how the peak memory grows. This must come before anything else raises the peak."""
    rows = []
    for n, m in (60, 40), (600, 400):
        given = dense_problem(n, m)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        thalweg.minimize(**given, options={"maxiter": 3})
        grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
        rows.append([n, m, grown / 2**20, grown / (8 * n * (n + m))])
    table("Growth of the peak memory", ["n", "m", "MiB", "in arrays of n by n + m"], rows)


def dense() -> None:
    rows = []
    for n, m in (30, 20), (300, 200):
        given = dense_problem(n, m)
        rivals = {
            "ours": partial(thalweg.minimize, **given),
            "theirs": partial(by_scipy, given, maxiter=1000),
        }
        ours, theirs = (run() for run in rivals.values())
        times = race(rivals)
        timing = [times["ours"], times["ours"] / ours.nit, times["theirs"] / times["ours"]]
        rows.append([n, m, ours.nit, *timing, (theirs.fun - ours.fun) / abs(ours.fun)])
    columns = ["n", "m", "iterations", "seconds", "each", "SLSQP / ours", "SLSQP's excess in f"]
    table("Dense problems: an iteration may grow as n^3, or 1000 times", columns, rows)


def main() -> None:
    warnings.simplefilter("ignore")
    memory()
    sets = {"Hock-Schittkowski": hock_schittkowski(), "Other problems": other_problems()}
    if not sets["Hock-Schittkowski"]:
        print("The Hock-Schittkowski problems are skipped: ../shared is absent.")
    table(
        "Small problems with Python callbacks: times as multiples of ours",
        ["set", "solver", "solved", "median calls", "geometric mean", "least"],
        [
            row
            for title, problems in sets.items()
            for exact in (True, False)
            for row in compare(title, problems, exact)
        ],
    )
    dense()


if __name__ == "__main__":
    main()
