"""CDGRD, FDGRD, FDHES, GDHES and FDJAC."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import Callback, describe, known_size
from .._errors import FATAL, WARNING, InputError
from .._inputs.checks import positive_vector, tolerance, vector
from .._run.solve import ErrorTable, conclude, solve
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
    """Return a gradient by central differences, from 2n calls.

    The step in variable j is the cube root of the noise, times `max(|xc[j]|, 1 / xscale[j])`.

    Parameters
    ----------
    fcn
        The function, `fcn(x, *args)`.
    xc
        The point.
    xscale
        The reciprocals of the variables' typical sizes. By default 1.
    epsfcn
        The function's relative error. The noise is the larger of this and the machine epsilon of
        the type that it returns.
    args
        Further arguments for the function.

    Returns
    -------
    ndarray
        The gradient.

    Warns
    -----
    ThalwegWarning
        If no step gives a finite difference.

    Examples
    --------
    >>> from thalweg import cdgrd
    >>> cdgrd(lambda x: x[0] ** 2 * x[1], [1, 3]).round(3)
    array([6., 1.])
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
    """Return a gradient by forward differences, from n + 1 calls.

    The steps are as in `cdgrd`, but with the square root of the noise.

    Parameters
    ----------
    fcn
        The function, `fcn(x, *args)`.
    xc
        The point.
    fc
        The value at `xc`, which saves a call.
    xscale, epsfcn, args
        As in `cdgrd`.

    Returns
    -------
    ndarray
        The gradient.

    Examples
    --------
    >>> from thalweg import fdgrd
    >>> fdgrd(lambda x: x[0] ** 2 * x[1], [1, 3]).round(3)
    array([6., 1.])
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
    """Return a Hessian by forward differences of values, from n (n + 3) / 2 + 1 calls.

    The steps are those of `cdgrd`.

    Parameters
    ----------
    fcn
        The function, `fcn(x, *args)`.
    xc
        The point.
    fc
        The value at `xc`, which saves a call.
    xscale, epsfcn, args
        As in `cdgrd`.

    Returns
    -------
    ndarray
        The Hessian.

    Examples
    --------
    >>> from thalweg import fdhes
    >>> fdhes(lambda x: x[0] ** 2 * x[1] + x[1] ** 2, [1, 3]).round(3)
    array([[6., 2.],
           [2., 2.]])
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
    """Return a Hessian by forward differences of the gradient, from n + 1 calls.

    The steps are those of `fdgrd`.

    Parameters
    ----------
    grad
        The gradient, `grad(x, *args)`.
    xc
        The point.
    gc
        The gradient at `xc`, which saves a call.
    xscale, epsfcn, args
        As in `cdgrd`.

    Returns
    -------
    ndarray
        The Hessian, made symmetric.

    Examples
    --------
    >>> from thalweg import gdhes
    >>> gdhes(lambda x: [2 * x[0] * x[1], x[0] ** 2 + 2 * x[1]], [1, 3]).round(3)
    array([[6., 2.],
           [2., 2.]])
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
    """Return a Jacobian by forward differences, from n + 1 calls.

    The steps are those of `fdgrd`.

    Parameters
    ----------
    fcn
        The m functions, `fcn(x, *args)`.
    xc
        The point.
    fc
        Their values at `xc`, which save a call.
    xscale, epsfcn, args
        As in `cdgrd`.

    Returns
    -------
    ndarray
        The m-by-n Jacobian.

    Examples
    --------
    >>> from thalweg import fdjac
    >>> fdjac(lambda x: [x[0] * x[1], x[0] + x[1]], [2, 3]).round(3)
    array([[3., 2.],
           [1., 1.]])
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
