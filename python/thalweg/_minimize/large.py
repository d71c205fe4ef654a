"""When `minimize` takes a method for large problems, and the second derivatives that it gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._callbacks.callbacks import Callback, as_tuple, describe, is_numba, unpacked
from .._callbacks.sparse import is_operator
from .._inputs.bounds import within_bounds
from .._inputs.linear_constraints import is_linear
from .._inputs.matrices import is_sparse
from .._typing import Array, Function, Options

LARGE_METHODS = ("interior_point", "truncated_newton")

#: Up to this many variables the dense methods are as quick.
SMALL = 100
#: And up to this many, if there are no nonlinear constraints or there is no gradient.
MODERATE = 500

_NEWTON_NAMES = (None, "trust-constr", "newton-cg", "trust-ncg", "trust-krylov")


def choose_for_size(
    usual: str,
    name: str | None,
    start: Array,
    options: Options,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    constraints: tuple[Any, ...],
) -> str:
    """Return the `usual` method, unless the form of the derivatives calls for another."""
    x, args = point_inside(start, options), as_tuple(args)
    is_named, is_large = name == "interior-point", start.size > MODERATE
    if not constraints:
        if not (is_named or (is_large and name in _NEWTON_NAMES)):
            return usual
        if not callable(hess):
            return "truncated_newton" if hess is None and hessp is not None else usual
        first = _try(hess, x, args)
        if is_operator(first):
            return "truncated_newton"
        return "interior_point" if is_sparse(first) else usual
    if is_named:
        return "interior_point"
    has_gradient = callable(jac) or jac is True
    if name not in (None, "trust-constr") or not (is_large or (has_gradient and usual == "sqp")):
        return usual
    if any(_is_sparse(constraint, x) for constraint in constraints):
        return "interior_point"
    return (
        "interior_point"
        if not keeps_rows(constraints) and is_sparse(_try(hess, x, args))
        else usual
    )


def point_inside(start: Array, options: Options) -> Array:
    """Return the start, moved off the bounds, at which a function is often singular."""
    if "lower" not in options:
        return start
    lower, upper, x = options["lower"], options["upper"], within_bounds(start, options)
    margin = 0.01 * np.minimum(np.maximum(abs(x), 1), upper - lower)
    inside: Array = x + margin * (x == lower) - margin * (x == upper)
    return inside


def keeps_rows(constraints: tuple[Any, ...]) -> bool:
    """Tell whether any linear constraint is to be kept feasible."""
    return any(is_linear(c) and np.any(getattr(c, "keep_feasible", False)) for c in constraints)


def _try(function: Any, x: Array, args: tuple[Any, ...]) -> Any:
    """What a Python function returns. A compiled one can only return a dense matrix."""
    return function(x.copy(), *args) if callable(function) and not is_numba(function) else None


def _is_sparse(constraint: Any, x: Array) -> bool:
    if isinstance(constraint, Mapping):
        args = unpacked(constraint.get("args", ()), constraint.get("fun"))
        return is_sparse(_try(constraint.get("jac"), x, args))
    if is_linear(constraint):
        return is_sparse(constraint.A)
    if callable(jac := getattr(constraint, "jac", None)):
        return is_sparse(_try(jac, x, ()))
    return getattr(constraint, "finite_diff_jac_sparsity", None) is not None


def second_derivative(
    method: str, hess: Any, hessp: Any, args: Any, unread: dict[str, Any]
) -> Callback | None:
    """Describe what the method takes of `hess` and `hessp`, which have been checked."""
    if method == "truncated_newton":
        product = _Products(hess) if callable(hess) else _Products(hessp, is_product=True)
        return describe("hess" if callable(hess) else "hessp", product.multiply, args, "vector")
    if hess is None:
        unread["hessp"] = None
    is_function = not (hess is None or isinstance(hess, str) or hasattr(hess, "update"))
    return describe("hess", hess, args, "matrix") if is_function else None


class _Products:
    """Products with the Hessian, for x and v that come as one vector."""

    def __init__(self, function: Function, is_product: bool = False) -> None:
        self._function, self._is_product = function, is_product
        self._point: Array = np.empty(0)
        self._operator: Any = None

    def multiply(self, both: Array, *args: Any) -> Any:
        x, v = both.reshape(2, -1)
        if self._is_product:
            return self._function(x, v, *args)
        if not np.array_equal(x, self._point):
            self._point = x.copy()
            self._operator = self._function(x, *args)
        return self._operator @ v
