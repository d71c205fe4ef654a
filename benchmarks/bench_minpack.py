"""DUNLSF and DUNLSJ against MINPACK's lmdif and lmder, all called from Fortran."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import compiled_problems
from equal_accuracy import loosest
from harness import geometric_mean, race, table
from large_fit import LargeFit
from support import fortran
from support.nonlinear import more_garbow_hillstrom

HERE = Path(__file__).parent
REPEATS = 50  # Enough to hide the call from Python.


class Driver:
    def __init__(self, folder: Path) -> None:
        library = folder / "race.so"
        sources = [HERE / "large_fit.c", HERE / "minpack_race.f90"]
        command = [fortran.COMPILER, "-O3", "-shared", "-fPIC", *sources, "-o", library]
        subprocess.run([*command, *fortran.link_flags(), "-lminpack"], cwd=folder, check=True)
        self.library = ctypes.CDLL(str(library))

    def fit(
        self,
        functions: Any,
        exact: bool,
        m: int,
        start: np.ndarray,
        repeats: int,
        ours: bool,
        tolerance: float,
    ) -> np.ndarray:
        x = np.empty_like(start)
        arguments = start.ctypes, ctypes.c_double(tolerance), repeats, x.ctypes
        self.library.fit(*functions, int(ours), int(exact), m, start.size, *arguments)
        return x


def compare(
    objective: Callable[[np.ndarray], float], fit: Callable[..., np.ndarray]
) -> dict[str, float] | None:
    """Time our defaults, and both sides at the accuracy of `loosest`, if both can reach it."""
    least = objective(fit(True, 0))
    ours, peer = (loosest(objective, least, partial(fit, side)) for side in (True, False))
    if not (ours and peer):
        return None
    return race({"defaults": partial(fit, True, 0), "ours": ours, "peer": peer}, 0.1)


def summary(title: str, exact: bool, times: list[dict[str, float]], repeats: int) -> list[object]:
    defaults, ours, peer = (geometric_mean(t[k] for t in times) / repeats for k in times[0])
    return [
        title,
        "DUNLSJ, lmder" if exact else "DUNLSF, lmdif",
        1e3 * ours,
        peer / ours,
        float(np.median([t["peer"] / t["ours"] for t in times])),
        min(t["peer"] / t["ours"] for t in times),
        sum(t["peer"] < t["ours"] for t in times),
        peer / defaults,
    ]


def small_fits(driver: Driver, library: ctypes.CDLL, exact: bool) -> list[object]:
    times = []
    for p in more_garbow_hillstrom():
        functions = library[f"{p.name}_residuals"], library[f"{p.name}_jacobian"]
        fit = partial(driver.fit, functions, exact, len(p.record["residuals"]), p.x0, REPEATS)
        if timed := compare(p.fun, fit):
            times.append(timed)
    return summary(f"{len(times)} small fits", exact, times, REPEATS)


def large_fit(driver: Driver) -> list[object]:
    problem, library = LargeFit(), driver.library
    data = (ctypes.c_double * problem.y.size).in_dll(library, "large_data")
    np.ctypeslib.as_array(data)[:] = problem.y
    functions = library.large_residuals, library.large_jacobian
    fit = partial(driver.fit, functions, True, problem.y.size, problem.start, 1)
    timed = compare(problem.cost, fit)
    assert timed, "the two sides found different minima"
    return summary("20,000 by 200", True, [timed], 1)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        driver = Driver(Path(name))
        rows = []
        if more_garbow_hillstrom():
            library = compiled_problems.build(more_garbow_hillstrom(), Path(name))
            rows += [small_fits(driver, library, exact) for exact in (False, True)]
        else:
            print("The small fits are skipped: ../shared is absent.")
        rows.append(large_fit(driver))
    table(
        "Least squares from Fortran",
        [
            "Problems",
            "Routines",
            "Ours, ms",
            "Speed-up",
            "Median",
            "Worst",
            "Losses",
            "At our defaults",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
