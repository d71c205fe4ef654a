"""Running a Fortran entry, and turning how it ended into a result, a warning or an exception."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from . import _core
from ._callbacks import Callback
from ._errors import (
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
from ._result import Result
from ._status import Reason
from ._typing import Array, Observer, Options

#: A routine's table of errors: the manual's type and code for each reason that has one.
ErrorTable: TypeAlias = Mapping[Reason, tuple[int, int]]

_REASONS = {reason.value: reason for reason in Reason}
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
    entry(session, *arrays)
    reason = result["reason"] = _REASONS[result["reason"]]
    error = session.take_error()
    if error is not None:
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
            raise AllocationError(result["message"])
        raise InputError(result["message"], BAD_START if reason == Reason.NOT_FINITE else None)
    return result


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
