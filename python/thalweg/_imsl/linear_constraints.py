"""LCONF, LCONG and BCNLS."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import known_size
from .._errors import FATAL, WARNING, InputError, SolverError
from .._inputs.bounds import sides
from .._inputs.checks import limit, matrix, tolerance, vector
from .._inputs.linear_constraints import store_rows
from .._result import Result
from .._run.solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Function, Options
from .keywords import count
from .running import OBJECTIVE, RESIDUALS, run

_INFO = {Reason.OPTIMAL: 1, Reason.NO_PROGRESS: 3, Reason.EVALUATION_LIMIT: 8}
_DETERMINED = 9

_FIT_ERRORS: ErrorTable = {
    Reason.UNBOUNDED: (WARNING, 1),
    Reason.NO_PROGRESS: (WARNING, 2),
    Reason.ITERATION_LIMIT: (WARNING, 3),
}
_FIT_TOLERANCES = (
    "absolute_tolerance",
    "step_tolerance",
    "absolute_step_tolerance",
    "function_tolerance",
    "prediction_tolerance",
    "nearness_tolerance",
    "max_condition",
)


def lconf(
    fcn: Function,
    xguess: ArrayLike,
    neq: int,
    a: ArrayLike,
    b: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    gradient_tolerance: float | None = 1e-8,
    max_evaluations: int | None = 400,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize under bounds and linear constraints, with gradients by differences.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    neq, a, b
        The first `neq` rows of `a @ x` equal those of `b`, and the others are no greater.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    gradient_tolerance
        The manual's ACC, on the Euclidean norm of the Lagrangian's gradient.
    max_evaluations
        MAXFCN, a limit that leaves out differences.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `jac`, `njev`, `optimality`, `maxcv`, `info`, `multipliers` (one for each row),
        `bound_multipliers`, and the active set: `nact`, `iact` and `alamda`. With m rows, index m +
        j is the lower bound on x[j] and m + n + j its upper bound. The `alamda` of an inequality is
        not positive.

    Raises
    ------
    ThalwegError
        For the manual's errors of types 4 and 5. Its `result` holds the best point.

    Warns
    -----
    ThalwegWarning
        For those of type 3.

    Examples
    --------
    >>> from thalweg import lconf
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> lconf(fcn, [0, 0], 0, [[1, 1]], [2]).x.round(3)
    array([0.5, 1.5])
    """
    return _minimize("lconf", (fcn,), xguess, neq, a, b, xlb, xub, locals())


def lcong(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    neq: int,
    a: ArrayLike,
    b: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    gradient_tolerance: float | None = 1e-8,
    max_evaluations: int | None = 400,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize under bounds and linear constraints, with the gradient.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    xguess
        The start.
    neq, a, b
        The first `neq` rows of `a @ x` equal those of `b`, and the others are no greater.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    gradient_tolerance, max_evaluations, args, callback
        As in `lconf`.

    Returns
    -------
    Result
        As from `lconf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import lcong
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> lcong(fcn, grad, [0, 0], 0, [[1, 1]], [2]).x.round(3)
    array([0.5, 1.5])
    """
    return _minimize("lcong", (fcn, grad), xguess, neq, a, b, xlb, xub, locals())


def bcnls(
    fcn: Function,
    xguess: ArrayLike,
    c: ArrayLike,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    jac: Function | None = None,
    max_iterations: int | None = 75,
    quadratic_model: bool | None = True,
    max_terms: int | None = None,
    absolute_tolerance: float | None = None,
    step_tolerance: float | None = None,
    absolute_step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    prediction_tolerance: float | None = None,
    nearness_tolerance: float | None = None,
    max_condition: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a sum of squares under bounds and linear constraints.

    Parameters
    ----------
    fcn
        The m residuals, `fcn(x, *args)`.
    xguess
        The start.
    c, bl, bu
        The constraints `bl <= c @ x <= bu`. None or infinity is no limit, and equal limits make an
        equation.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    jac
        The m-by-n Jacobian, `jac(x, *args)`. By default, differences.
    max_iterations
        A limit.
    quadratic_model, max_terms
        Whether the model interpolates past points, and how many: by default 4, one less than the
        manual's NTERMS.
    absolute_tolerance, step_tolerance, absolute_step_tolerance
        TOLF, TOLX and TOLD. By default 1.5e-8.
    function_tolerance, prediction_tolerance
        TOLSNR and TOLP. By default 1e-5.
    nearness_tolerance, max_condition
        TOLUSE and COND. By default 1.5e-8 and 30.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        `fun` holds the residuals, `rnorm` their length and `cost` half their sum of squares. It
        adds `istat`, `jac`, `grad`, `njev`, `optimality`, `maxcv`, `multipliers` (one for each row,
        positive at a lower limit) and `bound_multipliers`.

    Raises
    ------
    ThalwegError
        For the manual's errors of types 4 and 5. Its `result` holds the best point.

    Warns
    -----
    ThalwegWarning
        For those of type 3.

    Examples
    --------
    >>> from thalweg import bcnls
    >>> bcnls(lambda x: x - [1, 2], [0, 0], [[1, 1]], None, 2).x.round(3)
    array([0.5, 1.5])
    """
    keywords = locals()
    start = vector("xguess", xguess)
    rows = matrix("c", c, columns=start.size)
    limits = sides(bl, bu, len(rows), ("bl", "bu"), "row")
    options: Options = {name: tolerance(name, keywords.get(name)) for name in _FIT_TOLERANCES}
    options["lower"], options["upper"] = sides(xlb, xub, start.size, ("xlb", "xub"))
    options["classical"] = True
    options["m"] = known_size(fcn)
    options["max_iterations"] = count(keywords, "max_iterations", 75, least=0)
    options["max_terms"] = limit("max_terms", max_terms)
    if quadratic_model not in (None, True):
        options["max_terms"] = 0
    store_rows(options, rows, *limits)
    functions = (fcn,) if jac is None else (fcn, jac)
    result = run(_core.constrained_fit, RESIDUALS, functions, start, keywords, options)
    result["rnorm"] = math.sqrt(2 * result["cost"])
    result["istat"] = _istat(result)
    return conclude("bcnls", result, _FIT_ERRORS)


def _istat(result: Result) -> int:
    if result["reason"] == Reason.VALUE_CONVERGED:
        return 1
    if result["reason"] == Reason.STEP_CONVERGED:
        return 3 if result["_absolute_step"] else 4
    return 2 if result["success"] else 0


def _minimize(
    routine: str,
    functions: tuple[Function, ...],
    xguess: ArrayLike,
    neq: int,
    a: ArrayLike,
    b: ArrayLike,
    xlb: Any,
    xub: Any,
    keywords: Mapping[str, Any],
) -> Result:
    start = vector("xguess", xguess)
    rows = matrix("a", a, columns=start.size)
    upper = vector("b", b, len(rows))
    equations = limit("neq", neq)
    if equations is None or equations > len(rows):
        raise InputError(f"neq must lie between 0 and the {len(rows)} rows of a, but is {neq}")
    lower = upper.copy()
    lower[equations:] = -np.inf
    acc = tolerance("gradient_tolerance", keywords.get("gradient_tolerance"))
    options: Options = {
        "residual_tolerance": 1e-8 if acc is None else acc,
        "max_evaluations": count(keywords, "max_evaluations", 400),
        "max_iterations": math.inf,
        "lists_active": True,
    }
    options["lower"], options["upper"] = sides(xlb, xub, start.size, ("xlb", "xub"))
    store_rows(options, rows, lower, upper)
    result = run(_core.feasible_point, OBJECTIVE, functions, start, keywords, options)
    result["iact"] = result["iact"].astype(np.intp)
    return _conclude(routine, result)


def _conclude(routine: str, result: Result) -> Result:
    conflict = result["_conflict"]
    result["info"] = _INFO.get(result["reason"], 2 if result["success"] else 0)
    if result["reason"] == Reason.INFEASIBLE:
        result["info"] = 4 + conflict
    if result["success"] and result["_determined"]:
        message = "The equality constraints leave a single point, so nothing was minimized."
        result.update(info=_DETERMINED, status=_DETERMINED, error_type=FATAL, message=message)
        raise SolverError(f"{routine}: {message}", _DETERMINED, result)
    errors = {
        Reason.NO_PROGRESS: (WARNING, 3),
        Reason.INFEASIBLE: (FATAL, 3 + conflict),
        Reason.EVALUATION_LIMIT: (FATAL, 7),
    }
    return conclude(routine, result, errors)
