"""The finite box in which a global search looks."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs.bounds import from_pairs
from .._typing import Array


def read_box(bounds: Any, size: int | None = None) -> tuple[Array, Array]:
    """Return the corners. The bounds tell the number of variables, unless that is given."""
    if size is None and hasattr(bounds, "lb"):
        size = max(np.size(bounds.lb), np.size(bounds.ub))
    elif size is None:
        size = len(bounds) if hasattr(bounds, "__len__") else 0
    if not size:
        raise InputError("bounds must hold a (lower, upper) pair for each variable")
    lower, upper = from_pairs(bounds, size)
    if not np.isfinite(upper - lower).all():
        raise InputError("bounds must be finite, since the starts are spread between them")
    return lower, upper
