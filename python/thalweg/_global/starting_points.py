"""Well-dispersed points in a box."""

import numpy as np

from .. import _core
from .._errors import AllocationError, InputError
from .._inputs.checks import MAX_SIZE
from .._typing import Array


def dispersed_points(first: Array, second: Array, count: int, name: str) -> Array:
    """Return `count` points, one in each row, between two corners. `name` is that argument's."""
    size = first.size
    if count * size >= MAX_SIZE:
        raise InputError(f"{name} is too large: the limit is {MAX_SIZE} numbers in all")
    try:
        points = np.empty((count, size))
    except MemoryError:
        raise AllocationError(f"There is not enough memory for {name} = {count} points.") from None
    _core.fill_starting_points(first, second, points.T)
    return points
