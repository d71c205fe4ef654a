"""Running a search in one variable, for `minimize_scalar` and the manual's routines."""

import math
from typing import Any

from . import _core
from ._callbacks import AS_SCALAR, Callback
from ._result import Result
from ._solve import solve
from ._typing import Array, Observer, Options

#: The guess that asks for a search of the whole interval.
NO_GUESS = math.nan


def search(
    callbacks: tuple[Callback, ...],
    guess: float,
    lower: float,
    upper: float,
    options: Options,
    observer: Observer | None,
) -> Result:
    """Minimize the first callback, with its derivative if there is a second."""
    return solve(
        _core.univariate, (guess, lower, upper), callbacks, options, observer, None, AS_SCALAR
    )


def with_scalar_x(observer: Observer | None) -> Observer | None:
    """Show an observer a number in the place of the core's vector of one element."""
    if observer is None:
        return None

    def observe(x: Array, *state: Any) -> object:
        return observer(x[0], *state)

    return observe
