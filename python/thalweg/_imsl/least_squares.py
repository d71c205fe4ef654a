"""UNLSF, UNLSJ, BCLSF and BCLSJ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import known_size
from .._errors import FATAL, WARNING
from .._inputs.checks import positive_vector, real_array, tolerance, vector
from .._result import Result
from .._run.solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Function
from .keywords import ALERT, count, shared_options
from .running import RESIDUALS, run

_ERRORS: ErrorTable = {
    Reason.REDUCTION_CONVERGED: (WARNING, 1),
    Reason.FALSE_CONVERGENCE: (WARNING, 2),
    Reason.NO_PROGRESS: (WARNING, 2),
    Reason.ITERATION_LIMIT: (FATAL, 3),
    Reason.EVALUATION_LIMIT: (FATAL, 4),
    Reason.GRADIENT_LIMIT: (FATAL, 5),
    Reason.UNBOUNDED: (WARNING, 6),
    Reason.STEP_CONVERGED: (ALERT, 7),
    Reason.ROUNDING_LIMIT: (ALERT, 7),
    Reason.SLOW_PROGRESS: (ALERT, 7),
}


def unlsf(
    fcn: Function,
    xguess: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    fscale: ArrayLike | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_jacobians: int | None = None,
    absolute_tolerance: float | None = None,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a sum of squares by Levenberg-Marquardt, with Jacobians by differences.

    Parameters
    ----------
    fcn
        The m residuals, `fcn(x, *args)`.
    xguess
        The start.
    xscale
        The reciprocals of the variables' typical sizes. By default they are found from the
        Jacobian.
    fscale
        A factor for each residual, which enters only the gradient test.
    max_jacobians
        A limit: by default 100 if the routine takes `jac`, and otherwise none.
    absolute_tolerance
        On the norm of the residuals.
    good_digits, max_iterations, max_evaluations, gradient_tolerance, step_tolerance
        As in `uminf`.
    function_tolerance, false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `uminf`.

    Returns
    -------
    Result
        `fun` holds the residuals and `cost` half their sum of squares. It adds `jac`, `grad`,
        `njev` and `optimality`.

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
    >>> from thalweg import unlsf
    >>> def fcn(x):
    ...     return [x[0] - 1, x[1] - 2, x[0] * x[1] - 2]
    >>> unlsf(fcn, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _fit("unlsf", (fcn,), xguess, None, None, locals())


def unlsj(
    fcn: Function,
    jac: Function,
    xguess: ArrayLike,
    *,
    xscale: ArrayLike | None = None,
    fscale: ArrayLike | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_jacobians: int | None = None,
    absolute_tolerance: float | None = None,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a sum of squares by Levenberg-Marquardt, with the Jacobian.

    Parameters
    ----------
    fcn
        The m residuals, `fcn(x, *args)`.
    jac
        Their m-by-n Jacobian, `jac(x, *args)`.
    xguess
        The start.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_jacobians
        As in `unlsf`.
    absolute_tolerance, gradient_tolerance, step_tolerance, function_tolerance
        As in `unlsf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `unlsf`.

    Returns
    -------
    Result
        As from `unlsf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import unlsj
    >>> def fcn(x):
    ...     return [x[0] - 1, x[1] - 2, x[0] * x[1] - 2]
    >>> def jac(x):
    ...     return [[1, 0], [0, 1], [x[1], x[0]]]
    >>> unlsj(fcn, jac, [0, 0]).x.round(3)
    array([1., 2.])
    """
    return _fit("unlsj", (fcn, jac), xguess, None, None, locals())


def bclsf(
    fcn: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    fscale: ArrayLike | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_jacobians: int | None = None,
    absolute_tolerance: float | None = None,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a sum of squares within bounds, with Jacobians by differences.

    Parameters
    ----------
    fcn
        The m residuals, `fcn(x, *args)`.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_jacobians
        As in `unlsf`.
    absolute_tolerance, gradient_tolerance, step_tolerance, function_tolerance
        As in `unlsf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `unlsf`.

    Returns
    -------
    Result
        As from `unlsf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bclsf
    >>> def fcn(x):
    ...     return [x[0] - 1, x[1] - 2, x[0] * x[1] - 2]
    >>> bclsf(fcn, [0, 0], 0, 1.5).x.round(3)
    array([1.231, 1.5  ])
    """
    return _fit("bclsf", (fcn,), xguess, xlb, xub, locals())


def bclsj(
    fcn: Function,
    jac: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    xscale: ArrayLike | None = None,
    fscale: ArrayLike | None = None,
    good_digits: int | None = None,
    max_iterations: int | None = 100,
    max_evaluations: int | None = 400,
    max_jacobians: int | None = None,
    absolute_tolerance: float | None = None,
    gradient_tolerance: float | None = None,
    step_tolerance: float | None = None,
    function_tolerance: float | None = None,
    false_convergence_tolerance: float | None = None,
    max_step: float | None = None,
    initial_radius: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a sum of squares within bounds, with the Jacobian.

    Parameters
    ----------
    fcn
        The m residuals, `fcn(x, *args)`.
    jac
        Their m-by-n Jacobian, `jac(x, *args)`.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    xscale, fscale, good_digits, max_iterations, max_evaluations, max_jacobians
        As in `unlsf`.
    absolute_tolerance, gradient_tolerance, step_tolerance, function_tolerance
        As in `unlsf`.
    false_convergence_tolerance, max_step, initial_radius, args, callback
        As in `unlsf`.

    Returns
    -------
    Result
        As from `unlsf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import bclsj
    >>> def fcn(x):
    ...     return [x[0] - 1, x[1] - 2, x[0] * x[1] - 2]
    >>> def jac(x):
    ...     return [[1, 0], [0, 1], [x[1], x[0]]]
    >>> bclsj(fcn, jac, [0, 0], 0, 1.5).x.round(3)
    array([1.231, 1.5  ])
    """
    return _fit("bclsj", (fcn, jac), xguess, xlb, xub, locals())


def _fit(
    routine: str,
    functions: tuple[Function, ...],
    xguess: ArrayLike,
    xlb: Any,
    xub: Any,
    keywords: Mapping[str, Any],
) -> Result:
    start = vector("xguess", xguess)
    options = shared_options(keywords, start.size, xlb, xub)
    options["m"] = known_size(functions[0])
    options["absolute_tolerance"] = tolerance(
        "absolute_tolerance", keywords.get("absolute_tolerance")
    )
    if len(functions) > 1 or keywords.get("max_jacobians") is not None:
        options["max_gradients"] = count(keywords, "max_jacobians", 100)
    if keywords.get("fscale") is not None:
        fscale = real_array("fscale", keywords["fscale"]).ravel()
        fscale = np.where(fscale == 0, 1.0, fscale)
        options["residual_weights"] = positive_vector("fscale", fscale, max(fscale.size, 1))
    result = run(_core.least_squares, RESIDUALS, functions, start, keywords, options)
    return conclude(routine, result, _ERRORS)
