"""UMIDH, UMIAH, BCODH and BCOAH."""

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
    count,
    minimization_options,
)
from .running import OBJECTIVE, run


def umidh(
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
    max_hessians: int | None = 100,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize by Newton's method, with Hessians by differences of the gradient.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    xguess
        The start.
    max_gradients, max_hessians
        Limits. The first leaves out the calls that are spent on differences, while `njev` counts
        them all.
    initial_radius
        The first trust radius.
    xscale, fscale, good_digits, max_iterations, max_evaluations, gradient_tolerance
        As in `uminf`.
    step_tolerance, function_tolerance, false_convergence_tolerance, max_step, args, callback
        As in `uminf`.

    Returns
    -------
    Result
        It adds `jac`, `hess`, `njev`, `nhev` and `optimality`.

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
    >>> from thalweg import umidh
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> umidh(fcn, grad, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _minimize("umidh", (fcn, grad), xguess, None, None, locals())


def umiah(
    fcn: Function,
    grad: Function,
    hess: Function,
    xguess: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    fscale: float | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_gradients: int | None = 400,
    max_hessians: int | None = 100,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize by Newton's method, with the gradient and the Hessian.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    hess
        Its Hessian, `hess(x, *args)`, or one triangle of it.
    xguess
        The start.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients, max_hessians
        As in `umidh`.
    gradient_tolerance, step_tolerance, function_tolerance, false_convergence_tolerance, max_step
        As in `umidh`.
    initial_radius, args, callback
        As in `umidh`.

    Returns
    -------
    Result
        As from `umidh`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import umiah
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> def hess(x):
    ...     return [[2, 0], [0, 2]]
    >>> umiah(fcn, grad, hess, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _minimize("umiah", (fcn, grad, hess), xguess, None, None, locals())


def bcodh(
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
    max_hessians: int | None = 100,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize within bounds by Newton's method, with Hessians by differences of the gradient.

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
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients, max_hessians
        As in `umidh`.
    gradient_tolerance, step_tolerance, function_tolerance, false_convergence_tolerance, max_step
        As in `umidh`.
    initial_radius, args, callback
        As in `umidh`.

    Returns
    -------
    Result
        As from `umidh`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bcodh
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> bcodh(fcn, grad, [0, 0], 0, 1.5).x.round(3)
    array([1. , 1.5])
    """
    return _minimize("bcodh", (fcn, grad), xguess, xlb, xub, locals())


def bcoah(
    fcn: Function,
    grad: Function,
    hess: Function,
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
    max_hessians: int | None = 100,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize within bounds by Newton's method, with the gradient and the Hessian.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    grad
        Its gradient, `grad(x, *args)`.
    hess
        Its Hessian, `hess(x, *args)`, or one triangle of it.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_gradients, max_hessians
        As in `umidh`.
    gradient_tolerance, step_tolerance, function_tolerance, false_convergence_tolerance, max_step
        As in `umidh`.
    initial_radius, args, callback
        As in `umidh`.

    Returns
    -------
    Result
        As from `umidh`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bcoah
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x):
    ...     return [2 * (x[0] - 1), 2 * (x[1] - 2)]
    >>> def hess(x):
    ...     return [[2, 0], [0, 2]]
    >>> bcoah(fcn, grad, hess, [0, 0], 0, 1.5).x.round(3)
    array([1. , 1.5])
    """
    return _minimize("bcoah", (fcn, grad, hess), xguess, xlb, xub, locals())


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
    options["max_hessians"] = count(keywords, "max_hessians", 100)
    result = run(_core.newton, OBJECTIVE, functions, start, keywords, options)
    return conclude(routine, result, MINIMIZATION_ERRORS)
