"""`minimize` and `least_squares` on the More-Garbow-Hillstrom problems, against SciPy and NLopt."""

import ctypes
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import nlopt
import numpy as np
import scipy.optimize

import compiled_problems
import thalweg
from equal_accuracy import loosest
from harness import Recorder, geometric_mean, race, table
from support.nonlinear import Problem, more_garbow_hillstrom

Peer = Callable[[Problem, bool, float], np.ndarray]


def bfgs(p: Problem, exact: bool, tolerance: float) -> np.ndarray:
    jac = p.grad if exact else None
    return scipy.optimize.minimize(p.fun, p.x0, method="BFGS", jac=jac, tol=tolerance).x


def nlopt_lbfgs(p: Problem, exact: bool, tolerance: float) -> np.ndarray:
    def objective(x: np.ndarray, gradient: np.ndarray) -> float:
        if gradient.size:
            gradient[:] = p.grad(x)
        return float(p.fun(x))

    solver = nlopt.opt(nlopt.LD_LBFGS, p.n)
    solver.set_min_objective(objective)
    solver.set_xtol_rel(tolerance)
    solver.set_maxeval(20_000)
    try:
        return solver.optimize(p.x0)
    except (nlopt.RoundoffLimited, nlopt.runtime_error, RuntimeError):
        return p.x0


def lm(p: Problem, exact: bool, tolerance: float) -> np.ndarray:
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), tolerance)
    jac = p.jac if exact else "2-point"
    return scipy.optimize.least_squares(p.residuals, p.x0, jac, method="lm", **tolerances).x


def leastsq(p: Problem, exact: bool, tolerance: float) -> np.ndarray:
    jac = p.jac if exact else None
    return scipy.optimize.leastsq(
        p.residuals, p.x0, Dfun=jac, xtol=tolerance, ftol=tolerance, maxfev=20_000
    )[0]


def ours(
    p: Problem,
    fits: bool,
    exact: bool,
    tolerance: float | None,
    wrap: Callable[[Any], Any] = lambda f: f,
) -> np.ndarray:
    if not fits:
        return thalweg.minimize(
            wrap(p.fun), p.x0, jac=wrap(p.grad) if exact else None, tol=tolerance
        ).x
    residuals, jac = wrap(p.residuals), wrap(p.jac) if exact else "2-point"
    if tolerance is None:
        return thalweg.least_squares(residuals, p.x0, jac).x
    return thalweg.least_squares(residuals, p.x0, jac, xtol=tolerance, ftol=tolerance).x


def ours_compiled(p: Problem, fits: bool, library: ctypes.CDLL) -> Callable[[], Any]:
    function = compiled_problems.SIGNATURE(
        (f"{p.name}_{'residuals' if fits else 'value'}", library)
    )
    if fits:
        return partial(
            thalweg.least_squares, thalweg.Compiled(function, m=len(p.record["residuals"])), p.x0
        )
    return partial(thalweg.minimize, thalweg.Compiled(function), p.x0)


def row(
    title: str, fits: bool, exact: bool, peer: Peer, library: ctypes.CDLL | None
) -> list[object]:
    times = []
    for p in more_garbow_hillstrom():
        recorder = Recorder()
        defaults = partial(ours, p, fits, exact, None)
        least = p.fun(defaults(recorder.wrap))
        tuned = loosest(p.fun, least, partial(ours, p, fits, exact))
        rival = loosest(p.fun, least, partial(peer, p, exact))
        if not (tuned and rival and p.is_published(least)):
            continue
        rivals = {"ours": defaults, "tuned": tuned, "peer": rival, "user": recorder.replay}
        if library:
            rivals["compiled"] = ours_compiled(p, fits, library)
        times.append(race(rivals, 0.01))
    mean = {name: geometric_mean(t[name] for t in times) for name in times[0]}
    return [
        title,
        "exact" if exact else "differences",
        len(times),
        1e3 * mean["ours"],
        mean["ours"] / mean["user"],
        mean["peer"] / mean["tuned"],
        sum(t["peer"] < t["tuned"] for t in times),
        mean["peer"] / mean["ours"],
        mean["peer"] / mean["compiled"] if library else "",
    ]


def main() -> None:
    if not more_garbow_hillstrom():
        print("The small problems are skipped: ../shared is absent.")
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        library = compiled_problems.build(more_garbow_hillstrom(), Path(folder))
    rows = [
        row("minimize, SciPy BFGS", False, False, bfgs, library),
        row("minimize, SciPy BFGS", False, True, bfgs, None),
        row("minimize, NLopt LBFGS", False, True, nlopt_lbfgs, None),
        row("least_squares, SciPy lm", True, False, lm, library),
        row("least_squares, SciPy lm", True, True, lm, None),
        row("least_squares, SciPy leastsq", True, False, leastsq, None),
        row("least_squares, SciPy leastsq", True, True, leastsq, None),
    ]
    columns = [
        "Ours, peer",
        "Derivatives",
        "Problems",
        "Ours, ms",
        "Total/user",
        "Speed-up",
        "Losses",
        "At our defaults",
        "Compiled",
    ]
    table("Small problems from Python (geometric means)", columns, rows)


if __name__ == "__main__":
    main()
