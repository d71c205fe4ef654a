"""UMIDH, UMIAH, BCODH and BCOAH."""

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
    count,
    minimization_options,
    refuse_unknown,
)
from .running import OBJECTIVE, run

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Keywords(MinimizationKeywords, total=False):
    max_hessians: int | None


def umidh(fcn: Function, grad: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]) -> Result:
    """Minimize `fcn(x, *args)` by Newton's method, with Hessians by differences of `grad`.

    The keywords are those of `uminf`, but for `hessian_from_value`, and `max_hessians` (100).
    `initial_radius` is the first trust radius. `max_gradients` leaves out the calls that are spent
    on differences, while `njev` counts them all.

    The result adds `jac`, `hess`, `njev`, `nhev` and `optimality`. An error of type 3 gives a
    `ThalwegWarning`, and one of type 4 or 5 raises a `ThalwegError`.
    """
    return _minimize("umidh", (fcn, grad), xguess, None, None, keywords)


def umiah(
    fcn: Function, grad: Function, hess: Function, xguess: ArrayLike, **keywords: Unpack[Keywords]
) -> Result:
    """Minimize `fcn` as `umidh` does, with the Hessian `hess(x, *args)`, or one triangle of it."""
    return _minimize("umiah", (fcn, grad, hess), xguess, None, None, keywords)


def bcodh(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `fcn` as `umidh` does, within bounds. None or infinity is no bound."""
    return _minimize("bcodh", (fcn, grad), xguess, xlb, xub, keywords)


def bcoah(
    fcn: Function,
    grad: Function,
    hess: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `fcn` as `umiah` does, within bounds. None or infinity is no bound."""
    return _minimize("bcoah", (fcn, grad, hess), xguess, xlb, xub, keywords)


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
    options["max_hessians"] = count(keywords, "max_hessians", 100)
    result = run(_core.newton, OBJECTIVE, functions, start, keywords, options)
    return conclude(routine, result, MINIMIZATION_ERRORS)
