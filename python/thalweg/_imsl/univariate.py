"""UVMIF, UVMID and UVMGS."""

import math
from typing import Any

from .. import _core
from .._callbacks.callbacks import describe
from .._callbacks.styles import AS_SCALAR
from .._errors import FATAL, WARNING, InputError
from .._inputs.checks import limit, number, positive, tolerance
from .._minimize.univariate import NO_GUESS, with_scalar_x
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Function, Options

_EPSILON = 2.0**-52
_TOO_MANY = {Reason.EVALUATION_LIMIT: (FATAL, 3)}
_TOO_FINE = {Reason.ROUNDING_LIMIT: (WARNING, 1)}


def uvmif(
    f: Function,
    xguess: float,
    bound: float,
    *,
    step: float = 1.0,
    xacc: float = 1e-4,
    maxfn: int = 1000,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a smooth function of one variable by quadratic interpolation.

    Parameters
    ----------
    f
        The function, `f(x, *args)`, of a number.
    xguess, bound
        The search keeps within `bound` of `xguess`.
    step
        The first move.
    xacc
        The absolute accuracy wanted in x.
    maxfn
        The limit on calls.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `a` and `b`, an interval that holds the minimum, and `at_bound` (-1, 0 or 1).

    Warns
    -----
    ThalwegWarning
        If the search ends at a bound, or short of `xacc` through rounding.

    Examples
    --------
    >>> from thalweg import uvmif
    >>> print(f"{uvmif(lambda x: (x - 2) ** 2, 0, 10).x:.3f}")
    2.000
    """
    guess, reach = number("xguess", xguess), positive("bound", bound) or math.inf
    options: Options = {
        "first_step": number("step", step),
        "least_growth": 2,
        "most_growth": 9,
        "absolute_tolerance": tolerance("xacc", xacc),
        "step_tolerance": 0,
        "max_calls": limit("maxfn", maxfn, least=1),
    }
    result = _search({"f": f}, guess, guess - reach, guess + reach, options, args, callback)
    return _conclude("uvmif", result, _TOO_FINE | _TOO_MANY, 2)


def uvmid(
    f: Function,
    g: Function,
    a: float,
    b: float,
    *,
    xguess: float | None = None,
    errrel: float = 1e-4,
    gtol: float = 1e-4,
    maxfn: int = 1000,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a smooth function of one variable in an interval, with its derivative.

    Parameters
    ----------
    f
        The function, `f(x, *args)`, of a number.
    g
        Its derivative, `g(x, *args)`.
    a, b
        The interval.
    xguess
        By default the midpoint. The search starts from the lowest of this, `a` and `b`.
    errrel, gtol
        It ends when a minimum is within `errrel max(1, |x|)` of x, or `|g|` is within `gtol`.
    maxfn
        The limit on calls.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `jac` and `njev` to the fields of `uvmif`.

    Warns
    -----
    ThalwegWarning
        If the search ends at a bound.

    Examples
    --------
    >>> from thalweg import uvmid
    >>> print(f"{uvmid(lambda x: (x - 2) ** 2, lambda x: 2 * (x - 2), 0, 5).x:.3f}")
    2.000
    """
    lower, upper = _interval(a, b)
    guess = lower / 2 + upper / 2 if xguess is None else number("xguess", xguess)
    accuracy = number("errrel", errrel)
    if accuracy < _EPSILON:
        accuracy = math.sqrt(_EPSILON)
    options: Options = {
        "absolute_tolerance": accuracy,
        "step_tolerance": accuracy,
        "gradient_tolerance": max(0.0, number("gtol", gtol)),
        "max_calls": limit("maxfn", maxfn, least=1),
    }
    result = _search({"f": f, "g": g}, guess, lower, upper, options, args, callback)
    return _conclude("uvmid", result, _TOO_MANY, 1 if result["at_bound"] < 0 else 2)


def uvmgs(
    f: Function,
    a: float,
    b: float,
    *,
    tol: float = 1e-4,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize a unimodal function of one variable by golden sections.

    Parameters
    ----------
    f
        The function, `f(x, *args)`, of a number.
    a, b
        The interval.
    tol
        The length to which it is narrowed.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        Its `a` and `b` are the last interval.

    Raises
    ------
    SolverError
        If the function proves not to be unimodal. It then rises and falls in the last interval.

    Examples
    --------
    >>> from thalweg import uvmgs
    >>> print(f"{uvmgs(lambda x: abs(x - 2), 0, 5).x:.3f}")
    2.000
    """
    options: Options = {
        "golden": True,
        "absolute_tolerance": tolerance("tol", tol),
        "step_tolerance": 0,
    }
    result = _search({"f": f}, NO_GUESS, *_interval(a, b), options, args, callback)
    return conclude("uvmgs", result, _TOO_FINE | {Reason.NONCONVEX: (FATAL, 2)})


def _interval(a: float, b: float) -> tuple[float, float]:
    lower, upper = number("a", a), number("b", b)
    if lower > upper:
        raise InputError(f"a must not exceed b, but a is {lower} and b is {upper}")
    return lower, upper


def _search(
    functions: dict[str, Function],
    guess: float,
    lower: float,
    upper: float,
    options: Options,
    args: Any,
    callback: Function | None,
) -> Result:
    options["classical"] = options["for_imsl"] = True
    callbacks = tuple(describe(*named, args, "scalar", AS_SCALAR) for named in functions.items())
    observer = with_scalar_x(observer_for(callback))
    return solve(_core.univariate, (guess, lower, upper), callbacks, options, observer)


def _conclude(routine: str, result: Result, errors: ErrorTable, code_at_bound: int) -> Result:
    if result["success"] and result["at_bound"]:
        side = "lower" if result["at_bound"] < 0 else "upper"
        result["message"] = f"x is at the {side} bound, and the minimum is probably beyond it."
        errors = {result["reason"]: (WARNING, code_at_bound)}
    return conclude(routine, result, errors)
