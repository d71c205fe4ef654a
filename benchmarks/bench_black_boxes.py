"""Data profiles (Moré and Wild 2009) of the model-based method, NLopt and SciPy's COBYQA.

A problem is solved at the first call where the constraints hold within 1e-5 and the true value has
come within tau |f(x0) - f*| of the best known, f*. Noise multiplies the objective by 1 + 0.001 z.
SciPy takes minutes over the whole set, so the default is every eighth problem:

    python benchmarks/bench_black_boxes.py --every 1 --seeds 0 1 --keep FOLDER
"""

import argparse
import contextlib
import multiprocessing
import time
import warnings
import zlib
from functools import partial
from pathlib import Path

import nlopt
import numpy as np
from scipy import optimize

import thalweg
from harness import table
from kept import kept
from support.constrained import dictionaries, other_problems, stationarity
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom

BUDGETS, FEASIBLE = (25, 100), 1e-5
#: The relative noise, and its tau.
LEVELS = {0.0: 1e-5, 1e-3: 1e-2}


def problems():
    every = [*hock_schittkowski(), *more_garbow_hillstrom(), *other_problems()]
    return [p for p in every if 2 <= p.n <= 12 and np.isfinite(p.fun(start(p, 0)))]


def start(p, seed):
    """The standard start, or for any other seed a perturbed one."""
    x = p.x0.clip(p.lower, p.upper)
    random = np.random.default_rng([seed, zlib.crc32(p.name.encode())])
    moved = (x + 0.2 * np.maximum(abs(x), 0.1) * random.uniform(-1, 1, p.n)).clip(p.lower, p.upper)
    return moved if seed and np.isfinite(p.fun(moved) + p.violation(moved)) else x


def by_name(minimize, p, fun, x0, budget):
    bounds, constraints = optimize.Bounds(p.lower, p.upper), dictionaries(p, exact=False)
    options = {"maxfev": budget}
    return minimize(fun, x0, (), "COBYQA", bounds=bounds, constraints=constraints, options=options)


def by_nlopt(algorithm, p, fun, x0, budget):
    """NLopt's COBYLA can loop for ever between two calls, so it runs where it can be ended."""
    ours, theirs = multiprocessing.Pipe()

    def child():
        run_nlopt(algorithm, p, lambda x: theirs.send(x) or theirs.recv(), x0, budget)
        theirs.send(None)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    while ours.poll(3) and (x := ours.recv()) is not None:
        ours.send(fun(x))
    process.kill()
    process.join()


def run_nlopt(algorithm, p, fun, x0, budget):
    def fill(function, sign, values, x, _):
        values[:] = sign * function(x)

    solver = nlopt.opt(algorithm, p.n)
    solver.set_min_objective(lambda x, _: fun(x))
    solver.set_lower_bounds(p.lower)
    solver.set_upper_bounds(p.upper)
    if count := len(p.record["equalities"]):
        solver.add_equality_mconstraint(partial(fill, p.equalities, 1), [1e-8] * count)
    if count := len(p.record["inequalities"]):
        solver.add_inequality_mconstraint(partial(fill, p.inequalities, -1), [1e-8] * count)
    solver.set_maxeval(budget)
    solver.set_xtol_rel(1e-10)
    with contextlib.suppress(nlopt.RoundoffLimited, nlopt.runtime_error, nlopt.invalid_argument):
        solver.optimize(x0)


SOLVERS = {
    "Thalweg": partial(by_name, thalweg.minimize),
    "BOBYQA": partial(by_nlopt, nlopt.LN_BOBYQA),
    "COBYLA": partial(by_nlopt, nlopt.LN_COBYLA),
    "COBYQA": partial(by_name, optimize.minimize),
}


def run(solver, p, noise, seed):
    """Return the true value and violation at each call, the solver's own time, and its claim."""
    random, points = np.random.default_rng([seed, 1, zlib.crc32(p.name.encode())]), []

    def fun(x):
        points.append(x.copy())
        return p.fun(x) * (1 + noise * random.normal())

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        began, result = time.process_time(), None
        with contextlib.suppress(np.linalg.LinAlgError, thalweg.InputError):
            result = SOLVERS[solver](p, fun, start(p, seed), BUDGETS[-1] * (p.n + 1))
        solved = time.process_time()
        for x in points:
            p.fun(x), p.equalities(x), p.inequalities(x)
        own = 2 * solved - began - time.process_time()
        history = np.array([(p.fun(x), p.violation(x)) for x in points]).reshape(-1, 2)
    claim = result.x if result is not None and result.success else None
    return {"history": history, "seconds": own, "claim": claim}


def goal(p, noise, seed):
    return p.f_best + LEVELS[noise] * (abs(p.fun(start(p, seed)) - p.f_best) or 1)


def calls_to_solve(record, p, noise, seed):
    """In units of n + 1."""
    values, violations = record["history"].T
    good = np.flatnonzero((values <= goal(p, noise, seed)) & (violations <= FEASIBLE))
    return (good[0] + 1) / (p.n + 1) if good.size else np.inf


def is_false(record, p, noise, seed):
    """Whether success was claimed at a point from which exact derivatives lead well down."""
    if (x := record["claim"]) is None:
        return False
    if p.violation(x) > FEASIBLE:
        return True
    allowed = goal(p, noise, seed) - p.f_best + 10 * noise * abs(p.fun(x))
    if p.fun(x) <= p.f_best + allowed or stationarity(p, x) < 1e-6:
        return False
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        local = thalweg.minimize(p.fun, x, jac=p.grad, bounds=p.bounds, constraints=dictionaries(p))
    return p.violation(local.x) <= FEASIBLE and local.fun < p.fun(x) - allowed


def records(solver, chosen, noise, seed, folder):
    return [
        kept(
            None if solver == "Thalweg" else folder,
            f"{solver}-{p.name}-{noise}-{seed}",
            partial(run, solver, p, noise, seed),
        )
        for p in chosen
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--every", type=int, default=8)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--keep", type=Path, help="a folder for the peers' histories")
    given = parser.parse_args()
    rows, runs = [], {solver: [] for solver in SOLVERS}
    for constrained in (False, True):
        chosen = [p for p in problems() if p.constrained == constrained][given.first :: given.every]
        for noise in LEVELS:
            costs = {s: [] for s in SOLVERS if not (constrained and s == "BOBYQA")}
            for solver, seed in ((solver, seed) for solver in costs for seed in given.seeds):
                made = records(solver, chosen, noise, seed, given.keep)
                cases = [(record, p, noise, seed) for record, p in zip(made, chosen, strict=True)]
                costs[solver] += [calls_to_solve(*case) for case in cases]
                runs[solver] += cases
            for budget in BUDGETS:
                solved = [sum(c <= budget for c in costs[s]) if s in costs else "" for s in SOLVERS]
                kind = "constrained" if constrained else "bounded"
                rows.append([kind, noise, budget, len(costs["Thalweg"]), *solved])
    table("Problems solved", ["problems", "noise", "calls / (n + 1)", "runs", *SOLVERS], rows)
    rows = []
    for solver in ("Thalweg", "COBYQA"):
        made = [case[0] for case in runs[solver]]
        each = sum(r["seconds"] for r in made) / sum(len(r["history"]) for r in made)
        claims = sum(r["claim"] is not None for r in made)
        rows.append(
            [solver, len(made), claims, sum(is_false(*c) for c in runs[solver]), 1e6 * each]
        )
    table("Claims and costs", ["solver", "runs", "successes", "false", "own µs a call"], rows)


if __name__ == "__main__":
    main()
