"""Large problems for `least_squares` and the quasi-Newton method: speed, memory and growth."""

import math
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import scipy.optimize

import thalweg
from equal_accuracy import loosest
from harness import Recorder, Stopwatch, race, table
from large_fit import LargeFit


def against_scipy() -> None:
    p, recorder = LargeFit(), Recorder()
    least = p.cost(
        thalweg.least_squares(recorder.wrap(p.residuals), p.start, recorder.wrap(p.jacobian)).x
    )

    def lm(tolerance: float) -> np.ndarray:
        return scipy.optimize.least_squares(
            p.residuals, p.start, p.jacobian, method="lm", xtol=tolerance, ftol=tolerance
        ).x

    peer = loosest(p.cost, least, lm)
    assert peer, "the two sides found different minima"
    ours = partial(thalweg.least_squares, p.residuals, p.start, p.jacobian)
    t = race({"ours": ours, "peer": peer, "user": recorder.replay})
    row = [t["ours"], t["user"], t["peer"], t["peer"] / t["ours"]]
    table(
        "20,000 residuals, 200 parameters",
        ["Ours, s", "In user's functions, s", "SciPy lm, s", "Speed-up"],
        [row],
    )


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fit(m: int, n: int) -> tuple[float, int]:
    """Return the time for an iteration outside the user's functions, and the peak's growth."""
    p, before, least = LargeFit(m, n), peak_bytes(), math.inf
    for _ in range(3):
        watch, start = Stopwatch(), time.perf_counter()
        iterations = thalweg.least_squares(
            watch.wrap(p.residuals), p.start, watch.wrap(p.jacobian)
        ).njev
        least = min(least, (time.perf_counter() - start - watch.seconds) / iterations)
    return least, peak_bytes() - before


def descend(n: int) -> tuple[float, int]:
    x0, rosen = np.full(n, -1.0), scipy.optimize.rosen
    before, start = peak_bytes(), time.perf_counter()
    result = thalweg.minimize(
        rosen, x0, method="BFGS", jac=scipy.optimize.rosen_der, options={"maxiter": 2 * n}
    )
    return (time.perf_counter() - start) / result.nit, peak_bytes() - before


def growth() -> None:
    # A process for each, since a peak never falls.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        base, tall, narrow = pool.map(fit, (20_000, 200_000, 20_000), (200, 200, 20))
        small, large = pool.map(descend, (150, 1500))
    jacobians = base[1] / (8 * 20_000 * 200)
    print(f"\nPeak memory at 20,000 by 200, with the user's own array: {jacobians:.2f} Jacobians")
    print(f"Peak memory of quasi-Newton at n = 1500: {large[1] / (8 * 1500**2):.2f} matrices")
    rows = [
        ["least_squares, m from 20,000", tall[0] / base[0], 10, tall[1] / base[1], 10],
        ["least_squares, n from 20", base[0] / narrow[0], 100, base[1] / narrow[1], 10],
        ["quasi-Newton, n from 150", large[0] / small[0], 100, "", ""],
    ]
    table(
        "Growth at ten times the size",
        ["Method", "Time an iteration", "Due", "Memory", "Due"],
        rows,
    )


if __name__ == "__main__":
    growth()
    against_scipy()
