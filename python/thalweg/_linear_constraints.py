"""Linear constraints, lb <= A x <= ub, from objects like SciPy's `LinearConstraint`."""

from collections.abc import Iterable
from itertools import islice
from math import inf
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
    # Plain lists are several times as quick as arrays for the usual few rows.
    each = zip(rows.lower.tolist(), rows.upper.tolist(), multipliers.tolist(), strict=True)
    equations: list[float] = []
    pure: list[float] = []
    mixed: list[float] = []
    for size in rows.sizes:
        at_lower, at_upper, before = [], [], len(equations)
        for lower, upper, value in islice(each, size):
            if lower == upper:
                equations.append(value)
                continue
            if lower > -inf:
                at_lower.append(value if value > 0 else 0.0)
            if upper < inf:
                at_upper.append(-value if value < 0 else 0.0)
        (mixed if len(equations) > before else pure).extend(at_lower + at_upper)
    return np.array(equations + pure + mixed)
