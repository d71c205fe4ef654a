"""`minimize`, with SciPy's signature."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from ._bounds import from_pairs
from ._callbacks import describe
from ._checks import limit, tolerance, vector
from ._errors import InputError, warn
from ._methods.request import Request
from ._result import Result
from ._typing import Function, Options
from ._watch import observer_for

_METHODS = {
    "bfgs": "quasi_newton",
    "l-bfgs-b": "limited_memory",
    "tnc": "limited_memory",
    "cg": "conjugate_gradient",
    "nelder-mead": "polytope",
    "newton-cg": "newton",
    "trust-exact": "newton",
    "slsqp": "quasi_newton",
}


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """Minimize `fun(x, *args)`."""
    start = vector("x0", x0)
    unread = dict(options or {})
    core: Options = {}
    if bounds is not None:
        core["lower"], core["upper"] = from_pairs(bounds, start.size)
    for theirs, ours in (
        ("maxiter", "max_iterations"),
        ("maxfun", "max_calls"),
        ("maxfev", "max_calls"),
    ):
        if theirs in unread:
            core[ours] = limit(theirs, unread.pop(theirs))
    if "gtol" in unread:
        core["gradient_tolerance"] = tolerance("gtol", unread.pop("gtol"))
    listed = tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    callbacks = (
        describe("fun", fun, args, "scalar"),
        describe("jac", jac, args, "vector") if callable(jac) else None,
        describe("hess", hess, args, "matrix") if callable(hess) else None,
    )
    if listed:
        name = "linear_constraints" if all(hasattr(c, "A") for c in listed) else "sqp"
    elif method is None:
        name = (
            "newton" if callable(hess) else "limited_memory" if start.size > 200 else "quasi_newton"
        )
    elif (name := _METHODS.get(method.lower(), "")) == "":
        raise InputError(f"method {method!r} is unknown")
    request = Request(
        start, callbacks, core, unread, tolerance("tol", tol), listed, observer_for(callback)
    )
    result: Result = import_module(f"thalweg._methods.{name}").run(request)
    result["status"] = 0 if result["success"] else 1
    if unread:
        warn(f"these options were not honoured: {', '.join(unread)}")
    return result
