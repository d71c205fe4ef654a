"""Newton, conjugate gradients and limited memory against SciPy and NLopt, small and large."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

import thalweg
from bench_small_problems import nlopt_lbfgs
from equal_accuracy import loosest
from harness import Recorder, Stopwatch, geometric_mean, race, table
from support.nonlinear import Problem, more_garbow_hillstrom

Minimize = Callable[..., Any]
LIBRARIES: dict[str, Minimize] = {"ours": thalweg.minimize, "SciPy": scipy.optimize.minimize}
#: SciPy's methods can wander for seconds on problems that they do not solve.
MAX_ITERATIONS = 500


def small(
    minimize: Minimize, method: str, p: Problem, tolerance: float, wrap: Any = lambda f: f
) -> Any:
    hess = wrap(p.hess) if method == "trust-exact" else None
    options = {"maxiter": MAX_ITERATIONS, "gtol": tolerance}
    options |= {"ftol": 0} if method == "L-BFGS-B" else {}
    return minimize(wrap(p.fun), p.x0, (), method, wrap(p.grad), hess, options=options).x


def small_row(method: str, peer: str) -> list[object]:
    times = []
    for p in more_garbow_hillstrom():
        ours = partial(small, thalweg.minimize, method, p)
        least = p.fun(ours(1e-15))
        if not p.is_published(least) or not (tuned := loosest(p.fun, least, ours)):
            continue
        theirs = partial(small, LIBRARIES[peer], method, p) if peer in LIBRARIES else None
        if rival := loosest(p.fun, least, theirs or partial(nlopt_lbfgs, p, True)):
            recorder = Recorder()
            tuned(wrap=recorder.wrap)  # type: ignore[call-arg]
            times.append(race({"ours": tuned, "peer": rival, "user": recorder.replay}, 0.01))
    ours, theirs, user = (geometric_mean(t[name] for t in times) for name in times[0])
    losses = sum(t["peer"] < t["ours"] for t in times)
    return [method, peer, len(times), 1e3 * ours, ours / user, theirs / ours, losses]


class Smoother:
    """A smooth curve through n noisy points."""

    def __init__(self, n: int) -> None:
        self.points = np.random.default_rng(0).normal(size=n)

    def fun(self, x: np.ndarray) -> float:
        return float(50 * (np.diff(x) ** 2).sum() + ((x - self.points) ** 2).sum() / 2)

    def grad(self, x: np.ndarray) -> np.ndarray:
        return x - self.points - 100 * np.diff(np.diff(x), prepend=0, append=0)

    def hess(self, x: np.ndarray) -> np.ndarray:
        h = np.diag(np.r_[101.0, np.full(x.size - 2, 201.0), 101.0])
        h.flat[1 :: x.size + 1] = h.flat[x.size :: x.size + 1] = -100
        return h


def peak_megabytes() -> float:
    """Linux's high-water mark, which unlike getrusage's is not inherited; NaN elsewhere."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def large(library: str, method: str, n: int, bounded: bool) -> tuple[float, float, float, int]:
    """Return the seconds outside the function, the growth in peak MB, the value and the steps."""
    problem, inside = Smoother(n), Stopwatch()
    fun, jac, hess = map(inside.wrap, (problem.fun, problem.grad, problem.hess))
    keywords: dict[str, Any] = {"hess": hess} if method == "trust-exact" else {}
    keywords |= {"bounds": scipy.optimize.Bounds(-0.05, 0.05)} if bounded else {}
    before = peak_megabytes()
    start = time.perf_counter()
    result = LIBRARIES[library](
        fun, np.zeros(n), method=method, jac=jac, options={"maxiter": 40}, **keywords
    )
    outside = time.perf_counter() - start - inside.seconds
    return outside, peak_megabytes() - before, result.fun, result.nit


def in_fresh_process(*runs: tuple[str, str, int, bool]) -> list[tuple[float, float, float, int]]:
    """A fresh process for each run gives it its own peak of memory."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return [pool.apply(large, run) for run in runs]


def large_row(method: str, n: int, bounded: bool) -> list[object]:
    sizes = ("ours", n // 10), ("ours", n), ("SciPy", n)
    runs = in_fresh_process(*[(who, method, size, bounded) for who, size in sizes] * 3)
    tenth, ours, theirs = (min(runs[k :: len(sizes)]) for k in range(len(sizes)))
    growth = [ours[0] / tenth[0], ours[1] / max(tenth[1], 1)]
    name = method + ", bounded" * bounded
    gap = ours[2] / theirs[2] - 1
    return [name, n, ours[3], ours[0], ours[0] / theirs[0], gap, ours[1], theirs[1], *growth]


def plain_pass(n: int, vectors: int) -> float:
    """Return the seconds that it takes to add each of so many vectors to the next."""
    rows = np.ones((vectors, n))

    def add() -> None:
        for row, following in pairwise(rows):
            following += row

    return race({"pass": add})["pass"]


def cache_row(method: str) -> list[object]:
    """Set the growth in time beside that of plain arithmetic on as much memory.

    At the first size the vectors fit a large cache, and at the other two they do not.
    """
    sizes = 10**5, 10**6, 10**7
    ours = in_fresh_process(*(("ours", method, n, False) for n in sizes))
    vectors = round(ours[1][1] * 2**20 / (8 * sizes[1])) if ours[1][1] > 0 else 20
    times = np.array([(run[0], plain_pass(n, vectors)) for n, run in zip(sizes, ours, strict=True)])
    return [method, vectors, *(times[1:] / times[:-1]).ravel()]


def main() -> None:
    warnings.simplefilter("ignore")
    if more_garbow_hillstrom():
        pairs = [(method, "SciPy") for method in ("trust-exact", "CG", "L-BFGS-B")]
        table(
            "More-Garbow-Hillstrom problems from Python, at equal accuracy (geometric means)",
            ["Method", "Peer", "Problems", "Ours, ms", "Total/user", "Speed-up", "Losses"],
            [small_row(*pair) for pair in [*pairs, ("L-BFGS-B", "NLopt")]],
        )
    else:
        print("The small problems are skipped: ../shared is absent.")
    cases = [("L-BFGS-B", 10**6, False), ("L-BFGS-B", 10**6, True), ("CG", 10**6, False)]
    columns = ["Method", "n", "Iterations", "Ours, s", "Ours/SciPy", "f/SciPy's - 1", "Ours, MB"]
    table(
        "Large problems: time outside the function, and growth from a tenth of the size",
        [*columns, "SciPy, MB", "Time growth", "Memory growth"],
        [large_row(*case) for case in [*cases, ("trust-exact", 2000, False)]],
    )
    table(
        "Growth in time at ten times the size, beside that of a plain pass over as many vectors",
        ["Method", "Vectors", "From 100,000", "Plain pass", "From 1,000,000", "Plain pass"],
        [cache_row(method) for method in ("L-BFGS-B", "CG")],
    )


if __name__ == "__main__":
    main()
