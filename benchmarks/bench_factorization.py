"""The sparse LDL' factorization alone, beside CHOLMOD."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from harness import geometric_mean, table
from support import fortran, sparse

HERE = Path(__file__).parent
ROUNDS = 5


def matrices() -> Iterator[tuple[str, Any]]:
    line = sparse.laplacian(100_000)
    yield "band of 5", line @ line + sp.eye_array(100_000)
    yield "grid 50 x 50", sparse.laplacian(50, 50)
    yield "grid 400 x 400", sparse.laplacian(400, 400)
    yield "grid 28 x 28 x 28", sparse.laplacian(28, 28, 28)
    for name in sparse.LEAST_COSTS if sparse.GRAPHS.is_dir() else ():
        graph = sparse.pose_graph(name)
        jacobian = graph.jacobian(graph.start)
        jacobian.data[:] = 1
        yield name, jacobian.T @ jacobian + sp.eye_array(jacobian.shape[1])
    for name in ("Q25FV47", "CONT-100", "CVXQP2_L") if sparse.PROGRAMS.is_dir() else ():
        program = sparse.maros_meszaros(name)
        rows = sp.vstack([program.A, program.G])
        yield name, program.P + rows.T @ rows + sp.eye_array(program.q.size)


def compile_race(folder: str) -> ctypes.CDLL:
    sources = [HERE / "factorization_race.f90", HERE / "factorization_peer.c"]
    flags = ["-O2", "-shared", "-fPIC", f"-I{fortran.INTERNAL_MODULES}", "-o", "race.so"]
    command = [fortran.COMPILER, *flags, *sources, *fortran.link_flags(), "-lcholmod"]
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(f"{folder}/race.so")


def figures(rival: Any, a: Any) -> np.ndarray:
    lower = sp.tril(a, format="csc")
    arrays = lower.indptr.astype(np.intc), lower.indices.astype(np.intc), lower.data
    x, found = np.ones(a.shape[0]), np.empty(4)
    rival(x.size, *(v.ctypes for v in (*arrays, x, found)))
    assert abs(a @ x - 1).max() <= 1e-9 * abs(a).max() * abs(x).max()
    return found


def main() -> None:
    os.environ["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD asks for four threads of its own.
    with tempfile.TemporaryDirectory() as folder:
        race = compile_race(folder)
    rows, ratios = [], []
    for name, a in matrices():
        rivals = race.time_thalweg, race.time_cholmod
        ours, peer = np.min([[figures(r, a) for r in rivals] for _ in range(ROUNDS)], axis=0)
        ratios.append(ours / peer)
        rows.append([name, a.shape[0], *(1e3 * ours[:3]), *ratios[-1]])
    rows.append(["geometric mean", "", "", "", "", *map(geometric_mean, np.transpose(ratios))])
    steps = ["analysis", "factor", "solve"]
    columns = ["matrix", "n", *(f"{step} ms" for step in steps), *steps, "entries"]
    table("Our time, and then our figures over CHOLMOD's", columns, rows)


if __name__ == "__main__":
    main()
