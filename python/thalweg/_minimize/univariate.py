"""What `minimize_scalar` and the manual's searches in one variable share."""

import math
from typing import Any

from .._typing import Array, Observer

#: The guess that asks for a search of the whole interval.
NO_GUESS = math.nan


def with_scalar_x(observer: Observer | None) -> Observer | None:
    """Show an observer a number in the place of the core's vector of one element."""
    if observer is None:
        return None

    def observe(x: Array, *state: Any) -> object:
        return observer(x[0], *state)

    return observe
