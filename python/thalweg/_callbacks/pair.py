"""`jac=True`: one function that returns its value and its gradient together."""

from typing import Any

import numpy as np

from .._errors import BudgetSpent, InputError
from .._typing import Array, Function
from .callbacks import Callback, as_tuple, describe, is_compiled, is_numba, numba_support
from .compiled import Compiled

_GRADIENT = "the gradient from fun"


class Pair:
    """Splits such a function into two callbacks, which share a call when they share x.

    A gradient at any other x costs a call that the solver does not see, so the calls are counted
    and limited here.
    """

    def __init__(self, function: Function, args: Any, max_calls: int | None) -> None:
        if isinstance(function, Compiled):
            raise InputError("jac=True cannot be used with a Compiled: give a second one as jac")
        if not callable(function):
            raise InputError(f"fun must be callable, but is {function!r}")
        self._function, self._args = function, as_tuple(args)
        self._calls, self._limit = 0, np.inf if max_calls is None else max_calls
        self._point, self._gradient_there = b"", None
        self._compiled_state: Array | None = None

    @property
    def calls(self) -> int:
        return self._calls if self._compiled_state is None else int(self._compiled_state[-2])

    def callbacks(self, size: int) -> tuple[Callback, Callback]:
        """Describe the value and the gradient, for x of the given size."""
        if is_numba(self._function):
            state = np.full(2 * size + 2, np.nan)
            state[-2:] = 0, self._limit
            value, gradient = numba_support().split_pair(self._function)
            first = describe("fun", value, (state, self._args), "scalar")
            second = describe(_GRADIENT, gradient, (state, self._args), "vector")
            numba_support().split_pair(self._function)  # Notes that it has now been compiled.
            if is_compiled(first) and is_compiled(second):
                self._compiled_state = state
                return first, second
        return (
            describe("fun", self._value, (), "scalar"),
            describe(_GRADIENT, self._gradient, (), "vector"),
        )

    def _value(self, x: Array) -> Any:
        if self._calls >= self._limit:
            raise BudgetSpent
        self._calls += 1
        self._point = x.tobytes()
        both = self._function(x, *self._args)
        try:
            value, self._gradient_there = both
        except (TypeError, ValueError):
            raise ValueError(
                f"with jac=True, fun must return (value, gradient), but returned {both!r:.80}"
            ) from None
        return value

    def _gradient(self, x: Array) -> Any:
        if x.tobytes() != self._point:
            self._value(x)
        return self._gradient_there
