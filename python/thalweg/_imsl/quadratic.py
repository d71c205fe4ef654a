"""QPROG."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import FATAL, WARNING, InputError, ThalwegWarning, warn
from .._inputs.checks import MAX_SIZE, limit, matrix, number, require_finite, vector
from .._quadratic.arguments import finish_options, packed, rows_and_side, warm_fields
from .._quadratic.solve_qp import solve_briefly, solve_converting
from .._result import Result
from .._run.solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Options

_ERRORS: ErrorTable = {Reason.NUMERICAL_FAILURE: (WARNING, 1), Reason.INFEASIBLE: (FATAL, 2)}
_NOT_SYMMETRIC = 3
_MAX_ITERATIONS = 100_000


def qprog(
    neq: int,
    a: Any,
    b: ArrayLike | None,
    g: ArrayLike,
    h: Any,
    *,
    max_iterations: int = _MAX_ITERATIONS,
    warm_start: Result | None = None,
) -> Result:
    """Minimize `g @ x + x @ h @ x / 2` under linear constraints.

    Parameters
    ----------
    neq, a, b
        The constraints `a @ x >= b`, with equality in the first `neq`.
    g
        The linear term.
    h
        The Hessian. If it is not positive definite, `h + diagnl * I` takes its place, though not in
        `fun`. `solve_qp` finds the true minimum of a semidefinite problem.
    max_iterations
        Limits the constraints added and dropped, unless it is 0.
    warm_start
        The result of a problem of the same shape, whose active set is tried first.

    Returns
    -------
    Result
        It adds `diagnl`; `nact`, `iact` and `alamda`, the number, indices and multipliers of the
        active rows; `multipliers`, one for every row; `optimality` and `maxcv`.

    Raises
    ------
    SolverError
        With code 2, if the constraints are inconsistent.

    Warns
    -----
    ThalwegWarning
        With code 1, if the point fails the check of optimality.

    Examples
    --------
    >>> from thalweg import qprog
    >>> qprog(1, [[1, 1]], [2], [-1, -2], [[1, 0], [0, 1]]).x.round(3)
    array([0.5, 1.5])
    """
    if type(neq) is not int or not 0 <= neq <= MAX_SIZE:
        neq = limit("neq", number("neq", neq)) or 0
    if max_iterations is not _MAX_ITERATIONS:
        max_iterations = limit("max_iterations", max_iterations) or MAX_SIZE
    options: Options = {"arrays": (h, g, a, b), "max_iterations": max_iterations}
    if warm_start is not None:
        start, multipliers = warm_fields(warm_start)
        options["start"] = start
        options["sides"] = np.concatenate((np.zeros_like(start), -np.sign(multipliers)))
        return _solve_in_full(neq, options)
    return solve_briefly(_core.qprog, (neq,), options, _SUCCESS) or _solve_in_full(neq, options)


def _solve_in_full(neq: int, options: Options) -> Result:
    result = solve_converting(_core.qprog, (False, neq), options, partial(_convert, neq))
    asymmetric = result.pop("_asymmetric", False)
    conclude("qprog", result, _ERRORS)
    if asymmetric and result["success"]:
        result.update(status=_NOT_SYMMETRIC, error_type=WARNING)
        message = "qprog: h is not symmetric, so (h + h.T) / 2 was used."
        warn(ThalwegWarning(message, _NOT_SYMMETRIC, result))
    return result


def _convert(neq: int, options: Options) -> None:
    h, g, a, b = options["arrays"]
    g = packed(vector("g", g))
    rows, side = rows_and_side("a", a, "b", b, g.size, -np.inf)
    if neq > side.size:
        raise InputError(f"neq is {neq}, but a has only {side.size} rows")
    require_finite("b", side[:neq])
    options["arrays"] = (packed(matrix("h", h, g.size, g.size)), g, rows, side)
    finish_options(options, g.size, side.size, (a, b))


_SUCCESS = dict(_solve_in_full(0, {"arrays": (np.ones((1, 1)), np.ones(1), None, None)}))
