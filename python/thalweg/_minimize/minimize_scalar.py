"""`minimize_scalar`, with SciPy's signature."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from .. import _core
from .._callbacks.callbacks import as_tuple, describe
from .._callbacks.styles import AS_SCALAR
from .._errors import InputError, warn
from .._inputs.checks import budget, number, tolerance, vector
from .._result import Result
from .._run.monitor import Monitor, observer_for
from .._run.scipy_results import USUAL
from .._run.solve import solve
from .._typing import Function, Options
from .univariate import NO_GUESS, with_scalar_x

#: The guess and the two bounds, and the core's options.
_Plan: TypeAlias = tuple[tuple[float, float, float], Options]

_NAMES = {"brent": "quadratic interpolation", "golden": "golden section"}
_NAMES["bounded"] = _NAMES["brent"]

# SciPy's defaults. Its tolerances bound half the distance to a minimum, and the core's the whole.
_XTOL, _XATOL, _LIMIT, _GOLDEN_LIMIT = 1.48e-8, 1e-5, 500, 5000


def minimize_scalar(
    fun: Function,
    bracket: Any = None,
    bounds: Any = None,
    args: Any = (),
    method: str | Function | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    callback: Function | None = None,
    verbose: bool = False,
    history: bool = False,
    noise: float | None = None,
) -> Result:
    """Minimize a function of one variable. The arguments are those of SciPy's function.

    Parameters
    ----------
    fun
        The objective, `fun(x, *args)`, of a number.
    bracket
        Two points from which to search downhill, or three with the lowest in the middle.
    bounds
        A finite pair. `fun` is evaluated beside them, but never on or beyond them.
    args
        Further arguments for `fun`.
    method
        'bounded', the default with `bounds`; 'brent', the default without; 'golden', for a function
        that is not smooth; or a function, as in SciPy.
    tol
        Stands for `xtol` or `xatol`.
    options
        `maxiter`, `disp`, and `xtol` (relative) or for 'bounded' `xatol` (absolute).
    callback, verbose, history, noise
        As in `minimize`.

    Returns
    -------
    Result
        It has `x`, `fun`, `success`, `status`, `message`, `reason`, `method`, `nit` and `nfev`.

    Examples
    --------
    >>> from thalweg import minimize_scalar
    >>> print(f"{minimize_scalar(lambda x: (x - 2) ** 2).x:.3f}")
    2.000
    """
    try:
        unread = {**options} if options else {}
    except TypeError:
        raise InputError(f"options must be a dictionary, but is {options!r}") from None
    if callable(method):
        if tol is not None:
            unread.setdefault("tol", tol)
        args = as_tuple(args)
        custom: Result = method(fun, args=args, bracket=bracket, bounds=bounds, **unread)
        return custom

    name = "brent" if bounds is None else "bounded"
    if method is not None:
        name = _spelling(method, bounds)
    if name == "bounded":
        numbers, core = _within_bounds(bounds, tol, unread)
        if bracket is not None:
            unread["bracket"] = None
    else:
        numbers, core = _from_bracket(bracket, name == "golden", tol, unread)
    if noise is not None:
        core["noise"] = tolerance("noise", number("noise", noise))
    callbacks = (describe("fun", fun, args, "scalar", AS_SCALAR),)
    observer = None if callback is None else with_scalar_x(observer_for(callback))

    # As in SciPy, level 1 reports a failure, 2 or True any ending, and 3 the iterations too.
    level = unread.pop("disp", 0)
    level = 2 if level is True else number("disp", level) if level else 0
    if verbose or history or level >= 2:
        monitor = Monitor(observer, verbose or level >= 3, history, level >= 2)
        result = monitor.run(solve, _core.univariate, numbers, callbacks, core, monitor.observer)
    else:
        result = solve(_core.univariate, numbers, callbacks, core, observer)
        if level and not result["success"]:
            print(result["message"])
    result["status"] = 0 if result["success"] else USUAL.status(result)
    result["method"] = _NAMES[name]
    if unread:
        warn(f"the {name} method did not honour {', '.join(map(str, unread))}")
    return result


def _spelling(method: Any, bounds: Any) -> str:
    if not isinstance(method, str) or (name := method.lower()) not in _NAMES:
        raise InputError(f"method must be one of {', '.join(_NAMES)}, but is {method!r}")
    if (name == "bounded") != (bounds is not None):
        need = "needs" if bounds is None else "does not take"
        raise InputError(f"method {method!r} {need} bounds")
    return name


def _within_bounds(bounds: Any, tol: float | None, unread: dict[str, Any]) -> _Plan:
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair (lower, upper)") from None
    lower, upper = number("bounds[0]", lower), number("bounds[1]", upper)
    if lower > upper:
        raise InputError(f"bounds cross: the lower bound is {lower} and the upper bound is {upper}")
    xatol = tolerance("xatol", unread.pop("xatol", tol))
    if xatol is None:
        xatol = _XATOL * min(1.0, upper - lower)
    most = unread.pop("maxiter", None)
    options = {
        "absolute_tolerance": 2 * xatol / 3,
        "step_tolerance": 2 * _XTOL,
        "max_calls": _LIMIT if most is None else budget("maxiter", most, least=1),
    }
    return (NO_GUESS, lower, upper), options


def _from_bracket(bracket: Any, golden: bool, tol: float | None, unread: dict[str, Any]) -> _Plan:
    xtol = tolerance("xtol", unread.pop("xtol", tol))
    most = unread.pop("maxiter", None)
    default = _GOLDEN_LIMIT if golden else _LIMIT
    options: Options = {
        "step_tolerance": (1 if golden else 2) * (_XTOL if xtol is None else xtol),
        "max_iterations": default if most is None else budget("maxiter", most),
    }
    if golden:
        options["golden"] = True
    guess = 0.0
    if bracket is not None:
        points = vector("bracket", bracket)
        if points.size not in (2, 3):
            raise InputError(f"bracket must have 2 or 3 points, but has {points.size}")
        guess, second, *third = points.tolist()
        options["first_step"] = number("the width of bracket", second - guess)
        options["bracket"] = points if third else None
    return (guess, -math.inf, math.inf), options
