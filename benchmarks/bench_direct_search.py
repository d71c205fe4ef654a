"""The polytope, the searches in one variable and the service routines, against SciPy and NLopt."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import nlopt
import numpy as np
import scipy.optimize
import scipy.stats

import thalweg
from equal_accuracy import loosest
from harness import Recorder, geometric_mean, race, table
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom

Function = Callable[..., Any]
MOST_CALLS = 10000


def polytope(library: Any, f: Function, p: Any, tolerance: float) -> np.ndarray:
    options = {"xatol": math.sqrt(tolerance), "fatol": tolerance, "maxfev": MOST_CALLS}
    bounds = p.bounds if np.isfinite([p.lower, p.upper]).any() else None
    start = np.clip(p.x0, p.lower, p.upper)
    found: np.ndarray = library.minimize(
        f, start, method="Nelder-Mead", bounds=bounds, options=options | {"adaptive": True}
    ).x
    return found


def nlopt_polytope(f: Function, p: Any, tolerance: float) -> np.ndarray:
    solver = nlopt.opt(nlopt.LN_NELDERMEAD, p.n)
    solver.set_min_objective(lambda x, _: f(x))
    solver.set_lower_bounds(p.lower)
    solver.set_upper_bounds(p.upper)
    solver.set_xtol_rel(tolerance)
    solver.set_maxeval(MOST_CALLS)
    try:
        return np.asarray(solver.optimize(np.clip(p.x0, p.lower, p.upper)))
    except (nlopt.RoundoffLimited, RuntimeError):
        return np.asarray(p.x0)


def scalar(library: Any, keywords: dict[str, Any], f: Function, _: Any, tolerance: float) -> Any:
    name = "xatol" if "bounds" in keywords else "xtol"
    return library.minimize_scalar(f, options={name: tolerance}, **keywords).x


def compare(title: str, solvers: dict[str, Function], cases: list[tuple[Function, Any]]) -> None:
    """Race the first solver, ours, against each other one where both reach the value it finds."""
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in list(solvers)[1:]}
    for f, case in cases:
        least = f(solvers["ours"](f, case, 1e-15))
        runs, logs = {}, {}
        for name, solver in solvers.items():
            # A rival that is far off at its tightest would fail slowly at every tolerance.
            if f(solver(f, case, 1e-15)) > least + 1e-8 * (1 + abs(least)):
                continue
            if run := loosest(f, least, partial(solver, f, case)):
                runs[name], logs[name] = run, Recorder()
                solver(logs[name].wrap(f), case, run.args[-1])  # type: ignore[attr-defined]
        if "ours" not in runs:
            continue
        times = race(runs | {"inside": logs["ours"].replay}, seconds=0.02)
        for name in rows.keys() & runs.keys():
            calls = len(logs[name].calls) / len(logs["ours"].calls)
            rows[name].append((times[name] / times["ours"], calls, times["ours"] / times["inside"]))
    table(
        f"{title}: geometric means at equal accuracy, over {len(cases)} problems",
        ["peer", "peer gets there", "time / ours", "least", "calls / ours", "ours / function"],
        [
            (name, len(r), geometric_mean(r[:, 0]), r[:, 0].min(), *map(geometric_mean, r.T[1:]))
            for name, r in ((name, np.array(found)) for name, found in rows.items())
        ],
    )


def one_variable() -> None:
    functions: list[Function] = [
        lambda x: math.exp(x) - 5 * x,
        lambda x: (x - 2) * x * (x + 2) ** 2,
        lambda x: -1 / (1 + (x - 1.3) ** 2),
        lambda x: math.cosh(3 * x - 2) + x,
        lambda x: math.hypot(1, x - 4) + x / 3,
    ]
    for title, keywords in (("bounded", {"bounds": (-1, 5)}), ("brent", {})):
        solvers: dict[str, Function] = {
            "ours": partial(scalar, thalweg, keywords),
            "SciPy": partial(scalar, scipy.optimize, keywords),
        }
        compare(f"minimize_scalar, {title}", solvers, [(f, None) for f in functions])


def growth() -> None:
    """An ordinary step is O(n), so ten times the variables may take ten times as long a call."""
    rows = []
    for n in (17, 168, 1680):
        weights, recorder = np.linspace(1, 100, n), Recorder()

        def chain(x: np.ndarray, weights: np.ndarray = weights) -> Any:
            return weights @ (x - 1) ** 2 + 30 * (np.diff(x) ** 2).sum()

        run = partial(thalweg.umpol, chain, np.zeros(n), maxfcn=10**6)
        result = run()
        recorder.calls = [(chain, (result.x,))] * result.nfev
        times = race({"ours": run, "inside": recorder.replay})
        spent, inside = times["ours"] / result.nfev, times["inside"] / result.nfev
        rows.append((n, result.nfev, result.fun, 1e6 * (spent - inside), spent / inside))
    table("umpol as n grows", ["n", "calls", "value", "own us a call", "ours / function"], rows)


def services() -> None:
    x, weights = np.linspace(-1, 2, 10), np.arange(1.0, 11)

    def f(x: np.ndarray) -> Any:
        return weights @ np.exp(x)

    def g(x: np.ndarray) -> Any:
        return weights * np.exp(x)

    def h(x: np.ndarray) -> Any:
        return np.diag(g(x))

    differences = scipy.optimize.approx_fprime
    rows = []
    jobs: list[tuple[str, list[Function], str, Callable[[], object] | None]] = [
        ("fdgrd", [f], "approx_fprime", partial(differences, x, f)),
        ("cdgrd", [f], "", None),
        ("fdjac", [g], "approx_fprime", partial(differences, x, g)),
        ("gdhes", [g], "approx_fprime", partial(differences, x, g)),
        ("fdhes", [f], "", None),
        ("chgrd", [f, g], "check_grad", partial(scipy.optimize.check_grad, f, g, x)),
        ("chjac", [g, h], "check_grad", partial(scipy.optimize.check_grad, g, h, x)),
        ("chhes", [g, h], "check_grad", partial(scipy.optimize.check_grad, g, h, x)),
    ]
    for name, functions, peer_name, peer in jobs:
        routine, recorder = getattr(thalweg, name), Recorder()
        if name.startswith("ch"):
            routine = partial(routine, quiet=True)
        routine(*map(recorder.wrap, functions), x)
        rivals = {"ours": partial(routine, *functions, x), "inside": recorder.replay}
        times = race(rivals | ({"peer": peer} if peer else {}))
        ratio = times["peer"] / times["ours"] if peer else ""
        rows.append((name, len(recorder.calls), times["ours"] / times["inside"], peer_name, ratio))
    sampler = scipy.stats.qmc.Halton(10, scramble=False)
    times = race(
        {
            "ours": partial(thalweg.ggues, 0, weights, 1000),
            "peer": lambda: sampler.reset().random(1000),
        }
    )
    rows.append(("ggues", 0, "", "Halton, 1,000 points", times["peer"] / times["ours"]))
    columns = ["routine", "calls", "ours / function", "SciPy's nearest", "its time / ours"]
    table("Service routines, 10 variables", columns, rows)


def main() -> None:
    warnings.simplefilter("ignore")
    problems = more_garbow_hillstrom() + [p for p in hock_schittkowski() if not p.constrained]
    solvers: dict[str, Function] = {
        "ours": partial(polytope, thalweg),
        "SciPy": partial(polytope, scipy.optimize),
        "NLopt": nlopt_polytope,
    }
    if problems:
        compare("Nelder-Mead", solvers, [(p.fun, p) for p in problems])
    else:
        print("The Nelder-Mead comparison is skipped: it needs the problems in ../shared.")
    growth()
    one_variable()
    services()


if __name__ == "__main__":
    main()
