"""QPROG."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._checks import limit, matrix, vector
from .._errors import FATAL, WARNING, InputError, ThalwegWarning, warn
from .._quadratic import finish_options, packed, rows_and_side, warm_fields
from .._result import Result
from .._solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Options

_ERRORS: ErrorTable = {Reason.NUMERICAL_FAILURE: (WARNING, 1), Reason.INFEASIBLE: (FATAL, 2)}
_NOT_SYMMETRIC = 3


def qprog(
    neq: int,
    a: Any,
    b: ArrayLike | None,
    g: ArrayLike,
    h: Any,
    *,
    max_iterations: int = 100_000,
    warm_start: Result | None = None,
) -> Result:
    """Minimize `g @ x + x @ h @ x / 2` subject to `a @ x >= b`, with equality in the first `neq`.

    If `h` is not positive definite, `h + diagnl * I` takes its place, though not in `fun`; see
    `solve_qp` for the true minimum of a semidefinite problem. `max_iterations` limits the
    constraints added and dropped, unless it is 0. `warm_start` is the result of a problem of the
    same shape, whose active set is tried first.

    The result adds `diagnl`; `nact`, `iact` and `alamda`, the number, indices and multipliers of the
    active rows; `multipliers`, one for every row; `optimality` and `maxcv`. Inconsistent constraints
    raise a `SolverError` with code 2, and a point that fails the optimality check gives a
    `ThalwegWarning` with code 1.
    """
    equalities = limit("neq", neq)
    if equalities is None:
        raise InputError("neq must be a whole number, but is None")
    options: Options = {
        "arrays": (h, g, a, b),
        "max_iterations": limit("max_iterations", max_iterations) or np.inf,
    }
    if warm_start is not None:
        start, multipliers = warm_fields(warm_start)
        options["start"] = start
        options["sides"] = np.concatenate((np.zeros_like(start), -np.sign(multipliers)))
    try:
        result = solve(_core.qprog, (equalities,), (), options)
    except InputError:
        result = None
    if result is None:
        linear = vector("g", g)
        n = linear.size
        rows, side = rows_and_side("a", a, "b", b, n, -np.inf)
        if equalities > side.size:
            raise InputError(f"neq is {equalities}, but a has only {side.size} rows")
        vector("b", side[:equalities], equalities)
        options["arrays"] = (packed(matrix("h", h, n, n)), packed(linear), rows, side)
        finish_options(options, n, side.size, (a, b))
        result = solve(_core.qprog, (equalities,), (), options)
    asymmetric = result.pop("_asymmetric", False)
    conclude("qprog", result, _ERRORS)
    if asymmetric and result["success"]:
        result.update(status=_NOT_SYMMETRIC, error_type=WARNING)
        message = "qprog: h is not symmetric, so (h + h.T) / 2 was used."
        warn(ThalwegWarning(message, _NOT_SYMMETRIC, result))
    return result
