"""`root` against SciPy's hybr from x0, 10 x0 and 100 x0, and `brentq` against SciPy's."""

import math
from functools import partial

import numpy as np
import scipy.optimize

import thalweg
from harness import geometric_mean, race, table
from support import systems
from support.nonlinear import more_garbow_hillstrom

RIVALS = {"thalweg": thalweg, "scipy": scipy.optimize}
#: A run has solved its problem if no residual is larger than this, whatever it reports.
SOLVED = 1e-6


def compare(title, problems):
    solved, false = dict.fromkeys(RIVALS, 0), dict.fromkeys(RIVALS, 0)
    calls, times = [], []
    for _, fun, start in problems:
        runs = {name: partial(module.root, fun, start) for name, module in RIVALS.items()}
        results = {name: run() for name, run in runs.items()}
        is_root = {name: abs(fun(result.x)).max() <= SOLVED for name, result in results.items()}
        for name, result in results.items():
            solved[name] += is_root[name]
            false[name] += result.success and not is_root[name]
        if all(is_root.values()):
            seconds = race(runs)
            calls.append(results["scipy"].nfev / results["thalweg"].nfev)
            times.append(seconds["scipy"] / seconds["thalweg"])
    pairs = [f"{counts['thalweg']}, {counts['scipy']}" for counts in (solved, false)]
    return [title, len(problems), *pairs, geometric_mean(calls), geometric_mean(times)]


def scalar(name, f, a, b):
    runs = {rival: partial(module.brentq, f, a, b) for rival, module in RIVALS.items()}
    calls = [run(full_output=True)[1].function_calls for run in runs.values()]
    seconds = race(runs)
    return [name, *calls, seconds["scipy"] / seconds["thalweg"]]


def main():
    np.seterr(all="ignore")
    square = [p for p in more_garbow_hillstrom() if len(p.record["residuals"]) == p.n]
    sets = {
        "Moré-Garbow-Hillstrom, as formulas": [(p.name, p.residuals, p.x0) for p in square],
        "Moré-Garbow-Hillstrom, in NumPy": systems.classic(),
        "The same in 100 variables": systems.classic(100)[9:13],
        "Other systems": systems.others(),
    }
    table(
        "root, and SciPy's hybr. Ratios are SciPy's over ours, geometric means where both solve",
        ["set", "runs", "solved", "false successes", "calls", "time"],
        [compare(title, systems.starts(problems)) for title, problems in sets.items() if problems],
    )
    table(
        "brentq",
        ["function", "our calls", "SciPy's", "time, SciPy's over ours"],
        [
            scalar("x**3 - 2x - 5", lambda x: x**3 - 2 * x - 5, 2, 3),
            scalar("Kepler's equation", lambda x: x - 0.9 * math.sin(x) - 0.3, 0, math.pi),
            scalar("exp(x) - 1e6", lambda x: math.exp(x) - 1e6, -50, 50),
        ],
    )


if __name__ == "__main__":
    main()
