"""The simplex method against HiGHS's on Netlib, `linprog` against SciPy's, and large networks."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import scipy.optimize

import thalweg
from harness import geometric_mean, race, table
from support import linear

SHIFT = 0.01


def run_afresh(highs: Any) -> None:
    highs.clearSolver()
    highs.run()


def against_highs(name: str, optimum: float) -> tuple[str, int, int, float, float, float]:
    """Both sides start from a problem in memory, at their default tolerances of 1e-7."""
    lp = linear.netlib(name)
    highs, results = linear.loaded_highs(lp), []
    times = race({"ours": lambda: results.append(lp.solve()), "HiGHS": partial(run_afresh, highs)})
    linear.assert_optimal(lp, results[0])
    assert abs(results[0].fun - optimum) <= 1e-7 * max(1, abs(optimum))
    counts = results[0].nit, highs.getInfo().simplex_iteration_count
    return name, *counts, times["ours"], times["HiGHS"], times["ours"] / times["HiGHS"]


def netlib() -> None:
    rows = [against_highs(*item) for item in linear.netlib_optima().items()]
    columns = ["problem", "iterations", "HiGHS's", "seconds", "HiGHS's", "ratio"]
    table("Netlib: the simplex method and HiGHS's", columns, rows)
    ours = geometric_mean((row[3] for row in rows), SHIFT)
    theirs = geometric_mean((row[4] for row in rows), SHIFT)
    worst = max(rows, key=lambda row: row[5])
    summary = [
        ("geometric mean, shifted by 10 ms", ours, theirs, ours / theirs),
        (f"worst problem, {worst[0]}", *worst[3:]),
    ]
    table("Netlib in summary", ["measure", "seconds", "HiGHS's", "ratio"], summary)


def infeasible_against_highs(name: str) -> tuple[str, float, float, float]:
    lp = linear.netlib(name, "netlib-infeasible")
    assert lp.solve().status == 2
    times = race({"ours": lp.solve, "HiGHS": partial(run_afresh, linear.loaded_highs(lp))})
    return name, times["ours"], times["HiGHS"], times["ours"] / times["HiGHS"]


def infeasible_netlib() -> None:
    rows = [infeasible_against_highs(name) for name in linear.netlib_optima("netlib-infeasible")]
    table("Netlib's infeasible problems", ["problem", "seconds", "HiGHS's", "ratio"], rows)


def small_call(sparse: bool) -> tuple[str, float, float, float]:
    arguments = linear.linprog_arguments(linear.netlib("afiro"))
    if not sparse:
        arguments |= {name: arguments[name].toarray() for name in ("A_ub", "A_eq")}
    times = race(
        {
            "ours": lambda: thalweg.linprog(**arguments),
            "SciPy": lambda: scipy.optimize.linprog(**arguments),
        },
        seconds=0.3,
    )
    ours, theirs = 1e6 * times["ours"], 1e6 * times["SciPy"]
    return "sparse" if sparse else "dense", ours, theirs, theirs / ours


def megabytes(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def network(nodes: int) -> tuple[int, int, int, float, float, float, float]:
    lp, before, began = linear.network(nodes), megabytes("VmRSS"), time.perf_counter()
    result = lp.solve()
    seconds, peak = time.perf_counter() - began, megabytes("VmHWM")
    linear.assert_optimal(lp, result)
    each = 1e6 * seconds / result.nit
    return nodes, len(lp.values), result.nit, seconds, each, peak - before, peak


def networks() -> None:
    rows = []
    for nodes in (10_000, 100_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            rows.append(fresh_process.submit(network, nodes).result())
    growth = ["growth", *(large / small for small, large in zip(*rows, strict=True))]
    del growth[1]
    columns = ["rows", "nonzeros", "iterations", "seconds", "us each", "MB added", "MB in all"]
    table("Minimum-cost flows", columns, [*rows, growth])


if __name__ == "__main__":
    if linear.netlib_optima():
        netlib()
        infeasible_netlib()
        calls = [small_call(sparse) for sparse in (False, True)]
        table("linprog on afiro", ["matrices", "microseconds", "SciPy's", "times as fast"], calls)
    else:
        print("Netlib is skipped, since ../shared is absent.")
    networks()
