"""BFGS within bounds."""

from .. import _core
from .._checks import tolerance
from .._result import Result
from .request import Request


def run(request: Request) -> Result:
    options, unread = request.options, request.unread
    options.setdefault("gradient_tolerance", request.tol)
    options["function_tolerance"] = tolerance("ftol", unread.pop("ftol", None))
    options["step_tolerance"] = tolerance("xrtol", unread.pop("xrtol", unread.pop("xtol", None)))
    result = request.solve(_core.quasi_newton)
    result["method"] = "quasi-Newton"
    return result
