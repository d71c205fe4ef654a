"""The user's `callback=`, as an observer of iterations."""

import inspect

from ._errors import InputError
from ._result import Result
from ._typing import Array, Function, Observer


def observer_for(callback: Function | None) -> Observer | None:
    """Adapt either of SciPy's forms, callback(x) and callback(intermediate_result).

    The callback stops the run by raising StopIteration or by returning True.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be callable, but is {callback!r}")
    wants_result = _parameter_names(callback) == ["intermediate_result"]

    def observe(x: Array, nit: int, nfev: int, fun: float, optimality: float, maxcv: float) -> bool:
        try:
            if not wants_result:
                return _is_true(callback(x))
            state = Result(x=x, fun=fun, nit=nit, nfev=nfev, optimality=optimality, maxcv=maxcv)
            return _is_true(callback(intermediate_result=state))
        except StopIteration:
            return True

    return observe


def _is_true(answer: object) -> bool:
    """Only True itself stops: a callback that ends in, say, a write() must not."""
    return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))


def _parameter_names(callback: Function) -> list[str]:
    try:
        return list(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return []
