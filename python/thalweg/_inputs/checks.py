"""Conversion of the caller's arguments, with errors that name the argument and the cause."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._errors import AllocationError, InputError, TooLargeError
from .._typing import Array

#: Fortran counts in 32-bit integers.
MAX_SIZE = 2**31 - 1

_FLOAT = np.dtype(np.float64)


def real_array(name: str, value: Any) -> Array:
    """Return `value` as a float64 array of any shape and layout, copying only if need be."""
    try:
        array = np.asarray(value)
        if array.size > MAX_SIZE:
            raise TooLargeError(
                f"{name} has {array.size:,} elements, more than the {MAX_SIZE:,} that the solvers "
                "can index; split the problem, or use a sparse matrix where one is taken"
            )
        if array is not value and has_mask(value):
            raise ValueError("some of its elements are masked")
        if array.dtype is _FLOAT:
            return array
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if value is None:
            raise TypeError("it is None")
        return array.astype(np.float64)
    except TooLargeError:
        raise
    except (TypeError, ValueError, OverflowError) as cause:
        raise InputError(f"{name} must be an array of real numbers: {cause}") from None


def has_mask(value: Any) -> bool:
    """Tell whether this is a masked array in which something is masked."""
    return isinstance(value, np.ndarray) and bool(np.any(getattr(value, "mask", False)))


def require_finite(name: str, array: Array) -> None:
    """Refuse an array that holds a NaN or an infinity."""
    if array.size and not _core.is_all_finite(array.ravel("K")):
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        index = f"[{', '.join(map(str, place))}]" if place else ""
        raise InputError(f"{name} must be finite, but {name}{index} is {array[place]}")


def vector(name: str, value: Any, size: int | None = None) -> Array:
    """Return a finite, contiguous vector: of the given size, or else of any but zero."""
    array = _core.finite_vector(value)
    if array is not None and (size is None or array.size == size):
        return array
    array = np.require(real_array(name, value), requirements=("C", "A"))
    if array.ndim == 0:
        array = array.reshape(1)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if size is None and not array.size:
        raise InputError(f"{name} is empty")
    if size is not None and array.size != size:
        raise InputError(f"{name} must have {size} elements, but has {array.size}")
    require_finite(name, array)
    return array


def matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """Return a finite, dense matrix in the caller's layout. A vector is taken as one row."""
    array = _core.finite_matrix(value)
    if array is not None and rows in (None, len(array)) and columns in (None, array.shape[1]):
        return array
    array = real_array(name, _dense(name, value) if hasattr(value, "toarray") else value)
    if array.ndim < 2:
        array = array.reshape(1, -1) if array.size else array.reshape(0, columns or 0)
    if array.ndim != 2:
        raise InputError(f"{name} must be two-dimensional, but has shape {array.shape}")
    for wanted, actual, what in zip((rows, columns), array.shape, ("rows", "columns"), strict=True):
        if wanted is not None and wanted != actual:
            raise InputError(f"{name} must have {wanted} {what}, but has shape {array.shape}")
    require_finite(name, array)
    return array


def _dense(name: str, sparse: Any) -> Any:
    try:
        if math.prod(sparse.shape) <= MAX_SIZE:
            return sparse.toarray()
    except MemoryError:
        pass
    raise AllocationError(
        f"{name} has shape {sparse.shape}, which is too large for a method that holds it densely; "
        "reduce the problem, or use linprog or solve_qp, which keep it sparse"
    )


def broadcast(name: str, value: Any, size: int) -> Array:
    """Return a contiguous vector from one of that size, or from a single number."""
    array = real_array(name, value)
    if array.shape == (size,):
        return array if array.flags.carray else array.copy()
    if array.size != 1:
        raise InputError(
            f"{name} must be a number or have {size} elements, not shape {array.shape}"
        )
    return np.full(size, array.item())


def positive_vector(name: str, value: Any, size: int) -> Array:
    """Return a vector of positive, finite numbers, from one of that size or a single number."""
    array = broadcast(name, value, size)
    if not ((array > 0) & (array < np.inf)).all():
        raise InputError(f"{name} must be positive and finite")
    return array


def number(name: str, value: Any) -> float:
    """Return a finite number."""
    converted = _real(name, value)
    if not math.isfinite(converted):
        raise InputError(f"{name} must be finite, but is {converted}")
    return converted


def tolerance(name: str, value: Any) -> float | None:
    """Return a number that is not negative, or None for None."""
    if value is None:
        return None
    converted = _real(name, value)
    if not converted >= 0:
        raise InputError(f"{name} must not be negative or NaN, but is {converted}")
    return converted


def positive(name: str, value: Any) -> float | None:
    """Return a number above zero, or None for None."""
    converted = tolerance(name, value)
    if converted == 0:
        raise InputError(f"{name} must be positive, but is 0")
    return converted


def limit(name: str, value: Any, least: int = 0) -> int | None:
    """Return a count, or None for None. Infinity, or a count beyond Fortran's, means no limit."""
    if value is None:
        return None
    if type(value) is int and least <= value <= MAX_SIZE:
        return value
    converted = min(_real(name, value), MAX_SIZE)
    if not converted >= least or converted != int(converted):
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value}")
    return int(converted)


def budget(name: str, value: Any, least: int = 0) -> int | None:
    """Return a limit on work, of which a fraction buys nothing."""
    if value is None or type(value) is int or not math.isfinite(converted := _real(name, value)):
        return limit(name, value, least)
    return limit(name, math.floor(converted) if converted >= least else value, least)


def _real(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    if (type(value) is int and -MAX_SIZE <= value <= MAX_SIZE) or isinstance(value, float):
        return float(value)
    array = real_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be a number, but has shape {array.shape}")
    return float(array.item())
