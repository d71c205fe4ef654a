"""What the methods for smooth functions share."""

from .._errors import InputError
from .._inputs.checks import number, tolerance
from .._run.request import Request


def take_wolfe_conditions(request: Request, default_c2: float) -> None:
    """Honour `c1` and `c2`, the constants of the line search."""
    unread = request.unread
    if "c1" not in unread and "c2" not in unread:
        return
    c1, c2 = number("c1", unread.pop("c1", 1e-4)), number("c2", unread.pop("c2", default_c2))
    if not 0 < c1 < c2 < 1:
        raise InputError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, but are {c1} and {c2}")
    request.options.update(sufficient_decrease=c1, curvature_condition=c2)


def take_tolerances(request: Request) -> None:
    """Apply `tol` to the gradient, `ftol` to the reduction, and `xtol` or `xrtol` to the step."""
    options, unread = request.options, request.unread
    options.setdefault("gradient_tolerance", request.tol)
    if not unread:
        return
    options["function_tolerance"] = tolerance("ftol", unread.pop("ftol", None))
    name = "xrtol" if "xrtol" in unread else "xtol"
    options["step_tolerance"] = tolerance(name, unread.pop(name, None))
