"""UMINF, UMING, BCONF and BCONG."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._inputs.checks import vector
from .._result import Result
from .._run.solve import conclude
from .._typing import Function
from .keywords import (
    MINIMIZATION_ERRORS,
    minimization_options,
)
from .running import OBJECTIVE, run


def uminf(
    fcn: Function,
    xguess: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    fscale: float | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_gradients: int | None = 400,
    hessian_from_value: bool = False,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a smooth function by a quasi-Newton method, with gradients by differences.

    For any keyword, None stands for the manual's default.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    xscale, fscale
        The reciprocals of the variables' typical sizes, and the function's typical size. By default
        1.
    good_digits
        How many digits of the function are correct. By default, all.
    max_iterations, max_evaluations, max_gradients
        Limits. Evaluations for differences are not counted.
    hessian_from_value
        Start from the Hessian `max(|f|, fscale) xscale**2`, and not from a scaled identity.
    gradient_tolerance, step_tolerance, function_tolerance
        On the scaled gradient, the relative step and the relative reduction.
    false_convergence_tolerance
        A relative step this short, away from a minimum, is an error.
    max_step, initial_radius
        Limits on the scaled length of every step, and of the first.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `jac`, `hess`, `hess_inv`, `njev` and `optimality`.

    Raises
    ------
    ThalwegError
        For the manual's errors of types 4 and 5. Its `result` holds the best point.

    Warns
    -----
    ThalwegWarning
        For those of type 3.

    Examples
    --------
    >>> from thalweg import uminf
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> uminf(fcn, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _minimize("uminf", (fcn,), xguess, None, None, locals())


def uming(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    fscale: float | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_gradients: int | None = 400,
    hessian_from_value: bool = False,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a smooth function by a quasi-Newton method, with its gradient.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    xguess
        The start.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients
        As in `uminf`.
    hessian_from_value, gradient_tolerance, step_tolerance, function_tolerance
        As in `uminf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `uminf`.

    Returns
    -------
    Result
        As from `uminf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import uming
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> uming(fcn, grad, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _minimize("uming", (fcn, grad), xguess, None, None, locals())


def bconf(
    fcn: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    fscale: float | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_gradients: int | None = 400,
    hessian_from_value: bool = False,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize within bounds by a quasi-Newton method, with gradients by differences.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients
        As in `uminf`.
    hessian_from_value, gradient_tolerance, step_tolerance, function_tolerance
        As in `uminf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `uminf`.

    Returns
    -------
    Result
        As from `uminf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bconf
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> bconf(fcn, [0, 0], 0, 1.5).x.round(3)
    array([1. , 1.5])
    """
    return _minimize("bconf", (fcn,), xguess, xlb, xub, locals())


def bcong(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    fscale: float | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_gradients: int | None = 400,
    hessian_from_value: bool = False,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize within bounds by a quasi-Newton method, with the gradient.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients
        As in `uminf`.
    hessian_from_value, gradient_tolerance, step_tolerance, function_tolerance
        As in `uminf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `uminf`.

    Returns
    -------
    Result
        As from `uminf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bcong
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> bcong(fcn, grad, [0, 0], 0, 1.5).x.round(3)
    array([1. , 1.5])
    """
    return _minimize("bcong", (fcn, grad), xguess, xlb, xub, locals())


def _minimize(
    routine: str,
    functions: tuple[Function, ...],
    xguess: ArrayLike,
    xlb: Any,
    xub: Any,
    keywords: Mapping[str, Any],
) -> Result:
    start = vector("xguess", xguess)
    options = minimization_options(keywords, start.size, xlb, xub)
    options["hessian_from_value"] = bool(keywords.get("hessian_from_value"))
    result = run(_core.quasi_newton, OBJECTIVE, functions, start, keywords, options)
    return conclude(routine, result, MINIMIZATION_ERRORS)
