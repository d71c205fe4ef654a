"""`root_scalar` and `brentq`, with SciPy's signatures."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import as_tuple, describe
from .._callbacks.styles import AS_SCALAR
from .._errors import InputError, SolverError, warn
from .._inputs.checks import budget, number, tolerance
from .._result import Result
from .._run.solve import solve
from .._typing import Function, Options

_BRACKETING = ("brentq", "brenth", "bisect", "ridder", "toms748")
_OPEN = ("newton", "secant", "halley")

# SciPy's defaults, within a bracket and from a guess.
_XTOL, _RTOL, _MAXITER = 2e-12, 4 * 2.0**-52, 100
_OPEN_XTOL = 1.48e-8


def root_scalar(
    f: Function,
    args: Any = (),
    method: str | None = None,
    bracket: Any = None,
    fprime: Function | bool | None = None,
    fprime2: Function | bool | None = None,
    x0: float | None = None,
    x1: float | None = None,
    xtol: float | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Find a real root of a function of one variable. The arguments are those of SciPy's function.

    Parameters
    ----------
    f
        The function, `f(x, *args)`, of a number.
    args
        Further arguments for `f` and its derivatives.
    method
        Brent's method serves 'brentq', 'brenth', 'bisect', 'ridder' and 'toms748'. 'newton',
        'secant' and 'halley' go from `x0`, and turn to it once `f` has changed sign. By default
        the other arguments decide.
    bracket
        Two points at which `f` differs in sign.
    fprime, fprime2
        The first and second derivatives, or True if `f` returns them after its value.
    x0, x1
        A guess, and for 'secant' a second one.
    xtol, rtol
        The root is found to within `xtol + rtol * abs(x)`.
    maxiter
        The limit on iterations.
    options
        Another place for `xtol`, `rtol` and `maxiter`.

    Returns
    -------
    Result
        It has SciPy's `root`, `converged`, `flag`, `iterations`, `function_calls` and `method`,
        beside the fields of every result. A change of sign at a pole has not converged.

    Raises
    ------
    InputError
        If an argument is not valid, or `f` has one sign at both ends of the bracket.

    Examples
    --------
    >>> from thalweg import root_scalar
    >>> print(f"{root_scalar(lambda x: x**2 - 2, bracket=(0, 2)).root:.6f}")
    1.414214
    """
    unread = {"xtol": xtol, "rtol": rtol, "maxiter": maxiter}
    unread = dict(options or {}) | {key: v for key, v in unread.items() if v is not None}
    args = as_tuple(args)
    functions, calls = _separated(f, fprime, fprime2)
    name = _method(method, bracket, x0, x1, functions)
    if name in _BRACKETING:
        try:
            a, b, *_ = bracket
        except (TypeError, ValueError):
            raise InputError(f"method {name!r} needs a bracket of two points") from None
        ends, wanted, usual = (number("bracket[0]", a), number("bracket[1]", b)), 1, _XTOL
    else:
        if x0 is None:
            raise InputError(f"method {name!r} needs x0")
        ends, usual = (number("x0", x0), math.nan), _OPEN_XTOL
        wanted = {"secant": 1, "newton": 2, "halley": 3}[name]
        if name == "halley" and None in functions:
            raise InputError("method 'halley' needs fprime and fprime2")
    core = _tolerances(
        unread.pop("xtol", usual), unread.pop("rtol", _RTOL), unread.pop("maxiter", _MAXITER)
    )
    if name == "secant" and x1 is not None:
        core["first_step"] = number("x1", x1) - ends[0]
        if not core["first_step"]:
            raise InputError("x1 must differ from x0")
    callbacks = tuple(
        None if function is None else describe(label, function, args, "scalar", AS_SCALAR)
        for label, function in zip(("f", "fprime", "fprime2"), functions[:wanted], strict=False)
    )
    result = _in_scipys_words(solve(_core.root_scalar, ends, callbacks, core), name)
    if name in _OPEN:  # As in SciPy.
        result["root"] = np.float64(result["root"])
    if calls is not None:
        result["function_calls"] = result["nfev"] = calls()
    if unread:
        warn(f"the {name} method did not honour {', '.join(map(str, unread))}")
    return result


def brentq(
    f: Function,
    a: float,
    b: float,
    args: Any = (),
    xtol: float = _XTOL,
    rtol: float = _RTOL,
    maxiter: int = _MAXITER,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    """Find a root within a bracket by Brent's method. The arguments are those of SciPy's `brentq`.

    Parameters
    ----------
    f
        The function, `f(x, *args)`, of a number.
    a, b
        Two points at which `f` differs in sign.
    args
        Further arguments for `f`.
    xtol, rtol
        The root is found to within `xtol + rtol * abs(x)`.
    maxiter
        The limit on iterations.
    full_output
        Whether to return the result of `root_scalar` too.
    disp
        Whether a failure raises an error.

    Returns
    -------
    float or tuple
        The root, or with `full_output` the root and the result.

    Raises
    ------
    InputError
        A ValueError: an argument is not valid, or `f` has one sign at `a` and `b`.
    SolverError
        A RuntimeError: `maxiter` was reached, `f` was NaN, or the change of sign is a pole.

    Examples
    --------
    >>> from math import cos
    >>> from thalweg import brentq
    >>> print(f"{brentq(cos, 0, 3):.6f}")
    1.570796
    """
    callbacks = (describe("f", f, args, "scalar", AS_SCALAR),)
    ends = number("a", a), number("b", b)
    result = solve(_core.root_scalar, ends, callbacks, _tolerances(xtol, rtol, maxiter))
    if disp and not result["success"]:
        message = f"Failed to converge after {result['nit']} iterations. {result['message']}"
        raise SolverError(message, result=_in_scipys_words(result, "brentq"))
    return (result["x"], _in_scipys_words(result, "brentq")) if full_output else result["x"]


def _tolerances(xtol: Any, rtol: Any, maxiter: Any) -> Options:
    return {
        "absolute_tolerance": tolerance("xtol", xtol),
        "step_tolerance": tolerance("rtol", rtol),
        "max_iterations": budget("maxiter", maxiter),
    }


def _method(method: Any, bracket: Any, x0: Any, x1: Any, functions: list[Any]) -> str:
    if method is not None:
        if not isinstance(method, str) or method.lower() not in _BRACKETING + _OPEN:
            names = ", ".join(_BRACKETING + _OPEN)
            raise InputError(f"method must be one of {names}, but is {method!r}")
        return method.lower()
    if bracket is not None:
        return "brentq"
    if x0 is None:
        raise InputError("root_scalar needs a bracket, or a guess x0")
    if functions[1] is not None:
        return "newton" if functions[2] is None else "halley"
    return "newton" if x1 is None else "secant"


def _separated(f: Function, fprime: Any, fprime2: Any) -> tuple[list[Any], Function | None]:
    """Return the function and its derivatives or None, and a count of calls if they share them."""
    functions = [f, *(d if callable(d) else None for d in (fprime, fprime2))]
    joined = 2 if fprime2 and not callable(fprime2) else int(bool(fprime) and not callable(fprime))
    if not joined:
        return functions, None
    calls = 0

    def part(index: int, x: float, *args: Any) -> Any:
        nonlocal calls
        if last[0] != x:
            calls += 1
            last[:] = x, f(x, *args)
        return last[1][index]

    last: list[Any] = [None, None]
    functions[: joined + 1] = [partial(part, index) for index in range(joined + 1)]
    return functions, lambda: calls


def _in_scipys_words(result: Result, method: str) -> Result:
    converged = result["success"]
    result.update(
        root=result["x"], converged=converged, method=method, status=0 if converged else 2
    )
    result["flag"] = "converged" if converged else "convergence error"
    result.update(iterations=result["nit"], function_calls=result["nfev"] + result.get("njev", 0))
    return result
