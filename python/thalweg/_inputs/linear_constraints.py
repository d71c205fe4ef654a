"""Linear constraints, lb <= A x <= ub, from objects like SciPy's `LinearConstraint`."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._typing import Array, Options
from .bounds import sides
from .checks import matrix

#: The rows lower <= matrix @ x <= upper, as (matrix, lower, upper). The matrix is finite and dense,
#: in any memory layout. An absent side is infinite, and equal sides make an equation.
Rows: TypeAlias = tuple[Array, Array, Array]


def is_linear(constraint: Any) -> bool:
    """Tell whether an object has the attributes `A`, `lb` and `ub` of a linear constraint."""
    return hasattr(constraint, "A") and hasattr(constraint, "lb") and hasattr(constraint, "ub")


def read_rows(constraint: Any, index: int, variables: int) -> Rows:
    """Check one of the user's constraints, which must be linear, dense or sparse."""
    try:
        given, lb, ub = constraint.A, constraint.lb, constraint.ub
    except AttributeError:
        raise InputError(
            f"constraints[{index}] must be linear, with attributes A, lb and ub like a "
            f"LinearConstraint, but is of type {type(constraint).__name__}"
        ) from None
    name, names = _names(index)
    rows = matrix(name, given, None, variables)
    lower, upper = sides(lb, ub, len(rows), names, "row")
    return rows, lower, upper


@lru_cache
def _names(index: int) -> tuple[str, tuple[str, str]]:
    """What messages call the attributes. Making the strings would take longer than the checks."""
    name = f"constraints[{index}]"
    return f"{name}.A", (f"{name}.lb", f"{name}.ub")


def store_rows(options: Options, rows: Array, lower: Array, upper: Array) -> None:
    """Put rows among the options, as python/binding/python_constraints.f90 reads them."""
    options["matrix"], options["row_lower"], options["row_upper"] = rows.ravel(), lower, upper


def store_constraints(options: Options, constraints: Sequence[Any], variables: int) -> Array:
    """Check one or more linear constraints, store their rows in order, and return the matrix."""
    if len(constraints) == 1:
        rows, lower, upper = read_rows(constraints[0], 0, variables)
        options["ends"] = (len(rows),)
    else:
        parts = [read_rows(given, index, variables) for index, given in enumerate(constraints)]
        rows, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        options["ends"] = list(accumulate(len(part[0]) for part in parts))
    store_rows(options, rows, lower, upper)
    return rows
