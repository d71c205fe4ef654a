"""CDGRD, FDGRD, FDHES, GDHES and FDJAC."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._callbacks import Callback, describe, known_size
from .._checks import positive_vector, tolerance, vector
from .._errors import FATAL, WARNING, InputError
from .._solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Array, Function, Options

_ERRORS: ErrorTable = {Reason.NUMERICAL_FAILURE: (WARNING, 1), Reason.STOPPED: (FATAL, 99)}
_EPSILON = 2.0**-52
_MOST_NOISE = 0.1


def cdgrd(
    fcn: Function,
    xc: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
) -> Array:
    """Return the gradient of `fcn(x, *args)` at `xc` by central differences, from 2n calls.

    The step in variable j is the cube root of the noise, times max(|xc[j]|, 1 / xscale[j]). The
    noise is the larger of `epsfcn`, the function's relative error, and the machine epsilon of the
    type that it returns. If no step gives a finite difference there is a `ThalwegWarning`.
    """
    x = vector("xc", xc)
    callback, options = describe("fcn", fcn, args, "scalar"), step_options(x, xscale, epsfcn)
    return _run("cdgrd", _core.objective_differences, (x, 1, True), callback, options).ravel()


def fdgrd(
    fcn: Function,
    xc: ArrayLike,
    fc: float | None = None,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
) -> Array:
    """Return the gradient as `cdgrd` does, but by forward differences, from n + 1 calls.

    Steps use the square root of the noise. `fc`, the value at `xc`, saves a call.
    """
    x = vector("xc", xc)
    callback, options = describe("fcn", fcn, args, "scalar"), step_options(x, xscale, epsfcn)
    options["known"] = None if fc is None else vector("fc", fc, 1)
    return _run("fdgrd", _core.objective_differences, (x, 1, False), callback, options).ravel()


def fdhes(
    fcn: Function,
    xc: ArrayLike,
    fc: float | None = None,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
) -> Array:
    """Return the Hessian of `fcn(x, *args)` at `xc` by forward differences of its values.

    It takes n (n + 3) / 2 + 1 calls, with the steps of `cdgrd`. `fc`, the value at `xc`, saves one.
    """
    x = vector("xc", xc)
    callback, options = describe("fcn", fcn, args, "scalar"), step_options(x, xscale, epsfcn)
    options["known"] = None if fc is None else vector("fc", fc, 1)
    return _run("fdhes", _core.objective_differences, (x, 2, False), callback, options)


def gdhes(
    grad: Function,
    xc: ArrayLike,
    gc: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
) -> Array:
    """Return the symmetric Hessian at `xc` by forward differences of `grad(x, *args)`.

    It takes n + 1 calls, with the steps of `fdgrd`. `gc`, the gradient at `xc`, saves one.
    """
    x = vector("xc", xc)
    callback, options = describe("grad", grad, args, "vector"), step_options(x, xscale, epsfcn)
    options["known"] = None if gc is None else vector("gc", gc, x.size)
    options["m"] = x.size
    return _run("gdhes", _core.jacobian_differences, (x, True), callback, options)


def fdjac(
    fcn: Function,
    xc: ArrayLike,
    fc: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
) -> Array:
    """Return the m-by-n Jacobian of `fcn(x, *args)` at `xc` by forward differences.

    It takes n + 1 calls, with the steps of `fdgrd`. `fc`, the m values at `xc`, saves one.
    """
    x = vector("xc", xc)
    callback, options = describe("fcn", fcn, args, "vector"), step_options(x, xscale, epsfcn)
    options["known"] = known = None if fc is None else vector("fc", fc)
    options["m"] = known_size(fcn) if known is None else known.size
    return _run("fdjac", _core.jacobian_differences, (x, False), callback, options)


def step_options(x: Array, xscale: ArrayLike | None, epsfcn: float) -> Options:
    """Translate the arguments that set the steps."""
    noise = tolerance("epsfcn", epsfcn) or 0.0
    if noise > _MOST_NOISE:
        raise InputError(f"epsfcn must be at most {_MOST_NOISE}, but is {noise}")
    options: Options = {"precision": noise} if noise > _EPSILON else {}
    if xscale is not None:
        options["typical_x"] = 1 / positive_vector("xscale", xscale, x.size)
    return options


def _run(
    routine: str,
    entry: Callable[..., Any],
    arguments: tuple[Any, ...],
    callback: Callback,
    options: Options,
) -> Array:
    result = conclude(routine, solve(entry, arguments, (callback,), options), _ERRORS)
    derivatives: Array = result["derivatives"]
    return derivatives
