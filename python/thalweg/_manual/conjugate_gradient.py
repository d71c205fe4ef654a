"""UMCGF and UMCGG."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._callbacks import Callback, describe
from .._checks import MAX_SIZE, limit, number, positive_vector, tolerance, vector
from .._errors import FATAL, WARNING
from .._result import Result
from .._solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Function, Options
from .._watch import observer_for

_ERRORS: ErrorTable = {
    Reason.NO_PROGRESS: (FATAL, 1),
    Reason.UNBOUNDED: (FATAL, 1),
    Reason.EVALUATION_LIMIT: (FATAL, 3),
    Reason.ROUNDING_LIMIT: (WARNING, 4),
    Reason.STEP_CONVERGED: (WARNING, 4),
    Reason.REDUCTION_CONVERGED: (WARNING, 4),
    Reason.SLOW_PROGRESS: (WARNING, 4),
}
_GRADTL = 1e-4


def umcgf(
    fcn: Function,
    xguess: ArrayLike,
    *,
    dfpred: float | None = None,
    xscale: ArrayLike | None = None,
    gradtl: float | None = _GRADTL,
    max_evaluations: int | None = 0,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize `fcn(x, *args)` by conjugate gradients, with gradients by differences.

    The run ends when the sum of the squares of the gradient is at most `gradtl`. `dfpred`, a rough
    estimate of the reduction in the function, sizes the first step. `xscale` holds the reciprocals
    of the variables' typical sizes. `max_evaluations` leaves out differences, and 0 is no limit.
    `callback` sees each iterate.

    The result adds `jac`, `njev` and `optimality`. An error of type 3 gives a `ThalwegWarning`,
    and one of type 4 or 5 raises a `ThalwegError`.
    """
    callbacks = (describe("fcn", fcn, args, "scalar"), None)
    return _minimize("umcgf", callbacks, xguess, xscale, dfpred, gradtl, max_evaluations, callback)


def umcgg(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    *,
    dfpred: float | None = None,
    gradtl: float | None = _GRADTL,
    max_evaluations: int | None = 100,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize `fcn` as `umcgf` does, with the gradient `grad(x, *args)`."""
    callbacks = (describe("fcn", fcn, args, "scalar"), describe("grad", grad, args, "vector"))
    budget = 100 if max_evaluations is None else max_evaluations
    return _minimize("umcgg", callbacks, xguess, None, dfpred, gradtl, budget, callback)


def _minimize(
    routine: str,
    callbacks: tuple[Callback | None, ...],
    xguess: ArrayLike,
    xscale: ArrayLike | None,
    dfpred: float | None,
    gradtl: float | None,
    max_evaluations: int | None,
    callback: Function | None,
) -> Result:
    start = vector("xguess", xguess)
    options: Options = {
        "squares_tolerance": _GRADTL if gradtl is None else tolerance("gradtl", gradtl),
        "max_evaluations": limit("max_evaluations", max_evaluations) or MAX_SIZE,
        "max_iterations": MAX_SIZE,
    }
    if dfpred is not None:
        options["expected_reduction"] = abs(number("dfpred", dfpred))
    if xscale is not None:
        options["typical_x"] = 1 / positive_vector("xscale", xscale, start.size)
    result = solve(_core.conjugate_gradient, (start,), callbacks, options, observer_for(callback))
    return conclude(routine, result, _ERRORS)
