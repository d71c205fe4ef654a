"""The package's exceptions and its warning. Types and codes are those of the Fortran routines."""

import contextlib
import os
import sys
import warnings
from types import FrameType
from typing import Any

from ._scipy import also_scipys
from ._status import Reason

WARNING, FATAL, TERMINAL = 3, 4, 5

#: The code of an InputError when the function is not finite at the start.
BAD_START = 2


class _Report(Exception):
    type: int
    code: int
    #: A `Result`, or None.
    result: Any

    def __init__(self, message: str, code: int | None = None, result: Any = None) -> None:
        super().__init__(message)
        if code is not None:
            self.code = code
        self.result = result


class ThalwegError(_Report):
    """The base of the package's errors.

    `type` and `code` number the error as the manual does, and `result` holds the best point found,
    or None if the solver never started.
    """


class SolverError(ThalwegError, RuntimeError):
    """A solver ended without a solution (type 4)."""

    type = FATAL
    code = 99


class InputError(ThalwegError, ValueError):
    """An argument is not valid, or the function is not finite at the start (type 5)."""

    type = TERMINAL
    code = 1


class AllocationError(ThalwegError, MemoryError):
    """The problem is too large for the memory (type 5)."""

    type = TERMINAL
    code = 3


class TooLargeError(AllocationError, InputError):
    """An argument has more elements than the solvers can index."""


class ThalwegWarning(_Report, UserWarning):
    """A result needs care, or an option could not be honoured (type 3)."""

    type = WARNING
    code = 0


class EndRun(Exception):
    """Raised by the package's own wrappers of a function, to end the run with no error."""

    reason = Reason.STOPPED
    message = "A callback asked to stop."


class BudgetSpent(EndRun):
    """A wrapper that counts calls of its own has reached their limit."""

    reason = Reason.EVALUATION_LIMIT
    message = "The limit on function evaluations was reached."


def attach_result(error: BaseException, result: Any) -> None:
    """Let an exception carry the work done before it, as its `result` unless it has its own."""
    with contextlib.suppress(AttributeError):  # It may be frozen.
        # An inner run's result gives way to that of the run which called it.
        earlier = attached_result(error)
        own = getattr(error, "result", earlier)
        if (own is earlier and (own is not None or isinstance(error, _Report))) or not hasattr(
            error, "result"
        ):
            error.result = result  # type: ignore[attr-defined]
    with contextlib.suppress(AttributeError):
        error.thalweg_result = result  # type: ignore[attr-defined]


def attached_result(error: BaseException) -> Any:
    """Return what `attach_result` last gave an exception."""
    return getattr(error, "thalweg_result", None)


def warn(warning: str | Warning) -> None:
    """Issue a warning, a `ThalwegWarning` by default, from the line that called the package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    if isinstance(warning, str):
        warning = also_scipys(ThalwegWarning, "OptimizeWarning")(warning)
    warnings.warn(warning, stacklevel=level)
