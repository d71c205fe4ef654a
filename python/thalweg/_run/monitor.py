"""Watching a run: the user's `callback=`, the table of `verbose=`, and `history=`."""

import contextlib
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError, attached_result
from .._result import Result
from .._scipy import also_scipys
from .._typing import Array, Function, Observer

#: Makes the `intermediate_result` from the fields of an iteration.
Presenter: TypeAlias = Callable[..., Result]

_FIELDS = ("x", "nit", "nfev", "fun", "optimality", "maxcv")


def observer_for(callback: Function | None, present: Presenter | None = None) -> Observer | None:
    """Adapt either of SciPy's forms, callback(x) and callback(intermediate_result).

    The callback stops the run by raising StopIteration or by returning True.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be callable, but is {callback!r}")
    wants_result = parameter_names(callback) == ["intermediate_result"]
    presenter = present or also_scipys(Result, "OptimizeResult")

    def observe(x: Array, nit: int, nfev: int, fun: float, optimality: float, maxcv: float) -> bool:
        try:
            if not wants_result:
                return _is_true(callback(x))
            state = presenter(x=x, fun=fun, nit=nit, nfev=nfev, optimality=optimality, maxcv=maxcv)
            return _is_true(callback(intermediate_result=state))
        except StopIteration:
            return True

    return observe


class Monitor:
    """Everything that looks on at one run. Give the solver `observer`, and start it with `run`.

    `verbose` prints a line for each iteration and a closing report, and `report` only the latter.
    `history` records the iterations. `value` names the quantity that is minimized.
    """

    def __init__(
        self,
        callback: Observer | None = None,
        verbose: bool = False,
        history: bool = False,
        report: bool = False,
        value: str = "fun",
    ) -> None:
        self._callback, self._verbose, self._value = callback, verbose, value
        self._report = report or verbose
        self._rows: list[tuple[Any, ...]] | None = [] if history else None
        self._has_heading = False
        self.observer: Observer | None = self._observe if verbose or history else callback

    def run(self, solver: Callable[..., Result], *arguments: Any) -> Result:
        """Return solver(*arguments) with its history, which the result of an exception gets too."""
        try:
            result = solver(*arguments)
        except BaseException as error:
            if (partial := attached_result(error)) is not None:
                self._attach_history(partial)
            raise
        self._attach_history(result)
        if self._report:
            print(result["message"])
            print(
                f"{self._value} = {result[self._value]:.10g} after {result['nit']} iterations "
                f"and {result['nfev']} evaluations"
            )
        return result

    def _observe(
        self, x: Array, nit: int, nfev: int, fun: float, optimality: float, maxcv: float
    ) -> object:
        if self._rows is not None:
            self._rows.append((x.copy(), nit, nfev, fun, optimality, maxcv))
        if self._verbose:
            if not self._has_heading:
                self._has_heading = True
                print(f"{'nit':>6} {'nfev':>8} {self._value:>18} {'optimality':>11} {'maxcv':>10}")
            print(f"{nit:6} {nfev:8} {fun:18.10e} {optimality:11.2e} {maxcv:10.2e}", flush=True)
        return self._callback is not None and self._callback(x, nit, nfev, fun, optimality, maxcv)

    def _attach_history(self, result: Result) -> None:
        if self._rows is None:
            return
        history = Result(
            (self._value if name == "fun" else name, np.array([row[k] for row in self._rows]))
            for k, name in enumerate(_FIELDS)
        )
        # A row of x has the shape of the solution, which may be a scalar.
        with contextlib.suppress(KeyError, ValueError):
            history["x"] = history["x"].reshape(len(self._rows), *np.shape(result["x"]))
        result["history"] = history


def parameter_names(function: Function, positional: bool = False) -> list[str]:
    """Return the names of all the parameters or the positional ones; none without a signature."""
    if type(function) is FunctionType and not function.__dict__:
        code = function.__code__  # Twenty times as quick as inspect.
        count = code.co_argcount + (0 if positional else code.co_kwonlyargcount)
        return list(code.co_varnames[:count])
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name
        for p in parameters
        if p.kind <= p.POSITIONAL_OR_KEYWORD or (p.kind == p.KEYWORD_ONLY and not positional)
    ]


def _is_true(answer: object) -> bool:
    """Only True itself stops: a callback that ends in, say, a write() must not."""
    return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))
