"""UMINF, UMING, BCONF and BCONG."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .. import _core
from .._checks import vector
from .._result import Result
from .._solve import conclude
from .._typing import Function
from .keywords import (
    MINIMIZATION_ERRORS,
    MinimizationKeywords,
    minimization_options,
    refuse_unknown,
)
from .running import OBJECTIVE, run

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Keywords(MinimizationKeywords, total=False):
    hessian_from_value: bool


def uminf(fcn: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]) -> Result:
    """Minimize `fcn(x, *args)` by a quasi-Newton method, with gradients by differences.

    Keywords, with the manual's defaults: `xscale` (1) and `fscale` (1); `good_digits` (all);
    `max_iterations` (100), `max_evaluations` (400, differences aside) and `max_gradients` (400);
    `gradient_tolerance`, `step_tolerance`, `function_tolerance` and
    `false_convergence_tolerance`; `max_step` and `initial_radius`, which limit every step and the
    first; `hessian_from_value` (False); `args`; and `callback`, which sees each iterate.

    The result adds `jac`, `hess`, `hess_inv`, `njev` and `optimality`. An error of type 3 gives a
    `ThalwegWarning`, and one of type 4 or 5 raises a `ThalwegError`.
    """
    return _minimize("uminf", (fcn,), xguess, None, None, keywords)


def uming(fcn: Function, grad: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]) -> Result:
    """Minimize `fcn` as `uminf` does, with the gradient `grad(x, *args)`."""
    return _minimize("uming", (fcn, grad), xguess, None, None, keywords)


def bconf(
    fcn: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `fcn` as `uminf` does, within bounds. None or infinity is no bound."""
    return _minimize("bconf", (fcn,), xguess, xlb, xub, keywords)


def bcong(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `fcn` as `bconf` does, with the gradient `grad(x, *args)`."""
    return _minimize("bcong", (fcn, grad), xguess, xlb, xub, keywords)


def _minimize(
    routine: str,
    functions: tuple[Function, ...],
    xguess: ArrayLike,
    xlb: Any,
    xub: Any,
    keywords: Keywords,
) -> Result:
    refuse_unknown(routine, keywords, Keywords)
    start = vector("xguess", xguess)
    options = minimization_options(keywords, start.size, xlb, xub)
    options["hessian_from_value"] = bool(keywords.get("hessian_from_value"))
    result = run(_core.quasi_newton, OBJECTIVE, functions, start, keywords, options)
    return conclude(routine, result, MINIMIZATION_ERRORS)
