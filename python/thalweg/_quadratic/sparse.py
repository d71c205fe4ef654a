"""Quadratic programs with a sparse matrix. The core chooses the method."""

from typing import Any

import numpy as np

from .. import _core
from .._inputs.bounds import sides
from .._inputs.checks import vector
from .._inputs.matrices import Matrix, read_matrix, stack
from .._result import Result
from .._run.solve import solve
from .._typing import Array, Options
from .arguments import finish, finish_options, require_both, right_side


def solve_sparse(options: Options) -> Result:
    """Solve the problem whose arguments are the option `arrays`."""
    P, q, A, b, G, h, lb, ub = options.pop("arrays")
    q = vector("q", q)
    n = q.size
    hessian = read_matrix("P", P, n, n)
    equalities, equal = _rows("A", A, "b", b, n)
    inequalities, upper = _rows("G", G, "h", h, n, np.inf)
    rows = stack(equalities, inequalities)
    options["gradient"] = q
    options["lower"], options["upper"] = sides(lb, ub, n, ("lb", "ub"))
    options["row_lower"] = np.concatenate((equal, np.full(upper.size, -np.inf)))
    options["row_upper"] = np.concatenate((equal, upper))
    finish_options(options, n, rows.m, (A, b, G, h))
    return run_sparse(hessian, rows, options)


def run_sparse(hessian: Matrix, rows: Matrix, options: Options) -> Result:
    """Solve the problem whose vectors are among the options."""
    return finish(solve(_core.sparse_qp, (*hessian.arguments, *rows.arguments), (), options))


def _rows(
    name: str, rows: Any, side_name: str, side: Any, n: int, absent: float | None = None
) -> tuple[Matrix, Array]:
    if not require_both(name, rows, side_name, side):
        return Matrix.empty(n), np.empty(0)
    a = read_matrix(name, rows, None, n)
    return a, right_side(side_name, side, a.m, absent)
