"""Large sparse problems for tests and benchmarks: the public ones, and families of any size."""

import csv
import gzip
import importlib.util

import numpy as np
import scipy.sparse as sp

from .quadratic import Program
from .shared import SHARED

PROGRAMS = SHARED / "data" / "maros-meszaros-sparse"
GRAPHS = SHARED / "data" / "pose-graphs"
#: Half the least sum of squares, from the README of the data.
LEAST_COSTS = {
    "CSAIL": 30.571486530,
    "intel": 22.208903989,
    "kitti_00": 49.131340934,
    "city10000": 255.99258182,
}


def optima():
    """The least value of each large Maros-Meszaros problem. It is empty without the data."""
    if not PROGRAMS.is_dir():
        return {}
    with (PROGRAMS / "reference.csv").open() as file:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}


def maros_meszaros(name):
    with np.load(PROGRAMS / f"{name}.npz") as data:
        q, r, low, high, lb, ub = (data[k] for k in ("q", "r", "l", "u", "lb", "ub"))
        P, A = (
            sp.csc_array(
                tuple(data[f"{k}_{part}"] for part in ("data", "indices", "indptr")), (m, q.size)
            )
            for k, m in (("P", q.size), ("A", low.size))
        )
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    G, h = sp.vstack([A[above], -A[below]], "csc"), np.concatenate([high[above], -low[below]])
    return Program(P, q, G, h, A[equal], low[equal], lb, ub, optima()[name], float(r))


def pose_graph(name):
    spec = importlib.util.spec_from_file_location("poses", GRAPHS / "poses.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.PoseGraph(gzip.decompress((GRAPHS / f"{name}.g2o.gz").read_bytes()).decode())


def laplacian(*sides):
    """The negative Laplacian on a grid, with zero boundary values."""
    total = sp.csc_array((1, 1))
    for side in sides:
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        total = sp.kronsum(total, line, "csc")
    return total


def violation(p, x):
    """The largest violation of a constraint, beyond 1e-12 of its own terms."""
    rounding = 1e-12
    gaps = [
        p.G @ x - p.h - rounding * (abs(p.G) @ abs(x)),
        abs(p.A @ x - p.b) - rounding * (abs(p.A) @ abs(x)),
        p.lb - x,
        x - p.ub,
    ]
    return float(np.concatenate(gaps).max(initial=0))
