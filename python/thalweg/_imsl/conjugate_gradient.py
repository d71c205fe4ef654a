"""UMCGF and UMCGG."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import Callback, describe
from .._errors import FATAL, WARNING
from .._inputs.checks import MAX_SIZE, limit, number, positive_vector, tolerance, vector
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Function, Options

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
    """Minimize by conjugate gradients, with gradients by differences.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    dfpred
        A rough estimate of the reduction in the function, which sizes the first step.
    xscale
        The reciprocals of the variables' typical sizes.
    gradtl
        The run ends when the sum of the squares of the gradient is at most this.
    max_evaluations
        A limit, which leaves out differences. 0 is none.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `jac`, `njev` and `optimality`.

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
    >>> from thalweg import umcgf
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> umcgf(fcn, [0, 0], gradtl=1e-10).x.round(3)
    array([1., 2.])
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
    """Minimize by conjugate gradients, with the gradient.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    xguess
        The start.
    dfpred, gradtl, max_evaluations, args, callback
        As in `umcgf`.

    Returns
    -------
    Result
        As from `umcgf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import umcgg
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> umcgg(fcn, grad, [0, 0], gradtl=1e-10).x.round(3)
    array([1., 2.])
    """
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
