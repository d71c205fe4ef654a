"""Convex quadratic programs.

A small one is solved in less time than Python needs to inspect its arguments. So they go to Fortran
as they come, and are converted, or searched for the cause of an error, only if it refuses them.
Even naming the fields of a result takes a good part of the time, so the first attempt is brief: it
fills in a copy of an earlier success, and gives up at once on a large problem.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import InputError
from .._inputs.bounds import sides
from .._inputs.checks import budget, matrix, vector
from .._inputs.matrices import is_sparse
from .._result import Result
from .._run.solve import solve
from .._typing import Options
from .arguments import STATUS, finish, finish_options, packed, rows_and_side, warm_fields
from .sparse import solve_sparse


def solve_qp(
    P: Any,
    q: ArrayLike,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    *,
    warm_start: Result | None = None,
    maxiter: int | None = None,
) -> Result:
    """Minimize `x @ P @ x / 2 + q @ x` under linear constraints.

    Parameters
    ----------
    P, q
        The Hessian, symmetric and positive semidefinite, and the linear term.
    G, h, A, b
        The constraints `G @ x <= h` and `A @ x == b`. If any matrix is sparse, and the problem is
        not small, an interior-point method solves it without forming a dense one.
    lb, ub
        The bounds. They broadcast, and None or infinity is no bound.
    warm_start
        The result of a problem of the same shape, whose active set is tried first.
    maxiter
        Limits the constraints added and dropped, or the interior-point iterations.

    Returns
    -------
    Result
        `status` is 0 for a solution, which has passed a check of the optimality conditions; 1 at
        the limit; 2 if the problem is infeasible; 3 if it is unbounded; 4 if rounding prevents a
        solution; and 5 if it is not convex. `multipliers` holds y, for the rows of `A`, and then z
        >= 0, for those of `G`, where `P @ x + q + A.T @ y + G.T @ z == bound_multipliers`. Those
        are positive at a lower bound and negative at an upper one. `optimality` is the largest
        error in that equation, and `maxcv` the largest violation of a constraint. `method` is
        'active-set' or 'interior-point'.

    Examples
    --------
    >>> from thalweg import solve_qp
    >>> solve_qp([[1, 0], [0, 1]], [-1, -2], G=[[1, 1]], h=[2]).x.round(3)
    array([0.5, 1.5])
    """
    options: Options = {"arrays": (P, q, A, b, G, h, lb, ub)}
    if maxiter is not None:
        options["max_iterations"] = budget("maxiter", maxiter)
    if warm_start is not None:
        options["start"], rows, bounds = warm_fields(warm_start, "bound_multipliers")
        options["sides"] = np.sign(np.concatenate((-bounds, rows)))
        return _solve_in_full(options)
    return solve_briefly(_core.solve_qp, (), options, _SUCCESS) or _solve_in_full(options)


def _solve_in_full(options: Options) -> Result:
    if any(map(is_sparse, options["arrays"])):
        result = solve_sparse(options)
    else:
        result = finish(solve_converting(_core.solve_qp, (False,), options, _convert))
    result["status"] = STATUS[result["reason"]]
    return result


def _convert(options: Options) -> None:
    P, q, A, b, G, h, lb, ub = options["arrays"]
    q = packed(vector("q", q))
    n = q.size
    equalities = rows_and_side("A", A, "b", b, n)
    inequalities = rows_and_side("G", G, "h", h, n, np.inf)
    bounds = map(packed, sides(lb, ub, n, ("lb", "ub")))
    options["arrays"] = (packed(matrix("P", P, n, n)), q, *equalities, *inequalities, *bounds)
    finish_options(options, n, equalities[1].size + inequalities[1].size, (A, b, G, h))


def solve_briefly(
    entry: Callable[..., Any], numbers: tuple[int, ...], options: Options, success: dict[str, Any]
) -> Result | None:
    """Return the solution of a small problem, or None if there is anything more to say or do."""
    result = Result(success)
    session = _core.Session(result, (), options, None, None)
    answered = entry(session, True, *numbers)
    error = session.take_error()
    if error is not None:
        raise error
    return result if answered else None


def solve_converting(
    entry: Callable[..., Any],
    numbers: tuple[int, ...],
    options: Options,
    convert: Callable[[Options], None],
) -> Result:
    """Run an entry in full. If it refuses the arrays, `convert` mends them or names the cause."""
    try:
        return solve(entry, numbers, (), options)
    except InputError:
        pass
    convert(options)
    return solve(entry, numbers, (), options)


_SUCCESS = dict(_solve_in_full({"arrays": (np.ones((1, 1)), np.ones(1), *[None] * 6)}))
