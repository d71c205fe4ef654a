"""Functions with many minima, at 4,000 n calls: `minimize_global` against SciPy and pycma.

A run is solved when it has seen a value within 1e-4 of the least. A peer that stops early is
started again until the budget is spent. The peers take minutes over the whole set:

    python benchmarks/bench_global.py --sizes 2 3 5 10 --seeds 0 1 --keep FOLDER
"""

import argparse
import contextlib
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize

import thalweg
from harness import table
from kept import kept
from support.many_minima import NAMES, Landscape

CALLS, SOLVED = 4000, 1e-4


class Finished(Exception):
    pass


def by_thalweg(fun, bounds, budget, seed):
    thalweg.minimize_global(fun, bounds, maxfev=budget, seed=seed)


def by_scipy(method, fun, bounds, budget, seed):
    for again in itertools.count():
        method(fun, bounds, rng=1000 * seed + again)


def by_pycma(fun, bounds, budget, seed):
    import cma

    random = np.random.default_rng(seed)
    options = {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9, "maxfevals": budget}
    cma.fmin2(fun, lambda: random.uniform(-4, 4, len(bounds)), 2, options, restarts=9)


SOLVERS = {
    "Thalweg": by_thalweg,
    "differential evolution": partial(by_scipy, optimize.differential_evolution),
    "dual annealing": partial(by_scipy, optimize.dual_annealing),
    "pycma": by_pycma,
}


def calls_to_solve(solver, name, n, seed):
    landscape, calls, needed = Landscape(name, n, seed), 0, np.inf

    def fun(x):
        nonlocal calls, needed
        calls += 1
        if (value := landscape(x)) <= SOLVED:
            needed = calls
        if value <= SOLVED or calls >= CALLS * n:
            raise Finished
        return value

    with contextlib.suppress(Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        SOLVERS[solver](fun, landscape.bounds, CALLS * n, seed)
    return needed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 5])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--keep", type=Path, help="a folder for the peers' results")
    given = parser.parse_args()

    def solved(solver, *case):
        folder = None if solver == "Thalweg" else given.keep
        label = "-".join(map(str, (solver, *case)))
        return kept(folder, label, partial(calls_to_solve, solver, *case)) < np.inf

    cases = list(itertools.product(given.sizes, given.seeds))
    rows = [
        [name, *(sum(solved(solver, name, *case) for case in cases) for solver in given.solvers)]
        for name in NAMES
    ]
    rows.append(["all", *np.sum([row[1:] for row in rows], axis=0)])
    table(f"Solved, of {len(cases)} runs for each function", ["function", *given.solvers], rows)


if __name__ == "__main__":
    main()
