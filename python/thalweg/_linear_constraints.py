"""Linear constraints, lb <= A x <= ub, from objects like SciPy's `LinearConstraint`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ._bounds import sides
from ._checks import matrix
from ._errors import InputError
from ._typing import Array, Options


class LinearRows(NamedTuple):
    """The rows lower <= matrix @ x <= upper. Equal sides make an equation."""

    #: Finite and dense, with a row for each constraint, in any memory layout.
    matrix: Array
    #: Infinite where a side is absent.
    lower: Array
    upper: Array
    #: How many of the rows each of the user's objects gave.
    sizes: tuple[int, ...]


def is_linear(constraint: Any) -> bool:
    """Tell whether an object has the attributes `A`, `lb` and `ub` of a linear constraint."""
    return hasattr(constraint, "A") and hasattr(constraint, "lb") and hasattr(constraint, "ub")


def read_one(constraint: Any, variables: int, name: str = "constraints") -> LinearRows:
    """Check one linear constraint, dense or sparse. Messages call it `name`."""
    if not is_linear(constraint):
        raise InputError(
            f"{name} must be linear, with attributes A, lb and ub like a LinearConstraint, "
            f"but is of type {type(constraint).__name__}"
        )
    rows = matrix(f"{name}.A", constraint.A, columns=variables)
    names = (f"{name}.lb", f"{name}.ub")
    lower, upper = sides(constraint.lb, constraint.ub, len(rows), names, "row")
    return LinearRows(rows, lower, upper, (len(rows),))


def read_all(constraints: Iterable[Any], variables: int) -> LinearRows:
    """Check any number of linear constraints, and stack their rows in the order given."""
    parts = [
        read_one(constraint, variables, f"constraints[{index}]")
        for index, constraint in enumerate(constraints)
    ]
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return LinearRows(np.empty((0, variables)), np.empty(0), np.empty(0), ())
    matrices, lowers, uppers, sizes = zip(*parts, strict=True)
    return LinearRows(
        np.concatenate(matrices), np.concatenate(lowers), np.concatenate(uppers), sum(sizes, ())
    )


def as_options(matrix: Array, lower: Array, upper: Array) -> Options:
    """Return rows as the entries of the methods for linear constraints read them."""
    return {"matrix": matrix.ravel("F"), "row_lower": lower, "row_upper": upper}


def in_slsqp_order(rows: LinearRows, multipliers: Array) -> Array:
    """Lay out a multiplier for each row as SciPy's SLSQP does, with one for each finite limit.

    The equations come first. Each object then gives its lower limits and its upper ones, whose
    multipliers are not negative; an object that has equations too comes after those with none.
    """
    equal = rows.lower == rows.upper
    at_lower, at_upper = np.maximum(multipliers, 0.0), np.maximum(-multipliers, 0.0)
    has_lower, has_upper = ~equal & (rows.lower > -np.inf), ~equal & (rows.upper < np.inf)
    pure: list[Array] = []
    mixed: list[Array] = []
    first = 0
    for size in rows.sizes:
        own = slice(first, first := first + size)
        parts = mixed if len(rows.sizes) > 1 and equal[own].any() else pure
        parts += at_lower[own][has_lower[own]], at_upper[own][has_upper[own]]
    return np.concatenate([multipliers[equal], *pure, *mixed])
