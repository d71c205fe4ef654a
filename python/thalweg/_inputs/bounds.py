"""Bounds on variables, in the forms that SciPy and the manual take."""

from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._typing import Array, Options
from .checks import broadcast, real_array


def sides(
    lower: Any, upper: Any, size: int, names: tuple[str, str], what: str = "variable"
) -> tuple[Array, Array]:
    """Return checked lower and upper bounds. Each broadcasts, and None means no bound."""
    if plain := _core.bounds_from_sides(lower, upper, size):
        return plain
    low = side(names[0], lower, size, -np.inf)
    high = side(names[1], upper, size, np.inf)
    if size and (index := _core.first_empty_range(low, high) - 1) >= 0:
        subject = names[0] if names[0] == names[1] else " and ".join(names)
        cause = "a bound is NaN" if np.isnan([low[index], high[index]]).any() else "they cross"
        raise InputError(
            f"{subject} leave no value for {what} {index}, since {cause}: "
            f"the lower bound is {low[index]} and the upper bound is {high[index]}"
        )
    return low, high


def side(name: str, value: Any, size: int, absent: float) -> Array:
    """Return one side of the bounds, unchecked, with `absent` wherever it is None."""
    if (plain := _core.bound_vector(value, size, absent)) is not None:
        return plain
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, (list, tuple)):
        value = [absent if item is None else item for item in value]
    return broadcast(name, value, size)


def from_pairs(bounds: Any, size: int) -> tuple[Array, Array]:
    """Read a `Bounds` object or a (lower, upper) pair for each variable, as `minimize` takes."""
    if plain := _core.bounds_from_pairs(bounds, size):
        return plain
    if hasattr(bounds, "lb"):
        return sides(bounds.lb, bounds.ub, size, ("bounds", "bounds"))
    if isinstance(bounds, np.ndarray) and bounds.dtype != np.object_ and bounds.shape[1:] == (2,):
        lower, upper = real_array("bounds", bounds).T
    else:
        try:
            lower, upper = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise InputError("bounds must hold a (lower, upper) pair for each variable") from None
    if len(lower) not in (1, size):
        raise InputError(f"bounds has {len(lower)} pairs, but there are {size} variables")
    return sides(lower, upper, size, ("bounds", "bounds"))


def within_bounds(x: Array, options: Options) -> Array:
    """Return the point at which the core will make its first call."""
    return x.clip(options["lower"], options["upper"]) if "lower" in options else x


def from_sides(bounds: Any, size: int) -> tuple[Array, Array]:
    """Read a `Bounds` object or (all lower, all upper), as `least_squares` takes."""
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair (lower, upper) or a Bounds object") from None
    return sides(lower, upper, size, ("bounds", "bounds"))
