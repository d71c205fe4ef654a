"""UMPOL and BCPOL."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import describe
from .._errors import FATAL, WARNING
from .._inputs.bounds import sides
from .._inputs.checks import limit, number, tolerance, vector
from .._minimize.polytope import gather_simplex
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import conclude, solve
from .._status import Reason
from .._typing import Array, Function, Options


def umpol(
    fcn: Function,
    xguess: ArrayLike,
    *,
    s: float = 0.0,
    ftol: float = 1e-7,
    maxfcn: int = 200,
    seed: int = 1,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize by a polytope search, which only compares values.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    s
        If positive, the side of a regular first simplex. Otherwise that is random.
    ftol
        The search ends when the values at the vertices agree within this.
    maxfcn
        The limit on calls.
    seed
        The same seed gives the same random simplex.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `final_simplex`, and `radius`, the mean distance from vertex to centroid.

    Raises
    ------
    SolverError
        If the calls run out. Its `result` holds the best point.

    Examples
    --------
    >>> from thalweg import umpol
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> umpol(fcn, [0, 0], ftol=1e-12, maxfcn=1000).x.round(3)
    array([1., 2.])
    """
    options: Options = {"side": number("s", s)}
    result = _search(fcn, vector("xguess", xguess), ftol, maxfcn, seed, args, callback, options)
    return conclude("umpol", result, {Reason.EVALUATION_LIMIT: (FATAL, 1)})


def bcpol(
    fcn: Function,
    xguess: ArrayLike,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    ftol: float = 1e-8,
    maxfcn: int = 300,
    seed: int = 1,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize within bounds by a random complex of 2n points, which only compares values.

    Parameters
    ----------
    fcn
        The objective, `fcn(x, *args)`.
    xguess
        The start.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    ftol, maxfcn, seed, args, callback
        As in `umpol`.

    Returns
    -------
    Result
        As from `umpol`.

    Warns
    -----
    ThalwegWarning
        If the calls run out.

    Examples
    --------
    >>> from thalweg import bcpol
    >>> def fcn(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> bcpol(fcn, [0, 0], 0, 1.5, ftol=1e-12, maxfcn=1000).x.round(3)
    array([1. , 1.5])
    """
    start = vector("xguess", xguess)
    options: Options = {"complex": True}
    options["lower"], options["upper"] = sides(xlb, xub, start.size, ("xlb", "xub"))
    result = _search(fcn, start, ftol, maxfcn, seed, args, callback, options)
    return conclude("bcpol", result, {Reason.EVALUATION_LIMIT: (WARNING, 1)})


def _search(
    fcn: Function,
    start: Array,
    ftol: float,
    maxfcn: int,
    seed: int,
    args: Any,
    callback: Function | None,
    options: Options,
) -> Result:
    options["classical"] = True
    options["function_tolerance"] = tolerance("ftol", ftol)
    options["max_calls"] = limit("maxfcn", maxfcn, least=1)
    options["seed"] = limit("seed", seed, least=1)
    callbacks = (describe("fcn", fcn, args, "scalar"),)
    result = solve(_core.polytope, (start,), callbacks, options, observer_for(callback))
    return gather_simplex(result)
