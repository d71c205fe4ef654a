"""Quadratic programs against DAQP: random dense ones by size, and the Maros-Meszaros set."""

import ctypes
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import daqp
import numpy as np

import thalweg
from harness import geometric_mean, race, table
from support.quadratic import Array, Program, maros_meszaros, maros_meszaros_table

SIZES = (10, 15, 20, 30, 50, 100, 200, 500)
#: What DAQP takes for infinity, and its flag for an equality.
NO_LIMIT, EQUALITY = 1e30, 5
ACCURACY = 1e-6


def random_problem(n: int, seed: int, active: str) -> tuple[Array, Array, Array, Array]:
    """P, q, G and h with 2n inequalities, of which about as many are active as is said."""
    rng = np.random.default_rng(seed)
    root, q, G = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(2 * n, n))
    if active == "0.9n":
        return root @ root.T / n + 0.1 * np.eye(n), q, G, G @ rng.normal(size=n) + rng.random(2 * n)
    P, h = root @ root.T + np.eye(n), rng.random(2 * n)
    return P, q, G, h - G @ np.linalg.solve(P, q) if active == "none" else h


def race_random(n: int, active: str) -> list[float]:
    """Geometric mean seconds of solve_qp, qprog and DAQP. Each is given arrays in its own form."""
    times = []
    for seed in range(max(1, min(12, 500 // n))):
        P, q, G, h = random_problem(n, seed, active)
        lower, flags = np.full(2 * n, -NO_LIMIT), np.zeros(2 * n, np.intc)
        rivals: dict[str, Callable[[], object]] = {
            "solve_qp": partial(thalweg.solve_qp, P, q, G, h),
            "qprog": partial(thalweg.qprog, 0, -G, -h, q, P),
            "DAQP": partial(daqp.solve, P, q, G, h, lower, flags),
        }
        theirs = daqp.solve(P, q, G, h, lower, flags)[0]
        assert abs(thalweg.solve_qp(P, q, G, h).x - theirs).max() < ACCURACY
        times.append(list(race(rivals, seconds=0.02).values()))
    return [geometric_mean(column) for column in zip(*times, strict=True)]


def peak_memory(n: int) -> float:
    """The megabytes by which one solve raises the resident memory of a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure_memory, n).result()


def measure_memory(n: int) -> float:
    def resident(field: str) -> float:
        return float(Path("/proc/self/status").read_text().split(field)[1].split()[0]) / 1024

    problem = random_problem(n, 0, "0.3n")
    thalweg.solve_qp(*random_problem(100, 0, "0.3n"))
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Forget the peak so far.
    before = resident("VmRSS:")
    thalweg.solve_qp(*problem)
    return resident("VmHWM:") - before


def by_daqp(problem: Program) -> Callable[[], Array]:
    rows = np.vstack([problem.A, problem.G])
    upper = np.concatenate([problem.ub, problem.b, problem.h]).clip(max=NO_LIMIT)
    lower = np.concatenate([problem.lb, problem.b, np.full(problem.h.size, -np.inf)])
    flags = np.where(lower == upper, EQUALITY, 0).astype(np.intc)
    arrays = np.ascontiguousarray(problem.P), problem.q, rows, upper, lower.clip(-NO_LIMIT), flags
    return lambda: np.asarray(daqp.solve(*arrays, iter_limit=100_000)[0])


def by_thalweg(problem: Program) -> Callable[[], Array]:
    return lambda: np.asarray(thalweg.solve_qp(*problem.arguments).x)


def maros_meszaros_set() -> None:
    if not maros_meszaros_table():
        print("\nMaros-Meszaros is skipped: the reference material in ../shared is absent.")
        return
    problems = [maros_meszaros(name) for name in maros_meszaros_table()]
    rows = []
    for name, prepare in (("solve_qp", by_thalweg), ("DAQP", by_daqp)):
        seconds, solved = [], 0
        for problem in problems:
            run, began = prepare(problem), time.perf_counter()
            x = run()
            seconds.append(time.perf_counter() - began)
            solved += max(problem.value_error(x), problem.violation(x)) <= ACCURACY
        rows.append([name, solved, sum(seconds), 1e3 * geometric_mean(seconds, shift=0.01)])
    columns = ["solver", f"solved of {len(problems)}", "total s", "shifted geometric mean ms"]
    table("Maros-Meszaros, to 1e-6 in objective and violation", columns, rows)


def main() -> None:
    rows, ours = [], {}
    for active in ("none", "0.3n", "0.9n"):
        for n in SIZES:
            task, manual, theirs = race_random(n, active)
            ours[n] = task
            rows.append([n, active, 1e3 * task, 1e3 * theirs, task / theirs, manual / theirs])
    columns = ["n", "active", "solve_qp ms", "DAQP ms", "solve_qp / DAQP", "qprog / DAQP"]
    table("Dense strictly convex QPs with 2n inequalities", columns, rows)
    growth: list[list[object]] = [["time, n = 50 to 500", ours[500] / ours[50], 1000]]
    if sys.platform == "linux":
        growth.append(["memory, n = 100 to 1000", peak_memory(1000) / peak_memory(100), 100])
    table("Growth at ten times the size", ["measure", "factor", "the arithmetic's"], growth)
    maros_meszaros_set()


if __name__ == "__main__":
    main()
