"""CHGRD, CHHES and CHJAC."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import Callback, describe, known_size
from .._errors import FATAL, WARNING, InputError
from .._inputs.checks import real_array, vector
from .._result import Result
from .._run.solve import conclude, solve
from .._status import Reason
from .._typing import Function, Options
from .differences import step_options

_TABLES = ("info", "supplied", "estimate", "error")

#: The values of `info` that are reported, gravest first, each with its type, code and wording.
_FINDINGS = (
    (0, FATAL, 1, "is a poor estimate"),
    (2, WARNING, 3, "can be neither confirmed nor refuted"),
    (3, WARNING, 2, "should be checked at another point"),
)


def chgrd(
    fcn: Function,
    grad: Function | ArrayLike,
    x: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
    quiet: bool = False,
) -> Result:
    """Check a gradient against differences of its function.

    Parameters
    ----------
    fcn
        The function, `fcn(x, *args)`.
    grad
        Its gradient, as a function or as its value at `x`.
    x
        The point.
    xscale, epsfcn, args
        As in `cdgrd`.
    quiet
        Neither raise nor warn. `success` then says whether no element is poor.

    Returns
    -------
    Result
        `info` judges each element: 0 poor, 1 good, 2 differences cannot tell, 3 both are zero.
        Beside it are `supplied`, `estimate` and `error`, the estimate's likely error.

    Raises
    ------
    SolverError
        If an element is poor. It holds the `result`.

    Warns
    -----
    ThalwegWarning
        For an `info` of 2 or 3.

    Examples
    --------
    >>> from thalweg import chgrd
    >>> chgrd(lambda x: x @ x, lambda x: [2 * x[0], x[1]], [1, 3], quiet=True).info.tolist()
    [1, 0]
    """
    point = vector("x", x)
    if callable(grad):
        derivative = describe("grad", grad, args, "vector")
    else:
        values = real_array("grad", grad)
        if values.size != point.size:
            raise InputError(f"grad must have {point.size} elements, but has {values.size}")
        derivative = describe("grad", lambda _: values, (), "vector")
    options = step_options(point, xscale, epsfcn) | {"m": 1}
    result = _check(describe("fcn", fcn, args, "scalar"), derivative, point, options)
    result.update({name: result[name][0] for name in _TABLES}, fun=float(result["fun"][0]))
    return _report("chgrd", "grad", result, quiet)


def chhes(
    grad: Function,
    hess: Function,
    x: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
    quiet: bool = False,
) -> Result:
    """Check all of a Hessian against differences of the gradient.

    Parameters
    ----------
    grad, hess
        The gradient and the Hessian, each a function of `(x, *args)`.
    x
        The point.
    xscale, epsfcn, args
        As in `cdgrd`.
    quiet
        As in `chgrd`.

    Returns
    -------
    Result
        As from `chgrd`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import chhes
    >>> chhes(lambda x: x**3, lambda x: [3 * x**2], [2]).info.tolist()
    [[1]]
    """
    point = vector("x", x)
    options = step_options(point, xscale, epsfcn) | {"m": point.size}
    callbacks = describe("grad", grad, args, "vector"), describe("hess", hess, args, "matrix")
    return _report("chhes", "hess", _check(*callbacks, point, options), quiet)


def chjac(
    fcn: Function,
    jac: Function,
    x: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    epsfcn: float = 0.0,
    args: Any = (),
    quiet: bool = False,
) -> Result:
    """Check a Jacobian against differences of its functions.

    Parameters
    ----------
    fcn, jac
        The m functions and their m-by-n Jacobian, each a function of `(x, *args)`.
    x
        The point.
    xscale, epsfcn, args
        As in `cdgrd`.
    quiet
        As in `chgrd`.

    Returns
    -------
    Result
        As from `chgrd`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import chjac
    >>> chjac(lambda x: [x[0] * x[1]], lambda x: [[x[1], x[0]]], [2, 3]).info.tolist()
    [[1, 1]]
    """
    point = vector("x", x)
    options = step_options(point, xscale, epsfcn) | {"m": known_size(fcn)}
    callbacks = describe("fcn", fcn, args, "vector"), describe("jac", jac, args, "matrix")
    return _report("chjac", "jac", _check(*callbacks, point, options), quiet)


def _check(function: Callback, derivative: Callback, point: Any, options: Options) -> Result:
    result = solve(_core.check_derivatives, (point,), (function, derivative), options)
    if result["reason"] == Reason.STOPPED:
        conclude(function[0], result, {Reason.STOPPED: (FATAL, 99)})
    return result


def _report(routine: str, name: str, result: Result, quiet: bool) -> Result:
    info = result["info"]
    result["status"] = result["error_type"] = 0
    if (info == 1).all():
        return result
    verdict, severity, code, finding = next(row for row in _FINDINGS if (info == row[0]).any())
    places = np.argwhere(info == verdict)
    first = tuple(places[0].tolist())
    result["message"] = (
        f"{name}{list(first)} {finding}: it is {result['supplied'][first]:.7g}, and differences "
        f"give {result['estimate'][first]:.7g} to within {result['error'][first]:.1g}."
        + (f" There are {len(places)} such elements." if len(places) > 1 else "")
    )
    result.update(status=code, error_type=severity)
    return result if quiet else conclude(routine, result, {result["reason"]: (severity, code)})
