"""Linear programs for the tests and benchmarks, HiGHS as a peer, and an independent check."""

import csv
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

import thalweg
from thalweg import LinearProgram

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def netlib_optima(folder: str = "netlib") -> dict[str, float]:
    """The names of a folder's problems, smallest first, with their optima. Empty if absent."""
    if not (DATA / folder).is_dir():
        return {}
    with open(DATA / folder / "reference.csv") as file:
        return {row["name"]: float(row["optimum"] or "nan") for row in csv.DictReader(file)}


def netlib(name: str, folder: str = "netlib") -> LinearProgram:
    return thalweg.read_mps(DATA / folder / f"{name}.mps.gz")


def program(a: Any, cost: Any, rows: Any, bounds: Any, **more: Any) -> LinearProgram:
    """Build a program from a matrix, and the (lower, upper) bounds of the rows and variables."""
    a = sp.csc_array(a, dtype=float)
    m, n = a.shape
    vectors = [np.full(m, side, float) for side in rows] + [np.full(n, b, float) for b in bounds]
    return LinearProgram(np.array(cost, float), a.indptr, a.indices, a.data, *vectors, **more)


def matrix_of(lp: LinearProgram) -> Any:
    a = sp.csc_array((lp.values, lp.row_indices, lp.column_starts), lp.shape, copy=True)
    a.sum_duplicates()
    return a


def linprog_arguments(lp: LinearProgram) -> dict[str, Any]:
    """The same problem, without its constant, as a minimization in SciPy's form."""
    a = matrix_of(lp).tocsr()
    equal = lp.row_lower == lp.row_upper
    above, below = np.isfinite(lp.row_upper) & ~equal, np.isfinite(lp.row_lower) & ~equal
    return {
        "c": -lp.cost if lp.maximize else lp.cost,
        "A_ub": sp.vstack([a[above], -a[below]], "csr"),
        "b_ub": np.concatenate([lp.row_upper[above], -lp.row_lower[below]]),
        "A_eq": a[equal],
        "b_eq": lp.row_lower[equal],
        "bounds": np.column_stack([lp.lower, lp.upper]),
    }


def loaded_highs(lp: LinearProgram, presolve: bool = True) -> Any:
    """HiGHS's simplex method on one thread, ready to run."""
    a, model = matrix_of(lp), highspy.HighsLp()
    model.num_row_, model.num_col_ = lp.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = lp.cost, lp.lower, lp.upper
    model.row_lower_, model.row_upper_, model.offset_ = lp.row_lower, lp.row_upper, lp.constant
    model.a_matrix_.start_, model.a_matrix_.index_ = a.indptr, a.indices
    model.a_matrix_.value_ = a.data
    model.sense_ = highspy.ObjSense.kMaximize if lp.maximize else highspy.ObjSense.kMinimize
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "on" if presolve else "off")
    highs.passModel(model)
    return highs


def highs_answer(lp: LinearProgram) -> tuple[int | None, float]:
    """HiGHS's status, as SciPy numbers it, and its value. Its presolve can take an unbounded
    problem for an infeasible one, so it runs only if the simplex method alone cannot decide.
    """
    for presolve in (False, True):
        highs = loaded_highs(lp, presolve)
        highs.run()
        name = highs.modelStatusToString(highs.getModelStatus())
        status = {"Optimal": 0, "Infeasible": 2, "Unbounded": 3}.get(name)
        if status is not None:
            break
    return status, highs.getObjectiveValue()


def optimality_errors(lp: LinearProgram, result: Any) -> dict[str, float]:
    """The errors in the conditions that prove x and the duals optimal, from those two alone."""
    a, x = matrix_of(lp), result.x
    sense = -1 if lp.maximize else 1
    values = np.concatenate([x, a @ x])
    lower = np.concatenate([lp.lower, lp.row_lower])
    upper = np.concatenate([lp.upper, lp.row_upper])
    multipliers = sense * np.concatenate([lp.cost - a.T @ result.duals, result.duals])
    active = np.where(multipliers > 0, lower, upper)
    exists = np.isfinite(active)
    primal_value = sense * lp.cost @ x
    return {
        "primal": (np.maximum(lower - values, values - upper) / (1 + abs(values))).max(initial=0),
        "dual": abs(multipliers[~exists]).max(initial=0),
        "gap": abs(primal_value - multipliers[exists] @ active[exists]) / (1 + abs(primal_value)),
        "value": abs(lp.cost @ x + lp.constant - result.fun) / (1 + abs(result.fun)),
    }


def assert_optimal(lp: LinearProgram, result: Any, tolerance: float = 1e-7) -> None:
    assert result.success, result.message
    errors = optimality_errors(lp, result)
    assert max(errors.values()) <= tolerance, errors


def random_program(seed: int, size: int = 12) -> LinearProgram:
    """Small whole numbers, so that ties and degenerate vertices abound. There are free and fixed
    variables, ranges, empty and parallel lines, and duplicate entries. Most are built around a
    feasible point and feasible duals; the rest are often infeasible or unbounded.
    """
    rng = np.random.default_rng(seed)
    m, n = rng.integers(0, size + 1), rng.integers(1, size + 1)
    density = rng.choice([1.5, 2.5, 4, size / 2]) / max(m, n)
    a = (rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < density)).astype(float)
    if m > 2 and rng.random() < 0.4:
        a[0] = rng.integers(-2, 3) * a[1] + rng.integers(2) * a[2]
    if n > 1 and rng.random() < 0.3:
        a[:, 0] = rng.integers(-2, 3) * a[:, 1]
    x = rng.integers(-3, 4, n).astype(float)
    values = np.concatenate([x, a @ x])
    if rng.random() < 0.25:
        values += rng.integers(-4, 5, n + m) * (rng.random(n + m) < 0.3)
    gaps = rng.choice([0, 1, 3, np.inf], (2, n + m), p=rng.dirichlet([3, 1, 1, 3]))
    lower, upper = values - gaps[0], values + gaps[1]
    multipliers = rng.integers(-2, 3, n + m).astype(float)
    if rng.random() < 0.7:
        multipliers[np.isinf(np.where(multipliers > 0, lower, upper))] = 0
    cost = multipliers[:n] + a.T @ multipliers[n:]
    maximize = bool(rng.integers(2))
    lp = program(a, -cost if maximize else cost, (lower[n:], upper[n:]), (lower[:n], upper[:n]))
    lp.maximize, lp.constant = maximize, float(rng.integers(3))
    if rng.random() < 0.3:
        parts = rng.integers(-2, 3, len(lp.values))
        lp.values = np.column_stack([lp.values - parts, parts]).ravel()
        lp.row_indices, lp.column_starts = np.repeat(lp.row_indices, 2), 2 * lp.column_starts
    return lp


def rescaled(lp: LinearProgram, seed: int, decades: float) -> LinearProgram:
    """The same problem, with the same value, in random units for each row and variable."""
    rng = np.random.default_rng(seed)
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in lp.shape)
    a = sp.diags_array(rows) @ matrix_of(lp) @ sp.diags_array(columns)
    sides = (lp.row_lower * rows, lp.row_upper * rows)
    bounds = (lp.lower / columns, lp.upper / columns)
    return program(a, lp.cost * columns, sides, bounds, constant=lp.constant, maximize=lp.maximize)


def network(nodes: int, seed: int = 0) -> LinearProgram:
    """A minimum-cost flow with a row for each node: a two-way chain that can carry anything, at a
    price, and two short arcs of limited capacity from each node.
    """
    rng = np.random.default_rng(seed)
    chain, each = np.arange(nodes - 1), np.tile(np.arange(nodes), 2)
    jumps = rng.integers(2, 30, 2 * nodes) * rng.choice([-1, 1], 2 * nodes)
    tails = np.concatenate([chain, chain + 1, each])
    heads = np.concatenate([chain + 1, chain, (each + jumps) % nodes])
    arcs = np.arange(len(tails))
    entries = (np.concatenate([tails, heads]), np.tile(arcs, 2))
    a = sp.coo_array((np.repeat([1.0, -1.0], len(arcs)), entries))
    capacity = np.concatenate([np.full(2 * len(chain), np.inf), rng.integers(1, 20, 2 * nodes)])
    cost = np.concatenate([rng.integers(20, 60, 2 * len(chain)), rng.integers(1, 40, 2 * nodes)])
    supply = a @ (rng.integers(0, 10, len(arcs)) * (rng.random(len(arcs)) < 0.3))
    return program(a, cost, (supply, supply), (0, capacity))
