"""`least_squares`, with SciPy's signature."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._bounds import from_sides
from ._callbacks import describe
from ._checks import vector
from ._methods.request import Request
from ._result import Result
from ._typing import Function, Options


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = None,
    *,
    args: Any = (),
    constraints: Any = (),
) -> Result:
    """Minimize half the sum of squares of `fun(x, *args)`."""
    start = vector("x0", x0)
    core: Options = {}
    if bounds is not None:
        core["lower"], core["upper"] = from_sides(bounds, start.size)
    listed = tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    callbacks = (
        describe("fun", fun, args, "vector"),
        describe("jac", jac, args, "matrix") if callable(jac) else None,
    )
    request = Request(start, callbacks, core, {}, constraints=listed)
    if listed:
        result: Result = import_module("thalweg._methods.constrained_fit").run(request)
        return result
    return request.solve(_core.least_squares)
