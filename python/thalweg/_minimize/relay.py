"""One method going on from where another gave up, within the same limits and as one run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._errors import attached_result
from .._result import Result
from .._run.request import Request
from .._status import Reason
from .._typing import Array

#: The options that describe the problem, and so mean the same to any method.
_SHARED = ("lower", "upper", "noise", "target", "feasibility_tolerance")
_LIMITS = {"max_calls": "nfev", "max_iterations": "nit"}
_DEAD_ENDS = Reason.NO_PROGRESS, Reason.SLOW_PROGRESS, Reason.FALSE_CONVERGENCE, Reason.INFEASIBLE
_OWN_LIMITS = Reason.ITERATION_LIMIT, Reason.EVALUATION_LIMIT


def has_work_left(result: Result, request: Request) -> bool:
    """Tell whether the caller's limits allow a run to go on."""
    limits = [(request.options.get(name), result[count]) for name, count in _LIMITS.items()]
    return all(limit is None or spent < limit for limit, spent in limits)


def gave_up(result: Result, request: Request) -> bool:
    """Tell whether a run failed, and not because it met a limit of the caller's."""
    return result["reason"] in (*_DEAD_ENDS, *_OWN_LIMITS) and has_work_left(result, request)


def onward(first: Result, request: Request) -> Request:
    """Return the request to go on from a result."""
    options = {name: request.options[name] for name in _SHARED if name in request.options}
    for name, count in _LIMITS.items():
        if request.options.get(name) is not None:
            options[name] = request.options[name] - first[count]
    observer = request.observer

    def observe(x: Array, nit: int, nfev: int, *rest: Any) -> object:
        return observer and observer(x, first["nit"] + nit, first["nfev"] + nfev, *rest)

    callbacks = request.callbacks[0], None, None
    request = replace(request, x0=first["x"], callbacks=callbacks, options=options, unread={})
    request.observer, request.lookahead = None if observer is None else observe, None
    return request


def relay(first: Result, request: Request, run: Callable[[Request], Result]) -> Result:
    """Run a method from the point of the first result. Return the better, with the work of both."""
    try:
        second = run(onward(first, request))
    except BaseException as error:
        if (partial := attached_result(error)) is not None:
            add_work(partial, first)
        raise
    if second["reason"] in _DEAD_ENDS and _rank(first) < _rank(second):
        first, second = second, first
    add_work(second, first)
    return second


def add_work(result: Result, other: Result) -> None:
    for count in ("nfev", "nit", "njev", "constr_nfev"):
        if count in other:
            result[count] = result.get(count, 0) + other[count]


def _rank(result: Result) -> tuple[float, float]:
    is_feasible = result.get("reason", Reason.INFEASIBLE) != Reason.INFEASIBLE
    return 0.0 if is_feasible else result["maxcv"], result["fun"]
