"""Running a Fortran entry, and turning how it ended into a result, a warning or an exception."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._callbacks.callbacks import Callback
from .._errors import (
    BAD_START,
    FATAL,
    WARNING,
    AllocationError,
    EndRun,
    InputError,
    SolverError,
    ThalwegWarning,
    attach_result,
    warn,
)
from .._result import Result
from .._status import Reason
from .._typing import Array, Observer, Options

#: A routine's table of errors: the manual's type and code for each reason that has one.
ErrorTable: TypeAlias = Mapping[Reason, tuple[int, int]]

_REASONS = {reason.value: reason for reason in Reason}
_SMALLER = "Reduce the problem, or free some memory."
_LIMITED = "Use method='L-BFGS-B', which holds no matrix."
_PENALTY = "Reduce the problem, or penalize the constraints and use method='L-BFGS-B'."
_GRADIENT = "Give a sparse Jacobian, or minimize the sum of squares by method='L-BFGS-B'."
#: For each entry, the method and what to do if it is too large for the memory.
_REMEDIES = {
    "quasi_newton": ("the quasi-Newton method", _LIMITED),
    "newton": ("Newton's method", _LIMITED),
    "polytope": ("the polytope method", _LIMITED),
    "model_based": ("the model-based method", _LIMITED),
    "global_search": ("the evolution strategy", "Use multistart with method='L-BFGS-B'."),
    "limited_memory": ("the limited-memory method", "Lower maxcor, or use method='CG'."),
    "conjugate_gradient": ("conjugate gradients", _SMALLER),
    "sqp": ("the SQP method", _PENALTY),
    "interior_point": ("the interior-point method", "Give sparse derivatives, or their patterns."),
    "feasible_point": ("the feasible-point method", _PENALTY),
    "least_squares": ("the Levenberg-Marquardt method", _GRADIENT),
    "sparse_fit": ("a sparse fit", "Let jac return a LinearOperator, which needs no factor."),
    "curve_fit": ("the Levenberg-Marquardt method", _GRADIENT),
    "constrained_fit": ("the constrained trust-region method", _PENALTY),
    "solve_qp": ("the dense active-set method", _PENALTY),
    "sparse_qp": ("solve_qp", _SMALLER),
    "qprog": ("the dense active-set method", _PENALTY),
    "_enter": ("fit_many", "Lower chunk_size."),
}
_FIRST_REFUSAL = Reason.INVALID_INPUT


def solve(
    entry: Callable[..., Any],
    arrays: tuple[Any, ...],
    callbacks: tuple[Callback | None, ...],
    options: Options,
    observer: Observer | None = None,
    lookahead: Callable[[Array, Array], object] | None = None,
) -> Result:
    """Call entry(session, *arrays), and return the fields that it puts.

    An exception in a callback is raised again, with the best point so far as its `result`. A
    problem that the solver refused raises too. Any other ending is the caller's to interpret.
    """
    result = Result()
    session = _core.Session(result, callbacks, options, observer, lookahead)
    try:
        entry(session, *arrays)
    except MemoryError:
        raise _refusal_for_size(entry, arrays, options) from None
    error = session.take_error()
    reason = result["reason"] = _REASONS[result.get("reason", Reason.OUT_OF_MEMORY)]
    if error is not None:
        # One that the user's function raised has a traceback.
        if isinstance(error, MemoryError) and error.__traceback__ is None:
            raise _refusal_for_size(entry, arrays, options) from None
        if isinstance(error, EndRun):
            result.update(success=False, message=error.message, reason=error.reason)
            return result
        result.update(success=False, message=f"Stopped by {type(error).__name__}.")
        result.update(reason=Reason.STOPPED, status=99)
        attach_result(error, result)
        try:
            raise error
        finally:
            del error  # The traceback holds this frame, so the name would close a cycle.
    if reason >= _FIRST_REFUSAL:
        if reason == Reason.OUT_OF_MEMORY:
            raise _refusal_for_size(entry, arrays, options, result.get("message", ""))
        raise InputError(result["message"], BAD_START if reason == Reason.NOT_FINITE else None)
    return result


def _refusal_for_size(
    entry: Any, arrays: tuple[Any, ...], options: Options, said: str = ""
) -> AllocationError:
    method, remedy = _REMEDIES.get(entry.__name__.split()[-1], ("this routine", _SMALLER))
    candidates = (options.get("gradient"), *arrays, *options.get("arrays", ()))
    given = [a for a in candidates if isinstance(a, np.ndarray)]
    if "sparse factor" in said:
        remedy = f"{said} {remedy}"
    size = f"{len(given[0]):,} variables" if given else "this size"
    if options.get("m"):
        size += f" and {options['m']:,} residuals"
    return AllocationError(
        f"There is not enough memory for {method} on a problem of {size}. {remedy}"
    )


def conclude(routine: str, result: Result, table: ErrorTable) -> Result:
    """Report an ending as the manual's routine does: type 3 warns, and type 4 raises.

    The result's `status` is the manual's code, 0 for none, and `error_type` is its type. A stop
    that the user's callback asked for is no error.
    """
    reason = result["reason"]
    quiet = result["success"] or reason == Reason.STOPPED
    severity, code = table.get(reason, (0, 0) if quiet else (FATAL, SolverError.code))
    result["status"] = SolverError.code if reason == Reason.STOPPED else code
    result["error_type"] = severity
    if severity == WARNING:
        warn(ThalwegWarning(f"{routine}: {result['message']}", code, result))
    elif severity == FATAL:
        raise SolverError(f"{routine}: {result['message']}", code, result)
    return result
