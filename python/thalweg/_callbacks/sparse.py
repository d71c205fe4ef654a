"""Derivatives that a function returns as sparse matrices, or as linear operators."""

import sys
from typing import Any

import numpy as np

from .._errors import InputError, TooLargeError
from .._inputs.checks import MAX_SIZE, real_array
from .._inputs.matrices import Indices, is_sparse
from .._typing import Array, Function

#: The starts of the rows, the column of each entry, and the values.
Compressed = tuple[Indices, Indices, Array]


def is_operator(value: Any) -> bool:
    """Whether this is one of SciPy's linear operators, or like one."""
    return hasattr(value, "rmatvec") and not is_sparse(value)


def by_rows(name: str, value: Any, shape: tuple[int | None, int]) -> Compressed:
    """Return a sparse or a dense matrix as the core takes it from a callback, which checks it."""
    if not is_sparse(value):
        value = np.atleast_2d(real_array(name, value))
    _require_shape(name, value, shape)
    if not is_sparse(value):
        rows, indices = np.nonzero(value)
        parts = np.searchsorted(rows, np.arange(len(value) + 1)), indices, value[rows, indices]
    else:
        if getattr(value, "format", None) == "csc":
            value.check_format()  # Converting it would write wherever its indices point.
        value = value.tocsr()
        parts = value.indptr, value.indices, real_array(name, value.data)
    starts, indices, values = parts
    if len(values) > MAX_SIZE:
        raise TooLargeError(f"{name} returned more than {MAX_SIZE} entries")
    if indices.dtype != np.intc:
        indices = indices.clip(-1, shape[1])
    size = min(len(indices), len(values))
    return (
        np.ascontiguousarray(starts, np.intc),
        np.ascontiguousarray(indices[:size], np.intc),
        np.ascontiguousarray(values[:size]),
    )


def as_sparse(parts: Compressed, shape: tuple[int, int], like: Any) -> Any:
    """Return compressed rows as SciPy's array, or as its matrix if `like` is one of those.

    Without SciPy, the matrix is dense.
    """
    starts, indices, values = parts
    try:
        import scipy.sparse  # noqa: F401
    except ImportError:
        dense = np.zeros(shape)
        dense[np.repeat(np.arange(shape[0]), np.diff(starts)), indices] = values
        return dense
    module = sys.modules["scipy.sparse"]
    kind = module.csr_matrix if isinstance(like, module.spmatrix) else module.csr_array
    return kind((values, indices, starts), shape)


class Derivative:
    """A function that returns a matrix. It is not asked again for the one at the start."""

    def __init__(self, name: str, function: Function, start: Array, first: Any) -> None:
        self.name, self.function, self.latest = name, function, first
        self._start: Array | None = start
        self._size = start.size

    def move(self, x: Array, *args: Any) -> float:
        """Make `latest` the matrix at x."""
        if self._start is None or not np.array_equal(x, self._start):
            self.latest = None  # Only one need be in memory.
            self.latest = self.function(x, *args)
        self._start = None
        return 0.0

    def rows(self, x: Array, *args: Any) -> Compressed:
        self.move(x, *args)
        return by_rows(self.name, self.latest, (None, self._size))

    def product(self, v: Array) -> Any:
        _require_shape(self.name, self.latest, (None, self._size))
        return self.latest.matvec(v) if is_operator(self.latest) else self.latest @ v

    def transposed_product(self, w: Array) -> Any:
        _require_shape(self.name, self.latest, (w.size, self._size))
        return self.latest.rmatvec(w) if is_operator(self.latest) else self.latest.T @ w


def _require_shape(name: str, value: Any, shape: tuple[int | None, int]) -> None:
    actual = np.shape(value) if not hasattr(value, "shape") else value.shape
    if len(actual) != 2 or actual[1] != shape[1] or shape[0] not in (None, actual[0]):
        wanted = f"{shape[1]} columns" if shape[0] is None else f"shape {shape}"
        raise InputError(f"{name} returned shape {actual}, but must have {wanted}")
