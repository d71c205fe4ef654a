"""Sparse least squares: pose graphs beside Ceres, and the growth of a banded fit."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from harness import Stopwatch, geometric_mean, table
from support import sparse
from thalweg import least_squares

ROUNDS = 5


def own_time(residuals: Any, start: np.ndarray, jacobian: Any) -> tuple[float, Any]:
    """Seconds outside the user's functions, and the result."""
    watch, began = Stopwatch(), time.perf_counter()
    result = least_squares(watch.wrap(residuals), start, watch.wrap(jacobian))
    assert result.success
    return time.perf_counter() - began - watch.seconds, result


def pose_graphs(ceres: Path) -> None:
    rows = []
    for name, least in sparse.LEAST_COSTS.items():
        graph, ours, peer = sparse.pose_graph(name), np.inf, np.inf
        for _ in range(ROUNDS):
            seconds, result = own_time(graph.residuals, graph.start, graph.jacobian)
            said = subprocess.check_output(ceres, input=graph.for_ceres(), text=True).split()
            ours, peer = min(ours, seconds), min(peer, float(said[3]))
        error = abs(result.cost / least - 1)
        rows.append([name, error, result.nit, int(said[1]), ours, peer, peer / ours])
    rows.append(["geometric mean", *[""] * 5, geometric_mean(row[-1] for row in rows)])
    columns = ["graph", "error in cost", "iterations", "Ceres's", "seconds", "Ceres's", "speed"]
    table("Pose graphs, with time outside the evaluations", columns, rows)


def banded_fit(n: int) -> None:
    """The exponential of a cubic spline with n coefficients, at 10 n points."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, n - 3, 10 * n, endpoint=False)
    u = t % 1
    pieces = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
    columns = (t.astype(np.intc)[:, None] + np.arange(4, dtype=np.intc)).ravel()
    starts = 4 * np.arange(t.size + 1, dtype=np.intc)
    basis = sp.csr_array((np.column_stack(pieces).ravel() / 6, columns, starts))
    y = np.exp(basis @ np.sin(np.arange(n) / 3)) + 0.01 * rng.normal(size=t.size)

    def jacobian(x: np.ndarray) -> Any:
        return sp.csr_array((basis.data * np.exp(basis @ x).repeat(4), columns, starts))

    seconds, result = own_time(lambda x: np.exp(basis @ x) - y, np.zeros(n), jacobian)
    assert np.isfinite(result.stderr).all()
    print(seconds, result.nit, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def growth() -> None:
    rows = []
    for n in (100, 10_000, 100_000):
        said = subprocess.check_output([sys.executable, __file__, str(n)], text=True)
        seconds, iterations, peak = map(float, said.split())
        rows.append([10 * n, n, int(iterations), seconds / iterations, round(peak)])
    columns = ["residuals", "parameters", "iterations", "seconds each", "MB of the process"]
    table("A banded fit with its standard errors", columns, rows)


def main() -> None:
    growth()
    if not sparse.GRAPHS.is_dir():
        print("\nThe pose graphs are skipped: ../shared is absent.")
        return
    os.environ["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD, under Ceres, asks for four threads.
    with tempfile.TemporaryDirectory() as folder:
        ceres, source = Path(folder, "ceres"), sparse.GRAPHS / "ceres_peer.cc"
        flags = ["-O2", "-std=c++17", "-I/usr/include/eigen3", "-lceres", "-lglog"]
        subprocess.run(["g++", source, "-o", ceres, *flags], check=True)
        pose_graphs(ceres)


if __name__ == "__main__":
    banded_fit(int(sys.argv[1])) if sys.argv[1:] else main()
