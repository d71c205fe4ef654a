"""UMPOL and BCPOL."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._bounds import sides
from .._callbacks import describe
from .._checks import limit, number, tolerance, vector
from .._errors import FATAL, WARNING
from .._methods.polytope import gather_simplex
from .._result import Result
from .._solve import conclude, solve
from .._status import Reason
from .._typing import Array, Function, Options
from .._watch import observer_for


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
    """Minimize `fcn(x, *args)` by a polytope search, which only compares values.

    The first simplex is regular with sides `s` if that is positive, and otherwise random: the same
    for the same `seed`. The search ends when the values at the vertices agree within `ftol`. More
    than `maxfcn` calls raise a `SolverError`, whose `result` holds the best point.

    The result adds `final_simplex`, and `radius`, the mean distance from vertex to centroid.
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
    """Minimize `fcn` as `umpol` does, within bounds, by a random complex of 2n points.

    None or infinity is no bound. Running out of calls gives a `ThalwegWarning`.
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
