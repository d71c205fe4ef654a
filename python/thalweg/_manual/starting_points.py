"""GGUES."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._checks import MAX_SIZE, broadcast, limit, vector
from .._errors import AllocationError, InputError
from .._typing import Array


def ggues(a: ArrayLike, b: ArrayLike, k: int) -> Array:
    """Return `k` well-dispersed points, one in each row, in the box with corners `a` and `b`.

    Either corner may be one number for all variables. The points lie on a grid, off the faces of
    the box, and are the same at every call.
    """
    size = max(vector("a", a).size, vector("b", b).size)
    first, second = broadcast("a", a, size), broadcast("b", b, size)
    count = limit("k", k, least=1)
    if count is None:
        raise InputError("k must be a whole number of at least 1, but is None")
    if count * size >= MAX_SIZE:
        raise InputError(f"k is too large: the points must hold fewer than {MAX_SIZE} numbers")
    try:
        points = np.empty((count, size))
    except MemoryError:
        raise AllocationError(f"There is not enough memory for k = {count} points.") from None
    _core.fill_starting_points(first, second, points.T)
    return points
