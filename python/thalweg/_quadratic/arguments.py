"""The arguments of a quadratic program, and what all its results have."""

from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._inputs.checks import matrix, real_array, vector
from .._result import Result
from .._status import Reason
from .._typing import Array, Options

STATUS = {
    Reason.OPTIMAL: 0,
    Reason.ITERATION_LIMIT: 1,
    Reason.INFEASIBLE: 2,
    Reason.UNBOUNDED: 3,
    Reason.NUMERICAL_FAILURE: 4,
    Reason.NONCONVEX: 5,
}


def finish(result: Result) -> Result:
    """Name the method, and warn of a Hessian that is not symmetric."""
    result.setdefault("method", "active-set")
    if result.pop("_asymmetric", False):
        warn("P is not symmetric, so (P + P.T) / 2 was used. Give both of its triangles.")
    return result


def warm_fields(earlier: Any, *more: str) -> list[Array]:
    """Return the `x` and `multipliers` of an earlier result, and any further fields."""
    try:
        fields = {name: earlier[name] for name in ("x", "multipliers", *more)}
    except (TypeError, KeyError, IndexError):
        raise InputError("warm_start must be an earlier result of the same function") from None
    return [packed(vector(f"warm_start.{name}", v, np.size(v))) for name, v in fields.items()]


def rows_and_side(
    name: str, rows: Any, side_name: str, side: Any, n: int, absent: float | None = None
) -> tuple[Array, Array]:
    """Return a checked matrix and its right-hand side, which may hold the infinity `absent`."""
    if not require_both(name, rows, side_name, side):
        return np.empty((0, n)), np.empty(0)
    dense = matrix(name, rows, columns=n)
    return packed(dense), packed(right_side(side_name, side, len(dense), absent))


def require_both(name: str, rows: Any, side_name: str, side: Any) -> bool:
    """Return whether a matrix and its right-hand side are given. One alone is an error."""
    if (rows is None) != (side is None):
        raise InputError(f"{name} and {side_name} must be given together")
    return rows is not None


def right_side(name: str, side: Any, size: int, absent: float | None) -> Array:
    """Return a vector that is finite wherever it is not `absent`."""
    limits = np.atleast_1d(real_array(name, side))
    vector(name, limits if absent is None else np.where(limits == absent, 0, limits), size)
    return limits


def packed(array: Array) -> Array:
    """Return an array that Fortran can read where it lies."""
    return array if array.flags.forc and array.flags.aligned else array.copy()


def finish_options(options: Options, n: int, rows: int, constraints: tuple[Any, ...]) -> None:
    """Check a warm start against the problem's size, and note constraints in single precision."""
    if "sides" in options and (options["start"].size, options["sides"].size) != (n, n + rows):
        raise InputError(f"warm_start is not from a problem with {n} variables and {rows} rows")
    if any(getattr(given, "dtype", None) == np.float32 for given in constraints):
        options["precision"] = float(np.finfo(np.float32).eps)
