"""QuadraticSolver along an efficient frontier, beside fresh solves and the peers' own updates."""

from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
import piqp

from harness import race, table
from thalweg import QuadraticSolver, solve_qp

APPETITES = np.linspace(0.02, 1, 50)


def rivals(n: int) -> dict[str, Callable[[], Any]]:
    """Each traces the frontier of a long-only portfolio, from scratch, and returns the last x."""
    rng = np.random.default_rng(n)
    loadings = rng.normal(0, 0.1, (n, max(2, n // 10)))
    P, mean = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.1, n)), rng.normal(0.05, 0.02, n)
    A, b, lb, ub = np.ones((1, n)), np.ones(1), np.zeros(n), np.full(n, 10 / n)
    costs = [-appetite * mean for appetite in APPETITES]

    def ours() -> Any:
        solver = QuadraticSolver(P, A=A)
        return [solver.solve(q, None, b, lb, ub) for q in costs][-1].x

    def afresh() -> Any:
        return [solve_qp(P, q, None, None, A, b, lb, ub) for q in costs][-1].x

    def by_daqp() -> Any:
        model, senses = daqp.Model(), np.r_[np.zeros(n), 5].astype(np.intc)
        model.setup(P, costs[0], A, np.r_[ub, b], np.r_[lb, b], senses)
        for q in costs:
            model.update(f=q)
            x = model.solve()[0]
        return x

    def by_piqp() -> Any:
        solver = piqp.DenseSolver()
        solver.setup(np.asfortranarray(P), costs[0], np.asfortranarray(A), b, x_l=lb, x_u=ub)
        for q in costs:
            solver.update(c=q)
            solver.solve()
        return np.array(solver.result.x)

    return {"ours": ours, "solve_qp": afresh, "DAQP": by_daqp, "PIQP": by_piqp}


def main() -> None:
    rows = []
    for n in (20, 100, 500):
        runs = rivals(n)
        answers = [run() for run in runs.values()]
        assert np.ptp(answers, axis=0).max() < 1e-4
        ours, *others = race(runs, 0.5).values()
        rows.append([n, 1e3 * ours / APPETITES.size, *(seconds / ours for seconds in others)])
    columns = ["assets", "ms a solve", "solve_qp afresh", "DAQP's updates", "PIQP's updates"]
    table("A frontier of 50 points: our speed over each rival's", columns, rows)


if __name__ == "__main__":
    main()
