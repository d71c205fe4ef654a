"""UNLSF, UNLSJ, BCLSF and BCLSJ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks import known_size
from .._checks import positive_vector, real_array, tolerance, vector
from .._errors import FATAL, WARNING
from .._result import Result
from .._solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Function
from .keywords import ALERT, SharedKeywords, count, refuse_unknown, shared_options
from .running import RESIDUALS, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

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


class Keywords(SharedKeywords, total=False):
    fscale: ArrayLike | None
    max_jacobians: int | None
    absolute_tolerance: float | None


def unlsf(fcn: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]) -> Result:
    """Minimize the sum of squares of `fcn(x, *args)`, with Jacobians by differences.

    Keywords, with the manual's defaults: `xscale` (found from the Jacobian) and `fscale` (1; it
    weights only the gradient test); `good_digits` (all); `max_iterations` (100),
    `max_evaluations` (400, differences aside) and `max_jacobians` (100 with `jac`, or else none);
    `gradient_tolerance`, `step_tolerance`, `function_tolerance`, `absolute_tolerance` and
    `false_convergence_tolerance`; `max_step` and `initial_radius`; `args`; and `callback`, which
    sees each iterate.

    In the result `fun` holds the residuals and `cost` half their sum of squares; it adds `jac`,
    `grad`, `njev` and `optimality`. An error of type 3 gives a `ThalwegWarning`, and one of type 4
    or 5 raises a `ThalwegError`.
    """
    return _fit("unlsf", (fcn,), xguess, None, None, keywords)


def unlsj(fcn: Function, jac: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]) -> Result:
    """Fit as `unlsf` does, with the m-by-n Jacobian `jac(x, *args)`."""
    return _fit("unlsj", (fcn, jac), xguess, None, None, keywords)


def bclsf(
    fcn: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Fit as `unlsf` does, within bounds. None or infinity is no bound."""
    return _fit("bclsf", (fcn,), xguess, xlb, xub, keywords)


def bclsj(
    fcn: Function,
    jac: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Fit as `bclsf` does, with the m-by-n Jacobian `jac(x, *args)`."""
    return _fit("bclsj", (fcn, jac), xguess, xlb, xub, keywords)


def _fit(
    routine: str,
    functions: tuple[Function, ...],
    xguess: ArrayLike,
    xlb: Any,
    xub: Any,
    keywords: Keywords,
) -> Result:
    refuse_unknown(routine, keywords, Keywords)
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
