"""solve_qp beside PIQP on the large Maros-Meszaros problems, or on those named."""

import sys
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from harness import geometric_mean, race, table
from support import sparse
from support.quadratic import Program
from thalweg import solve_qp

SHIFT = 0.01


def by_piqp(p: Program) -> Any:
    """PIQP at its default settings, as a function whose arguments are converted already."""
    P, A, G = (sp.csc_matrix(a) for a in (p.P, p.A, p.G))
    no_limits = np.full(p.h.size, -np.inf)

    def solve() -> tuple[bool, Any, int]:
        solver = piqp.SparseSolver()
        solver.setup(P, p.q, A, p.b, G, no_limits, p.h, p.lb, p.ub)
        solved = solver.solve() == piqp.PIQP_SOLVED
        return solved, np.array(solver.result.x), solver.result.info.iter

    return solve


def verdict(p: Program, solved: bool, x: Any) -> str:
    if not solved:
        return "failed"
    return "right" if max(p.value_error(x), sparse.violation(p, x)) <= 1e-6 else "WRONG"


def compare(name: str) -> list[Any]:
    p, found = sparse.maros_meszaros(name), {}
    peer = by_piqp(p)
    times = race(
        {
            "ours": lambda: found.update(ours=solve_qp(*p.arguments)),
            "peer": lambda: found.update(peer=peer()),
        }
    )
    ours, (solved, x, iterations) = found["ours"], found["peer"]
    verdicts = verdict(p, ours.success, ours.x), verdict(p, solved, x)
    return [name, times["ours"], times["peer"], ours.nit, iterations, *verdicts]


def main() -> None:
    rows = [compare(name) for name in sys.argv[1:] or sparse.optima()]
    columns = ["problem", "seconds", "PIQP's", "iterations", "PIQP's", "answer", "PIQP's"]
    table("Large quadratic programs", columns, rows)
    summary = []
    for family in ("", "CONT", "CVXQP"):
        if chosen := [row for row in rows if row[0].startswith(family)]:
            ours, peer = (geometric_mean((row[k] for row in chosen), SHIFT) for k in (1, 2))
            right = (sum(row[k] == "right" for row in chosen) for k in (5, 6))
            summary.append([family or "all", len(chosen), *right, peer / ours])
    columns = ["family", "problems", "right", "PIQP's", "speed over PIQP's"]
    table("In the geometric mean, shifted by 10 ms", columns, summary)


if __name__ == "__main__":
    main()
