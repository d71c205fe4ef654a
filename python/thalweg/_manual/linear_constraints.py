"""LCONF, LCONG and BCNLS."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._bounds import sides
from .._callbacks import known_size
from .._checks import limit, matrix, tolerance, vector
from .._errors import FATAL, WARNING, InputError, SolverError
from .._linear_constraints import store_rows
from .._result import Result
from .._solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Function, Options
from .keywords import count, refuse_unknown
from .running import OBJECTIVE, RESIDUALS, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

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


class Keywords(TypedDict, total=False):
    """What `lconf` and `lcong` take. None stands for the default."""

    args: Any
    callback: Function | None
    gradient_tolerance: float | None
    max_evaluations: int | None


class FitKeywords(TypedDict, total=False):
    """What `bcnls` takes. None stands for the default."""

    args: Any
    callback: Function | None
    jac: Function | None
    max_iterations: int | None
    quadratic_model: bool | None
    max_terms: int | None
    absolute_tolerance: float | None
    step_tolerance: float | None
    absolute_step_tolerance: float | None
    function_tolerance: float | None
    prediction_tolerance: float | None
    nearness_tolerance: float | None
    max_condition: float | None


def lconf(
    fcn: Function,
    xguess: ArrayLike,
    neq: int,
    a: ArrayLike,
    b: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `fcn(x, *args)` under bounds and linear constraints, with gradients by differences.

    The first `neq` rows of `a @ x` equal those of `b`, and the others are no greater. None or
    infinity is no bound. Keywords, with the manual's defaults: `gradient_tolerance` (ACC, 1e-8, on
    the Euclidean norm of the Lagrangian's gradient); `max_evaluations` (MAXFCN, 400, differences
    aside); `args`; and `callback`, which sees each iterate.

    The result adds `jac`, `njev`, `optimality`, `maxcv`, `info`, `multipliers` (one for each row),
    `bound_multipliers`, and the active set: `nact`, `iact` and `alamda`. With m rows, index m + j
    is the lower bound on x[j] and m + n + j its upper bound. The `alamda` of an inequality is not
    positive. An error of type 3 gives a `ThalwegWarning`, and one of type 4 or 5 raises a
    `ThalwegError`.
    """
    return _minimize("lconf", (fcn,), xguess, neq, a, b, xlb, xub, keywords)


def lcong(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    neq: int,
    a: ArrayLike,
    b: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize as `lconf` does, with the gradient `grad(x, *args)`."""
    return _minimize("lcong", (fcn, grad), xguess, neq, a, b, xlb, xub, keywords)


def bcnls(
    fcn: Function,
    xguess: ArrayLike,
    c: ArrayLike,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[FitKeywords],
) -> Result:
    """Minimize the sum of squares of `fcn(x, *args)`, with `bl <= c @ x <= bu` and bounds.

    None or infinity is no limit, and equal limits make an equation. Keywords, with the manual's
    defaults: `jac` (differences); `max_iterations` (75); `quadratic_model` (True) and `max_terms`
    (4, one less than NTERMS); `absolute_tolerance`, `step_tolerance` and `absolute_step_tolerance`
    (TOLF, TOLX and TOLD, 1.5e-8); `function_tolerance` and `prediction_tolerance` (TOLSNR and TOLP,
    1e-5); `nearness_tolerance` (TOLUSE, 1.5e-8); `max_condition` (COND, 30); `args`; and
    `callback`, which sees each iterate.

    In the result `fun` holds the residuals, `rnorm` their length and `cost` half their sum of
    squares; it adds `istat`, `jac`, `grad`, `njev`, `optimality`, `maxcv`, `multipliers` (one for
    each row, positive at a lower limit) and `bound_multipliers`. An error of type 3 gives a
    `ThalwegWarning`, and one of type 4 or 5 raises a `ThalwegError`.
    """
    refuse_unknown("bcnls", keywords, FitKeywords)
    start = vector("xguess", xguess)
    rows = matrix("c", c, columns=start.size)
    limits = sides(bl, bu, len(rows), ("bl", "bu"), "row")
    options: Options = {name: tolerance(name, keywords.get(name)) for name in _FIT_TOLERANCES}
    options["lower"], options["upper"] = sides(xlb, xub, start.size, ("xlb", "xub"))
    options["classical"] = True
    options["m"] = known_size(fcn)
    options["max_iterations"] = count(keywords, "max_iterations", 75, least=0)
    options["max_terms"] = limit("max_terms", keywords.get("max_terms"))
    if keywords.get("quadratic_model") not in (None, True):
        options["max_terms"] = 0
    store_rows(options, rows, *limits)
    functions = (fcn,) if (jac := keywords.get("jac")) is None else (fcn, jac)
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
    keywords: Keywords,
) -> Result:
    refuse_unknown(routine, keywords, Keywords)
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
