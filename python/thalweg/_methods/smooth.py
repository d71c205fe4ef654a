"""What the methods for smooth functions share."""

from .._checks import tolerance
from .request import Request


def take_tolerances(request: Request) -> None:
    """Apply `tol` to the gradient, `ftol` to the reduction, and `xtol` or `xrtol` to the step."""
    options, unread = request.options, request.unread
    options.setdefault("gradient_tolerance", request.tol)
    if not unread:
        return
    options["function_tolerance"] = tolerance("ftol", unread.pop("ftol", None))
    name = "xrtol" if "xrtol" in unread else "xtol"
    options["step_tolerance"] = tolerance(name, unread.pop(name, None))
