"""Large nonlinear programs: the interior-point method against IPOPT, and its growth with size.

Name the parts to run: `ipopt`, `gradients` and `growth`. By default the three largest reference
problems have about a third of their variables, and `full` restores those.
"""

import resource
import runpy
import subprocess
import sys
import time
from typing import Any

import thalweg
from harness import Stopwatch, geometric_mean, table
from support.large_nonlinear import PROGRAMS
from support.shared import SHARED

SOURCE = SHARED / "data" / "large-nonlinear" / "problems.py"
SHRINK = {"surface": 1.7, "heating": 1.7, "chained_rosenbrock": 3}


def reference_problems(full: bool) -> Any:
    names = runpy.run_path(str(SOURCE))
    for name, size in names["SIZES"].items():
        shrink = 1 if full else SHRINK.get(name, 1)
        yield name, names["PROBLEMS"][name](round(size / shrink))


def solve(problem: Any, hessians: bool) -> tuple[Any, float]:
    """Return the result, and the seconds outside the user's functions."""
    given = problem.arguments(hessians)
    problem.user_seconds, start = 0.0, time.perf_counter()
    result = thalweg.minimize(**given, method=None if hessians else "interior-point")
    return result, time.perf_counter() - start - problem.user_seconds


def against_ipopt(problems: list[Any]) -> None:
    rows = []
    for name, problem in problems:
        (result, ours), (value, iterations, theirs) = solve(problem, True), problem.ipopt()
        values = f"{result.fun:.8g}", f"{value:.8g}"
        rows.append((name, result.success, *values, result.nit, iterations, ours, theirs))
    columns = ["Problem", "Success", "f", "IPOPT", "Iterations", "IPOPT", "Seconds", "IPOPT"]
    table("With Hessians; seconds are those outside the user's functions", columns, rows)
    rows = [row for row in rows if row[1] and row[3] != "nan"]
    speed = geometric_mean(row[7] / row[6] for row in rows)
    iterations = geometric_mean(row[4] / row[5] for row in rows)
    print(f"\nOn the {len(rows)} that both solve:")
    print(f"{speed:.1f} times IPOPT's speed, in {iterations:.2f} times its iterations")


def with_gradients(problems: list[Any]) -> None:
    rows = []
    for name, problem in problems:
        result, seconds = solve(problem, False)
        rows.append((name, result.success, f"{result.fun:.8g}", result.nit, result.njev, seconds))
    columns = ["Problem", "Success", "f", "Iterations", "Gradients", "Seconds"]
    table("With first derivatives alone", columns, rows)


def measure(variables: int) -> None:
    """Print one row of `growth`. It has a process of its own, for the sake of the peak memory."""
    given, watch = PROGRAMS["oscillator"](variables // 3).arguments(), Stopwatch()
    for holder in (given, *map(vars, given["constraints"])):
        holder.update({name: watch.wrap(holder[name]) for name in ("fun", "jac", "hess")})
    start = time.perf_counter()
    result = thalweg.minimize(**given)
    seconds = (time.perf_counter() - start - watch.seconds) / result.nit
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(result.x.size, result.success, result.nit, f"{1e3 * seconds:.1f} {peak:.0f}")


def growth() -> None:
    rows = [
        subprocess.check_output([sys.executable, __file__, str(size)], text=True).split()
        for size in (5_001, 50_001, 500_001)
    ]
    columns = ["Variables", "Success", "Iterations", "ms an iteration", "Peak MB of the process"]
    table("Control of Van der Pol's oscillator, whose factor grows as its size does", columns, rows)


def main(words: list[str]) -> None:
    if words and words[0].isdigit():
        return measure(int(words[0]))
    parts = set(words) - {"full"} or {"ipopt", "gradients", "growth"}
    if "growth" in parts:
        growth()
    if parts != {"growth"} and not SOURCE.exists():
        print("The comparison with IPOPT needs the reference material in ../shared.")
    elif parts != {"growth"}:
        problems = list(reference_problems("full" in words))
        if "ipopt" in parts:
            against_ipopt(problems)
        if "gradients" in parts:
            with_gradients(problems)
    return None


if __name__ == "__main__":
    main(sys.argv[1:])
